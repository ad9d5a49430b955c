"""A 16-lane vector type for Numba.

The operations map one to one onto LLVM's portable vector instructions. LLVM turns a vector into
one AVX-512 register, two AVX2 registers or four SSE or NEON registers, so kernels are vectorised
on every CPU and do not depend on the auto-vectoriser. Arithmetic, bitwise and comparison operators
work between vectors of one type, and between a vector and a scalar.

Memory operations index an array's flat data and check nothing.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, codegen, config

LANES = 16
SIGN = 1 << 31  # Of a float32.
_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
HAS_AVX512 = "+avx512f" in _FEATURES
# A loop with many live values would spill whole vectors, so it takes this many lanes at a time.
PART = LANES if HAS_AVX512 else LANES // 2

Vector: TypeAlias = Any
Lowering: TypeAlias = tuple[Any, Callable[..., Any]]

_I32 = ir.IntType(32)


class VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, lanes: int = LANES) -> None:
        self.dtype = dtype
        self.lanes = lanes
        super().__init__(name=f"Vector({dtype}, {lanes})")


class _VectorModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: VectorType) -> None:
        lane = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, vector.lanes))


extending.register_model(VectorType)(_VectorModel)


def intrinsic(definition: Callable[..., Lowering]) -> Callable[..., Any]:
    """An operation whose definition gives its signature, and the function that emits its code."""
    compiled: Callable[..., Any] = extending.intrinsic(definition)
    return compiled


def emit_shuffle(builder: Any, a: Any, b: Any, lanes: list[int]) -> Any:
    """The given lanes of `a` followed by `b`."""
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_I32, len(lanes)), lanes))


def _spread(context: Any, builder: Any, value: Any, source: Any, vector: Any) -> Any:
    if isinstance(source, VectorType):
        return value
    blank = ir.Constant(context.get_value_type(vector), ir.Undefined)
    first = builder.insert_element(
        blank, context.cast(builder, value, source, vector.dtype), _I32(0)
    )
    return emit_shuffle(builder, first, blank, [0] * vector.lanes)


def emit_address(context: Any, builder: Any, sig: Any, args: Any, at: int, item: Any = None) -> Any:
    """The address of `args[at][args[at + 1]]`, as a pointer to `item`."""
    data = context.make_array(sig.args[at])(context, builder, args[at]).data
    pointer = builder.gep(data, [context.cast(builder, args[at + 1], sig.args[at + 1], types.intp)])
    return pointer if item is None else builder.bitcast(pointer, item.as_pointer())


def _define_operator(functions: list[Any], emit: Callable[..., Any], compares: bool) -> None:
    def typer(a: Any, b: Any) -> Any:
        vectors = {side for side in (a, b) if isinstance(side, VectorType)}
        if len(vectors) != 1:
            return None
        vector = vectors.pop()
        return VectorType(types.boolean, vector.lanes) if compares else vector

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        vector = next(side for side in sig.args if isinstance(side, VectorType))
        a, b = (_spread(context, builder, args[i], sig.args[i], vector) for i in (0, 1))
        return emit(builder, vector.dtype, a, b)

    for function in functions:
        extending.type_callable(function)(lambda _: typer)
        extending.lower_builtin(function, VectorType, VectorType)(lower)
        extending.lower_builtin(function, VectorType, types.Number)(lower)
        extending.lower_builtin(function, types.Number, VectorType)(lower)


def _arithmetic(name: str, real: str, signed: str, unsigned: str) -> None:
    def emit(builder: Any, dtype: Any, a: Any, b: Any) -> Any:
        if isinstance(dtype, types.Float):
            return getattr(builder, real)(a, b, flags=("contract",))
        return getattr(builder, signed if dtype.signed else unsigned)(a, b)

    functions = [getattr(operator, f"__{name}__"), getattr(operator, f"__i{name}__")]
    _define_operator(functions, emit, compares=False)


def _comparison(function: Any, symbol: str) -> None:
    def emit(builder: Any, dtype: Any, a: Any, b: Any) -> Any:
        real = isinstance(dtype, types.Float)
        return (builder.fcmp_ordered if real else builder.icmp_signed)(symbol, a, b)

    _define_operator([function], emit, compares=True)


_arithmetic("add", "fadd", "add", "add")
_arithmetic("sub", "fsub", "sub", "sub")
_arithmetic("mul", "fmul", "mul", "mul")
_arithmetic("truediv", "fdiv", "", "")
_arithmetic("and", "", "and_", "and_")
_arithmetic("or", "", "or_", "or_")
_arithmetic("xor", "", "xor", "xor")
_arithmetic("lshift", "", "shl", "shl")
_arithmetic("rshift", "", "ashr", "lshr")
_comparison(operator.gt, ">")
_comparison(operator.lt, "<")


@intrinsic
def splat(_: Any, value: Any) -> Lowering:
    """A value in each of 16 lanes."""
    vector = VectorType(value)
    return vector(value), lambda context, builder, _, args: _spread(
        context, builder, args[0], value, vector
    )


@intrinsic
def lane_numbers(_: Any) -> Lowering:
    """0, 1, ..., 15 as uint32."""
    numbers = ir.Constant(ir.VectorType(_I32, LANES), list(range(LANES)))
    return VectorType(types.uint32)(), lambda *_: numbers


@intrinsic
def get(_: Any, array: Any, index: Any) -> Lowering:
    """`array.flat[index]`, without the test for a negative index."""
    return array.dtype(array, index), lambda context, builder, sig, args: builder.load(
        emit_address(context, builder, sig, args, 0)
    )


@intrinsic
def get_pair(_: Any, array: Any, index: Any) -> Lowering:
    """Two neighbouring values of an array of non-negative int32, with one little-endian load."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        word = ir.IntType(64)
        both = builder.load(emit_address(context, builder, sig, args, 0, word), align=1)
        halves = builder.and_(both, word(2**32 - 1)), builder.lshr(both, word(32))
        return context.make_tuple(builder, sig.return_type, halves)

    return types.UniTuple(types.int64, 2)(array, index), lower


