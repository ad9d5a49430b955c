"""The modem's transforms one at a time, for parts that work between them. All are unitary."""

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty, floats
from fmgsc_link._compute.elements import multiply
from fmgsc_link._compute.simd import LANES, move
from fmgsc_link._compute.slicing import sliced
from fmgsc_link._compute.tiles import block_rows, gather_rows, scatter_exchanged
from fmgsc_link._link.frame import Frame
from fmgsc_link._waveforms.modem.groups import new_groups, plan_groups, scale_groups, spread_tile
from fmgsc_link._waveforms.modem.kernels import work_tiles


@sliced(draws="out values labels")
def _transform_groups(out: Array, values: Array, labels: Array, work: Array, inverse: int) -> None:
    """Each group's DFT in each block. Blocks longer than N have a prefix, to drop or to add."""
    (draws, size), blocks = labels.shape, values.shape[1]
    skipped, prefix = values.shape[2] - 2 * size, out.shape[2] - 2 * size
    tile, x, y, groups = work[0], work[1], work[2], new_groups(size)
    ones, scales = np.ones(size, np.complex64), np.empty(size, np.complex64)
    sources, targets = np.empty(LANES, np.int64), np.empty(LANES, np.int64)
    for draw in range(draws):
        plan_groups(groups, labels, draw, x, y)
        scale_groups(scales, ones, groups, 1)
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


def _transformed(values: Array, labels: Array, inverse: int, prefix: int = 0) -> Array:
    size = labels.shape[1]
    out = empty((*values.shape[:2], size + prefix), np.complex64)
    _transform_groups(floats(out), floats(values), labels, work_tiles(size), inverse)
    return out


def spread(symbols: Array, frame: Frame) -> Array:
    """`[draws, blocks, N]`: from each group's symbols to its subcarriers."""
    return _transformed(symbols, frame.labels, 0)


def unspread(spectra: Array, frame: Frame) -> Array:
    """The inverse of `spread`."""
    return _transformed(spectra, frame.labels, 1)


def spectra_of(signal: Array, size: int, cyclic_prefix: int) -> Array:
    """`[draws, blocks, N]`: the subcarriers of prefixed blocks, one antenna behind the other."""
    blocks = signal.reshape(len(signal), -1, size + cyclic_prefix)
    return _transformed(blocks, np.ones((len(signal), size), np.int32), 0)


def signal_of(spectra: Array, cyclic_prefix: int) -> Array:
    """The inverse of `spectra_of`."""
    labels = np.ones((len(spectra), spectra.shape[2]), np.int32)
    return _transformed(spectra, labels, 1, cyclic_prefix).reshape(len(spectra), -1)
