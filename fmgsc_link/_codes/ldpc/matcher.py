"""A distribution matcher: enumerative sphere shaping with bounded precision.

A block has n amplitudes 2a + 1, whose energy a (a + 1) / 2 adds up to no more than a budget. Bits
are read as a number, which picks a block from the list of all such blocks. Shaping by a sphere
gives nearly the Maxwell-Boltzmann distribution, and in a short block loses less rate than a
constant composition. The counts of blocks are rounded down to 16 bits and an exponent, so that no
number is long. See Gültekin, Willems, van Houtum and Şerbetli, "Approximate enumerative sphere
shaping", ISIT 2018.
"""

from functools import cache
from itertools import pairwise

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.jit import helper, kernel
from fmgsc_link._compute.simd import get, load, move, pack, put, unpack

LONGEST_BLOCK = 192
_MOST_BUDGET = 512
_PRECISION = 14  # Bits of the largest of the four counts that make up a sum.
# Fields of a state: the blocks that start with a lower amplitude than 1, 2, 3 and 4, in units of 2
# to the power of the last field.
_ALL, _EXPONENT, _FIELDS = 3, 4, 5
# Fields of a mode. Its shaped bits stand from FIRST on in the systematic word.
LEVELS, LENGTH, BLOCKS, BUDGET, BITS, FIRST = range(6)


@cache
def states() -> Array:
    """`[shaped bits of an amplitude − 1, amplitudes to come, budget left, fields]`."""
    table = np.zeros((2, LONGEST_BLOCK + 1, _MOST_BUDGET + 1, _FIELDS), np.int32)
    table[:, 0, :, _ALL] = 1
    for rows, amplitudes in zip(table, (2, 4), strict=True):
        a = np.arange(4)
        left = np.arange(_MOST_BUDGET + 1)[:, None] - a * (a + 1) // 2
        for before, row in pairwise(rows):
            counts = before[left.clip(0), _ALL] * ((left >= 0) & (a < amplitudes))
            exponents = before[left.clip(0), _EXPONENT]
            sizes = np.frexp(counts)[1] + exponents
            row[:, _EXPONENT] = np.maximum(sizes - _PRECISION, exponents).max(axis=1)
            row[:, :_EXPONENT] = (counts >> (row[:, _EXPONENT:] - exponents).clip(max=30)).cumsum(1)
    return table


def budget_for(levels: int, length: int, bits: int) -> int | None:
    """The least energy within which there are 2^bits blocks."""
    row = states()[levels - 1, length]
    is_enough = np.frexp(row[:, _ALL])[1] - 1 + row[:, _EXPONENT] >= bits
    is_enough &= row[:, _EXPONENT] <= bits
    return int(is_enough.argmax()) if is_enough.any() else None


@helper
def _read(bits: Array, at: int, count: int) -> int:
    return np.int64(pack(load(bits, at) > 0)) & ((1 << count) - 1)  # type: ignore[return-value]


@helper
def _match(
    out: Array, to: int, apart: int, bits: Array, at: int, mode: Array, table: Array
) -> None:
    """One block. An amplitude's second bit stands so far `apart` from its first."""
    budget = mode[BUDGET]
    unread = mode[BITS]
    number = 0
    length, levels = mode[LENGTH], mode[LEVELS]
    for i in range(length):
        state = ((length - i) * (_MOST_BUDGET + 1) + budget) * _FIELDS
        count = unread - get(table, state + _EXPONENT)
        number = number << count | _read(bits, at, count)
        at += count
        unread -= count
        a = 0
        for lower in range(_ALL):
            a += number >= get(table, state + lower)
        number -= get(table, state + max(a - 1, 0)) * (a > 0)
        budget -= a * (a + 1) >> 1
        put(out, to + i, np.uint8(a >> levels - 1))
        if levels > 1:  # Gray's labels, from the inside: 01, 00, 10, 11.
            put(out, to + apart + i, np.uint8((a ^ a >> 1 ^ 1) & 1))


@helper
def _unmatch(
    out: Array, to: int, apart: int, word: Array, at: int, mode: Array, table: Array, work: Array
) -> None:
    """The inverse of `_match`. A block that is not in the list gives wrong bits, but as many."""
    budget, unread, length = mode[BUDGET], mode[BITS], mode[LENGTH]
    levels = mode[LEVELS]
    for i in range(length):
        state = ((length - i) * (_MOST_BUDGET + 1) + budget) * _FIELDS
        a = np.int64(get(word, at + i))
        if levels > 1:
            a = 2 * a + (a ^ get(word, at + apart + i) ^ 1)
        below, exponent = get(table, state + max(a - 1, 0)), get(table, state + _EXPONENT)
        put(work, 2 * i, below * np.int64(a > 0))
        put(work, 2 * i + 1, unread - exponent)
        unread = exponent
        budget = max(budget - (a * (a + 1) >> 1), 0)
    number = 0
    for i in range(length - 1, -1, -1):
        number += get(work, 2 * i)
        count = min(get(work, 2 * i + 1), 32)
        put(work, 2 * i, number & ((1 << count) - 1))
        number >>= count
    for i in range(length):
        put(out, to, unpack(get(work, 2 * i)))
        to += get(work, 2 * i + 1)


@kernel
def convert(out: Array, rows: Array, modes: Array, tables: Array, inverse: int) -> None:
    """From the user's bits to systematic words, or back. Each row has a mode; `out` starts as 0.

    The user's bits are those that the word holds as they are, and then those of each block.
    """
    size = rows.shape[1]
    work = np.empty((LONGEST_BLOCK, 2), np.int64)
    for row in range(len(rows)):
        mode, start = modes[row], row * size
        apart = mode[BLOCKS] * mode[LENGTH]
        first, shaped = start + mode[FIRST], apart * mode[LEVELS]
        rest = start + size - first - shaped
        move(out, start, rows, start, mode[FIRST])
        move(out, first + shaped * (not inverse), rows, first + shaped * inverse, rest)
        for block in range(mode[BLOCKS]):
            at, bits = first + block * mode[LENGTH], first + rest + block * mode[BITS]
            if inverse:
                _unmatch(out, bits, apart, rows, at, mode, tables[mode[LEVELS] - 1], work)
            else:
                _match(out, at, apart, rows, bits, mode, tables[mode[LEVELS] - 1])
