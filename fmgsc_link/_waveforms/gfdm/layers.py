"""GFDM's modulator, and its receiver, which undoes channel and pulse together."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import by_block, empty, squared
from fmgsc_link._compute.framework import serializable
from fmgsc_link._compute.jit import kernel
from fmgsc_link._compute.simd import LANES, get, load, put
from fmgsc_link._link.band import on_band
from fmgsc_link._link.checks import Sizes
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.layer import KernelStage, require
from fmgsc_link._link.sinr import MAX_VARIANCE, MIN_VARIANCE
from fmgsc_link._waveforms.gfdm.matrices import by_system, error_covariance, few_at_a_time, sending
from fmgsc_link._waveforms.modem import steps
from fmgsc_link._waveforms.modem.layers import Demodulating, Modem, Modulator

__all__: list[str] = []


@kernel
def _mix(spectra: Array, weights: Array, band: Array) -> None:
    """Multiply each system's bins by its matrix; `weights` is `[draws, 1 or blocks, 2, Q, Q M]`.

    Row p holds what bin p M + m adds to every bin q M + m, first the real parts.
    """
    (draws, blocks, _), count, size = spectra.shape, weights.shape[3], len(band)
    length, total, spread = (
        size // count,
        np.empty((2, size + LANES), np.float32),
        np.empty((2, size + LANES), np.float32),
    )
    for row in range(draws * blocks):
        values, own = (
            spectra[row // blocks, row % blocks],
            weights[row // blocks, row % blocks % weights.shape[1]],
        )
        total[:] = 0
        for p in range(count):
            for m in range(length):
                value = get(values, get(band, p * length + m))
                for n in range(m, min(size, length + LANES), length):
                    spread[0, n], spread[1, n] = value.real, value.imag
            for n in range(0, size, LANES):
                x, y = load(spread[0], n % length), load(spread[1], n % length)
                a, b = load(own[0], p * size + n), load(own[1], p * size + n)
                put(total[0], n, load(total[0], n) + x * a - y * b)
                put(total[1], n, load(total[1], n) + x * b + y * a)
        for n in range(size):
            put(values, get(band, n), np.complex64(complex(total[0, n], total[1, n])))


class _Gfdm(Modem, KernelStage):
    _settings: tuple[str, ...] = ("cyclic_prefix", "subsymbols", "rolloff", "band")

    def __init__(
        self,
        cyclic_prefix: int,
        subsymbols: int,
        rolloff: float,
        band: Sequence[int],
        **kwargs: Any,
    ) -> None:
        super().__init__(cyclic_prefix, **kwargs)
        self.subsymbols, self.rolloff, self.band = subsymbols, rolloff, tuple(band)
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
class GfdmModulator(_Gfdm, Modulator):
    """`Modulator` for groups of `subsymbols` neighbours in the `band`, with overlapping pulses."""

    def _kernel(self, symbols: Array, frame: Frame) -> Array:  # type: ignore[override]
        spectra = steps.spread(symbols, frame)
        for some in few_at_a_time(len(spectra), len(self.band), self.subsymbols):
            self._mix(spectra[some], self._sending(frame.power[some]))
        return steps.signal_of(spectra, self.cyclic_prefix)


@serializable
class GfdmDemodulator(_Gfdm, Demodulating):
    """`Demodulator` for `GfdmModulator`. `residual` is as `parts.Equalizer` gives it."""

    _settings = (*_Gfdm._settings, "residual")

    def __init__(self, *args: Any, residual: float = 1.0, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.residual = residual

    def _kernel(
        self,
        signal: Array,
        frame: Frame,
        response: Array,
        noise_variance: Array,
        gain: Array,
        distortion: Array,
    ) -> tuple[Array, Array]:
        noise, gain, distortion = (x.reshape(-1, 1, 1) for x in (noise_variance, gain, distortion))
        channel = on_band(by_block(response), self._band).astype(complex)
        trust = self.residual / np.maximum(noise + distortion * squared(channel), 1e-20)
        paths, trust = (x.reshape(-1, 1, len(self.band)) for x in (channel * gain, trust))
        spectra = steps.spectra_of(signal, response.shape[-1], self.cyclic_prefix)
        variance = np.full(response.shape, MAX_VARIANCE, np.float32)
        # A row for each response: a draw, or on a moving channel a block.
        rows, variances = (x.reshape(len(paths), -1, x.shape[-1]) for x in (spectra, variance))
        power = frame.power.repeat(channel.shape[1], axis=0)
        for some in few_at_a_time(len(paths), len(self.band), self.subsymbols):
            weights, sinr = self._weights(self._sending(power[some]), paths[some], trust[some])
            self._mix(rows[some], weights)
            errors = np.clip(self.residual / sinr, MIN_VARIANCE, MAX_VARIANCE)
            variances[some][..., self._band] = errors.repeat(self.subsymbols, axis=2)
        return steps.unspread(spectra, frame), variance

    def _weights(self, sent: Array, paths: Array, trust: Array) -> tuple[Array, Array]:
        covariance, sinr = error_covariance(sent, squared(paths) * trust)
        matched = by_system(paths.conj() * trust, self.subsymbols)[..., None, :]
        sinr = np.maximum(sinr, 1 / MAX_VARIANCE)
        unbiased = (1 + 1 / sinr)[..., None, :, None]
        return covariance @ np.swapaxes(sent, -1, -2) * matched * unbiased, sinr
