"""The multipath channel and the noise."""

import math
from typing import ClassVar

from fmgsc_link._channels.propagation import multipath, noise
from fmgsc_link._compute.framework import serializable, tf
from fmgsc_link._compute.graph import Tensor, delayed, random_words
from fmgsc_link._link.layer import Stage, require

__all__ = ["AWGN", "MultipathChannel"]


@serializable
class MultipathChannel(Stage):
    """Linear convolution of each draw's stream with its taps, cut to the stream's length.

    Input: `signal`, `[draws, samples]` complex64; `taps`, `[draws, taps]` complex64.

    Output: `[draws, samples]` complex64. Taps `[draws, antennas, taps]` give it that axis too.
    """

    _axes: ClassVar = {"signal": "draws samples", "taps": "draws antennas? taps"}
    _kernel = staticmethod(multipath.fade)
    _gives = ("complex64 draws antennas? samples",)

    def call(self, signal: Tensor, taps: Tensor) -> Tensor:
        return self._run(signal=signal, taps=taps)

    def _graph(self, signal: Tensor, taps: Tensor) -> Tensor:
        require(taps.shape[-1] is not None, self, "the number of taps must be known when tracing")
        copies = delayed(signal if taps.shape.rank == 2 else signal[:, None], taps.shape[-1])
        return tf.add_n([taps[..., lag, None] * copy for lag, copy in enumerate(copies)])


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
    _gives = ("complex64 draws antennas? samples",)

    def call(self, signal: Tensor, noise_variance: Tensor, seed: Tensor) -> Tensor:
        return self._run(signal=signal, noise_variance=noise_variance, seed=seed)

    def _graph(self, signal: Tensor, noise_variance: Tensor, seed: Tensor) -> Tensor:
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
