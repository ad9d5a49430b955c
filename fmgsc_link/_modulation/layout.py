"""Which bit of which codeword each symbol carries, in TensorFlow operations."""

from typing import Any

from fmgsc_link._compute.framework import tf
from fmgsc_link._compute.graph import Tensor
from fmgsc_link._layers.stage import require_in_graph
from fmgsc_link._link import framing
from fmgsc_link._link.frame import CHANGED_FRAME, Frame, symbol_shape


def _places(frame: Frame, levels: int, layer: Any) -> Tensor:
    """`[draws, blocks, N, levels]`: each bit's place in the flat codewords, or the one behind."""
    start, stride, row, length = (
        frame.layout[:, column, None, :, None]
        for column in (framing.START, framing.STRIDE, framing.ROW, framing.LENGTH)
    )
    blocks, width = tf.shape(frame.extent)[0], tf.shape(frame.extent)[1]
    carried = tf.reduce_sum(frame.bits_per_symbol) * blocks
    require_in_graph(carried == tf.reduce_sum(frame.codewords[:, -1]), layer, CHANGED_FRAME)
    too_few = f"the frame has symbols of more than {levels} bits"
    require_in_graph(tf.reduce_max(frame.bits_per_symbol) <= levels, layer, too_few)
    place = start + stride * tf.range(blocks)[:, None, None] + tf.range(levels)
    length = tf.maximum(length, 1)
    sent = frame.bits_per_symbol[:, None, :, None] > tf.range(levels)
    behind = tf.shape(frame.codewords)[0] * width
    gaps = tf.truncatediv(place, length) * (width - length)  # Behind the earlier codewords.
    return tf.where(sent, row * width + place + gaps, behind)


def by_symbol(values: Tensor, frame: Frame, levels: int, layer: Any) -> Tensor:
    """From `[codewords, coded bits]` to `[draws, blocks, N, levels]`; 0 beyond a symbol's bits."""
    flat = tf.pad(tf.reshape(values, [-1]), [[0, 1]])
    return tf.ensure_shape(
        tf.gather(flat, _places(frame, levels, layer)), (*symbol_shape(frame), levels)
    )


def by_codeword(values: Tensor, frame: Frame, layer: Any) -> Tensor:
    """The inverse of `by_symbol`; 0 where no bit was sent."""
    rows, width = tf.shape(frame.codewords)[0], tf.shape(frame.extent)[1]
    flat = tf.math.unsorted_segment_sum(
        values, _places(frame, values.shape[3], layer), rows * width + 1
    )
    return tf.ensure_shape(tf.reshape(flat[:-1], [rows, width]), [None, frame.extent.shape[1]])
