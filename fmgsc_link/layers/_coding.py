"""The convolutional encoder, the Viterbi decoder, and hard decisions for uncoded links."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np

from fmgsc_link._allocation.allocation import Frame
from fmgsc_link._coding.convolutional import (
    ConvolutionalCode,
    sent_bits,
    trellis_outputs,
)
from fmgsc_link._common import Array
from fmgsc_link._kernels import convolutional
from fmgsc_link._kernels.demapping import OVERHANG
from fmgsc_link._kernels.jit import empty, plain
from fmgsc_link._kernels.simd import LANES
from fmgsc_link._kernels.slicing import Chain
from fmgsc_link.layers._checks import Sizes
from fmgsc_link.layers._framework import serializable, tf
from fmgsc_link.layers._stage import Stage, Tensor, require, require_in_graph, spec

_NOT_FINITE = (
    "LLRs must be finite. A variance of 0 or a NaN in the signal spoils them; to mark a known bit, "
    "use a value such as ±1e4"
)


class _CodeStage(Stage):
    _settings = ("code",)
    _optional = ("frame",)

    def __init__(self, code: ConvolutionalCode | None = None, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.code = code or ConvolutionalCode()
        require(isinstance(self.code, ConvolutionalCode), self, "needs a ConvolutionalCode")
        self._memory = self.code.constraint_length - 1
        self._width = max(self.code.lengths)
        self._outputs = trellis_outputs(self.code.generators)
        # [rate, step, generator]: whether that bit is sent, and in which column if so.
        self._sent = np.array([sent_bits(self.code, rate) for rate in self.code.code_rates])
        flat = self._sent.reshape(len(self._sent), -1)
        self._columns = (flat.cumsum(axis=1) - flat).reshape(self._sent.shape)

    def _sizes(self) -> Sizes:
        return {"codeword_bits": self.code.codeword_bits, "coded_bits": self._width}

    def _rates(self, count: int, frame: Frame | None) -> Array:
        if frame is None:
            return np.zeros(count, np.int32)
        require(frame._fits(self.code), self, "the frame was made for another code")
        return plain(frame.rate_index, np.int32)

    @staticmethod
    def _pick(rows: Tensor, table: Array, frame: Frame | None) -> Tensor:
        """The columns of each row that its rate's line of `table` names; the next one is 0."""
        rows = tf.pad(rows, [[0, 0], [0, 1]])
        if frame is None or len(table) == 1:
            return tf.gather(rows, table[0], axis=1)
        return tf.gather(rows, tf.gather(table, frame.rate_index), batch_dims=1)


