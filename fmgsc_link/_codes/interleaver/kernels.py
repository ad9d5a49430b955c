"""The designed interleaver.

A stretch of n coded bits on symbols of b bits is permuted on its own. Successive bits take the bit
levels in the order strongest, weakest, second strongest, ..., and step through the stretch's
symbols by the golden section of their number. The n mod b bits that fill no whole symbol are taken
from evenly spaced places. The result is rotated to start on a symbol boundary.
"""

import math
from functools import lru_cache

import numpy as np

from fmgsc_link._common import MAX_BITS_PER_SYMBOL, Array
from fmgsc_link._compute.buffers import empty
from fmgsc_link._compute.jit import helper, kernel
from fmgsc_link._compute.labels import sort_by
from fmgsc_link._compute.simd import (
    LANES,
    get,
    get_pair,
    load,
    load_words,
    move,
    pack,
    prefetch,
    put,
    select,
    splat,
    view,
)
from fmgsc_link._compute.slicing import chained, sliced
from fmgsc_link._link.code import Code
from fmgsc_link._link.frame import Frame, rates_of
from fmgsc_link._link.framing import EDGES, IS_DATA, LEAD, RATE, lowest_order

ROW_KINDS = MAX_BITS_PER_SYMBOL + 1

_GOLDEN_SECTION = (3 - math.sqrt(5)) / 2
_BYTES = 4 * LANES
_LOW_BITS = 0x01010101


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
    """Where each of `count` bits goes, before the rotation. `places` needs a vector of slack."""
    symbols, spare = divmod(count, b)
    if symbols:
        hop, stride = _steps(symbols, b)
        for column in range(b):
            level = b - 1 - column // 2 if column % 2 else column // 2
            symbol = column * hop % symbols
            for i in range(spare + column, min(count, spare + LANES * b), b):
                put(places, i, np.int32(symbol * b + level))
                symbol += stride
                symbol = symbol - symbols if symbol >= symbols else symbol
        # From there on, each bit lies 16 strides beyond the one 16 b before it.
        leap = LANES * stride % symbols * b
        for first in range(spare, min(count, spare + LANES * b), LANES):
            vector = load(places, first)
            for i in range(first + LANES * b, count, LANES * b):
                vector = vector + leap
                vector = select(vector < symbols * b, vector, vector - symbols * b)
                put(places, i, vector)
    spacing = count // (spare + 1) if symbols else 1
    for i in range(spare):
        move(places, i * spacing, places, i * (spacing - 1) + spare, spacing - 1)
        places[(i + 1) * spacing - 1] = symbols * b + i


@kernel
def design(count: int, b: int) -> Array:
    """`_design` as a new array."""
    places = np.empty(count + LANES, np.int32)
    _design(places, count, b)
    return places[:count]


@kernel
def alike_rows(codewords: Array, lengths: Array) -> tuple[Array, Array]:
    """Sort the rows into kinds that are permuted alike, but for their rotation.

    Kind `rate × ROW_KINDS + b` ends at `ends[kind]`. Its rows are data, lie on symbols of b bits
    throughout, and fill whole tiles. The rate's other data rows have b = 0. Padding comes last.
    """
    kinds, rows = np.empty(len(codewords), np.int32), np.empty(len(codewords), np.int64)
    ends = np.zeros(len(lengths) * ROW_KINDS + 1, np.int32)
    for row in range(len(codewords)):
        rate = codewords[row, RATE]
        b = lowest_order(codewords, row)
        whole = codewords[row, EDGES + b] == lengths[rate] >= b
        kind = rate * ROW_KINDS + b * whole if codewords[row, IS_DATA] else len(ends) - 1
        rows[row], kinds[row] = row, kind
        ends[kind] += 1
    for row in range(len(codewords)):
        if ends[kinds[row]] % LANES and kinds[row] % ROW_KINDS:
            ends[kinds[row]] -= 1
            kinds[row] -= kinds[row] % ROW_KINDS
    ordered = np.empty(len(codewords), np.int64)
    sort_by(kinds, rows, ordered, ends)
    return ordered, ends


@helper
def _pack(packed: Array, bits: Array, rows: Array) -> bool:
    """Put row i into bit i of each byte. False if a value is neither 0 nor 1."""
    width = bits.shape[1]
    seen = splat(np.uint32(0))
    for first in range(0, width, _BYTES):
        at = min(first, width - _BYTES)
        words = splat(np.uint32(0))
        for i in range(len(rows)):
            values = load_words(bits, get(rows, i) * width + at)
            words, seen = words | (values << i), seen | values
        put(packed, at, words)
    return not pack(view((seen | _LOW_BITS) >> 1, np.int32) > _LOW_BITS >> 1)


@helper
def _unpack(out: Array, to: int, packed: Array, at: int, count: int, bit: int) -> None:
    for i in range(count if count < _BYTES else 0):
        put(out, to + i, np.uint8(get(packed, at + i) >> bit & 1))
    for first in range(0, 0 if count < _BYTES else count, _BYTES):
        i = min(first, count - _BYTES)
        put(out, to + i, (load_words(packed, at + i) >> bit) & _LOW_BITS)


