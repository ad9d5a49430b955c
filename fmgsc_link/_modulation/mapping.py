"""The adaptive QAM mapper, which looks each label up in a table."""

import numpy as np

from fmgsc_link._common import MAX_BITS_PER_SYMBOL, Array
from fmgsc_link._compute.buffers import empty
from fmgsc_link._compute.jit import helper
from fmgsc_link._compute.shuffles import zip_lanes
from fmgsc_link._compute.simd import (
    LANES,
    SIGN,
    get,
    load,
    load_words,
    move,
    pack,
    put,
    select,
    splat,
    view,
)
from fmgsc_link._compute.slicing import chained, sliced
from fmgsc_link._link import qam
from fmgsc_link._link.frame import Frame, symbol_shape
from fmgsc_link._link.framing import LENGTH, ORDER, ROW, START, STRIDE


@helper
def _stream_end(layout: Array, bits: Array, low: int, blocks: int) -> tuple[int, int]:
    """For the stream that starts at `ORDER[low]`: where it ends, and how many bits it carries."""
    order = layout[ORDER]
    high = low
    total = 0
    while high < len(bits) and layout[ROW, order[high]] == layout[ROW, order[low]]:
        total += bits[order[high]] * blocks
        high += 1
    return high, total


@sliced(draws="out bits layout", rows="coded")
def _map_streams(
    out: Array, coded: Array, bits: Array, layout: Array, points: Array, is_qam: int
) -> None:
    """Complex values travel as uint64. `points[2**b + label]` has the label's first bit lowest."""
    draws, blocks, size = out.shape
    stream = np.empty(blocks * size * MAX_BITS_PER_SYMBOL + LANES, np.uint8)
    row = 0
    for draw in range(draws):
        order = layout[draw, ORDER]
        i = 0
        while i < size and bits[draw, order[i]] == 0:
            for block in range(blocks):
                out[draw, block, order[i]] = 0
            i += 1
        while i < size:
            end, total = _stream_end(layout[draw], bits[draw], i, blocks)
            length = layout[draw, LENGTH, order[i]]
            for first in range(0, total, length):
                move(stream, first, coded, row * coded.shape[1], min(length, total - first))
                row += 1
            while i < end:
                b = bits[draw, order[i]]
                count = layout[draw, STRIDE, order[i]] // b
                at = layout[draw, START, order[i]]
                _map_run(out[draw], order[i : i + count], stream, at, b, points, is_qam)
                i += count


@helper
def _map_16_qam(out: Array, stream: Array, at: int, points: Array) -> None:
    """A label's four bytes fill one lane: two signs, then two choices of the outer level."""
    inner, outer = splat(np.uint32(points[16] >> 32)), splat(np.uint32(points[16 + 8] >> 32))
    for first in range(0, out.size, LANES):
        label = view(load_words(stream, at + 4 * first), np.int32)
        x = select(label & 0xFF0000 > 0, outer, inner)
        y = select((label >> 8) & 0xFF0000 > 0, outer, inner)
        x, y = select(label & 0xFF > 0, x ^ SIGN, x), select(label & 0xFF00 > 0, y ^ SIGN, y)
        low, high = zip_lanes(x, y)
        put(out, first, low)
        put(out, first + LANES // 2, high)


@helper
def _map_run(
    out: Array, members: Array, stream: Array, at: int, b: int, points: Array, is_qam: int
) -> None:
    blocks, size = out.shape
    base = 1 << b
    if is_qam and len(members) == size and blocks * size % LANES == 0 and b == 4:
        _map_16_qam(out, stream, at, points)
        return
    if len(members) == size and size % 8 == 0 and b <= 4:  # One load holds four labels.
        for first in range(0, blocks * size, 8):
            for half in range(2):
                word = np.int64(pack(load(stream, at + (first + 4 * half) * b) > 0))
                for j in range(4):
                    put(out, first + 4 * half + j, get(points, base + (word & (base - 1))))
                    word >>= b
        return
    for block in range(0, blocks * size, size):
        for j in range(len(members)):
            label = pack(load(stream, at) > 0) & (base - 1)
            put(out, block + get(members, j), get(points, base + label))
            at += b


@chained
def map_bits(bits: Array, frame: Frame, table: Array | None = None) -> Array:
    """`table` has other points than QAM's."""
    symbols = empty(symbol_shape(frame), np.complex64)
    points = (qam.points() if table is None else table).view(np.uint64)
    known = frame.bits_per_symbol, frame.layout, points, int(table is None)
    _map_streams(symbols.view(np.uint64), bits, *known)
    return symbols
