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
from numba.core import cgutils

LANES = 16

Vector: TypeAlias = Any
_Lowering: TypeAlias = tuple[Any, Callable[..., Any]]

_I32 = ir.IntType(32)


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Vector({dtype})")


class _VectorModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _VectorType) -> None:
        lane = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, LANES))


extending.register_model(_VectorType)(_VectorModel)


def _intrinsic(definition: Callable[..., _Lowering]) -> Callable[..., Any]:
    compiled: Callable[..., Any] = extending.intrinsic(definition)
    return compiled


def _shuffle(builder: Any, a: Any, b: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_I32, len(lanes)), lanes))


def _zip(builder: Any, a: Any, b: Any) -> list[Any]:
    lanes = [lane + side for lane in range(LANES) for side in (0, LANES)]
    return [_shuffle(builder, a, b, lanes[:LANES]), _shuffle(builder, a, b, lanes[LANES:])]


def _spread(context: Any, builder: Any, value: Any, source: Any, vector: Any) -> Any:
    if isinstance(source, _VectorType):
        return value
    blank = ir.Constant(context.get_value_type(vector), ir.Undefined)
    first = builder.insert_element(
        blank, context.cast(builder, value, source, vector.dtype), _I32(0)
    )
    return _shuffle(builder, first, blank, [0] * LANES)


def _address(context: Any, builder: Any, sig: Any, args: Any, at: int, item: Any = None) -> Any:
    """The address of `args[at][args[at + 1]]`, as a pointer to `item`."""
    data = context.make_array(sig.args[at])(context, builder, args[at]).data
    pointer = builder.gep(data, [context.cast(builder, args[at + 1], sig.args[at + 1], types.intp)])
    return pointer if item is None else builder.bitcast(pointer, item.as_pointer())


def _define_operator(functions: list[Any], emit: Callable[..., Any], compares: bool) -> None:
    def typer(a: Any, b: Any) -> Any:
        vectors = {side for side in (a, b) if isinstance(side, _VectorType)}
        if len(vectors) != 1:
            return None
        return _VectorType(types.boolean) if compares else vectors.pop()

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        vector = next(side for side in sig.args if isinstance(side, _VectorType))
        a, b = (_spread(context, builder, args[i], sig.args[i], vector) for i in (0, 1))
        return emit(builder, vector.dtype, a, b)

    for function in functions:
        extending.type_callable(function)(lambda _: typer)
        extending.lower_builtin(function, _VectorType, _VectorType)(lower)
        extending.lower_builtin(function, _VectorType, types.Number)(lower)
        extending.lower_builtin(function, types.Number, _VectorType)(lower)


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


@_intrinsic
def splat(_: Any, value: Any) -> _Lowering:
    """`value` in every lane."""
    vector = _VectorType(value)
    return vector(value), lambda context, builder, _, args: _spread(
        context, builder, args[0], value, vector
    )


@_intrinsic
def lane_numbers(_: Any) -> _Lowering:
    """0, 1, ..., 15 as uint32."""
    numbers = ir.Constant(ir.VectorType(_I32, LANES), list(range(LANES)))
    return _VectorType(types.uint32)(), lambda *_: numbers


@_intrinsic
def get(_: Any, array: Any, index: Any) -> _Lowering:
    """`array.flat[index]`, without the test for a negative index."""
    return array.dtype(array, index), lambda context, builder, sig, args: builder.load(
        _address(context, builder, sig, args, 0)
    )


@_intrinsic
def get_pair(_: Any, array: Any, index: Any) -> _Lowering:
    """Two neighbouring values of an array of non-negative int32, with one little-endian load."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        word = ir.IntType(64)
        both = builder.load(_address(context, builder, sig, args, 0, word), align=1)
        halves = builder.and_(both, word(2**32 - 1)), builder.lshr(both, word(32))
        return context.make_tuple(builder, sig.return_type, halves)

    return types.UniTuple(types.int64, 2)(array, index), lower


@_intrinsic
def put(_: Any, array: Any, index: Any, value: Any) -> _Lowering:
    """Write a scalar or vector of any width at `array.flat[index]`, bit for bit."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, sig, args, 0, args[2].type), align=1)

    return types.none(array, index, value), lower


@_intrinsic
def load(_: Any, array: Any, index: Any) -> _Lowering:
    """The 16 values from `array.flat[index]` on."""
    vector = _VectorType(array.dtype)

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        item = context.get_value_type(vector)
        return builder.load(_address(context, builder, sig, args, 0, item), align=1)

    return vector(array, index), lower


@_intrinsic
def load_words(_: Any, array: Any, index: Any) -> _Lowering:
    """The 64 bytes from `array.flat[index]` on, as uint32."""
    return _VectorType(types.uint32)(
        array, index
    ), lambda context, builder, sig, args: builder.load(
        _address(context, builder, sig, args, 0, ir.VectorType(_I32, LANES)), align=1
    )


@_intrinsic
def prefetch(_: Any, array: Any, index: Any) -> _Lowering:
    """Start loading the cache line of `array.flat[index]`, which may lie past the array's end.

    A batch is larger than the cache, so kernels ask for their next data while they compute.
    """

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> None:
        pointer = _address(context, builder, sig, args, 0, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _I32, _I32, _I32])
        declared = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(declared, [pointer, _I32(0), _I32(2), _I32(1)])

    return types.none(array, index), lower


