"""The multipath channel and the noise."""

import math
from typing import ClassVar

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._kernels import filters, randomness
from fmgsc_link._kernels.jit import empty, plain
from fmgsc_link.layers._framework import serializable, tf
from fmgsc_link.layers._random import threefry
from fmgsc_link.layers._stage import Stage, Tensor, floats, require, spec


def per_draw(values: Array, draws: int) -> Array:
    """One value for each draw, from that or from one for all."""
    return (
        values if values.shape == (draws,) else plain(np.broadcast_to(values.ravel(), draws), None)
    )


@serializable
class MultipathChannel(Stage):
    """Linear convolution of each draw's stream with its taps, cut to the stream's length.

    Input: `signal`, `[draws, samples]` complex64; `taps`, `[draws, taps]` complex64.

    Output: `[draws, samples]` complex64.
    """

    _chains = True
    _axes: ClassVar = {"signal": "draws samples", "taps": "draws taps"}

    def call(self, signal: Tensor, taps: Tensor) -> Tensor:
        return self._run(signal=signal, taps=taps)

    def compute_output_spec(self, signal: Tensor, taps: Tensor) -> Tensor:
        return spec("complex64", *signal.shape)

    def _kernel(self, signal: Array, taps: Array, in_place: bool = False) -> Array:
        faded = signal if in_place else empty(signal.shape, np.complex64)
        filters.convolve(floats(faded), floats(signal), taps)
        return faded

    def _graph(self, signal: Tensor, taps: Tensor) -> Tensor:
        count, size = taps.shape[1], tf.shape(signal)[1]
        require(count is not None, self, "the number of taps must be known when tracing")
        padded = tf.pad(signal, [[0, 0], [count, 0]])
        delayed = (padded[:, count - lag : count - lag + size] for lag in range(count))
        faded = tf.add_n([taps[:, lag, None] * copy for lag, copy in enumerate(delayed)])
        return tf.ensure_shape(faded, signal.shape)


@serializable
class AWGN(Stage):
    """Adds white, circularly symmetric Gaussian noise.

    Input: `signal`, `[draws, samples]` complex64; `noise_variance`, `[draws]` or scalar float32;
    `seed`, `[draws, 2]` uint32. A draw's noise depends on its seed alone.

    Output: `[draws, samples]` complex64.
    """

    _chains = True
    _axes: ClassVar = {"signal": "draws samples", "seed": "draws 2"}

    def call(self, signal: Tensor, noise_variance: Tensor, seed: Tensor) -> Tensor:
        return self._run(signal=signal, noise_variance=noise_variance, seed=seed)

    def compute_output_spec(self, signal: Tensor, noise_variance: Tensor, seed: Tensor) -> Tensor:
        return spec("complex64", *signal.shape)

    def _kernel(
        self, signal: Array, noise_variance: Array, seed: Array, in_place: bool = False
    ) -> Array:
        noisy = signal if in_place else empty(signal.shape, np.complex64)
        variance = per_draw(noise_variance, len(signal))
        randomness.add_noise(floats(noisy), floats(signal), variance, seed)
        return noisy

    def _graph(self, signal: Tensor, noise_variance: Tensor, seed: Tensor) -> Tensor:
        a, b = threefry(seed, tf.shape(signal)[1], randomness.NOISE_STREAM)
        b = tf.bitcast(b, tf.int32)
        fraction = (tf.cast(b & 255, tf.float32) + 0.5) * 2.0**-8
        uniform = (tf.cast(a, tf.float32) + fraction) * 2.0**-32
        radius = tf.sqrt(-tf.math.log(uniform)) * tf.sqrt(tf.reshape(noise_variance, [-1, 1]))
        radius = tf.where(tf.equal(b & 256, 0), radius, -radius)
        angle = (tf.cast(tf.bitwise.right_shift(b, 9), tf.float32) + 0.5) * (math.pi * 2.0**-23)
        return signal + tf.complex(radius * tf.cos(angle), radius * tf.sin(angle))
