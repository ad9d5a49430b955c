"""The LDPC encoder and decoder, and the standard's bit interleaver."""

import importlib
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, ClassVar, cast

import numpy as np
import scipy.sparse

from fmgsc_link._codes.ldpc import interleaving, kernels
from fmgsc_link._codes.ldpc.code import LdpcCode
from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.framework import serializable, tf
from fmgsc_link._compute.graph import Tensor
from fmgsc_link._layers.coding import CodeStage
from fmgsc_link._layers.stage import require, require_in_graph
from fmgsc_link._link import framing
from fmgsc_link._link.code import NOT_FINITE, Code, wrong_bits
from fmgsc_link._link.frame import Frame

__all__ = ["LdpcDecoder", "LdpcEncoder"]

_LOW_RATE = 'so low a rate needs the "numba" back end'
_MAX_GENERATOR_SIZE = 1 << 26


class _LdpcStage(CodeStage[LdpcCode]):
    def __init__(self, code: LdpcCode | None = None, **kwargs: Any) -> None:
        super().__init__(code or LdpcCode(), **kwargs)
        require(isinstance(self.code, LdpcCode), self, "needs an LdpcCode")
        require(self.backend == "numba" or not self.code.needs_kernels, self, _LOW_RATE)

    def _by_rate(
        self, function: Callable[[int], Tensor], rows: Tensor, width: int, frame: Frame | None
    ) -> Tensor:
        """For each row, what the function gives at its rate. Rates that no row has are skipped."""
        total = nothing = tf.zeros([tf.shape(rows)[0], width])
        for rate in range(1 if frame is None else len(self.code.lengths)):
            mine = (
                tf.ones_like(nothing, tf.bool)
                if frame is None
                else frame.rate_index[:, None] == rate
            )
            values = tf.cond(tf.reduce_any(mine), partial(function, rate), lambda: nothing)
            total = tf.where(mine, values, total)
        return tf.ensure_shape(tf.cast(total, tf.uint8), [None, width])


@lru_cache(maxsize=64)
def _encoder(code: LdpcCode, rate: int) -> Callable[[Tensor], Tensor]:
    size, length = code.codeword_bits, code.lengths[rate]
    if code.own_graph is None:
        blocks = importlib.import_module("sionna.phy.fec.ldpc")
        with tf.init_scope():
            return cast(Callable[[Tensor], Tensor], blocks.LDPC5GEncoder(size, length))
    if size * length > _MAX_GENERATOR_SIZE:
        raise FmgscError(f'{code!r} is too large for the "tensorflow" back end')
    generator = kernels.encode(np.eye(size, dtype=np.uint8), code).astype(np.float32)
    return lambda bits: bits @ generator % 2


@lru_cache(maxsize=64)
def _decoder(code: LdpcCode, rate: int) -> Any:
    matrix = scipy.sparse.csr_matrix(code.graph_at(rate).matrix())
    blocks = importlib.import_module("sionna.phy.fec.ldpc")
    with tf.init_scope():  # Flooding needs twice the iterations of layers.
        return blocks.LDPCBPDecoder(matrix, num_iter=2 * code.iterations)


@serializable
class LdpcEncoder(_LdpcStage):
    """Encodes and matches the rate. The default code is that of 5G NR for 1,024 bits.

    Input: `bits`, `[codewords, codeword_bits]` uint8; `frame`, which gives each codeword's rate.
    Without a frame, all use the code's first rate.
    Output: `[codewords, max(code.lengths)]` uint8; shorter codewords are followed by zeros.
    """

    _optional = ("frame",)
    _axes: ClassVar = {"bits": "codewords codeword_bits"}
    _kernel = staticmethod(kernels.encode)
    _gives = ("uint8 codewords coded_bits",)

    def call(self, bits: Tensor, frame: Frame | None = None) -> Tensor:
        return self._run(bits=bits, frame=frame)

    def _graph(self, bits: Tensor, frame: Frame | None = None) -> Tensor:
        def encode(rate: int) -> Tensor:
            coded = _encoder(self.code, rate)(tf.cast(bits > 0, tf.float32))
            return tf.pad(coded, [[0, 0], [0, self._width - self.code.lengths[rate]]])

        return self._by_rate(encode, bits, self._width, frame)


