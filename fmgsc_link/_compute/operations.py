"""The same few operations on arrays and on tensors."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from fmgsc_link._common import Array
from fmgsc_link._compute import matrix_dft
from fmgsc_link._compute.buffers import empty, plain, squared
from fmgsc_link._compute.framework import tf
from fmgsc_link._compute.graph import power_of, to_complex
from fmgsc_link._compute.jit import kernel
from fmgsc_link._compute.simd import get, put


class Operations(NamedTuple):
    """Each is as in NumPy. `turn` is exp(i x), and `widen` pads the last axis to a length.

    `matmul` avoids BLAS, whose own threads would fight with the workers for the cores.
    `squared` is |x|². `differs` tells whether any value may be other than a number, so that work
    can be spared if none is.
    """

    reshape: Callable[..., Any]
    take: Callable[..., Any]
    sum: Callable[..., Any]
    concatenate: Callable[..., Any]
    conj: Callable[..., Any]
    angle: Callable[..., Any]
    turn: Callable[..., Any]
    widen: Callable[..., Any]
    fft: Callable[..., Any]
    mean: Callable[..., Any]
    squared: Callable[..., Any]
    differs: Callable[..., bool]
    as_complex: Callable[..., Any]
    matmul: Callable[..., Any]

    def unscaled_ifft(self, values: Any) -> Any:
        """N times the inverse DFT, which is the DFT between two conjugates."""
        return self.conj(self.fft(self.conj(values)))


def _padding(values: Any, size: int) -> list[tuple[int, int]]:
    return [(0, 0)] * (len(values.shape) - 1) + [(0, size - values.shape[-1])]


@kernel
def _products(out: Array, left: Array, right: Array) -> None:
    """Stacks of matrices. A stack of one serves all."""
    (count, rows, size), inner = out.shape, left.shape[2]
    for row in range(count * rows):
        total, stack = out[row // rows, row % rows], row // rows
        total[:] = 0
        for k in range(inner):
            factor, values = left[stack % len(left), row % rows, k], right[stack % len(right), k]
            for n in range(size):
                put(total, n, get(total, n) + factor * get(values, n))


def _matmul(left: Array, right: Array) -> Array:
    """One of the two must be a single matrix, or both have the same stack."""
    stack, dtype = max(left.shape[:-2], right.shape[:-2], key=len), np.result_type(left, right)
    out = empty((*stack, left.shape[-2], right.shape[-1]), dtype)
    _products(*(plain(x, dtype).reshape(-1, *x.shape[-2:]) for x in (out, left, right)))
    return out


ON_ARRAYS = Operations(
    np.reshape,
    np.take,
    np.sum,
    np.concatenate,
    np.conj,
    np.angle,
    lambda angle: np.exp(1j * angle),
    lambda values, size: np.pad(values, _padding(values, size)),
    scipy.fft.fft,
    np.mean,
    squared,
    lambda values, number: bool((values != number).any()),
    lambda values: values.astype(np.complex64),
    _matmul,
)
ON_TENSORS = Operations(
    tf.reshape,
    lambda values, places, axis: tf.gather(values, places, axis=axis),
    tf.reduce_sum,
    tf.concat,
    tf.math.conj,
    tf.math.angle,
    lambda angle: tf.complex(tf.cos(angle), tf.sin(angle)),
    lambda values, size: tf.pad(values, _padding(values, size)),
    matrix_dft.fft,
    tf.reduce_mean,
    power_of,
    lambda values, number: True,
    to_complex,
    tf.matmul,
)
