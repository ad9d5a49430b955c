"""Tiles: 16 rows of an array side by side, one in each vector lane."""

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.jit import helper, inline
from fmgsc_link._compute.simd import LANES, get, prefetch, put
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
