"""Where each coded bit goes: codewords laid end to end on the symbols of their stream.

A stream fills its subcarriers of the lowest QAM order first, block after block, then those of the
next order. Such a set of subcarriers is a run. A group of FMG-SC is one run; OFDM has one for each
order in use. What is left after a stream's last whole codeword carries the start of one more, as
padding, so that every symbol is random.
"""

import numpy as np

from fmgsc_link._common import MAX_BITS_PER_SYMBOL, Array
from fmgsc_link._compute.jit import helper, kernel
from fmgsc_link._compute.labels import repeats, sort_by
from fmgsc_link._compute.simd import move

# Fields of the layout [draws, fields, subcarriers]. The symbol on subcarrier n in block t starts
# at bit START + t * STRIDE of a stream whose codewords have LENGTH bits and begin in row ROW.
# ORDER lists the subcarriers run by run, the silent ones first.
ORDER, START, STRIDE, ROW, LENGTH = range(5)
LAYOUT_FIELDS = 5

# Columns of the codeword table. INDEX counts within the draw. The codeword starts in the run that
# begins at ORDER[RUN], SKIP bits into block BLOCK. LEAD bits come before its first symbol boundary.
# Column EDGES + b counts the bits that lie on symbols of at most b bits.
DRAW, INDEX, RATE, IS_DATA, RUN, BLOCK, SKIP, LEAD, EDGES = range(9)
CODEWORD_FIELDS = EDGES + MAX_BITS_PER_SYMBOL + 1


@kernel
def lay_out(
    streams: Array, bits: Array, rates: Array, lengths: Array, blocks: int
) -> tuple[Array, Array]:
    """The layout and the codeword table. `streams` is 0 exactly where `bits` is.

    With `lengths` of 0, each stream is one codeword.
    """
    draws, size = bits.shape
    bound = 0
    shortest = lengths[0]
    for length in lengths:  # `lengths.min()` would take half a second to compile.
        shortest = min(shortest, length)
    for draw in range(draws):
        total, highest = 0, 0
        for n in range(size):
            total = total + bits[draw, n]
            highest = max(highest, streams[draw, n])
        bound += (total * blocks // shortest if shortest else 0) + highest
    layout = np.zeros((draws, LAYOUT_FIELDS, size), np.int32)
    codewords = np.zeros((bound, CODEWORD_FIELDS), np.int32)
    natural, by_bits = np.empty(size, np.int32), np.empty(size, np.int32)
    for n in range(size):
        natural[n] = n
    ends = np.empty(max(size, MAX_BITS_PER_SYMBOL) + 1, np.int32)
    widths = np.empty(MAX_BITS_PER_SYMBOL + 1, np.int64)
    edges = np.zeros(MAX_BITS_PER_SYMBOL + 1, np.int64)
    row = first_row = 0
    for draw in range(draws):
        if draw and repeats(streams, draw) and repeats(bits, draw) and repeats(rates, draw):
            count = row - first_row  # As with a fixed order, the draw before can be copied.
            move(layout, draw * layout[0].size, layout, (draw - 1) * layout[0].size, layout[0].size)
            move(
                codewords,
                row * CODEWORD_FIELDS,
                codewords,
                first_row * CODEWORD_FIELDS,
                count * CODEWORD_FIELDS,
            )
            for n in range(size):
                layout[draw, ROW, n] += count * (bits[draw, n] > 0)
            codewords[row : row + count, DRAW] = draw
            first_row, row = row, row + count
            continue
        order = layout[draw, ORDER]
        first_row = row
        sort_by(bits[draw], natural, by_bits, ends[: MAX_BITS_PER_SYMBOL + 1])
        sort_by(streams[draw], by_bits, order, ends)
        for stream in range(1, size + 1):
            low, high = ends[stream - 1], ends[stream]
            if low == high:
                continue
            rate = rates[draw, order[low]]
            widths[:] = 0
            for i in range(low, high):
                n = order[i]
                layout[draw, START, n] = widths[bits[draw, n]]
                widths[bits[draw, n]] += bits[draw, n]
            for b in range(1, MAX_BITS_PER_SYMBOL + 1):
                edges[b] = edges[b - 1] + widths[b] * blocks
            length = lengths[rate] if shortest else edges[-1]
            for i in range(low, high):
                n = order[i]
                layout[draw, START, n] += edges[bits[draw, n] - 1]
                layout[draw, STRIDE, n] = widths[bits[draw, n]]
                layout[draw, ROW, n] = row
                layout[draw, LENGTH, n] = length
            run, b = low, bits[draw, order[low]]
            for first in range(0, edges[-1], length):
                while first >= edges[b]:
                    run += widths[b] // b
                    b = bits[draw, order[run]]
                block, skip = divmod(first - edges[b - 1], widths[b])
                codewords[row, RUN], codewords[row, BLOCK], codewords[row, SKIP] = run, block, skip
                codewords[row, LEAD] = -skip % b
                codewords[row, DRAW] = draw
                codewords[row, INDEX] = row - first_row
                codewords[row, RATE] = rate
                codewords[row, IS_DATA] = first + length <= edges[-1]
                for top in range(MAX_BITS_PER_SYMBOL + 1):
                    codewords[row, EDGES + top] = min(max(edges[top] - first, 0), length)
                row += 1
    return layout, codewords[:row]


def is_whole(layout: Array, codewords: Array, bits: Array, blocks: int, width: int) -> bool:
    """Whether laying these bits out again gives this layout and table, but for empty rows."""
    used = bits > 0
    rows, lengths = layout[:, ROW][used], layout[:, LENGTH][used]
    limits = (bits, 0, MAX_BITS_PER_SYMBOL), (rows, 0, len(codewords) - 1), (lengths, 1, width)
    if any(
        ((x < low) | (x > high)).any() for x, low, high in (*limits, (codewords[:, RATE], 0, 255))
    ):
        return False
    rates, ranks = np.zeros((2, *bits.shape), np.int32)
    rates[used], ranks[used] = codewords[rows, RATE], np.unique(rows, return_inverse=True)[1]
    streams = (ranks - ranks.min(axis=1, where=used, initial=len(rows), keepdims=True) + 1) * used
    table = np.full(rates.max() + 1, width)
    table[rates[used]] = lengths
    if (table[rates[used]] != lengths).any():  # Then each stream must be one codeword.
        table[:] = 0
    if streams.max() > bits.shape[1] or int(bits.sum()) * blocks > len(codewords) * width:
        return False
    again, made = lay_out(streams, bits, rates, table, blocks)
    alike = np.array_equal(again, layout) and np.array_equal(made, codewords[: len(made)])
    return alike and not codewords[len(made) :].any()


@kernel
def one_rate_each(layout: Array, codewords: Array, bits: Array, rates: Array) -> bool:
    """Whether every subcarrier got the code rate that it asked for."""
    for draw in range(len(bits)):
        for n in range(bits.shape[1]):
            if bits[draw, n] and codewords[layout[draw, ROW, n], RATE] != rates[draw, n]:
                return False
    return True


@helper
def lowest_order(codewords: Array, row: int) -> int:
    """The bits a symbol at the start of a codeword."""
    b = 1
    while b < MAX_BITS_PER_SYMBOL and codewords[row, EDGES + b] == 0:
        b += 1
    return b
