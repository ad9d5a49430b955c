"""The weighted sum over the receive antennas, for one stream or for several."""

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty
from fmgsc_link._compute.simd import get, put
from fmgsc_link._compute.slicing import sliced


@sliced(draws="out grid weights")
def _add_antennas(out: Array, grid: Array, weights: Array) -> None:
    draws, antennas, blocks, size = grid.shape
    streams, known = weights.shape[1], weights.shape[3]
    apart = np.empty(size, np.complex64)
    for row in range(draws * blocks):
        draw, block = divmod(row, blocks)
        total = apart if streams > 1 else out[draw, block]
        for stream in range(streams):
            total[:] = 0
            for antenna in range(antennas):
                values = grid[draw, antenna, block]
                factors = weights[draw, stream, antenna, block % known]
                for n in range(size):
                    put(total, n, get(total, n) + get(values, n) * get(factors, n))
            for n in range(size if streams > 1 else 0):
                put(out, (row * size + n) * streams + stream, get(total, n))


def combined(grid: Array, weights: Array) -> Array:
    """`[draws, blocks, N × streams]`, by `weights` `[draws, streams, antennas, 1 or blocks, N]`."""
    draws, _, blocks, size = grid.shape
    out = empty((draws, blocks, size * weights.shape[1]), np.complex64)
    _add_antennas(out, grid, weights)
    return out
