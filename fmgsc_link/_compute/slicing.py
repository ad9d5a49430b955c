"""Runs a chain of kernels slice by slice, so that the signals between them stay in the cache.

A batch must be large, or Python's share of a call would show, and then its signals far outgrow
the cache. So the calls of a `Chain` are only noted at first. One compiled loop then makes them all
on the first few draws, then on the next few, without the GIL. A signal that only the chain needs
uses the start of its buffer for every slice.
"""

import inspect
import threading
from collections.abc import Callable, Collection
from functools import update_wrapper, wraps
from itertools import pairwise
from typing import Any, Self, cast

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from fmgsc_link._common import Array
from fmgsc_link._compute.jit import Function, kernel
from fmgsc_link._compute.simd import LANES

# The first axis of an argument that is cut into slices runs over draws or over codewords.
DRAWS, ROWS = range(2)

# Numba passes an array as words: two owners, size, item size, data, shape and strides.
_SIZE, _DATA, _SHAPE = 2, 4, 5
_MAX_WORDS = 128  # The machine words that one call in a chain may take as arguments.
_WORD = ir.IntType(64)


class _Open(threading.local):
    chain: "Chain | None" = None


_OPEN = _Open()


def _kind(argument: Any) -> object:
    """What Numba's type for an argument depends on. Asking Numba is slow."""
    if isinstance(argument, np.ndarray):
        return argument.dtype, argument.ndim
    return argument if isinstance(argument, tuple) else type(argument)


class Sliced:
    """A kernel that may be called on any range of draws, and that a `Chain` can therefore take.

    It takes contiguous arrays, integers and tuples of integers, and returns nothing.
    """

    def __init__(self, function: Callable[..., None], draws: str, rows: str) -> None:
        update_wrapper(self, function)
        self.compiled: Any = kernel(function)
        axes = dict.fromkeys(draws.split(), DRAWS) | dict.fromkeys(rows.split(), ROWS)
        self.axes = [axes.get(name) for name in inspect.signature(function).parameters]
        self._addresses: dict[object, int] = {}

    def __call__(self, *arguments: Any) -> None:
        if _OPEN.chain is None:
            self.compiled(*arguments)
        else:
            _OPEN.chain.calls.append((self, arguments))

    def address(self, arguments: tuple[Any, ...], words: int) -> int:
        """The machine code for such arguments, or 0 unless it takes them as so many words."""
        key = tuple(map(_kind, arguments))
        if key not in self._addresses:
            kinds = tuple(map(numba.typeof, arguments))
            self.compiled.compile(kinds)
            code = self.compiled.overloads[kinds]
            taken = code.target_context.call_conv.get_function_type(types.none, kinds).args
            fits = all(kind.is_pointer or kind == _WORD for kind in taken)
            fits = fits and len(taken) == words + 2 <= _MAX_WORDS and np.intp(0).itemsize == 8
            name = code.fndesc.llvm_func_name
            self._addresses[key] = code.library.get_pointer_to_function(name) if fits else 0
        return self._addresses[key]


def sliced(draws: str = "", rows: str = "") -> Callable[[Callable[..., None]], Sliced]:
    """Compile a `Sliced` kernel. The named arguments have an entry for each draw, or codeword."""
    return lambda function: Sliced(function, draws, rows)


def start_of(array: Array) -> int:
    """The address of an array's data, which its reshaped and retyped views share."""
    return array.ctypes.data


