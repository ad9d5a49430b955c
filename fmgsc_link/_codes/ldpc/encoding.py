"""Encoding by substitution, for 32 codewords at once: one in each bit of a word."""

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.jit import helper, kernel
from fmgsc_link._compute.simd import get, put

_TOGETHER = 32  # Codewords are encoded so many at a time.


@helper
def _solve(words: Array, starts: Array, columns: Array) -> None:
    for row in range(len(starts) - 1):
        last = np.int64(get(starts, row + 1)) - 1
        total = np.uint32(0)
        for edge in range(get(starts, row), last):
            total ^= get(words, get(columns, edge))
        put(words, get(columns, last), np.uint32(total))


@kernel
def encode_rate(
    out: Array,
    bits: Array,
    rows: Array,
    length: int,
    starts: Array,
    columns: Array,
    information: Array,
    first_sent: int,
) -> None:
    """Write `length` coded bits, and zeros behind them, into these rows of `out`."""
    size = len(information)
    width = out.shape[1]
    packed = np.empty(size, np.uint32)
    words = np.zeros(size + len(starts), np.uint32)
    for first in range(0, len(rows), _TOGETHER):
        some = rows[first : first + _TOGETHER]
        packed[:] = 0
        for place in range(len(some)):
            at, mark = some[place] * size, np.uint32(1 << place)
            for i in range(size):
                put(packed, i, np.uint32(get(packed, i) | (mark if get(bits, at + i) else 0)))
        for i in range(size):
            put(words, get(information, i), get(packed, i))
        _solve(words, starts, columns)
        for place in range(len(some)):
            at, mark = some[place] * width, np.uint32(1 << place)
            for i in range(length):
                put(out, at + i, np.uint8(np.uint32(get(words, first_sent + i) & mark) != 0))
            out[some[place], length:] = 0
