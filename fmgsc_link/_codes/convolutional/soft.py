"""Bahl, Cocke, Jelinek and Raviv's decoder in the log domain, with one codeword in each lane."""

import numpy as np

from fmgsc_link._codes.convolutional.code import ConvolutionalCode, trellis_of
from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty
from fmgsc_link._compute.elementary import maximum, minimum
from fmgsc_link._compute.jit import helper, inline, kernel
from fmgsc_link._compute.simd import LANES, Vector, get, load, magnitude, put, splat
from fmgsc_link._compute.tiles import gather_rows, scatter_rows
from fmgsc_link._link.frame import Frame, rates_of

_IMPOSSIBLE, _CERTAIN = -1e6, 60.0


@inline
def _either(a: Vector, b: Vector) -> Vector:
    """ln(e^a + e^b), with the correction to the maximum as a straight line."""
    return maximum(maximum(a, b), (a + b) * 0.5 + 0.69 + magnitude(a - b) * 0.25)


@inline
def _clipped(values: Vector) -> Vector:
    return maximum(minimum(values, splat(np.float32(_CERTAIN))), splat(np.float32(-_CERTAIN)))


@inline
def _branches(metrics: Array, tile: Array, columns: Array) -> None:
    """The sum of a step's LLRs for each pattern of coded bits; the first stays 0."""
    for output in range(len(columns)):
        llr = _clipped(load(tile, columns[output] * LANES))
        for known in range(0, LANES << output, LANES):
            put(metrics, known + (LANES << output), load(metrics, known) + llr)


@helper
def _decode(
    out: Array, tile: Array, columns: Array, patterns: Array, forward: Array, work: Array
) -> None:
    """`patterns[register]` is 16 times its coded bits. A punctured bit has a column of zeros."""
    (steps, outputs), states = columns.shape, len(patterns) // 2
    metrics, totals, later, now = work[0], work[1], work[2], work[3]
    metrics[:LANES], forward[0], later[:] = 0, _IMPOSSIBLE, _IMPOSSIBLE
    forward[0, :LANES] = later[:LANES] = 0
    for step in range(steps - 1):
        _branches(metrics, tile, columns[step])
        before, base = forward[step], load(forward[step], 0)
        for state in range(states):
            at = 2 * state & (states - 1)
            a = load(before, at * LANES) + load(metrics, get(patterns, 2 * state))
            b = load(before, (at + 1) * LANES) + load(metrics, get(patterns, 2 * state + 1))
            put(forward[step + 1], state * LANES, _either(a, b) - base)
    for step in range(steps - 1, -1, -1):
        _branches(metrics, tile, columns[step])
        before, base, nothing = forward[step], load(later, 0), splat(np.float32(_IMPOSSIBLE))
        for pattern in range(0, LANES << outputs, LANES):
            put(totals, pattern, nothing)
        for state in range(states):
            zero, one = get(patterns, state), get(patterns, states + state)
            a = load(metrics, zero) + load(later, (state >> 1) * LANES)
            b = load(metrics, one) + load(later, ((states + state) >> 1) * LANES)
            put(now, state * LANES, _either(a, b) - base)
            put(totals, zero, _either(load(totals, zero), a + load(before, state * LANES)))
            put(totals, one, _either(load(totals, one), b + load(before, state * LANES)))
        for output in range(outputs):
            a = b = nothing
            for pattern in range(0, LANES << outputs, LANES):
                if not pattern & LANES << output:
                    a, b = (
                        _either(a, load(totals, pattern)),
                        _either(b, load(totals, pattern + (LANES << output))),
                    )
            put(
                out, columns[step, output] * LANES, _clipped(b - a - load(metrics, LANES << output))
            )
        later, now = now, later


@kernel
def _decode_rows(
    out: Array, llr: Array, rows: Array, length: int, columns: Array, patterns: Array
) -> None:
    states, offsets = len(patterns) // 2, np.empty(LANES, np.int64)
    tiles = np.zeros((2, (length + 1) * LANES), np.float32)
    forward = np.empty((len(columns), states * LANES), np.float32)
    work = np.empty((4, max(states, 1 << columns.shape[1]) * LANES), np.float32)
    for first in range(0, len(rows), LANES):
        for lane in range(LANES):
            offsets[lane] = rows[min(first + lane, len(rows) - 1)] * llr.shape[1]
        gather_rows(tiles[0], llr, offsets, length)
        _decode(tiles[1], tiles[0], columns, patterns, forward, work)
        scatter_rows(out, offsets, tiles[1], length)


def extrinsic(llr: Array, frame: Frame, code: ConvolutionalCode) -> Array:
    """What the trellis adds to the LLRs."""
    trellis, rates, out = (
        trellis_of(code),
        rates_of(frame, code, len(llr)),
        empty(llr.shape, np.float32),
    )
    patterns = trellis.outputs @ (LANES << np.arange(len(code.generators)))
    out[~frame.is_data] = 0
    for rate, length in enumerate(code.lengths):
        columns = np.where(trellis.sent[rate], trellis.columns[rate], length)
        _decode_rows(
            out, llr, np.flatnonzero(frame.is_data & (rates == rate)), length, columns, patterns
        )
    return out
