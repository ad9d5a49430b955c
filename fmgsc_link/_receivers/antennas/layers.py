"""The combiner, which makes several antennas look like one to any demodulator."""

from typing import Any, ClassVar

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute import matrix_dft
from fmgsc_link._compute.buffers import empty, plain, squared
from fmgsc_link._compute.framework import serializable, tf
from fmgsc_link._compute.graph import Tensor, power_of, spec, to_complex
from fmgsc_link._compute.simd import get, put
from fmgsc_link._compute.slicing import chained, sliced
from fmgsc_link._waveforms.modem.layers import Modem
from fmgsc_link._waveforms.modem.steps import signal_of, spectra_of

__all__: list[str] = []


@sliced(draws="out spectra weights")
def _combine(out: Array, spectra: Array, weights: Array) -> None:
    """`out[t] = Σ weights[a, t] spectra[a, t]`; one block of weights may serve all."""
    (draws, blocks, size), (_, antennas, known, _) = out.shape, weights.shape
    for row in range(draws * blocks):
        (draw, block), total = divmod(row, blocks), out[row // blocks, row % blocks]
        total[:] = 0
        for antenna in range(antennas):
            values, factors = (
                spectra[draw, antenna * blocks + block],
                weights[draw, antenna, block % known],
            )
            for n in range(size):
                put(total, n, get(total, n) + get(values, n) * get(factors, n))


@serializable
class Combiner(Modem):
    """Σ h* y / |h| on each subcarrier: the noise stays white, and the response becomes |h|.

    Input: `signal`, `[draws, antennas, samples]`; `response`, `[draws, antennas, N]`, or with
    blocks before N. Output: both, without the axis of the antennas.
    """

    revises = ("response",)
    _axes: ClassVar = {"signal": "draws antennas samples", "response": "draws antennas time? N"}

    def call(self, signal: Tensor, response: Tensor) -> Any:
        return self._run(signal=signal, response=response)

    def compute_output_spec(self, signal: Tensor, response: Tensor) -> Any:
        return tuple(spec("complex64", x.shape[0], *x.shape[2:]) for x in (signal, response))

    @staticmethod
    @chained
    def _kernel(signal: Array, response: Array, cyclic_prefix: int) -> tuple[Array, Array]:
        (draws, antennas, samples), size = signal.shape, response.shape[-1]
        norm = np.sqrt(squared(response).sum(axis=1, keepdims=True))
        weights = (response.conj() * (1 / np.maximum(norm, 1e-30))).reshape(
            draws, antennas, -1, size
        )
        combined = empty((draws, samples // (size + cyclic_prefix), size), np.complex64)
        _combine(combined, spectra_of(signal, size, cyclic_prefix), weights)
        return signal_of(combined, cyclic_prefix), plain(norm[:, 0], np.complex64)

    def _graph(self, signal: Tensor, response: Tensor) -> tuple[Tensor, Tensor]:
        (_, antennas, samples), size, prefix = signal.shape, response.shape[-1], self.cyclic_prefix
        norm = to_complex(tf.sqrt(tf.reduce_sum(power_of(response), axis=1, keepdims=True) + 1e-30))
        weights = tf.reshape(
            tf.math.conj(response) / norm, [tf.shape(signal)[0], antennas, -1, size]
        )
        blocks = tf.reshape(signal, [-1, antennas, samples // (size + prefix), size + prefix])
        combined = matrix_dft.ifft(
            tf.reduce_sum(matrix_dft.fft(blocks[..., prefix:]) * weights, axis=1)
        )
        prefixed = tf.concat([combined[..., size - prefix :], combined], axis=2)
        return tf.reshape(prefixed, [-1, samples]), norm[:, 0]
