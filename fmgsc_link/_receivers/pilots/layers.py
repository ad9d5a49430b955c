"""Pilot blocks, and the channel estimate made from them."""

from typing import Any, ClassVar

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute import matrix_dft
from fmgsc_link._compute.buffers import plain
from fmgsc_link._compute.framework import serializable, tf
from fmgsc_link._compute.graph import Tensor, spec
from fmgsc_link._link.checks import Sizes
from fmgsc_link._link.layer import Stage, require
from fmgsc_link._receivers.pilots.recurring import InterpolatingEstimator as InterpolatingEstimator
from fmgsc_link._receivers.pilots.recurring import RecurringPilots as RecurringPilots

__all__ = ["ChannelEstimator", "PilotInserter"]


class _Pilots(Stage):
    _settings = ("subcarriers", "cyclic_prefix", "pilot_blocks")

    def __init__(
        self, subcarriers: int = 64, cyclic_prefix: int = 8, pilot_blocks: int = 1, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        fits = pilot_blocks >= 1 and 0 <= cyclic_prefix <= subcarriers > 0
        require(fits, self, "needs a pilot block, and a prefix no longer than the block")
        self.subcarriers, self.cyclic_prefix = subcarriers, cyclic_prefix
        self.pilot_blocks = pilot_blocks
        n = np.arange(subcarriers)
        self._block = np.exp(-1j * np.pi * n * (n + subcarriers % 2) / subcarriers)
        self._samples = pilot_blocks * (subcarriers + cyclic_prefix)


@serializable
class PilotInserter(_Pilots):
    """Puts prefixed Zadoff-Chu blocks before the data: constant in envelope and flat in spectrum.

    Input: `signal`, `[draws, samples]` complex64.

    Output: `[draws, pilot_blocks × (subcarriers + cyclic_prefix) + samples]` complex64.
    """

    _axes: ClassVar = {"signal": "draws samples"}

    def call(self, signal: Tensor) -> Tensor:
        return self._run(signal=signal)

    def compute_output_spec(self, signal: Tensor) -> Tensor:
        draws, samples = signal.shape
        return spec("complex64", draws, samples and samples + self._samples)

    def _preamble(self) -> Array:
        prefixed = np.r_[self._block[self.subcarriers - self.cyclic_prefix :], self._block]
        return plain(np.tile(prefixed, (1, self.pilot_blocks)), np.complex64)

    def _kernel(self, signal: Array) -> Array:
        return np.hstack([self._preamble().repeat(len(signal), axis=0), signal])

    def _graph(self, signal: Tensor) -> Tensor:
        return tf.concat([tf.tile(self._preamble(), [tf.shape(signal)[0], 1]), signal], axis=1)


@serializable
class ChannelEstimator(_Pilots):
    """Least squares on the pilots, cut to the `cyclic_prefix` + 1 taps that the prefix can hold.

    Input: `signal`, `[draws, samples]` complex64, starting with the pilots.

    Output: the signal without the pilots, and the response, `[draws, subcarriers]` complex64.
    """

    _axes: ClassVar = {"signal": "draws samples"}

    def _fit(self, sizes: Sizes) -> None:
        fits = sizes.get("samples", self._samples) >= self._samples
        require(fits, self, f"the signal is shorter than its {self._samples} samples of pilots")

    def call(self, signal: Tensor) -> tuple[Tensor, Tensor]:
        data, response = self._run(signal=signal)
        return data, response

    def compute_output_spec(self, signal: Tensor) -> tuple[Tensor, Tensor]:
        draws, samples = signal.shape
        data = spec("complex64", draws, samples and samples - self._samples)
        return data, spec("complex64", draws, self.subcarriers)

    def _estimate(self, signal: Tensor, reshape: Any, total: Any, fft: Any) -> Tensor:
        blocks = reshape(
            signal[:, : self._samples], (-1, self.pilot_blocks, self._samples // self.pilot_blocks)
        )
        inverse = plain(1 / (np.fft.fft(self._block) * self.pilot_blocks), np.complex64)
        taps = fft.ifft(fft.fft(total(blocks[..., self.cyclic_prefix :], 1)) * inverse)
        return fft.fft(
            taps * plain(np.arange(self.subcarriers) <= self.cyclic_prefix, np.complex64)
        )

    def _kernel(self, signal: Array) -> tuple[Array, Array]:
        response = self._estimate(signal, np.reshape, np.sum, np.fft)
        return signal[:, self._samples :].copy(), plain(response, np.complex64)

    def _graph(self, signal: Tensor) -> tuple[Tensor, Tensor]:
        return signal[:, self._samples :], self._estimate(
            signal, tf.reshape, tf.reduce_sum, matrix_dft
        )
