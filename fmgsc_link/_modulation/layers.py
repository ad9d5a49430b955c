"""The mappers and soft demappers, and the layout of bits on symbols."""

from typing import Any, ClassVar

import numpy as np

from fmgsc_link._common import MAX_BITS_PER_SYMBOL, Array
from fmgsc_link._compute.buffers import by_block
from fmgsc_link._compute.framework import serializable, tf
from fmgsc_link._compute.graph import Tensor, power_of
from fmgsc_link._layers.checks import Sizes
from fmgsc_link._layers.stage import Stage, require, require_in_graph
from fmgsc_link._link.constellation import HALF_PI, Constellation, HalfPiBpsk, Qam
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.qam import points, spacings
from fmgsc_link._modulation import demapping, mapping, searching
from fmgsc_link._modulation.cross import CrossQam
from fmgsc_link._modulation.layout import by_codeword, by_symbol
from fmgsc_link._modulation.shaped import ShapedQam
from fmgsc_link._waveforms.modem.graphs import place_in_group

__all__ = ["CodewordsToSymbols", "QamDemapper", "QamMapper", "SymbolsToCodewords"]

for _kind in Constellation, Qam, HalfPiBpsk, CrossQam, ShapedQam:
    serializable(_kind)


@serializable
class QamMapper(Stage):
    """Maps codewords to Gray rectangular QAM of unit energy, 1 to 16 bits a symbol.

    The order may differ by subcarrier and by draw. Even orders have Sionna's labels.

    Input: `bits`, `[codewords, max(code.lengths)]` uint8; `frame`.

    Output: `[draws, blocks, N]` complex64. Position n belongs to the group of subcarrier n, and
    is 0 if that is silent.
    """

    _axes: ClassVar = {"bits": "codewords coded_bits"}
    _kernel = staticmethod(mapping.map_bits)
    _gives = ("complex64 draws blocks N",)

    def call(self, bits: Tensor, frame: Frame) -> Tensor:
        return self._run(bits=bits, frame=frame)

    def _graph(self, bits: Tensor, frame: Frame) -> Tensor:
        return _looked_up(points(), bits, frame, self)


def _looked_up(table: Array, bits: Tensor, frame: Frame, layer: Stage) -> Tensor:
    most = min(len(table).bit_length() - 2, layer.most_bits)
    levels = by_symbol(tf.cast(bits > 0, tf.int32), frame, most, layer)
    labels = tf.reduce_sum(levels * 2 ** np.arange(most, dtype=np.int32), axis=3)
    return tf.gather(table, tf.bitwise.left_shift(1, frame.bits_per_symbol)[:, None] + labels)


@serializable
class QamDemapper(Stage):
    """Exact max-log LLRs, at a cost that grows with the bits a symbol and not with the points.

    Input: `symbols`, `[draws, blocks, N]` complex64, unbiased; `variance` of their error,
    float32, `[draws, N]` or one for each symbol; `frame`.

    Output: `[codewords, max(code.lengths)]` float32; 0 where no bit was sent.
    """

    _axes: ClassVar = {"symbols": "draws blocks N", "variance": "draws blocks? N"}
    _kernel = staticmethod(demapping.demap)
    _gives = ("float32 codewords coded_bits",)

    def call(self, symbols: Tensor, variance: Tensor, frame: Frame) -> Tensor:
        return self._run(symbols=symbols, variance=variance, frame=frame)

    def _graph(self, symbols: Tensor, variance: Tensor, frame: Frame) -> Tensor:
        return by_codeword(_folded(symbols, variance, frame, self.most_bits), frame, self)


