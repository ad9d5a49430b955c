"""GFDM's spreader and equaliser."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty, squared
from fmgsc_link._compute.framework import serializable
from fmgsc_link._compute.graph import Tensor
from fmgsc_link._compute.jit import kernel
from fmgsc_link._compute.simd import LANES, get, load, put, splat
from fmgsc_link._layers.checks import Sizes
from fmgsc_link._layers.stage import Stage, require
from fmgsc_link._layers.state import Equalizing
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.grid import on_band
from fmgsc_link._link.sinr import MAX_VARIANCE, MIN_VARIANCE
from fmgsc_link._waveforms.gfdm.matrices import by_system, error_covariance, few_at_a_time, sending
from fmgsc_link._waveforms.modem.steps import transformed

__all__: list[str] = []
_SETTINGS = ("subsymbols", "rolloff", "band")


@kernel
def _mix(spectra: Array, weights: Array, band: Array) -> None:
    """Multiply each system's bins by its matrix; `weights` is `[draws, 1 or blocks, 2, Q, Q M]`.

    Row p holds what bin p M + m adds to every bin q M + m, first the real parts.
    """
    draws, blocks, _ = spectra.shape
    count = weights.shape[3]
    size = len(band)
    length = size // count
    total = np.empty((2, size + LANES), np.float32)
    # Each subcarrier's bins stand repeated, so that a vector can start at any of them.
    starts = np.arange(0, size, LANES) % length
    span = starts.max() + LANES
    places = np.arange(count * span)
    sources = band[places // span * length + places % span % length]
    spread = np.empty((2, count * span), np.float32)
    for row in range(draws * blocks):
        values = spectra[row // blocks, row % blocks]
        own = weights[row // blocks, row % blocks % weights.shape[1]]
        for j in range(count * span):
            value = get(values, get(sources, j))
            spread[0, j], spread[1, j] = value.real, value.imag
        for n in range(0, size, LANES):
            real = imaginary = splat(np.float32(0))
            for p in range(count):
                at = p * span + get(starts, n // LANES)
                x, y = load(spread[0], at), load(spread[1], at)
                a, b = load(own[0], p * size + n), load(own[1], p * size + n)
                real = real + x * a - y * b
                imaginary = imaginary + x * b + y * a
            put(total[0], n, real)
            put(total[1], n, imaginary)
        for n in range(size):
            put(values, get(band, n), np.complex64(complex(total[0, n], total[1, n])))


class _Gfdm(Stage):
    _settings: tuple[str, ...] = _SETTINGS

    def __init__(self, subsymbols: int, rolloff: float, band: Sequence[int], **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.subsymbols = subsymbols
        self.rolloff = rolloff
        self.band = tuple(band)
        self._band = np.array(band)

    def _fit(self, sizes: Sizes) -> None:
        super()._fit(sizes)
        require(
            sizes.get("N", math.inf) > self._band.max(), self, "the band does not fit the frame"
        )

    def _sending(self, power: Array) -> Array:
        return sending(
            on_band(power, self._band)[:, None].astype(float), self.subsymbols, self.rolloff
        )

    def _mix(self, spectra: Array, matrices: Array) -> None:
        """`matrices` is `[draws, 1 or blocks, M, Q, Q]`."""
        rows = np.swapaxes(matrices, 2, 4).reshape(*matrices.shape[:2], -1, len(self.band))
        weights = empty((*rows.shape[:2], 2, *rows.shape[2:]), np.float32)
        weights[:, :, 0], weights[:, :, 1] = rows.real, rows.imag
        _mix(spectra, weights, self._band)


@serializable
class GfdmSpreader(_Gfdm):
    """Spreads groups of `subsymbols` neighbours in the `band`, with overlapping pulses."""

    _axes: ClassVar = {"symbols": "draws time N"}
    _gives = ("complex64 draws time N",)

    def call(self, symbols: Tensor, frame: Frame) -> Tensor:
        return self._run(symbols=symbols, frame=frame)

    def _kernel(self, symbols: Array, frame: Frame) -> Array:
        grid = transformed(symbols, frame.labels, inverse=False)
        for some in few_at_a_time(len(grid), len(self.band), self.subsymbols):
            self._mix(grid[some], self._sending(frame.power[some]))
        return grid


@serializable
class GfdmEqualizer(_Gfdm, Equalizing):
    """Undoes channel and pulse together, for each of the M systems y = H A x + noise:

        x̂ = (I + Aᵀ Hᴴ S⁻¹ H A)⁻¹ Aᵀ Hᴴ S⁻¹ y

    S is the noise over the `residual`, which is as `parts.Equalizer` gives it.
    """

    _settings = (*_SETTINGS, "residual")

    def __init__(self, *args: Any, residual: float = 1.0, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.residual = residual

    def _kernel(
        self, grid: Array, frame: Frame, state_response: Array, state_noise: Array
    ) -> tuple[Array, Array]:
        draws, _, known, size = state_response.shape
        # A row for each response: a draw, or on a moving channel a block.
        paths, noise = (
            on_band(np.broadcast_to(x, state_response.shape), self._band).reshape(
                draws * known, 1, -1
            )
            for x in (state_response, state_noise)
        )
        rows = empty(grid.shape, np.complex64).reshape(len(paths), -1, size)
        rows[:] = grid.reshape(rows.shape)
        power = frame.power.repeat(known, axis=0)
        variance = np.full((len(paths), size), MAX_VARIANCE, np.float32)
        for some in few_at_a_time(len(paths), len(self.band), self.subsymbols):
            trust = self.residual / np.maximum(noise[some], 1e-20).astype(float)
            weights, sinr = self._weights(
                self._sending(power[some]), paths[some].astype(complex), trust
            )
            self._mix(rows[some], weights)
            errors = np.clip(self.residual / sinr[:, 0], MIN_VARIANCE, MAX_VARIANCE)
            variance[some, self._band] = errors.repeat(self.subsymbols, axis=1)
        return rows.reshape(grid.shape), variance.reshape(draws, *[known] * (known > 1), size)

    def _weights(self, sent: Array, paths: Array, trust: Array) -> tuple[Array, Array]:
        covariance, sinr = error_covariance(sent, squared(paths) * trust)
        matched = by_system(paths.conj() * trust, self.subsymbols)[..., None, :]
        sinr = np.maximum(sinr, 1 / MAX_VARIANCE)
        unbiased = (1 + 1 / sinr)[..., None, :, None]
        return covariance @ np.swapaxes(sent, -1, -2) * matched * unbiased, sinr
