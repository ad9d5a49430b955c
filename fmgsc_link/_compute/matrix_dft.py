"""The DFTs of the "tensorflow" back end, as matrix products along the last axis.

XLA's own FFT holds a thread of its pool while it waits for others of that pool. As many FFTs at
once as the pool has threads therefore wait for ever.
"""

import math

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.framework import tf
from fmgsc_link._compute.graph import Tensor

_WHOLE = 256  # A longer DFT is split in two, if its length has a factor.


def _roots(rows: int, columns: int, size: int) -> Array:
    turns = np.outer(np.arange(rows), np.arange(columns)) % size / size
    return np.asarray(np.exp(-2j * np.pi * turns), np.complex64)


def fft(values: Tensor) -> Tensor:
    """As `numpy.fft.fft`, in complex64."""
    size = values.shape[-1]
    short = max(factor for factor in range(1, math.isqrt(size) + 1) if not size % factor)
    if size <= _WHOLE or short == 1:
        return tf.tensordot(values, _roots(size, size, size), 1)
    parts = tf.linalg.matrix_transpose(tf.reshape(values, [-1, size // short, short]))
    turned = tf.linalg.matrix_transpose(fft(parts) * _roots(short, size // short, size))
    spectrum = tf.reshape(tf.linalg.matrix_transpose(fft(turned)), tf.shape(values))
    return tf.ensure_shape(spectrum, values.shape)


def ifft(values: Tensor) -> Tensor:
    """As `numpy.fft.ifft`, in complex64."""
    return tf.math.conj(fft(tf.math.conj(values))) * (1 / values.shape[-1])