@intrinsic
def put(_: Any, array: Any, index: Any, value: Any) -> Lowering:
    """Write a scalar or vector of any width at `array.flat[index]`, bit for bit."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> None:
        builder.store(args[2], emit_address(context, builder, sig, args, 0, args[2].type), align=1)

    return types.none(array, index, value), lower


def _loader(lanes: int) -> Callable[..., Any]:
    def definition(_: Any, array: Any, index: Any) -> Lowering:
        vector = VectorType(array.dtype, lanes)

        def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
            item = context.get_value_type(vector)
            return builder.load(emit_address(context, builder, sig, args, 0, item), align=1)

        return vector(array, index), lower

    return intrinsic(definition)


# The 16 values, or the `PART` values, from `array.flat[index]` on.
load, load_part = _loader(LANES), _loader(PART)


@intrinsic
def registers(_: Any) -> Lowering:
    """256 floats on the stack. Where every index is a constant, LLVM keeps them in registers."""
    kind = types.Array(types.float32, 1, "C")

    def lower(context: Any, builder: Any, *_: Any) -> Any:
        array = context.make_array(kind)(context, builder)
        array.data = cgutils.alloca_once(builder, ir.FloatType(), 256)
        return array._getvalue()

    return kind(), lower


@intrinsic
def load_words(_: Any, array: Any, index: Any) -> Lowering:
    """The 64 bytes from `array.flat[index]` on, as uint32."""
    return VectorType(types.uint32)(array, index), lambda context, builder, sig, args: builder.load(
        emit_address(context, builder, sig, args, 0, ir.VectorType(_I32, LANES)), align=1
    )


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Lowering:
    """Start loading the cache line of `array.flat[index]`, which may lie past the array's end.

    A batch is larger than the cache, so kernels ask for their next data while they compute.
    """

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> None:
        pointer = emit_address(context, builder, sig, args, 0, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _I32, _I32, _I32])
        declared = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(declared, [pointer, _I32(0), _I32(2), _I32(1)])

    return types.none(array, index), lower


@intrinsic
def move(_: Any, target: Any, to: Any, source: Any, start: Any, count: Any) -> Lowering:
    """Copy `count` items of `source`; the two ranges may overlap."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> None:
        pointers = [emit_address(context, builder, sig, args, at) for at in (0, 2)]
        items = context.cast(builder, args[4], count, types.intp)
        cgutils.raw_memmove(builder, *pointers, items, source.dtype.bitwidth // 8)

    return types.none(target, to, source, start, count), lower


@intrinsic
def select(_: Any, condition: Any, yes: Any, no: Any) -> Lowering:
    """`yes` in the lanes where the condition holds, `no` elsewhere."""
    vector = yes if isinstance(yes, VectorType) else no

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        sides = (_spread(context, builder, args[i], sig.args[i], vector) for i in (1, 2))
        return builder.select(args[0], *sides)

    return vector(condition, yes, no), lower


@intrinsic
def convert(_: Any, vector: Any, dtype: Any) -> Lowering:
    """Integers to floats, or floats to integers towards zero."""
    result = VectorType(dtype.dtype, vector.lanes)
    real = isinstance(vector.dtype, types.Float)
    name = "fptosi" if real else "sitofp" if vector.dtype.signed else "uitofp"
    return result(vector, dtype), lambda context, builder, _, args: getattr(builder, name)(
        args[0], context.get_value_type(result)
    )


@intrinsic
def view(_: Any, vector: Any, dtype: Any) -> Lowering:
    """The same bits as another type of the same width."""
    result = VectorType(dtype.dtype, vector.lanes)
    return result(vector, dtype), lambda context, builder, _, args: builder.bitcast(
        args[0], context.get_value_type(result)
    )


def _llvm_function(name: str) -> Callable[..., Any]:
    def definition(_: Any, vector: Any) -> Lowering:
        def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
            kind = ir.FunctionType(args[0].type, [args[0].type])
            full = f"llvm.{name}.v{vector.lanes}f32"
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, full), args)

        return vector(vector), lower

    return intrinsic(definition)


sqrt, magnitude, floor = (_llvm_function(name) for name in ("sqrt", "fabs", "floor"))


@intrinsic
def pack(_: Any, condition: Any) -> Lowering:
    """An integer whose bit i is lane i of the condition."""
    return types.uint16(condition), lambda _, builder, __, args: builder.bitcast(
        args[0], ir.IntType(LANES)
    )


@intrinsic
def unpack(_: Any, word: Any) -> Lowering:
    """The low 16 bits of an integer as 16 bytes."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        low = context.cast(builder, args[0], word, types.uint16)
        bits = builder.bitcast(low, ir.VectorType(ir.IntType(1), LANES))
        return builder.zext(bits, ir.VectorType(ir.IntType(8), LANES))

    return VectorType(types.uint8)(word), lower
