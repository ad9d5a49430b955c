"""Each group's DFT and mean, in TensorFlow operations."""

import math
from typing import Any

import numpy as np
import scipy.fft

from fmgsc_link._compute import matrix_dft
from fmgsc_link._compute.framework import tf
from fmgsc_link._compute.graph import Tensor, to_complex

_SMALL = 128  # Up to this N, one matrix for all groups is faster than their FFTs.


def group_sum(values: Tensor, labels: Tensor) -> Tensor:
    """`[draws, blocks, N]`: the sum over the group of each subcarrier."""
    count = labels.shape[1] + 1
    groups = labels + count * tf.range(tf.shape(labels)[0])[:, None]
    by_subcarrier = tf.linalg.matrix_transpose(values)
    sums = tf.math.unsorted_segment_sum(by_subcarrier, groups, count * tf.shape(labels)[0])
    return tf.linalg.matrix_transpose(tf.gather(sums, groups))


def group_size(labels: Tensor) -> Tensor:
    """`[draws, 1, N]`: the size of the group of each subcarrier."""
    return group_sum(tf.ones_like(labels, tf.float32)[:, None], labels)


def place_in_group(labels: Tensor) -> Tensor:
    """`[draws, N]`: how many subcarriers of its group come before each."""
    order = tf.argsort(labels * labels.shape[1] + tf.range(labels.shape[1]))
    return tf.argsort(order) - tf.searchsorted(tf.gather(labels, order, batch_dims=1), labels)


def spread(values: Tensor, labels: Tensor, sign: int = -1) -> Tensor:
    """`[draws, blocks, N]`: the unitary DFT of each group, or with `sign` 1 its inverse."""
    sizes = tf.cast(group_size(labels)[:, 0], tf.int32)

    def transform(values: Tensor, sign: int) -> Tensor:
        if labels.shape[1] <= _SMALL:
            return _by_matrix(values, labels, sizes, sign)
        whole = matrix_dft.fft if sign < 0 else matrix_dft.ifft
        is_whole = tf.reduce_all((sizes == labels.shape[1]) & (labels > 0))
        found = tf.cond(
            is_whole,
            lambda: whole(values) * labels.shape[1] ** (sign / 2),
            lambda: _by_chirps(values, labels, sizes, sign),
        )
        return tf.ensure_shape(found, values.shape)

    @tf.custom_gradient  # type: ignore[untyped-decorator]
    def unitary(values: Tensor) -> Any:
        return transform(values, sign), lambda gradient: transform(gradient, -sign)

    return unitary(values)


def _turn(turns: Tensor, whole: Tensor, sign: int) -> Tensor:
    """exp(±2πi turns / whole), for whole numbers."""
    angle = 2 * math.pi * sign * tf.cast(turns % whole, tf.float32) / tf.cast(whole, tf.float32)
    return tf.complex(tf.cos(angle), tf.sin(angle))


def _by_matrix(values: Tensor, labels: Tensor, sizes: Tensor, sign: int) -> Tensor:
    rank = place_in_group(labels)
    is_joined = (labels[..., None] == labels[:, None]) & (labels[:, None] > 0)
    scale = tf.cast(is_joined, tf.float32) * tf.math.rsqrt(tf.cast(sizes, tf.float32))[..., None]
    return values @ (
        _turn(rank[..., None] * rank[:, None], sizes[..., None], sign) * to_complex(scale)
    )


def _by_chirps(values: Tensor, labels: Tensor, sizes: Tensor, sign: int) -> Tensor:
    """One group of each draw at a time, by Bluestein's X_k = c_k Σ (x_n c_n) c*_(k − n).

    With c_n = exp(∓iπ n² / M), a DFT of any length M is a convolution, whose FFTs have one length.
    """
    size = labels.shape[1]
    length = scipy.fft.next_fast_len(2 * size - 1, real=True)
    lags = np.minimum(np.arange(length), np.arange(length, 0, -1)).astype(np.int32)
    rank = place_in_group(labels)
    chirp = _turn(rank * rank, 2 * sizes, sign)[:, None]

    def next_group(left: Tensor, found: Tensor) -> tuple[Tensor, Tensor]:
        mine = (left == tf.reduce_max(left, axis=1, keepdims=True)) & (left > 0)
        count = tf.maximum(tf.reduce_sum(tf.cast(mine, tf.int32), axis=1, keepdims=True), 1)
        order = tf.argsort(tf.where(mine, rank, size + tf.range(size)))
        packed = tf.gather(tf.where(mine[:, None], values * chirp, 0), order, axis=2, batch_dims=1)
        spectrum = matrix_dft.fft(tf.pad(packed, [[0, 0], [0, 0], [0, length - size]]))
        kernel = _turn(lags * lags, 2 * count, -sign) * to_complex(
            tf.cast(count, tf.float32) ** -0.5
        )
        convolved = matrix_dft.ifft(spectrum * matrix_dft.fft(kernel)[:, None])
        spectra = tf.gather(convolved, rank, axis=2, batch_dims=1) * chirp
        found = tf.ensure_shape(tf.where(mine[:, None], spectra, found), found.shape)
        return tf.ensure_shape(tf.where(mine, 0, left), left.shape), found

    # A group of one subcarrier, as OFDM has them, stays as it is.
    start = tf.where(sizes > 1, labels, 0), tf.where(labels[:, None] > 0, values, 0)
    return tf.while_loop(lambda left, _: tf.reduce_any(left > 0), next_group, start)[1]


def amplitude(power: Tensor) -> Tensor:
    """The square root, with a finite gradient on silent subcarriers."""
    return to_complex(tf.where(power > 0, tf.sqrt(tf.maximum(power, 1e-30)), 0.0))


def to_samples(grid: Tensor, cyclic_prefix: int) -> Tensor:
    """The unitary IDFT of each block, with its prefix."""
    size = grid.shape[-1]
    blocks = matrix_dft.ifft(grid) * math.sqrt(size)
    prefixed = tf.concat([blocks[..., size - cyclic_prefix :], blocks], axis=-1)
    return tf.reshape(prefixed, tf.concat([tf.shape(grid)[:-2], [-1]], axis=0))


def from_samples(signal: Tensor, size: int, cyclic_prefix: int) -> Tensor:
    """The inverse of `to_samples`."""
    shape = tf.concat([tf.shape(signal)[:-1], [-1, size + cyclic_prefix]], axis=0)
    blocks = tf.ensure_shape(
        tf.reshape(signal, shape), [*signal.shape[:-1], None, size + cyclic_prefix]
    )
    return matrix_dft.fft(blocks[..., cyclic_prefix:]) / math.sqrt(size)