@sliced(rows="out bits codewords")
def interleave_rows(out: Array, bits: Array, codewords: Array) -> None:
    """Up to eight rows that are permuted alike, but for their rotation, share each byte moved.

    Columns that are not sent stay in place.
    """
    width = bits.shape[1]
    fields = codewords.shape[1]
    packed, moved = np.empty(width, np.uint8), np.empty(width, np.uint8)
    places = np.empty(width + LANES, np.int32)
    designed = (0, 0)
    rows = np.empty(8, np.int64)
    done = np.zeros(len(bits), np.bool_)
    for row in range(len(bits)):
        if done[row]:
            continue
        edges = load(codewords, row * fields + EDGES + 1)
        alike = 0
        for other in range(row, min(row + 64, len(bits)) if width >= _BYTES else 0):
            differ = pack((load(codewords, other * fields + EDGES + 1) ^ edges) > 0)
            if not (differ or done[other]):
                rows[alike], alike = other, alike + 1
                if alike == len(rows):
                    break
        if alike < 2 or not _pack(packed, bits, rows[:alike]):
            rows[0] = row
            alike = 1
            move(packed, 0, bits, row * width, width)
        opening = 0  # The length of the first stretch, which is the one that is rotated.
        for b in range(1, MAX_BITS_PER_SYMBOL + 1):
            first = codewords[row, EDGES + b - 1]
            count = codewords[row, EDGES + b] - first
            if count:
                if designed != (count, b):
                    designed = count, b
                    _design(places, count, b)
                _scatter(moved[first:], places, packed, first, count)
                opening = opening or count
        sent = codewords[row, EDGES + MAX_BITS_PER_SYMBOL]
        move(moved, sent, packed, sent, width - sent)
        for i in range(alike):
            done[rows[i]] = True
            at = rows[i] * width
            lead = codewords[rows[i], LEAD] % max(opening, 1)
            parts = (lead, 0, opening - lead), (0, opening - lead, lead)
            for to, start, count in (*parts, (opening, opening, width - opening)):
                if alike > 1:
                    _unpack(out, at + to, moved, start, count, i)
                else:
                    move(out, at + to, moved, start, count)


@sliced(rows="codewords")
def deinterleave_rows(out: Array, values: Array, codewords: Array) -> None:
    """Undo `interleave_rows`, on as many rows as `codewords` has."""
    width = values.shape[1]
    places = np.empty(width + LANES, np.int32)
    designed = (0, 0)
    work = np.empty(width, values.dtype)
    for row in range(len(codewords)):
        for b in range(1, MAX_BITS_PER_SYMBOL + 1):
            first = codewords[row, EDGES + b - 1]
            count = codewords[row, EDGES + b] - first
            if count == 0:
                continue
            if designed != (count, b):
                designed = count, b
                _design(places, count, b)
            at = row * width + first
            lead = 0 if first else codewords[row, LEAD] % count
            move(work, 0, values, at + lead, count - lead)
            move(work, count - lead, values, at, lead)
            _gather(out, at, work, places, count, values)
        sent = codewords[row, EDGES + MAX_BITS_PER_SYMBOL]
        move(out, row * width + sent, values, row * width + sent, width - sent)


@sliced(rows="out values codewords")
def _shuffle(out: Array, values: Array, codewords: Array, places: Array, inverse: int) -> None:
    """Interleave, or undo it, with a given permutation for each code rate."""
    for row in range(len(values)):
        at = row * values.shape[1]
        table = places[codewords[row, RATE]]
        if inverse:
            _gather(out, at, values[row], table, len(table), values)
        else:
            _scatter(out[row], table, values, at, len(table))


# Both loops are bound by loads and stores, so they read two places with each load. The first also
# fetches the next codeword of `values` and `out`.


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
def _scatter(target: Array, places: Array, values: Array, at: int, count: int) -> None:
    for first in range(0, count - 15, 16):
        for pair in range(8):
            a, b = get_pair(places, first + 2 * pair)
            put(target, a, get(values, at + first + 2 * pair))
            put(target, b, get(values, at + first + 2 * pair + 1))
    for i in range(count & -16, count):
        put(target, get(places, i), get(values, at + i))


@lru_cache(maxsize=64)
def shuffles(lengths: tuple[int, ...]) -> Array:
    """[rate, bit]: one fixed random permutation for each codeword length."""
    table = np.tile(np.arange(max(lengths), dtype=np.int32), (len(lengths), 1))
    for row, length in zip(table, lengths, strict=True):
        row[:length] = np.random.PCG64(length).random_raw(length).argsort()
    return table


def _permute(values: Array, frame: Frame, code: Code, pattern: str, inverse: int) -> Array:
    rates_of(frame, code, len(values))
    out = empty(values.shape, values.dtype)
    if pattern == "random":
        _shuffle(out, values, frame.codewords, shuffles(tuple(code.lengths)), inverse)
    else:
        (deinterleave_rows if inverse else interleave_rows)(out, values, frame.codewords)
    return out


@chained
def interleave(bits: Array, frame: Frame, code: Code, pattern: str) -> Array:
    return _permute(bits, frame, code, pattern, 0)


def deinterleave(llr: Array, frame: Frame, code: Code, pattern: str) -> Array:
    return _permute(llr, frame, code, pattern, 1)