class Chain:
    """Notes the calls of `Sliced` kernels in a `with` block. Their outputs wait for `run`."""

    def __init__(self) -> None:
        self.calls: list[tuple[Sliced, tuple[Any, ...]]] = []

    def __enter__(self) -> Self:
        self._outer, _OPEN.chain = _OPEN.chain, self
        return self

    def __exit__(self, *_: object) -> None:
        _OPEN.chain = self._outer

    def run(self, bounds: Array, scratch: Collection[int] = ()) -> None:
        """Make the calls. Slice i runs from `bounds[axis, i]` to `bounds[axis, i + 1]`.

        The arrays that start at the addresses in `scratch` end up without meaning. If the
        arguments do not fit the bounds, each call is made once, on the whole of them.
        """
        ends = bounds[:, -1].tolist()
        for function, arguments in self.calls:
            for argument, axis in zip(arguments, function.axes, strict=True):
                if axis is not None and not len(argument) == ends[axis] > 0:
                    return self._run_in_python([[slice(None)] * 2])
        table = np.zeros((len(self.calls), _MAX_WORDS), np.int64)
        addresses, windows = [], []
        for i, (function, arguments) in enumerate(self.calls):
            words: list[int] = []
            for argument, axis in zip(arguments, function.axes, strict=True):
                if not isinstance(argument, np.ndarray):
                    words += argument if isinstance(argument, tuple) else [argument]
                    continue
                start, shape = start_of(argument), argument.shape
                if axis is not None:
                    items = argument.size // shape[0]
                    step = 0 if start in scratch else items * argument.itemsize
                    windows.append((i, len(words), axis, items, start, step))
                words += 0, 0, argument.size, argument.itemsize, start, *shape, *argument.strides
            addresses.append(function.address(arguments, len(words)))
            table[i, : len(words)] = words
        if not all(addresses):
            return self._run_in_python([list(map(slice, *pair)) for pair in pairwise(bounds.T)])
        if self.calls and not _drive(np.array(addresses), table, np.array(windows), bounds):
            raise MemoryError("a kernel could not allocate its work space")
        return None

    def run_by_tiles(self, rows: int) -> None:
        """Make the calls on 16 of so many codewords at a time."""
        self.run(np.tile(np.append(np.arange(0, rows, LANES), rows), (2, 1)))

    def _run_in_python(self, parts: list[list[slice]]) -> None:
        for part in parts:
            for function, arguments in self.calls:
                pairs = zip(arguments, function.axes, strict=True)
                function.compiled(*(a if axis is None else a[part[axis]] for a, axis in pairs))


@extending.intrinsic  # type: ignore[untyped-decorator]
def _call(_: Any, address: Any, words: Any) -> Any:
    """Call a kernel as Numba does: places for the result and the error, then the arguments.

    In every C calling convention, a function ignores words beyond those that it takes.
    """

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        data = context.make_array(words)(context, builder, args[1]).data
        values = [cgutils.alloca_once(builder, _WORD) for _ in range(2)]
        values += [builder.load(builder.gep(data, [_WORD(i)])) for i in range(_MAX_WORDS - 2)]
        kind = ir.FunctionType(ir.IntType(32), [value.type for value in values])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.int32(address, words), lower


@kernel
def _drive(addresses: Array, table: Array, windows: Array, bounds: Array) -> bool:
    for part in range(bounds.shape[1] - 1):
        for w in range(len(windows)):
            words, at, axis = table[windows[w, 0]], windows[w, 1], windows[w, 2]
            count = bounds[axis, part + 1] - bounds[axis, part]
            words[at + _SHAPE] = count
            words[at + _SIZE] = count * windows[w, 3]
            words[at + _DATA] = windows[w, 4] + bounds[axis, part] * windows[w, 5]
        for i in range(len(addresses)):
            if _call(addresses[i], table[i]) > 0:  # The kernel raised an exception.
                return False
    return True


def chained(function: Function) -> Function:
    """Mark a function on arrays whose work a `Chain` may put off.

    Only `Sliced` kernels may read its signals and write its first result.
    """
    function.chains = True  # type: ignore[attr-defined]
    return function


def row_by_row(function: Function) -> Function:
    """Let a function of `[rows, samples]`, as its first argument, take more leading axes."""
    name = next(iter(inspect.signature(function).parameters))

    @wraps(function)
    def on_rows(*arguments: Any, **named: Any) -> Any:
        signal = arguments[0] if arguments else named.pop(name)
        result = function(signal.reshape(-1, signal.shape[-1]), *arguments[1:], **named)
        return result.reshape(*signal.shape[:-1], -1)

    return cast(Function, on_rows)


def at_once(function: Function) -> Function:
    """Mark a function that reads no signal of a `Chain`, and so need not cut one in two."""
    function.is_immediate = True  # type: ignore[attr-defined]
    return chained(function)
