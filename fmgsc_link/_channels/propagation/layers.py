"""The multipath channel and the noise."""

import math
from typing import Any, ClassVar

import numpy as np

from fmgsc_link._channels.propagation import multipath, noise
from fmgsc_link._compute.framework import serializable, tf
from fmgsc_link._compute.graph import Tensor, delayed, random_words
from fmgsc_link._compute.operations import ON_ARRAYS, Operations
from fmgsc_link._layers.arguments import DTYPES
from fmgsc_link._layers.checks import Sizes
from fmgsc_link._layers.stage import PlainStage, Propagating, Stage, require

__all__ = ["AWGN", "MultipathChannel"]

DTYPES["coloured_noise"] = "float32"
_COLOURED = 0x0C01_00ED  # Turns a draw's seed into that of its coloured noise.


@serializable
class MultipathChannel(Propagating):
    """Linear convolution of each draw's stream with its taps, cut to the stream's length.

    Input: `signal`, `[draws, samples]` complex64; `taps`, `[draws, taps]` complex64.

    Output: `[draws, samples]` complex64. Taps `[draws, antennas, taps]` give it that axis too.
    If `signal` has an axis of transmit antennas, the taps have them within each receive antenna.
    """

    _axes: ClassVar = {"signal": "draws senders? samples", "taps": "draws pairs? taps"}
    _kernel = staticmethod(multipath.fade)
    _gives = ("complex64 draws antennas? samples",)

    def call(self, signal: Tensor, taps: Tensor) -> Tensor:
        return self._run(signal=signal, taps=taps)

    def _graph(self, signal: Tensor, taps: Tensor) -> Tensor:
        require(taps.shape[-1] is not None, self, "the number of taps must be known when tracing")
        copies = delayed(signal if taps.shape.rank == 2 else signal[:, None], taps.shape[-1])
        return tf.add_n([taps[..., lag, None] * copy for lag, copy in enumerate(copies)])


def _noisy(signal: Tensor, noise_variance: Tensor, seed: Tensor) -> Tensor:
    """The kernel's noise in TensorFlow operations, by the method of Box and Muller."""
    a, b = random_words(seed, tf.reduce_prod(tf.shape(signal)[1:]), noise.NOISE_STREAM)
    b = tf.bitcast(b, tf.int32)
    fraction = (tf.cast(b & 255, tf.float32) + 0.5) * 2.0**-8
    uniform = (tf.cast(a, tf.float32) + fraction) * 2.0**-32
    radius = tf.sqrt(-tf.math.log(uniform)) * tf.sqrt(tf.reshape(noise_variance, [-1, 1]))
    radius = tf.where(tf.equal(b & 256, 0), radius, -radius)
    angle = (tf.cast(tf.bitwise.right_shift(b, 9), tf.float32) + 0.5) * (math.pi * 2.0**-23)
    return signal + tf.reshape(
        tf.complex(radius * tf.cos(angle), radius * tf.sin(angle)), tf.shape(signal)
    )


@serializable
class AWGN(Stage):
    """Adds white, circularly symmetric Gaussian noise.

    Input: `signal`, `[draws, samples]` complex64, or with antennas between; `noise_variance`,
    `[draws]` or scalar float32; `seed`, `[draws, 2]` uint32. A draw's noise depends on its seed
    alone.

    Output: the same shape.
    """

    _axes: ClassVar = {"signal": "draws antennas? samples", "seed": "draws 2"}
    _kernel = staticmethod(noise.add_noise)
    _graph = staticmethod(_noisy)
    _gives = ("complex64 draws antennas? samples",)

    def call(self, signal: Tensor, noise_variance: Tensor, seed: Tensor) -> Tensor:
        return self._run(signal=signal, noise_variance=noise_variance, seed=seed)


def gaussian(ops: Operations, like: Tensor, seed: Tensor, purpose: int) -> Tensor:
    """Complex noise of unit variance in the shape of `like`; another one for each `purpose`."""
    if ops is ON_ARRAYS:
        zeros = np.zeros(like.shape, np.complex64)
        one = np.ones(1, np.float32)
        return noise.add_noise(zeros, one, seed ^ np.uint32(purpose))
    other = tf.bitwise.bitwise_xor(seed, tf.constant(purpose, tf.uint32))
    return _noisy(tf.zeros_like(like), tf.ones(1), other)


