"""Bahl, Cocke, Jelinek and Raviv's decoder in its max-log form, with one codeword in each lane.

A bit's LLR is the greatest α + γ + β over the branches with a 1, less that over those with a 0. α
and β are the forward and the backward metric, and γ is the branch's. See "Optimal decoding of
linear codes for minimizing symbol error rate", IEEE Trans. Inf. Theory, 1974.
"""

from typing import TYPE_CHECKING

import numpy as np

from fmgsc_link._codes.convolutional.trellis_kernels import Size, branch_metrics, branch_places
from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty
from fmgsc_link._compute.elementary import maximum, minimum
from fmgsc_link._compute.jit import helper, inline, kernel
from fmgsc_link._compute.simd import LANES, Vector, get, load, put, splat
from fmgsc_link._compute.tiles import gather_rows, scatter_rows
from fmgsc_link._link.frame import Frame, rates_of

if TYPE_CHECKING:
    from fmgsc_link._codes.convolutional.code import ConvolutionalCode

_IMPOSSIBLE = -1e6  # The log probability of a state that cannot be.
_CERTAIN = 60.0  # LLRs are clipped to this, so that their exponentials stay finite.


@inline
def _clipped(values: Vector) -> Vector:
    return maximum(minimum(values, splat(np.float32(_CERTAIN))), splat(np.float32(-_CERTAIN)))


@helper
def _decode(
    out: Array,
    tile: Array,
    columns: Array,
    patterns: Array,
    memory: Size,
    generators: Size,
    forward: Array,
    work: Array,
) -> None:
    """`patterns[register]` is 16 times its coded bits. A punctured bit has a column of zeros."""
    steps = len(columns)
    outputs = len(generators)
    states = 1 << len(memory)
    metrics, totals, later, now = work[0], work[1], work[2], work[3]
    nothing = splat(np.float32(_IMPOSSIBLE))
    metrics[:LANES] = 0
    forward[0] = _IMPOSSIBLE
    later[:] = _IMPOSSIBLE
    forward[0, :LANES] = later[:LANES] = 0
    for step in range(steps - 1):
        branch_metrics(metrics, tile, columns, step, outputs)
        at = step * states * LANES
        base = load(forward, at)
        for state in range(states):
            even = at + (2 * state & (states - 1)) * LANES
            a = load(forward, even) + load(metrics, get(patterns, 2 * state))
            b = load(forward, even + LANES) + load(metrics, get(patterns, 2 * state + 1))
            put(forward, at + (states + state) * LANES, maximum(a, b) - base)
    for step in range(steps - 1, -1, -1):
        branch_metrics(metrics, tile, columns, step, outputs)
        base = load(later, 0)
        for pattern in range(1 << outputs):
            put(totals, pattern * LANES, nothing)
        for state in range(states):
            zero, one = get(patterns, state), get(patterns, states + state)
            a = load(metrics, zero) + load(later, (state >> 1) * LANES)
            b = load(metrics, one) + load(later, ((states + state) >> 1) * LANES)
            before = load(forward, (step * states + state) * LANES)
            put(now, state * LANES, maximum(a, b) - base)
            # Adding 0 keeps LLVM from making these masked stores, which are slow on some CPUs.
            put(totals, zero, maximum(load(totals, zero), a + before) + 0.0)
            put(totals, one, maximum(load(totals, one), b + before) + 0.0)
        for output in range(outputs - 1, -1, -1):  # Each round folds the highest bit away.
            a = b = nothing
            half = LANES << output
            for low in range(0, half, LANES):
                without, with_bit = load(totals, low), load(totals, half + low)
                a, b = maximum(a, without), maximum(b, with_bit)
                put(totals, low, maximum(without, with_bit) + 0.0)
            at = get(columns, step * outputs + output) * LANES
            put(out, at, _clipped(b - a - load(tile, at)))
        later, now = now, later


@kernel
def _decode_rows(
    out: Array,
    llr: Array,
    rows: Array,
    columns: Array,
    patterns: Array,
    memory: Size,
    generators: Size,
    tiles: Array,
    forward: Array,
    work: Array,
) -> None:
    tile = tiles[0]
    result = tiles[1]
    length = tiles.shape[1] - 1
    offsets = np.empty(LANES, np.int64)
    tile[length] = 0
    for first in range(0, len(rows), LANES):
        for lane in range(LANES):
            offsets[lane] = rows[min(first + lane, len(rows) - 1)] * llr.shape[1]
        gather_rows(tile, llr, offsets, length)
        for at in range(0, length * LANES, LANES):
            put(tile, at, _clipped(load(tile, at)))
        _decode(result, tile, columns, patterns, memory, generators, forward, work)
        scatter_rows(out, offsets, result, length)


def extrinsic(llr: Array, frame: Frame, code: "ConvolutionalCode") -> Array:
    """What the trellis adds to the LLRs."""
    trellis = code.trellis
    rates = rates_of(frame, code, len(llr))
    out = empty(llr.shape, np.float32)
    patterns = branch_places(trellis.outputs)
    sizes = ((0,) * trellis.memory, (0,) * len(code.generators))
    states = 1 << trellis.memory
    forward = empty((trellis.sent.shape[1], states * LANES), np.float32)
    work = empty((4, max(states, 1 << len(code.generators)) * LANES), np.float32)
    out[~frame.is_data] = 0
    for rate, length in enumerate(code.lengths):
        columns = np.where(trellis.sent[rate], trellis.columns[rate], length)
        rows = np.flatnonzero(frame.is_data & (rates == rate))
        tiles = empty((2, length + 1, LANES), np.float32)
        _decode_rows(out, llr, rows, columns, patterns, *sizes, tiles, forward, work)
    return out