def _folded(symbols: Tensor, variance: Tensor, frame: Frame, most: int) -> Tensor:
    """`[draws, blocks, N, most]`: the LLRs of QAM. Folding an axis at 0 uncovers its next bit."""
    order = frame.bits_per_symbol[:, None]
    spacing = tf.gather(spacings().astype(np.float32), order)
    weight = 4 * spacing**2 / by_block(variance)
    x = tf.math.real(symbols) / spacing
    y = tf.math.imag(symbols) / spacing
    levels = []
    for level in range(most):
        half = tf.cast(tf.bitwise.left_shift(1, tf.maximum(order - 1 - level, 0) // 2), tf.float32)
        inner = tf.stop_gradient(tf.minimum(tf.floor(tf.abs(x) / 2), half - 1))
        levels.append((inner + 1) * (inner * tf.sign(x) - x) * weight)
        x, y = y, half - tf.abs(x)
    return tf.stack(levels, axis=3)


def turns_in_graph(constellation: Constellation, frame: Frame) -> Tensor:
    """`Constellation.turns` in TensorFlow operations."""
    if not constellation.alternates:
        return np.complex64(1)
    turns = tf.gather(HALF_PI, place_in_group(frame.labels) % 2)
    return tf.where(frame.bits_per_symbol == 1, turns, 1)[:, None]


class _OfConstellation(Stage):
    _settings = ("constellation",)

    def __init__(self, constellation: Constellation, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.constellation = constellation


@serializable
class PointMapper(_OfConstellation):
    """`QamMapper` for any constellation."""

    _axes: ClassVar = {"bits": "codewords coded_bits"}
    _gives = ("complex64 draws blocks N",)

    def call(self, bits: Tensor, frame: Frame) -> Tensor:
        return self._run(bits=bits, frame=frame)

    def _kernel(self, bits: Array, frame: Frame) -> Array:
        searching.require_orders(frame, self.constellation)
        symbols = mapping.map_bits(bits, frame, self.constellation.kernel_table)
        if self.constellation.has_turns:
            symbols *= self.constellation.turns(frame)
        return symbols

    def _graph(self, bits: Tensor, frame: Frame) -> Tensor:
        offered = tf.reduce_any(
            frame.bits_per_symbol[..., None] == [0, *self.constellation.orders], 2
        )
        require_in_graph(
            tf.reduce_all(offered), self, "the constellation lacks an order of the frame"
        )
        symbols = _looked_up(self.constellation.kernel_table, bits, frame, self)
        return symbols * turns_in_graph(self.constellation, frame)


@serializable
class PointDemapper(_OfConstellation):
    """`QamDemapper` for any constellation. Its cost grows with the number of points."""

    _axes: ClassVar = {"symbols": "draws blocks N", "variance": "draws blocks? N"}
    _gives = ("float32 codewords coded_bits",)
    _kernel = staticmethod(searching.demap_sent)

    def call(self, symbols: Tensor, variance: Tensor, frame: Frame) -> Tensor:
        return self._run(symbols=symbols, variance=variance, frame=frame)

    def _graph(self, symbols: Tensor, variance: Tensor, frame: Frame) -> Tensor:
        symbols *= tf.math.conj(turns_in_graph(self.constellation, frame))
        if self.constellation.is_qam:
            return by_codeword(_folded(symbols, variance, frame, self.most_bits), frame, self)
        total = 0.0
        most = max(self.constellation.orders)
        for b in self.constellation.orders:
            distances = power_of(symbols[..., None] - self.constellation.points(b))
            by_bit = (tf.reshape(distances, [-1, 1 << i, 2, 1 << b - 1 - i]) for i in range(b))
            nearest = tf.stack([tf.reduce_min(x, axis=(1, 3)) for x in by_bit], axis=1)
            llr = tf.pad(nearest[..., 0] - nearest[..., 1], [[0, 0], [0, most - b]])
            llr = tf.reshape(llr, tf.concat([tf.shape(symbols), [most]], axis=0))
            total += tf.where(frame.bits_per_symbol[:, None, :, None] == b, llr, 0)
        llr = tf.ensure_shape(total / by_block(variance)[..., None], [*symbols.shape, most])
        return by_codeword(llr, frame, self)


class _Layout(Stage):
    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**{"backend": "tensorflow", **kwargs})
        require(self.backend == "tensorflow", self, "it has no kernel: leave the back end out")


@serializable
class CodewordsToSymbols(_Layout):
    """Gives each symbol the bits that it carries, as the labels to train a demapper on.

    Input: `bits`, `[codewords, max(code.lengths)]` uint8, as the mapper gets them; `frame`.

    Output: `[draws, blocks, N, max_bits]` float32. A symbol of b bits has them in its first b
    places, in the order of its label, and 0 in the others.
    """

    _settings = ("max_bits",)
    _axes: ClassVar = {"bits": "codewords coded_bits"}
    _gives = ("float32 draws blocks N bits",)

    def __init__(self, max_bits: int = MAX_BITS_PER_SYMBOL, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.max_bits = max_bits

    def call(self, bits: Tensor, frame: Frame) -> Tensor:
        return self._run(bits=bits, frame=frame)

    def _derived(self, sizes: Sizes) -> Sizes:
        return {"bits": self.max_bits}

    def _graph(self, bits: Tensor, frame: Frame) -> Tensor:
        return by_symbol(tf.cast(bits, tf.float32), frame, self.max_bits, self)


@serializable
class SymbolsToCodewords(_Layout):
    """Lays the LLRs of each symbol out as codewords: the last step of a demapper of your own.

    It works for every scheme and order, and passes gradients.

    Input: `llr`, `[draws, blocks, N, bits]` float32; `frame`. A symbol of b bits has their LLRs in
    its first b places, in the order of its label. The other places are not read.

    Output: `[codewords, max(code.lengths)]` float32, as `QamDemapper` gives it.
    """

    _axes: ClassVar = {"llr": "draws blocks N bits"}
    _gives = ("float32 codewords coded_bits",)

    def call(self, llr: Tensor, frame: Frame) -> Tensor:
        return self._run(llr=llr, frame=frame)

    def _graph(self, llr: Tensor, frame: Frame) -> Tensor:
        return by_codeword(llr, frame, self)
