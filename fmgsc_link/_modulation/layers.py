"""The adaptive QAM mapper and soft demapper, and the layout of bits on symbols."""

from typing import Any, ClassVar

import numpy as np

from fmgsc_link._common import MAX_BITS_PER_SYMBOL
from fmgsc_link._compute.buffers import by_block
from fmgsc_link._compute.framework import serializable, tf
from fmgsc_link._compute.graph import Tensor, spec
from fmgsc_link._link.frame import Frame, symbol_shape
from fmgsc_link._link.layer import Stage, require
from fmgsc_link._modulation import demapping, mapping
from fmgsc_link._modulation.constellation import points, spacings
from fmgsc_link._modulation.layout import by_codeword, by_symbol

__all__ = ["CodewordsToSymbols", "QamDemapper", "QamMapper", "SymbolsToCodewords"]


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

    def call(self, bits: Tensor, frame: Frame) -> Tensor:
        return self._run(bits=bits, frame=frame)

    def compute_output_spec(self, bits: Tensor, frame: Frame) -> Tensor:
        return spec("complex64", *symbol_shape(frame))

    def _graph(self, bits: Tensor, frame: Frame) -> Tensor:
        levels = by_symbol(tf.cast(bits > 0, tf.int32), frame, MAX_BITS_PER_SYMBOL, self)
        labels = tf.reduce_sum(levels * 2 ** np.arange(MAX_BITS_PER_SYMBOL, dtype=np.int32), axis=3)
        first = tf.bitwise.left_shift(1, frame.bits_per_symbol)[:, None]
        return tf.gather(points(), first + labels)


@serializable
class QamDemapper(Stage):
    """Exact max-log LLRs, at a cost that grows with the bits a symbol and not with the points.

    Input: `symbols`, `[draws, blocks, N]` complex64, unbiased; `variance` of their error,
    float32, `[draws, N]` or one for each symbol; `frame`.

    Output: `[codewords, max(code.lengths)]` float32; 0 where no bit was sent.
    """

    _axes: ClassVar = {"symbols": "draws blocks N", "variance": "draws blocks? N"}
    _kernel = staticmethod(demapping.demap)

    def call(self, symbols: Tensor, variance: Tensor, frame: Frame) -> Tensor:
        return self._run(symbols=symbols, variance=variance, frame=frame)

    def compute_output_spec(self, symbols: Tensor, variance: Tensor, frame: Frame) -> Tensor:
        return spec("float32", frame.codewords.shape[0], frame.extent.shape[1])

    def _graph(self, symbols: Tensor, variance: Tensor, frame: Frame) -> Tensor:
        order = frame.bits_per_symbol[:, None]
        spacing = tf.gather(spacings().astype(np.float32), order)
        weight = 4 * spacing**2 / by_block(variance)
        x, y, levels = tf.math.real(symbols) / spacing, tf.math.imag(symbols) / spacing, []
        for level in range(MAX_BITS_PER_SYMBOL):
            half = tf.cast(
                tf.bitwise.left_shift(1, tf.maximum(order - 1 - level, 0) // 2), tf.float32
            )
            inner = tf.stop_gradient(tf.minimum(tf.floor(tf.abs(x) / 2), half - 1))
            levels.append((inner + 1) * (inner * tf.sign(x) - x) * weight)
            x, y = y, half - tf.abs(x)
        return by_codeword(tf.stack(levels, axis=3), frame, self)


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

    def __init__(self, max_bits: int = MAX_BITS_PER_SYMBOL, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.max_bits = max_bits

    def call(self, bits: Tensor, frame: Frame) -> Tensor:
        return self._run(bits=bits, frame=frame)

    def compute_output_spec(self, bits: Tensor, frame: Frame) -> Tensor:
        return spec("float32", *symbol_shape(frame), self.max_bits)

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

    def call(self, llr: Tensor, frame: Frame) -> Tensor:
        return self._run(llr=llr, frame=frame)

    def compute_output_spec(self, llr: Tensor, frame: Frame) -> Tensor:
        return spec("float32", frame.codewords.shape[0], frame.extent.shape[1])

    def _graph(self, llr: Tensor, frame: Frame) -> Tensor:
        return by_codeword(llr, frame, self)
