"""The modem's transforms one at a time. All are unitary."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty, floats
from fmgsc_link._compute.elements import multiply
from fmgsc_link._compute.simd import LANES, move
from fmgsc_link._compute.slicing import chained, sliced
from fmgsc_link._compute.tiles import block_rows, gather_rows, scatter_exchanged
from fmgsc_link._link.frame import Frame
from fmgsc_link._waveforms.modem.groups import new_groups, plan_groups, scale_groups, spread_tile
from fmgsc_link._waveforms.modem.kernels import amplitudes, work_tiles


@sliced(draws="out values labels factors")
def _transform_groups(
    out: Array, values: Array, labels: Array, factors: Array, work: Array, inverse: int
) -> None:
    """Each group's DFT in each block. Blocks longer than N have a prefix, to drop or to add.

    `factors` multiplies each subcarrier.
    """
    (draws, size), blocks = labels.shape, values.shape[1]
    skipped, prefix = values.shape[2] - 2 * size, out.shape[2] - 2 * size
    tile = work[0]
    x = work[1]
    y = work[2]
    groups = new_groups(size)
    scales = np.empty(size, np.complex64)
    sources, targets = np.empty(LANES, np.int64), np.empty(LANES, np.int64)
    for draw in range(draws):
        plan_groups(groups, labels, draw, x, y)
        scale_groups(scales, factors[draw], groups, 1)
        for first in range(0, blocks, LANES):
            block_rows(sources, draw, blocks, first, values.shape[2], skipped)
            block_rows(targets, draw, blocks, first, out.shape[2], prefix)
            gather_rows(tile, values, sources, 2 * size)
            if inverse:
                multiply(tile, tile, scales, size, True)
            spread_tile(tile, x, y, groups)
            if not inverse:
                multiply(tile, tile, scales, size, True)
            scatter_exchanged(out, targets, tile, 2 * size)
            for at in targets if prefix else targets[:0]:
                move(out, at - prefix, out, at + 2 * size - prefix, prefix)


def transformed(
    values: Array, labels: Array, inverse: bool, factors: Array | None = None, prefix: int = 0
) -> Array:
    """`[draws, blocks, N]`: the DFT of each group, or its inverse."""
    size = labels.shape[1]
    factors = np.ones(labels.shape, np.complex64) if factors is None else factors
    out = empty((*values.shape[:2], size + prefix), np.complex64)
    _transform_groups(floats(out), floats(values), labels, factors, work_tiles(size), int(inverse))
    return out


@chained
def to_grid(symbols: Array, frame: Frame) -> Array:
    return transformed(symbols, frame.labels, False, amplitudes(frame))


def with_copies(grid: Array, copies: Sequence[Sequence[Any]]) -> Array:
    """Repeat some subcarriers, in place and at the same total power; see `ResourceGrid.copies`."""
    sources, targets = (np.array(places, int) for places in copies[:2])
    shares = np.array(copies[2], np.float32)
    grid[..., targets] = grid[..., sources] * np.sqrt(shares)
    grid[..., sources] *= np.sqrt(1 - shares)
    return grid


@chained
def to_samples(grid: Array, cyclic_prefix: int) -> Array:
    draws, size = len(grid), grid.shape[-1]
    one_group = np.ones((draws, size), np.int32)
    blocks = transformed(grid.reshape(draws, -1, size), one_group, True, prefix=cyclic_prefix)
    return blocks.reshape(*grid.shape[:-2], -1)


@chained
def from_samples(signal: Array, subcarriers: int, cyclic_prefix: int) -> Array:
    blocks = signal.reshape(len(signal), -1, subcarriers + cyclic_prefix)
    grid = transformed(blocks, np.ones((len(signal), subcarriers), np.int32), False)
    return grid.reshape(*signal.shape[:-1], -1, subcarriers)


@chained
def from_grid(grid: Array, frame: Frame) -> Array:
    return transformed(grid, frame.labels, True)