@_intrinsic
def move(_: Any, target: Any, to: Any, source: Any, start: Any, count: Any) -> _Lowering:
    """Copy `count` items of `source`; the two ranges may overlap."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> None:
        pointers = [_address(context, builder, sig, args, at) for at in (0, 2)]
        items = context.cast(builder, args[4], count, types.intp)
        cgutils.raw_memmove(builder, *pointers, items, source.dtype.bitwidth // 8)

    return types.none(target, to, source, start, count), lower


@_intrinsic
def select(_: Any, condition: Any, yes: Any, no: Any) -> _Lowering:
    """`yes` in the lanes where the condition holds, `no` elsewhere."""
    vector = yes if isinstance(yes, _VectorType) else no

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        sides = (_spread(context, builder, args[i], sig.args[i], vector) for i in (1, 2))
        return builder.select(args[0], *sides)

    return vector(condition, yes, no), lower


@_intrinsic
def convert(_: Any, vector: Any, dtype: Any) -> _Lowering:
    """Integers to floats, or float32 to int32 towards zero."""
    result = _VectorType(dtype.dtype)
    real = isinstance(vector.dtype, types.Float)
    name = "fptosi" if real else "sitofp" if vector.dtype.signed else "uitofp"
    return result(vector, dtype), lambda context, builder, _, args: getattr(builder, name)(
        args[0], context.get_value_type(result)
    )


@_intrinsic
def view(_: Any, vector: Any, dtype: Any) -> _Lowering:
    """The same bits as another type of the same width."""
    result = _VectorType(dtype.dtype)
    return result(vector, dtype), lambda context, builder, _, args: builder.bitcast(
        args[0], context.get_value_type(result)
    )


def _llvm_function(name: str) -> Callable[..., Any]:
    def definition(_: Any, vector: Any) -> _Lowering:
        def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
            kind = ir.FunctionType(args[0].type, [args[0].type])
            declared = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v16f32")
            return builder.call(declared, args)

        return vector(vector), lower

    return _intrinsic(definition)


sqrt, magnitude, floor = (_llvm_function(name) for name in ("sqrt", "fabs", "floor"))


@_intrinsic
def pack(_: Any, condition: Any) -> _Lowering:
    """An integer whose bit i is lane i of the condition."""
    return types.uint16(condition), lambda _, builder, __, args: builder.bitcast(
        args[0], ir.IntType(LANES)
    )


@_intrinsic
def unpack(_: Any, word: Any) -> _Lowering:
    """The low 16 bits of an integer as 16 bytes."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        low = context.cast(builder, args[0], word, types.uint16)
        bits = builder.bitcast(low, ir.VectorType(ir.IntType(1), LANES))
        return builder.zext(bits, ir.VectorType(ir.IntType(8), LANES))

    return _VectorType(types.uint8)(word), lower


@_intrinsic
def swap_pairs(_: Any, vector: Any) -> _Lowering:
    """Exchange the real and imaginary parts of eight complex numbers."""
    lanes = [lane ^ 1 for lane in range(LANES)]
    return vector(vector), lambda _, builder, __, args: _shuffle(builder, args[0], args[0], lanes)


@_intrinsic
def zip_lanes(_: Any, a: Any, b: Any) -> _Lowering:
    """a0, b0, a1, b1, ... as two vectors."""
    return types.UniTuple(a, 2)(a, b), lambda context, builder, sig, args: context.make_tuple(
        builder, sig.return_type, _zip(builder, *args)
    )


@_intrinsic
def unzip_lanes(_: Any, a: Any, b: Any) -> _Lowering:
    """The inverse of `zip_lanes`."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        halves = [_shuffle(builder, args[0], args[1], list(range(i, 2 * LANES, 2))) for i in (0, 1)]
        return context.make_tuple(builder, sig.return_type, halves)

    return types.UniTuple(a, 2)(a, b), lower


@_intrinsic
def transpose(
    _: Any, target: Any, to: Any, target_rows: Any, source: Any, start: Any, source_rows: Any
) -> _Lowering:
    """Transpose 16 × 16 values. Row i is read at `start + source_rows[i]`; likewise written.

    Rows are written in rising order, so a later one overwrites the overhang of an earlier one.
    """

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> None:
        item = context.get_value_type(_VectorType(source.dtype))

        def row(at: int, i: int) -> Any:
            offsets = context.make_array(sig.args[at + 2])(context, builder, args[at + 2]).data
            offset = builder.load(builder.gep(offsets, [_I32(i)]))
            pointer = builder.gep(_address(context, builder, sig, args, at), [offset])
            return builder.bitcast(pointer, item.as_pointer())

        rows = [builder.load(row(3, i), align=1) for i in range(LANES)]
        for _ in range(4):
            rows = [half for i in range(8) for half in _zip(builder, rows[i], rows[i + 8])]
        for i in range(LANES):
            builder.store(rows[i], row(0, i), align=1)

    return types.none(target, to, target_rows, source, start, source_rows), lower
