"""Adaptive QAM: mapping by table, and exact max-log demapping by folding each axis."""

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._kernels.framing import LENGTH, ORDER, ROW, START, STRIDE
from fmgsc_link._kernels.jit import helper, inline, kernel
from fmgsc_link._kernels.simd import (
    LANES,
    Vector,
    floor,
    get,
    load,
    magnitude,
    move,
    pack,
    prefetch,
    put,
    select,
    transpose,
    unzip_lanes,
    zip_lanes,
)
from fmgsc_link._kernels.tiles import TILE_ROWS


@helper
def _stream_end(layout: Array, bits: Array, low: int, blocks: int) -> tuple[int, int]:
    """For the stream that starts at `ORDER[low]`: where it ends, and how many bits it carries."""
    order, high, total = layout[ORDER], low, 0
    while high < len(bits) and layout[ROW, order[high]] == layout[ROW, order[low]]:
        total += bits[order[high]] * blocks
        high += 1
    return high, total


@kernel
def map_bits(out: Array, coded: Array, bits: Array, layout: Array, points: Array) -> None:
    """Complex values travel as uint64. `points[2**b + label]` has the label's first bit lowest."""
    draws, blocks, size = out.shape
    stream = np.empty(blocks * size * bits.max() + LANES, np.uint8)
    for draw in range(draws):
        order, i = layout[draw, ORDER], 0
        while i < size and bits[draw, order[i]] == 0:
            for block in range(blocks):
                out[draw, block, order[i]] = 0
            i += 1
        while i < size:
            end, total = _stream_end(layout[draw], bits[draw], i, blocks)
            row, length = layout[draw, ROW, order[i]], layout[draw, LENGTH, order[i]]
            for first in range(0, total, length):
                move(stream, first, coded, row * coded.shape[1], min(length, total - first))
                row += 1
            while i < end:
                b = bits[draw, order[i]]
                count, at = layout[draw, STRIDE, order[i]] // b, layout[draw, START, order[i]]
                _map_run(out[draw], order[i : i + count], stream, at, b, points)
                i += count


@helper
def _map_run(out: Array, members: Array, stream: Array, at: int, b: int, points: Array) -> None:
    blocks, size = out.shape
    base = 1 << b
    if len(members) == size and size % 8 == 0 and b <= 4:  # One load holds four labels.
        for first in range(0, blocks * size, 8):
            prefetch(out, first + 512)
            for half in range(2):
                word = np.int64(pack(load(stream, at + (first + 4 * half) * b) > 0))
                for j in range(4):
                    put(out, first + 4 * half + j, get(points, base + (word & (base - 1))))
                    word >>= b
        return
    for block in range(0, blocks * size, size):
        for line in range(0, size if 2 * len(members) > size else 0, 8):
            prefetch(out, block + line + 512)
        for j in range(len(members)):
            label = pack(load(stream, at) > 0) & (base - 1)
            put(out, block + get(members, j), get(points, base + label))
            at += b


@inline
def _fold(y: Vector, half: float, weight: Vector) -> tuple[Vector, Vector]:
    """The LLR of the sign among the levels ±1, ±3, ..., ±(2 half − 1), and the folded axis."""
    distance = magnitude(y)
    inner = floor(distance * 0.5)
    inner = select(inner < half - 1, inner, half - 1)
    llr = (inner + 1.0) * (distance - inner) * weight
    return select(y < 0.0, llr, 0.0 - llr), half - distance


@helper
def _demap_span(
    out: Array,
    at: int,
    values: Array,
    weights: Array,
    count: int,
    b: int,
    spacing: float,
    levels: Array,
    rows: Array,
) -> None:
    """Demap `count` contiguous symbols. Up to 16 symbols' worth of `out` behind them is lost."""
    for first in range(0, count, LANES):
        x, y = unzip_lanes(load(values, 2 * first), load(values, 2 * first + LANES))
        x, y, weight = x * (1 / spacing), y * (1 / spacing), load(weights, first)
        to = at + first * b
        for level in range(b):
            prefetch(out, to + (64 + level) * LANES)
        if b == 1:
            put(out, to, _fold(x, 1.0, weight)[0])
        elif b == 2:
            low, high = zip_lanes(_fold(x, 1.0, weight)[0], _fold(y, 1.0, weight)[0])
            put(out, to, low)
            put(out, to + LANES, high)
        elif b == 4:
            l0, x = _fold(x, 2.0, weight)
            l1, y = _fold(y, 2.0, weight)
            real = zip_lanes(l0, _fold(x, 1.0, weight)[0])
            imaginary = zip_lanes(l1, _fold(y, 1.0, weight)[0])
            for part in range(2):
                low, high = zip_lanes(real[part], imaginary[part])
                put(out, to + 2 * part * LANES, low)
                put(out, to + (2 * part + 1) * LANES, high)
        else:
            for level in range(b):
                llr, folded = _fold(x, float(1 << ((b - 1 - level) >> 1)), weight)
                put(levels, level * LANES, llr)
                x, y = y, folded
            transpose(out, to, rows, levels, 0, TILE_ROWS)


@kernel
def demap(
    out: Array, symbols: Array, variance: Array, bits: Array, layout: Array, spacings: Array
) -> int:
    """Write LLRs and return the rows filled. `out` needs the slack of `jit.empty`."""
    draws, blocks, size = symbols.shape
    width, row = out.shape[1], 0
    flat = out.reshape(-1)
    span = max(size, 512)
    values = np.zeros(2 * (span + LANES), np.float32)
    weights = np.zeros(span + LANES, np.float32)
    levels, rows = np.zeros(LANES * LANES, np.float32), np.empty(LANES, np.int64)
    for draw in range(draws):
        order, i = layout[draw, ORDER], 0
        while i < size and bits[draw, order[i]] == 0:
            i += 1
        while i < size:
            end, total = _stream_end(layout[draw], bits[draw], i, blocks)
            row, length = layout[draw, ROW, order[i]], layout[draw, LENGTH, order[i]]
            while i < end:
                b = bits[draw, order[i]]
                count, at = layout[draw, STRIDE, order[i]] // b, layout[draw, START, order[i]]
                step = min(span // count, blocks)
                for j in range(count):
                    weights[j] = 4 * spacings[b] ** 2 / variance[draw, order[i + j]]
                for block in range(1, step):
                    move(weights, block * count, weights, 0, count)
                for lane in range(LANES):
                    rows[lane] = lane * b
                for first in range(0, blocks, step):
                    taken = min(step, blocks - first)
                    _collect(values, symbols[draw, first : first + taken], order[i : i + count])
                    to = row * width + at + first * count * b
                    _demap_span(
                        out, to, values, weights, taken * count, b, spacings[b], levels, rows
                    )
                i += count
            # The stream was written without gaps; move each codeword to its row, the last first.
            codewords = (total + length - 1) // length
            for k in range(codewords - 1, -1, -1):
                sent, to = min(length, total - k * length), (row + k) * width
                if length < width:
                    move(out, to, out, row * width + k * length, sent)
                flat[to + sent : to + width] = 0
            row += codewords
    return int(row)


@helper
def _collect(values: Array, symbols: Array, members: Array) -> None:
    blocks, size = symbols.shape
    if len(members) == size:
        move(values, 0, symbols, 0, blocks * size)
        return
    for block in range(blocks):
        for j in range(len(members)):
            put(
                values, 2 * (block * len(members) + j), get(symbols, block * size + get(members, j))
            )
