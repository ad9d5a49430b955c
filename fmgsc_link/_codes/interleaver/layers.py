"""The bit interleaver and its inverse."""

from typing import Any, ClassVar

from fmgsc_link._codes.convolutional.code import ConvolutionalCode
from fmgsc_link._codes.interleaver import Pattern, kernels
from fmgsc_link._common import FmgscError
from fmgsc_link._compute.framework import serializable, tf
from fmgsc_link._compute.graph import Tensor
from fmgsc_link._layers.coding import CodeStage
from fmgsc_link._link import framing
from fmgsc_link._link.code import Code
from fmgsc_link._link.frame import Frame

__all__ = ["Deinterleaver", "Interleaver"]


class _Permutation(CodeStage[Code]):
    _settings = ("code", "pattern")

    def __init__(
        self, code: Code | None = None, pattern: Pattern = "designed", **kwargs: Any
    ) -> None:
        super().__init__(code or ConvolutionalCode(), **kwargs)
        if pattern not in ("designed", "random"):
            raise FmgscError(f"pattern must be 'designed' or 'random', not {pattern!r}")
        self.pattern = pattern

    def _places(self, frame: Frame) -> Tensor:
        """`[codewords, width]`: the column that each coded bit is sent in."""
        if self.pattern == "random":
            return tf.gather(kernels.shuffles(tuple(self.code.lengths)), frame.rate_index)
        # Codewords that lie alike share their permutation. Often that is all of them.
        table, is_sent = frame.codewords[:, framing.LEAD :], frame.codewords[:, -1:] > 0
        are_alike = tf.reduce_all((table == table[:1]) | ~is_sent)
        return tf.cond(
            are_alike,
            lambda: tf.where(is_sent, self._designed(table[:1]), tf.range(self._width)),
            lambda: self._designed(table),
        )

    def _designed(self, table: Tensor) -> Tensor:
        """For rows of the codeword table, from the column LEAD on."""
        lead, edges = table[:, :1], table[:, 1 : self.most_bits + 2]
        column = tf.range(self._width)
        passed = tf.reduce_sum(tf.cast(edges[:, None] <= column[:, None], tf.int32), axis=2)
        b = tf.minimum(passed, edges.shape[1] - 1)
        first = tf.gather(edges, b - 1, batch_dims=1)
        count = tf.maximum(tf.gather(edges, b, batch_dims=1) - first, 1)
        symbols = count // b
        spare = count % b
        i = column - first
        spacing = tf.where(symbols > 0, tf.maximum(count // (spare + 1), 1), 1)
        rank = tf.cast(i - tf.minimum((i + 1) // spacing, spare), tf.int64)
        steps = tf.gather_nd(kernels.step_table(self._width), tf.stack([b, symbols], axis=2))
        turn, slot = rank // tf.cast(b, tf.int64), rank % tf.cast(b, tf.int64)
        symbol = (turn * steps[..., 1] + slot * steps[..., 0]) % tf.cast(
            tf.maximum(symbols, 1), tf.int64
        )
        slot = tf.cast(slot, tf.int32)
        place = tf.cast(symbol, tf.int32) * b + tf.where(
            slot % 2 == 1, b - 1 - slot // 2, slot // 2
        )
        is_spare = ((i + 1) % spacing == 0) & ((i + 1) // spacing <= spare)
        place = tf.where(is_spare, symbols * b + (i + 1) // spacing - 1, place)
        lead = tf.where(first == 0, lead, 0)
        return tf.where(column < edges[:, -1:], first + (place + lead) % count, column)


@serializable
class Interleaver(_Permutation):
    """Permutes each codeword for the QAM orders that will carry it.

    "designed" puts neighbouring coded bits on distant symbols and on different bit levels.
    "random" is one fixed random permutation for each codeword length.

    Input: `bits`, `[codewords, max(code.lengths)]` uint8; `frame`. Output: the same shape.
    """

    _axes: ClassVar = {"bits": "codewords coded_bits"}
    _kernel = staticmethod(kernels.interleave)
    _gives = ("uint8 codewords coded_bits",)

    def call(self, bits: Tensor, frame: Frame) -> Tensor:
        return self._run(bits=bits, frame=frame)

    def _graph(self, bits: Tensor, frame: Frame) -> Tensor:
        places = self._places(frame) + self._width * tf.range(tf.shape(bits)[0])[:, None]
        moved = tf.math.unsorted_segment_sum(tf.cast(bits, tf.int32), places, tf.size(bits))
        return tf.cast(tf.reshape(moved, [-1, self._width]), tf.uint8)


@serializable
class Deinterleaver(_Permutation):
    """Undoes `Interleaver` on LLRs.

    Input: `llr`, `[codewords, max(code.lengths)]` float32; `frame`. Output: the same shape.
    """

    _axes: ClassVar = {"llr": "codewords coded_bits"}
    _kernel = staticmethod(kernels.deinterleave)
    _gives = ("float32 codewords coded_bits",)

    def call(self, llr: Tensor, frame: Frame) -> Tensor:
        return self._run(llr=llr, frame=frame)

    def _graph(self, llr: Tensor, frame: Frame) -> Tensor:
        return tf.gather(llr, self._places(frame), batch_dims=1)
