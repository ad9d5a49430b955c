"""The DFTs of the "tensorflow" back end, as matrix products along the last axis.

XLA's own FFT holds a thread of its pool while it waits for others of that pool. As many FFTs at
once as the pool has threads therefore wait for ever.
"""

import numpy as np

from fmgsc_link._compute.framework import tf
from fmgsc_link._compute.graph import Tensor


def fft(values: Tensor) -> Tensor:
    """As `numpy.fft.fft`, in complex64."""
    return tf.tensordot(values, np.fft.fft(np.eye(values.shape[-1])).astype(np.complex64), 1)


def ifft(values: Tensor) -> Tensor:
    """As `numpy.fft.ifft`, in complex64."""
    return tf.tensordot(values, np.fft.ifft(np.eye(values.shape[-1])).astype(np.complex64), 1)
