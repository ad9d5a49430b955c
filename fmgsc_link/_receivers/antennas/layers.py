"""The combiner, which makes several antennas look like one to any equaliser."""

from typing import Any, ClassVar

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty
from fmgsc_link._compute.framework import serializable, tf
from fmgsc_link._compute.graph import Tensor, power_of, to_complex
from fmgsc_link._compute.jit import kernel
from fmgsc_link._compute.simd import get, put
from fmgsc_link._compute.slicing import chained
from fmgsc_link._layers.checks import Sizes
from fmgsc_link._layers.stage import Stage, require
from fmgsc_link._receivers.combining import combined

__all__ = ["GridCombiner"]


@kernel
def _weigh(weights: Array, response: Array, norms: Array) -> None:
    """h* / |h| for each antenna, and |h|."""
    draws, antennas, size = response.shape
    total = np.empty(size, np.float32)
    for draw in range(draws):
        total[:] = 0
        for row in response[draw]:
            for n in range(size):
                h = get(row, n)
                put(total, n, get(total, n) + (h.real * h.real + h.imag * h.imag))
        for n in range(size):
            norm = np.sqrt(get(total, n))
            put(norms, draw * size + n, np.complex64(norm))
            put(total, n, np.float32(1) / max(norm, np.float32(1e-30)))
        for at in range(draw * antennas * size, (draw + 1) * antennas * size, size):
            for n in range(size):
                h, scale = get(response, at + n), get(total, n)
                put(weights, at + n, np.complex64(complex(h.real * scale, -h.imag * scale)))


@serializable
class GridCombiner(Stage):
    """Maximum-ratio combining: Σ h* y / |h| over the antennas, on each subcarrier.

    The noise keeps its variance, and the response becomes |h| = √(Σ |h_a|²). So every equaliser
    works behind it as with one antenna. See Brennan, "Linear diversity combining techniques", 1959.

    Input: `grid`, `[draws, antennas, blocks, N]`; `response`, `[draws, antennas, N]`, or with
    blocks before N. Output: both, without the axis of the antennas.
    """

    revises = ("response",)
    is_default = True
    _axes: ClassVar = {"grid": "draws antennas time N", "response": "draws antennas changing? N"}
    _gives = ("complex64 draws time N", "complex64 draws changing? N")

    def call(self, grid: Tensor, response: Tensor) -> Any:
        return self._run(grid=grid, response=response)

    def _fit(self, sizes: Sizes) -> None:
        blocks = sizes.get("changing", 1)
        require(blocks in (1, sizes.get("time", blocks)), self, "needs a response for each block")

    @staticmethod
    @chained
    def _kernel(grid: Array, response: Array) -> tuple[Array, Array]:
        draws, antennas, _, size = grid.shape
        weights = empty(response.shape, np.complex64)
        norm = empty((draws, *response.shape[2:]), np.complex64)
        rows = draws, antennas, -1
        _weigh(weights.reshape(rows), response.reshape(rows), norm.reshape(draws, -1))
        return combined(grid, weights.reshape(draws, 1, antennas, -1, size)), norm

    def _graph(self, grid: Tensor, response: Tensor) -> tuple[Tensor, Tensor]:
        norm = to_complex(tf.sqrt(tf.reduce_sum(power_of(response), axis=1, keepdims=True) + 1e-30))
        weights = tf.math.conj(response) / norm
        weights = weights if weights.shape.rank == 4 else weights[:, :, None]
        return tf.reduce_sum(grid * weights, axis=1), norm[:, 0]
