"""The convolutional encoder and the Viterbi decoder."""

from typing import Any, ClassVar

import numpy as np

from fmgsc_link._codes.convolutional import kernels
from fmgsc_link._codes.convolutional.code import ConvolutionalCode
from fmgsc_link._common import Array
from fmgsc_link._compute.framework import serializable, tf
from fmgsc_link._compute.graph import Tensor
from fmgsc_link._layers.coding import CodeStage
from fmgsc_link._layers.stage import require, require_in_graph
from fmgsc_link._link.code import NOT_FINITE
from fmgsc_link._link.frame import Frame

__all__ = ["ConvolutionalEncoder", "ViterbiDecoder"]


class _TrellisStage(CodeStage[ConvolutionalCode]):
    _optional = ("frame",)

    def __init__(self, code: ConvolutionalCode | None = None, **kwargs: Any) -> None:
        super().__init__(code or ConvolutionalCode(), **kwargs)
        require(isinstance(self.code, ConvolutionalCode), self, "needs a ConvolutionalCode")

    @staticmethod
    def _pick(rows: Tensor, table: Array, frame: Frame | None) -> Tensor:
        """Each row's columns by its rate's line of `table`. One past the last column gives 0."""
        rows = tf.pad(rows, [[0, 0], [0, 1]])
        if frame is None or len(table) == 1:
            return tf.gather(rows, table[0], axis=1)
        return tf.gather(rows, tf.gather(table, frame.rate_index), batch_dims=1)


@serializable
class ConvolutionalEncoder(_TrellisStage):
    """Encodes, terminates and punctures. The default code is (5, 7, 7).

    Input: `bits`, `[codewords, codeword_bits]` uint8; `frame`, which gives each codeword's rate.
    Without a frame, all use the code's first rate.

    Output: `[codewords, max(code.lengths)]` uint8; shorter codewords are followed by zeros.
    """

    _axes: ClassVar = {"bits": "codewords codeword_bits"}
    _kernel = staticmethod(kernels.encode)
    _gives = ("uint8 codewords coded_bits",)

    def call(self, bits: Tensor, frame: Frame | None = None) -> Tensor:
        return self._run(bits=bits, frame=frame)

    def _graph(self, bits: Tensor, frame: Frame | None = None) -> Tensor:
        memory, outputs, _, sent, _ = self.code.trellis
        steps, total = sent.shape[1], sent[0].size
        bits = tf.ensure_shape(bits, [None, self.code.codeword_bits])
        padded = tf.pad(tf.cast(bits > 0, tf.int32), [[0, 0], [memory, memory]])
        registers = sum(padded[:, i : i + steps] * 2**i for i in range(memory + 1))
        mother = tf.reshape(tf.gather(outputs.astype(np.int32), registers), [-1, total])
        table = np.full((len(sent), self._width), total)
        for row, kept in zip(table, sent, strict=True):
            row[: kept.sum()] = np.flatnonzero(kept)
        return tf.cast(self._pick(mother, table, frame), tf.uint8)


@serializable
class ViterbiDecoder(_TrellisStage):
    """Soft, maximum-likelihood decoding of whole codewords. Punctured bits count as LLR 0.

    Input: `llr`, `[codewords, max(code.lengths)]` finite float32; `frame`, as for the encoder.
    Padding codewords are not decoded, and give zeros.

    Output: `[codewords, codeword_bits]` uint8.
    """

    _axes: ClassVar = {"llr": "codewords coded_bits"}
    _kernel = staticmethod(kernels.decode)
    _gives = ("uint8 codewords codeword_bits",)

    def call(self, llr: Tensor, frame: Frame | None = None) -> Tensor:
        return self._run(llr=llr, frame=frame)

    def _graph(self, llr: Tensor, frame: Frame | None = None) -> Tensor:
        memory, outputs, _, sent, columns = self.code.trellis
        states = 1 << memory
        rates, steps, generators = sent.shape
        llr = tf.stop_gradient(tf.ensure_shape(llr, [None, self._width]))
        table = np.where(sent, columns, self._width).reshape(rates, -1)
        mother = tf.reshape(self._pick(llr, table, frame), [-1, steps, generators])
        require_in_graph(tf.reduce_all(tf.math.is_finite(mother)), self, NOT_FINITE)
        count = tf.shape(llr)[0]
        trellis = outputs.T.astype(np.float32)

        def forward(carry: tuple[Tensor, Tensor], step: Tensor) -> tuple[Tensor, Tensor]:
            paths = tf.tile(carry[0], [1, 2]) + tf.reduce_sum(step[..., None] * trellis, axis=1)
            even, odd = tf.unstack(tf.reshape(paths, [-1, states, 2]), axis=2)
            metrics = tf.maximum(even, odd)
            return metrics - metrics[:, :1], odd > even

        def backward(state: Tensor, chosen: Tensor) -> Tensor:
            return (2 * state + tf.cast(tf.gather(chosen, state, batch_dims=1), tf.int32)) % states

        start = tf.tile(tf.one_hot([0], states, 0.0, -1e30), [count, 1])
        _, choices = tf.scan(forward, tf.transpose(mother, [1, 0, 2]), (start, start > 0))
        visited = tf.scan(backward, choices, tf.zeros([count], tf.int32), reverse=True)
        decoded = tf.transpose(visited[1 : self.code.codeword_bits + 1]) >= states // 2
        if frame is not None:
            decoded &= frame.is_data[:, None]
        return tf.cast(decoded, tf.uint8)
