"""The designed interleaver.

A stretch of n coded bits on symbols of b bits is permuted on its own. Successive bits take the bit
levels in the order strongest, weakest, second strongest, ..., and step through the stretch's
symbols by the golden section of their number. The n mod b bits that fill no whole symbol are taken
from evenly spaced places. The result is rotated to start on a symbol boundary.
"""

import math

import numpy as np

from fmgsc_link._common import MAX_BITS_PER_SYMBOL, Array
from fmgsc_link._kernels.framing import EDGES, LEAD, RATE
from fmgsc_link._kernels.jit import helper, kernel
from fmgsc_link._kernels.simd import LANES, get, get_pair, load, move, prefetch, put
from fmgsc_link._kernels.tiles import gather_rows, scatter_rows, sort_by

KINDS = MAX_BITS_PER_SYMBOL + 1

_GOLDEN_SECTION = (3 - math.sqrt(5)) / 2


@helper
def _steps(symbols: int, b: int) -> tuple[int, int]:
    """The step from one bit to the next, and the step after b bits, which visits every symbol."""
    hop = int(symbols * _GOLDEN_SECTION + 0.5)
    stride = hop * b
    while math.gcd(stride, symbols) != 1:
        stride += 1
    return hop, stride % symbols


@kernel
def step_table(length: int) -> Array:
    """`_steps` for up to `length` bits, as [b, symbols, 2]."""
    table = np.zeros((MAX_BITS_PER_SYMBOL + 1, length + 1, 2), np.int64)
    for b in range(1, MAX_BITS_PER_SYMBOL + 1):
        for symbols in range(1, length // b + 1):
            table[b, symbols, 0], table[b, symbols, 1] = _steps(symbols, b)
    return table


@helper
def _design(places: Array, count: int, b: int) -> None:
    """Where each of `count` bits goes, before the rotation."""
    symbols, spare = divmod(count, b)
    if symbols:
        hop, stride = _steps(symbols, b)
        for column in range(b):
            level = b - 1 - column // 2 if column % 2 else column // 2
            symbol = column * hop % symbols
            for i in range(spare + column, count, b):
                put(places, i, np.int32(symbol * b + level))
                symbol += stride
                symbol = symbol - symbols if symbol >= symbols else symbol
    spacing = count // (spare + 1) if symbols else 1
    for i in range(spare):
        move(places, i * spacing, places, i * (spacing - 1) + spare, spacing - 1)
        places[(i + 1) * spacing - 1] = symbols * b + i


@kernel
def design(count: int, b: int) -> Array:
    """`_design` as a new array."""
    places = np.empty(count, np.int32)
    _design(places, count, b)
    return places


@kernel
def alike_rows(codewords: Array, lengths: Array) -> tuple[Array, Array]:
    """Sort the rows into kinds that are permuted alike, but for their rotation.

    Kind `rate × KINDS + b` ends at `ends[kind]`. Its rows are data, lie on symbols of b bits
    throughout, and fill whole tiles. Kind 0 holds all other rows.
    """
    kinds, rows = np.empty(len(codewords), np.int32), np.empty(len(codewords), np.int32)
    ends = np.empty(len(lengths) * KINDS, np.int32)
    for kind in range(len(ends)):
        ends[kind] = 0
    for row in range(len(codewords)):
        rate, b = codewords[row, RATE], 1
        while b < MAX_BITS_PER_SYMBOL and codewords[row, EDGES + b] == 0:
            b += 1
        whole = codewords[row, EDGES + b] == lengths[rate] >= b
        rows[row], kinds[row] = row, rate * KINDS + b if whole else 0
        ends[kinds[row]] += 1
    for row in range(len(codewords)):
        if ends[kinds[row]] % LANES:
            ends[kinds[row]] -= 1
            kinds[row] = 0
    ordered = np.empty(len(codewords), np.int32)
    sort_by(kinds, rows, ordered, ends)
    return ordered, ends


@kernel
def interleave_tiles(out: Array, bits: Array, rows: Array, leads: Array, places: Array) -> None:
    """Interleave rows of one kind, 16 at a time, so that one store moves a bit of each."""
    width, count = bits.shape[1], len(places)
    tile, moved = np.empty(count * LANES, np.uint8), np.empty(count * LANES, np.uint8)
    offsets, work = np.empty(LANES, np.int64), np.empty(MAX_BITS_PER_SYMBOL, np.uint8)
    for first in range(0, len(rows), LANES):
        for lane in range(LANES):
            offsets[lane] = rows[first + lane] * width
        gather_rows(tile, bits, offsets, count)
        ahead = offsets[-1] + width
        for i in range(count):
            prefetch(bits, ahead + i * LANES)
            prefetch(out, ahead + i * LANES)
            put(moved, get(places, i) * LANES, load(tile, i * LANES))
        scatter_rows(out, offsets, moved, count)
        for lane in range(LANES):
            at, lead = offsets[lane], leads[rows[first + lane]]
            if lead:
                move(work, 0, out, at + count - lead, lead)
                move(out, at + lead, out, at, count - lead)
                move(out, at, work, 0, lead)
            move(out, at + count, bits, at + count, width - count)


@kernel
def permute(out: Array, values: Array, codewords: Array, rows: Array, inverse: bool) -> None:
    """Interleave these rows, or undo it. Columns that are not sent stay in place."""
    width = values.shape[1]
    # Two tables for each order: one for whole codewords, kept, and one for odd stretches.
    tables = np.empty((2 * MAX_BITS_PER_SYMBOL + 2, width), np.int32)
    counts = np.zeros(len(tables), np.int64)
    work = np.empty(width, values.dtype)
    for row in rows:
        for b in range(1, MAX_BITS_PER_SYMBOL + 1):
            first = codewords[row, EDGES + b - 1]
            count = codewords[row, EDGES + b] - first
            if count == 0:
                continue
            slot = 2 * b + (count < counts[2 * b])
            places = tables[slot]
            if counts[slot] != count:
                counts[slot] = count
                _design(places, count, b)
            at = row * width + first
            lead = 0 if first else codewords[row, LEAD] % count
            if inverse:
                move(work, 0, values, at + lead, count - lead)
                move(work, count - lead, values, at, lead)
                _gather(out, at, work, places, count, values)
            else:
                _scatter(work, places, values, at, count, out)
                move(out, at + lead, work, 0, count - lead)
                move(out, at, work, count - lead, lead)
        sent = codewords[row, EDGES + MAX_BITS_PER_SYMBOL]
        move(out, row * width + sent, values, row * width + sent, width - sent)


@kernel
def shuffle(out: Array, values: Array, codewords: Array, places: Array, inverse: bool) -> None:
    """Like `permute`, with a given permutation for each code rate."""
    for row in range(len(values)):
        at, table = row * values.shape[1], places[codewords[row, RATE]]
        if inverse:
            _gather(out, at, values[row], table, len(table), values)
        else:
            _scatter(out[row], table, values, at, len(table), out)


# Both loops are bound by loads and stores, so they read two places with each load. They also
# fetch the next codeword of `values` and `out`.


@helper
def _gather(out: Array, at: int, source: Array, places: Array, count: int, values: Array) -> None:
    for first in range(0, count - 15, 16):
        prefetch(values, at + values.shape[1] + first)
        prefetch(out, at + values.shape[1] + first)
        for pair in range(8):
            a, b = get_pair(places, first + 2 * pair)
            put(out, at + first + 2 * pair, get(source, a))
            put(out, at + first + 2 * pair + 1, get(source, b))
    for i in range(count & -16, count):
        put(out, at + i, get(source, get(places, i)))


@helper
def _scatter(target: Array, places: Array, values: Array, at: int, count: int, out: Array) -> None:
    for first in range(0, count - 15, 16):
        prefetch(values, at + values.shape[1] + first)
        prefetch(out, at + values.shape[1] + first)
        for pair in range(8):
            a, b = get_pair(places, first + 2 * pair)
            put(target, a, get(values, at + first + 2 * pair))
            put(target, b, get(values, at + first + 2 * pair + 1))
    for i in range(count & -16, count):
        put(target, get(places, i), get(values, at + i))
