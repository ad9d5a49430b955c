"""The adaptive QAM mapper and soft demapper."""

from typing import ClassVar

import numpy as np

from fmgsc_link._allocation.allocation import CHANGED_FRAME, Frame
from fmgsc_link._coding.constellation import points, spacings
from fmgsc_link._common import MAX_BITS_PER_SYMBOL, Array
from fmgsc_link._kernels import demapping, framing, qam
from fmgsc_link._kernels.jit import empty
from fmgsc_link.layers._framework import serializable, tf
from fmgsc_link.layers._stage import Stage, Tensor, require_in_graph, spec

_LEVELS = np.arange(MAX_BITS_PER_SYMBOL, dtype=np.int32)


def symbol_shape(frame: Frame) -> tuple[int, int, int]:
    """Draws, blocks and subcarriers."""
    return frame.labels.shape[0], frame.extent.shape[0], frame.labels.shape[1]


def _bit_places(frame: Frame, layer: Stage) -> Tensor:
    """`[draws, blocks, N, 16]`: each bit's place in the flat codewords, or the one behind them."""
    start, stride, row, length = (
        frame.layout[:, field, None, :, None]
        for field in (framing.START, framing.STRIDE, framing.ROW, framing.LENGTH)
    )
    blocks, width = tf.shape(frame.extent)[0], tf.shape(frame.extent)[1]
    carried = tf.reduce_sum(frame.bits_per_symbol) * blocks
    require_in_graph(carried == tf.reduce_sum(frame.codewords[:, -1]), layer, CHANGED_FRAME)
    place, length = (
        start + stride * tf.range(blocks)[:, None, None] + _LEVELS,
        tf.maximum(length, 1),
    )
    sent = frame.bits_per_symbol[:, None, :, None] > _LEVELS
    behind = tf.shape(frame.codewords)[0] * width
    return tf.where(sent, (row + place // length) * width + place % length, behind)


@serializable
class QamMapper(Stage):
    """Maps codewords to Gray rectangular QAM of unit energy, 1 to 16 bits a symbol.

    The order may differ by subcarrier and by draw. Even orders have Sionna's labels.

    Input: `bits`, `[codewords, max(code.lengths)]` uint8; `frame`.

    Output: `[draws, blocks, N]` complex64. Position n belongs to the group of subcarrier n, and
    is 0 if that is silent.
    """

    _chains = True
    _axes: ClassVar = {"bits": "codewords coded_bits"}

    def call(self, bits: Tensor, frame: Frame) -> Tensor:
        return self._run(bits=bits, frame=frame)

    def compute_output_spec(self, bits: Tensor, frame: Frame) -> Tensor:
        return spec("complex64", *symbol_shape(frame))

    def _kernel(self, bits: Array, frame: Frame) -> Array:
        symbols = empty(symbol_shape(frame), np.complex64)
        table = points().view(np.uint64)
        qam.map_bits(symbols.view(np.uint64), bits, frame.bits_per_symbol, frame.layout, table)
        return symbols

    def _graph(self, bits: Tensor, frame: Frame) -> Tensor:
        flat = tf.pad(tf.reshape(tf.cast(bits > 0, tf.int32), [-1]), [[0, 1]])
        labels = tf.reduce_sum(tf.gather(flat, _bit_places(frame, self)) * 2**_LEVELS, axis=3)
        symbols = tf.gather(
            points(), tf.bitwise.left_shift(1, frame.bits_per_symbol)[:, None] + labels
        )
        return tf.ensure_shape(symbols, symbol_shape(frame))


@serializable
class QamDemapper(Stage):
    """Exact max-log LLRs, at a cost that grows with the bits a symbol and not with the points.

    Input: `symbols`, `[draws, blocks, N]` complex64, unbiased; `variance`, `[draws, N]` float32,
    of their error; `frame`.

    Output: `[codewords, max(code.lengths)]` float32; 0 where no bit was sent.
    """

    _axes: ClassVar = {"symbols": "draws blocks N", "variance": "draws N"}

    def call(self, symbols: Tensor, variance: Tensor, frame: Frame) -> Tensor:
        return self._run(symbols=symbols, variance=variance, frame=frame)

    def compute_output_spec(self, symbols: Tensor, variance: Tensor, frame: Frame) -> Tensor:
        return spec("float32", frame.codewords.shape[0], frame.extent.shape[1])

    def _kernel(self, symbols: Array, variance: Array, frame: Frame) -> Array:
        llr = empty((len(frame.codewords), frame.extent.shape[1]), np.float32)
        demapping.demap(llr, frame.codewords, *self._operands(symbols, variance, frame))
        return llr

    def _operands(self, symbols: Array, variance: Array, frame: Frame) -> tuple[Array, ...]:
        return symbols.view(np.uint64), variance, frame.layout, spacings()

    def _graph(self, symbols: Tensor, variance: Tensor, frame: Frame) -> Tensor:
        order = frame.bits_per_symbol[:, None]
        spacing = tf.gather(spacings().astype(np.float32), order)
        weight = 4 * spacing**2 / variance[:, None]
        x, y, levels = tf.math.real(symbols) / spacing, tf.math.imag(symbols) / spacing, []
        for level in range(MAX_BITS_PER_SYMBOL):
            half = tf.cast(
                tf.bitwise.left_shift(1, tf.maximum(order - 1 - level, 0) // 2), tf.float32
            )
            inner = tf.stop_gradient(tf.minimum(tf.floor(tf.abs(x) / 2), half - 1))
            levels.append((inner + 1) * (inner * tf.sign(x) - x) * weight)
            x, y = y, half - tf.abs(x)
        rows, width = tf.shape(frame.codewords)[0], tf.shape(frame.extent)[1]
        flat = tf.math.unsorted_segment_sum(
            tf.stack(levels, 3), _bit_places(frame, self), rows * width + 1
        )
        return tf.ensure_shape(tf.reshape(flat[:-1], [rows, width]), [None, frame.extent.shape[1]])
