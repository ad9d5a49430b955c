"""Tiles: 16 rows of an array side by side, one in each vector lane."""

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.jit import helper, inline
from fmgsc_link._compute.simd import LANES, get, move, prefetch, put
from fmgsc_link._compute.transposition import transpose

TILE_ROWS = np.arange(LANES) * LANES
_EXCHANGED_ROWS = TILE_ROWS ^ LANES


@helper
def gather_rows(tile: Array, source: Array, rows: Array, count: int) -> None:
    """`tile[column, lane] = source[rows[lane] + column]` for `count` columns."""
    if count < LANES:
        for column in range(count):
            for lane in range(LANES):
                put(tile, column * LANES + lane, get(source, rows[lane] + column))
        return
    for first in range(0, count, LANES):
        column = min(first, count - LANES)
        transpose(tile, column * LANES, TILE_ROWS, source, column, rows)


@inline
def _scatter(target: Array, rows: Array, tile: Array, count: int, columns: Array) -> None:
    if count < LANES:
        for column in range(count):
            for lane in range(LANES):
                put(target, rows[lane] + column, get(tile, columns[column] + lane))
        return
    for first in range(0, count, LANES):
        column = min(first, count - LANES)
        transpose(target, column, rows, tile, column * LANES, columns)


@helper
def scatter_rows(target: Array, rows: Array, tile: Array, count: int) -> None:
    """The inverse of `gather_rows`."""
    _scatter(target, rows, tile, count, TILE_ROWS)


@helper
def scatter_exchanged(target: Array, rows: Array, tile: Array, count: int) -> None:
    """`scatter_rows`, but each even column changes places with the next."""
    _scatter(target, rows, tile, count, _EXCHANGED_ROWS)


@helper
def block_rows(rows: Array, draw: int, blocks: int, first: int, period: int, skip: int) -> None:
    """Where 16 blocks of `period` values start, plus `skip`. Spare lanes repeat the last block."""
    for lane in range(LANES):
        rows[lane] = (draw * blocks + min(first + lane, blocks - 1)) * period + skip


@inline
def fetch(array: Array, start: int, count: int) -> None:
    """Start loading `count` float32 values into the cache."""
    for at in range(start, start + count, LANES):
        prefetch(array, at)


@helper
def repeats(values: Array, row: int) -> bool:
    """Whether a row of integers equals the one before."""
    changes = 0
    for n in range(values.shape[1]):
        changes |= values[row, n] ^ values[row - 1, n]
    return changes == 0


@helper
def sort_by(keys: Array, items: Array, ordered: Array, ends: Array) -> None:
    """Stable counting sort of `items` by `keys[item]`. Key k then ends at int32 `ends[k]`."""
    ends[:] = 0
    rising = last = 0
    while rising < len(items) and get(keys, get(items, rising)) >= last:
        last = get(keys, get(items, rising))
        rising = rising + 1
        put(ends, last, np.int32(rising))
    if rising == len(items):  # Counting is slowest where keys repeat, as in SC-FDE.
        move(ordered, 0, items, 0, rising)
        rising = 0
        for key in range(len(ends)):
            rising = max(rising, get(ends, key))
            put(ends, key, np.int32(rising))
        return
    ends[:] = 0
    for i in range(len(items)):
        key = get(keys, get(items, i))
        put(ends, key, np.int32(get(ends, key) + 1))
    total = 0
    for key in range(len(ends)):
        ends[key], total = total, total + ends[key]
    for i in range(len(items)):
        key = get(keys, get(items, i))
        put(ordered, get(ends, key), get(items, i))
        put(ends, key, np.int32(get(ends, key) + 1))


@helper
def add_by(labels: Array, first: Array, second: Array, sums: Array) -> None:
    """`sums[label]` gets both arrays' sums over the places with that label, and their count."""
    sums[:] = 0
    label, a, b, count = labels[0], 0.0, 0.0, 0.0
    for n in range(len(labels)):
        if get(labels, n) != label:  # Neighbours mostly share a label, and add in registers.
            sums[label, 0], sums[label, 1], sums[label, 2] = a, b, count
            label = get(labels, n)
            a, b, count = sums[label, 0], sums[label, 1], sums[label, 2]
        a, b, count = a + get(first, n), b + get(second, n), count + 1
    sums[label, 0], sums[label, 1], sums[label, 2] = a, b, count