class Blockwise(PlainStage):
    """A layer that works on the subcarriers of each block."""

    _settings: tuple[str, ...] = ("subcarriers", "cyclic_prefix")

    def __init__(self, subcarriers: int, cyclic_prefix: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.subcarriers = subcarriers
        self.cyclic_prefix = cyclic_prefix

    def _sizes(self) -> Sizes:
        return {"N": self.subcarriers}

    def _fit(self, sizes: Sizes) -> None:
        period = self.subcarriers + self.cyclic_prefix
        require(not sizes.get("samples", 0) % period, self, "needs whole blocks")
        super()._fit(sizes)

    def _blocks(self, ops: Operations, signal: Tensor) -> Tensor:
        """`[draws, antennas or 1, blocks, N]`, without the prefixes."""
        period = self.subcarriers + self.cyclic_prefix
        antennas = signal.shape[1] if len(signal.shape) == 3 else 1
        blocks = ops.reshape(signal, (-1, antennas, signal.shape[-1] // period, period))
        return blocks[..., self.cyclic_prefix :]

    def _stream(self, ops: Operations, spectra: Tensor, antennas: tuple[int, ...]) -> Tensor:
        """N times the inverse DFT of each block, behind its prefix."""
        blocks = ops.unscaled_ifft(spectra)
        blocks = ops.concatenate([blocks[..., self.subcarriers - self.cyclic_prefix :], blocks], 3)
        return ops.reshape(blocks, (-1, *antennas, blocks.shape[2] * blocks.shape[3]))


@serializable
class CyclicChannel(Blockwise, Propagating):
    """Multiplies each block's subcarriers by the `response`, like a channel within the prefix."""

    is_default = _is_cyclic = True
    _axes: ClassVar = {"signal": "draws senders? samples", "response": "draws pairs? N"}
    _gives = ("complex64 draws antennas? samples",)

    def call(self, signal: Tensor, response: Tensor) -> Tensor:
        return self._run(signal=signal, response=response)

    def apply(self, ops: Operations, signal: Tensor, response: Tensor) -> Tensor:
        antennas = tuple(response.shape[1:-1])
        gains = ops.reshape(response, (-1, *(antennas or [1]), 1, self.subcarriers))
        spectra = ops.fft(self._blocks(ops, signal))
        if len(signal.shape) == 3:
            pairs = gains.reshape(len(gains), -1, signal.shape[1], self.subcarriers)
            spectra = np.einsum("drtn,dtbn->drbn", pairs / self.subcarriers, spectra)
            return self._stream(ops, spectra, spectra.shape[1:2])
        spectra = spectra * (gains / self.subcarriers)
        return self._stream(ops, spectra, antennas)


@serializable
class ColouredNoise(Blockwise):
    """Adds Gaussian noise that has the variance `coloured_noise` on each subcarrier."""

    _axes: ClassVar = {
        "signal": "draws antennas? samples",
        "coloured_noise": "draws N",
        "seed": "draws 2",
    }
    _gives = ("complex64 draws antennas? samples",)

    def call(self, signal: Tensor, coloured_noise: Tensor, seed: Tensor) -> Tensor:
        return self._run(signal=signal, coloured_noise=coloured_noise, seed=seed)

    def apply(
        self, ops: Operations, signal: Tensor, coloured_noise: Tensor, seed: Tensor
    ) -> Tensor:
        blocks = self._blocks(ops, signal)
        white = gaussian(
            ops, ops.reshape(blocks, (-1, math.prod(blocks.shape[1:]))), seed, _COLOURED
        )
        scale = ops.as_complex((coloured_noise[:, None, None] / self.subcarriers) ** 0.5)
        spectra = ops.reshape(white, (-1, *blocks.shape[1:])) * scale
        return signal + self._stream(ops, spectra, tuple(signal.shape[1:-1]))