@serializable
class ConvolutionalEncoder(_CodeStage):
    """Encodes, terminates and punctures. The default code is (5, 7, 7).

    Input: `bits`, `[codewords, codeword_bits]` uint8; `frame`, which gives each codeword's rate.
    Without a frame, all use the code's first rate.

    Output: `[codewords, max(code.lengths)]` uint8; shorter codewords are followed by zeros.
    """

    _chains = True
    _axes: ClassVar = {"bits": "codewords codeword_bits"}

    def __init__(self, code: ConvolutionalCode | None = None, **kwargs: Any) -> None:
        super().__init__(code, **kwargs)
        patterns = [self.code._pattern(rate) for rate in self.code.code_rates]
        stride = self._stride = min(LANES // len(self.code.generators), 5)
        period = math.lcm(*map(len, patterns), stride) // stride
        windows = np.arange(1 << (self._memory + stride))
        registers = windows[:, None] >> np.arange(stride) & (len(self._outputs) - 1)
        self._words = np.zeros((len(patterns), period, len(windows), LANES), np.uint8)
        for words, pattern in zip(self._words, patterns, strict=True):
            for leap, word in enumerate(words):
                kept = pattern[(leap * stride + np.arange(stride)) % len(pattern)]
                word[:, : kept.sum()] = self._outputs[registers][:, kept]
        self._places = plain(np.c_[self._columns[:, ::stride, 0], self.code.lengths], np.int32)

    def call(self, bits: Tensor, frame: Frame | None = None) -> Tensor:
        return self._run(bits=bits, frame=frame)

    def compute_output_spec(self, bits: Tensor, frame: Frame | None = None) -> Tensor:
        return spec("uint8", bits.shape[0], self._width)

    def _kernel(self, bits: Array, frame: Frame | None = None) -> Array:
        rates = self._rates(len(bits), frame)
        coded = empty((len(bits), self._width), np.uint8)
        tables = self._words, self._places, self._memory, self._stride
        convolutional.encode(coded, bits, rates, *tables)
        return coded

    def _graph(self, bits: Tensor, frame: Frame | None = None) -> Tensor:
        steps, total = self._sent.shape[1], self._sent[0].size
        bits = tf.ensure_shape(bits, [None, self.code.codeword_bits])
        padded = tf.pad(tf.cast(bits > 0, tf.int32), [[0, 0], [self._memory, self._memory]])
        registers = sum(padded[:, i : i + steps] * 2**i for i in range(self._memory + 1))
        mother = tf.reshape(tf.gather(self._outputs.astype(np.int32), registers), [-1, total])
        table = np.full((len(self._sent), self._width), total)
        for row, sent in zip(table, self._sent, strict=True):
            row[: sent.sum()] = np.flatnonzero(sent)
        return tf.cast(self._pick(mother, table, frame), tf.uint8)


@serializable
class ViterbiDecoder(_CodeStage):
    """Soft, maximum-likelihood decoding of whole codewords. Punctured bits count as LLR 0.

    Input: `llr`, `[codewords, max(code.lengths)]` finite float32; `frame`, as for the encoder.
    Padding codewords are not decoded, and give zeros.

    Output: `[codewords, codeword_bits]` uint8.
    """

    _axes: ClassVar = {"llr": "codewords coded_bits"}

    def __init__(self, code: ConvolutionalCode | None = None, **kwargs: Any) -> None:
        super().__init__(code, **kwargs)
        lengths = np.array(self.code.lengths)[:, None, None]
        self._sources = plain(np.where(self._sent, self._columns, lengths + OVERHANG), np.int32)
        self._patterns = plain(self._outputs @ (LANES << np.arange(self._sent.shape[2])), np.int32)

    def call(self, llr: Tensor, frame: Frame | None = None) -> Tensor:
        return self._run(llr=llr, frame=frame)

    def compute_output_spec(self, llr: Tensor, frame: Frame | None = None) -> Tensor:
        return spec("uint8", llr.shape[0], self.code.codeword_bits)

    def _kernel(self, llr: Array, frame: Frame | None = None) -> Array:
        rates = self._rates(len(llr), frame)
        wanted = np.ones(len(llr), bool) if frame is None else frame.is_data
        decoded = self._new_output(wanted)
        for rate, length in enumerate(self.code.lengths):
            rows = np.flatnonzero(wanted & (rates == rate))
            with self._decoding(decoded, rows, rate, llr, rows * self._width) as tile:
                convolutional.fill_tile(tile, rows, llr, length)
        return decoded

    def _new_output(self, wanted: Array) -> Array:
        decoded = empty((len(wanted), self.code.codeword_bits), np.uint8)
        decoded[~wanted] = 0
        return decoded

    def _tile_columns(self, rate: int, places: Array) -> Array:
        """Where a tile holds the bits of each step, if coded bit i stands in column `places[i]`."""
        columns = np.arange(len(places) + OVERHANG + 1, dtype=np.int32)
        columns[: len(places)] = places
        return np.asarray(columns[self._sources[rate]])

    @contextmanager
    def _decoding(
        self,
        decoded: Array,
        rows: Array,
        rate: int,
        source: Array,
        starts: Array,
        tables: Array | None = None,
        kinds: Array | None = None,
    ) -> Iterator[Array]:
        """Decode rows of one rate, 16 at a time, from the tile that the block's kernels fill.

        The kernels read `source` from about `starts` on, counted in floats, which is fetched ahead.
        If they leave the bits permuted, `tables[kinds[i]]` has the `_tile_columns` of `rows[i]`.
        """
        states, (_, steps, outputs) = 1 << self._memory, self._sent.shape
        length = self.code.lengths[rate]
        if tables is None or kinds is None:
            tables, kinds = self._sources[rate, None], np.zeros_like(rows)
        tile = empty((length + OVERHANG + 1, LANES), np.float32)
        tile[-1] = 0
        work = empty(((2 * states + 2**outputs) * LANES,), np.float32)
        choices = empty((steps * -(-states // 32) * LANES,), np.int32)
        trellis = tables, self._patterns, (0,) * self._memory, (0,) * outputs
        ahead = source.reshape(-1).view(np.float32), np.append(starts[LANES:], starts[:LANES])
        finite = np.ones(1, bool)
        with Chain() as chain:
            yield tile
            convolutional.check_finite(finite, tile, length)
            convolutional.viterbi(decoded, rows, kinds, tile, *trellis, work, choices, *ahead)
        if len(rows):
            chain.run(np.tile(np.append(np.arange(0, len(rows), LANES), len(rows)), (2, 1)))
        require(finite[0], self, _NOT_FINITE)

    def _graph(self, llr: Tensor, frame: Frame | None = None) -> Tensor:
        states, (rates, steps, outputs) = 1 << self._memory, self._sent.shape
        llr = tf.stop_gradient(tf.ensure_shape(llr, [None, self._width]))
        table = np.where(self._sent, self._columns, self._width).reshape(rates, -1)
        mother = tf.reshape(self._pick(llr, table, frame), [-1, steps, outputs])
        require_in_graph(tf.reduce_all(tf.math.is_finite(mother)), self, _NOT_FINITE)
        count, trellis = tf.shape(llr)[0], self._outputs.T.astype(np.float32)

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


@serializable
class HardDecision(Stage):
    """The decoder of an uncoded link: 1 where the LLR is positive.

    Input: `llr`, float32 of any shape. Output: uint8 of that shape.
    """

    def call(self, llr: Tensor) -> Tensor:
        return self._run(llr=llr)

    def compute_output_spec(self, llr: Tensor) -> Tensor:
        return spec("uint8", *llr.shape)

    def _kernel(self, llr: Array) -> Array:
        require(not np.isnan(llr.max(initial=0)), self, "an LLR is NaN")
        return np.asarray(llr > 0).view(np.uint8)

    def _graph(self, llr: Tensor) -> Tensor:
        require_in_graph(~tf.reduce_any(tf.math.is_nan(llr)), self, "an LLR is NaN")
        return tf.cast(llr > 0, tf.uint8)
