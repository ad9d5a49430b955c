"""Each group's DFT and mean, in TensorFlow operations."""

import math

import numpy as np

from fmgsc_link._compute import matrix_dft
from fmgsc_link._compute.framework import tf
from fmgsc_link._compute.graph import Tensor, to_complex

_COLUMNS = 128  # Of the spreading matrix, so many exist at a time.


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
    size = labels.shape[1]
    sizes = tf.cast(group_size(labels)[:, 0], tf.int32)
    rank = place_in_group(labels)

    def outputs(columns: Tensor) -> Tensor:
        group, frequency = (tf.gather(x, columns, axis=1)[:, None] for x in (labels, rank))
        count = tf.cast(sizes, tf.float32)[..., None]
        scale = tf.cast((labels[..., None] == group) & (group > 0), tf.float32) / tf.sqrt(count)
        turns = tf.cast(rank[..., None] * frequency % sizes[..., None], tf.float32) / count
        angle = 2 * math.pi * sign * turns
        return values @ tf.complex(scale * tf.cos(angle), scale * tf.sin(angle))

    if size <= _COLUMNS:
        return outputs(np.arange(size))
    columns = np.resize(np.arange(size, dtype=np.int32), (-(-size // _COLUMNS), _COLUMNS))
    parts = tf.map_fn(outputs, columns, fn_output_signature=tf.complex64, parallel_iterations=1)
    joined = tf.reshape(tf.transpose(parts, [1, 2, 0, 3]), [tf.shape(values)[0], -1, columns.size])
    return tf.ensure_shape(joined[..., :size], values.shape)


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
