"""The transposition of 16 × 16 values, in the form that suits the CPU. Both forms run anywhere."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types

from fmgsc_link._compute.shuffles import emit_join, emit_zip
from fmgsc_link._compute.simd import (
    HAS_AVX512,
    LANES,
    Lowering,
    emit_address,
    emit_shuffle,
    intrinsic,
)


def _by_zipping(builder: Any, starts: list[Any]) -> Iterator[Any]:
    """Four rounds of zips. With AVX-512 each half is one instruction, and all stay in registers."""
    whole = ir.VectorType(starts[0].type.pointee, LANES).as_pointer()
    rows = [builder.load(builder.bitcast(start, whole), align=1) for start in starts]
    for _ in range(4):
        rows = [half for i in range(8) for half in emit_zip(builder, rows[i], rows[i + 8])]
    yield from rows


def _by_quarters(builder: Any, starts: list[Any]) -> Iterator[Any]:
    """Four columns at a time. The loads place 4 × 4 squares, so no shuffle leaves its 128 bits."""

    join = partial(emit_join, builder)

    def mix(a: Any, b: Any, *lanes: int) -> Any:
        return emit_shuffle(builder, a, b, [at + i for at in range(0, LANES, 4) for i in lanes])

    quarter = ir.VectorType(starts[0].type.pointee, 4).as_pointer()
    for index in map(ir.IntType(32), range(4)):
        q = [
            builder.load(builder.gep(builder.bitcast(start, quarter), [index]), align=1)
            for start in starts
        ]
        a, b, c, d = (join(join(q[i], q[i + 4]), join(q[i + 8], q[i + 12])) for i in range(4))
        for pairs in (0, 16, 1, 17), (2, 18, 3, 19):
            upper, lower = mix(a, b, *pairs), mix(c, d, *pairs)
            yield mix(upper, lower, 0, 1, 16, 17)
            yield mix(upper, lower, 2, 3, 18, 19)


@intrinsic
def transpose(
    _: Any, target: Any, to: Any, target_rows: Any, source: Any, start: Any, source_rows: Any
) -> Lowering:
    """Transpose 16 × 16 values. Row i is read at `start + source_rows[i]`; likewise written.

    Rows are written in rising order, so a later one overwrites the overhang of an earlier one.
    What is written must lie apart from what is read.
    """

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> None:
        def row(at: int, i: int) -> Any:
            offsets = context.make_array(sig.args[at + 2])(context, builder, args[at + 2]).data
            offset = builder.load(builder.gep(offsets, [ir.IntType(32)(i)]))
            return builder.gep(emit_address(context, builder, sig, args, at), [offset])

        form = _by_zipping if HAS_AVX512 else _by_quarters
        for i, vector in enumerate(form(builder, [row(3, i) for i in range(LANES)])):
            builder.store(vector, builder.bitcast(row(0, i), vector.type.as_pointer()), align=1)

    return types.none(target, to, target_rows, source, start, source_rows), lower