@serializable
class LdpcDecoder(_LdpcStage):
    """Layered belief propagation, which stops as soon as a codeword meets all its checks.

    On the "tensorflow" back end it is Sionna's sum-product decoder, with twice the iterations.

    Input: `llr`, `[codewords, max(code.lengths)]` finite float32; `frame`, as for the encoder.
    Padding codewords are not decoded, and give zeros.
    Output: `[codewords, codeword_bits]` uint8.
    """

    _optional = ("frame",)
    _axes: ClassVar = {"llr": "codewords coded_bits"}
    _kernel = staticmethod(kernels.decode)
    _gives = ("uint8 codewords codeword_bits",)

    def call(self, llr: Tensor, frame: Frame | None = None) -> Tensor:
        return self._run(llr=llr, frame=frame)

    def _graph(self, llr: Tensor, frame: Frame | None = None) -> Tensor:
        def decode(rate: int) -> Tensor:
            graph = self.code.graph_at(rate)
            length = self.code.lengths[rate]
            unsent = graph.first_sent, graph.size - graph.first_sent - length
            decided = _decoder(self.code, rate)(tf.pad(llr[:, :length], [[0, 0], unsent]))
            return tf.gather(decided, graph.information, axis=1)

        llr = tf.stop_gradient(llr)
        require_in_graph(tf.reduce_all(tf.math.is_finite(llr)), self, NOT_FINITE)
        decoded = self._by_rate(decode, llr, self.code.codeword_bits, frame)
        return decoded if frame is None else decoded * tf.cast(frame.is_data, tf.uint8)[:, None]


class _Levels(_LdpcStage):
    def _places(self, frame: Frame) -> Tensor:
        """`[codewords, width]`: the column that each coded bit is sent in."""
        edges = frame.codewords[:, framing.EDGES :]
        column = tf.range(self._width)
        b = tf.searchsorted(edges, column + 0 * edges[:, :1], side="right")
        first = tf.gather(edges, b - 1, batch_dims=1)
        lead = tf.where(first == 0, frame.codewords[:, framing.LEAD, None], 0)
        ranks = np.full((edges.shape[1] + 1,) * 2, len(interleaving.BY_DEPTH), np.int32)
        ranks[tuple(interleaving.BY_DEPTH.T)] = np.arange(len(interleaving.BY_DEPTH))
        rank = tf.gather_nd(ranks, tf.stack([b, (column - first - lead) % b], axis=2))
        return tf.argsort(rank * self._width + column)


@serializable
class LevelInterleaver(_Levels):
    """Gives the first coded bits the strongest bit levels. Shapes are as for `Interleaver`."""

    _axes: ClassVar = {"bits": "codewords coded_bits"}
    _kernel = staticmethod(interleaving.interleave)
    _gives = ("uint8 codewords coded_bits",)

    def call(self, bits: Tensor, frame: Frame) -> Tensor:
        return self._run(bits=bits, frame=frame)

    def _graph(self, bits: Tensor, frame: Frame) -> Tensor:
        return tf.gather(bits, tf.argsort(self._places(frame)), batch_dims=1)


@serializable
class LevelDeinterleaver(_Levels):
    """Undoes `LevelInterleaver` on LLRs."""

    _axes: ClassVar = {"llr": "codewords coded_bits"}
    _kernel = staticmethod(interleaving.deinterleave)
    _gives = ("float32 codewords coded_bits",)

    def call(self, llr: Tensor, frame: Frame) -> Tensor:
        return self._run(llr=llr, frame=frame)

    def _graph(self, llr: Tensor, frame: Frame) -> Tensor:
        return tf.gather(llr, self._places(frame), batch_dims=1)


@serializable
class PayloadErrors(CodeStage[Code]):
    """The wrong bits among the user's, where those do not fill a row."""

    _axes: ClassVar = {"bits": "codewords codeword_bits", "decoded": "codewords codeword_bits"}
    _gives = ("int32 codewords",)

    def call(self, bits: Tensor, decoded: Tensor, frame: Frame) -> Tensor:
        return self._run(bits=bits, decoded=decoded, frame=frame)

    def _kernel(self, bits: Array, decoded: Array, frame: Frame) -> Array:
        return wrong_bits(bits, decoded, self.code.payloads(frame))
