"""Operations that move values between the lanes of vectors."""

from typing import Any

from numba import types

from fmgsc_link._compute.simd import LANES, Lowering, VectorType, emit_shuffle, intrinsic


def emit_join(builder: Any, a: Any, b: Any) -> Any:
    """All lanes of `a` followed by `b`."""
    return emit_shuffle(builder, a, b, list(range(2 * a.type.count)))


def emit_zip(builder: Any, a: Any, b: Any) -> list[Any]:
    """The code of `zip_lanes`."""
    lanes = [lane + side for lane in range(LANES) for side in (0, LANES)]
    return [emit_shuffle(builder, a, b, lanes[:LANES]), emit_shuffle(builder, a, b, lanes[LANES:])]


@intrinsic
def swap_pairs(_: Any, vector: Any) -> Lowering:
    """Exchange the real and imaginary parts of eight complex numbers."""
    lanes = [lane ^ 1 for lane in range(LANES)]
    return vector(vector), lambda _, builder, __, args: emit_shuffle(
        builder, args[0], args[0], lanes
    )


@intrinsic
def zip_lanes(_: Any, a: Any, b: Any) -> Lowering:
    """a0, b0, a1, b1, ... as two vectors."""
    return types.UniTuple(a, 2)(a, b), lambda context, builder, sig, args: context.make_tuple(
        builder, sig.return_type, emit_zip(builder, *args)
    )


@intrinsic
def unzip_lanes(_: Any, a: Any, b: Any) -> Lowering:
    """The inverse of `zip_lanes`."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        halves = [
            emit_shuffle(builder, args[0], args[1], list(range(i, 2 * LANES, 2))) for i in (0, 1)
        ]
        return context.make_tuple(builder, sig.return_type, halves)

    return types.UniTuple(a, 2)(a, b), lower


@intrinsic
def join_4(_: Any, a: Any, b: Any, c: Any, d: Any) -> Lowering:
    """Four vectors as one of 64 lanes. A long formula on it keeps four chains of work in flight."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return emit_join(builder, emit_join(builder, *args[:2]), emit_join(builder, *args[2:]))

    return VectorType(a.dtype, 4 * LANES)(a, b, c, d), lower


@intrinsic
def split_4(_: Any, wide: Any) -> Lowering:
    """The inverse of `join_4`."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        quarters = (list(range(i * LANES, (i + 1) * LANES)) for i in range(4))
        vectors = [emit_shuffle(builder, args[0], args[0], lanes) for lanes in quarters]
        return context.make_tuple(builder, sig.return_type, vectors)

    return types.UniTuple(VectorType(wide.dtype), 4)(wide), lower
