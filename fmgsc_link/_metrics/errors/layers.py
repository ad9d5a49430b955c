"""The meters of bit errors and of the symbols' error power."""

from typing import ClassVar

from fmgsc_link._compute.buffers import by_block
from fmgsc_link._compute.framework import serializable, tf
from fmgsc_link._compute.graph import Tensor, power_of, to_complex
from fmgsc_link._link.layer import Stage
from fmgsc_link._metrics.errors import kernels

__all__ = ["ErrorCounter", "SymbolErrorMeter"]


@serializable
class ErrorCounter(Stage):
    """The wrong bits in each codeword. Only rows with `frame.is_data` count towards a BER.

    Input: `bits` and `decoded`, `[codewords, codeword_bits]` uint8. Output: `[codewords]` int32.
    """

    _axes: ClassVar = {"bits": "codewords codeword_bits", "decoded": "codewords codeword_bits"}
    _kernel = staticmethod(kernels.count_errors)
    _gives = ("int32 codewords",)

    def call(self, bits: Tensor, decoded: Tensor) -> Tensor:
        return self._run(bits=bits, decoded=decoded)

    def _graph(self, bits: Tensor, decoded: Tensor) -> Tensor:
        return tf.reduce_sum(tf.cast(bits != decoded, tf.int32), axis=1)


@serializable
class SymbolErrorMeter(Stage):
    """The squared error of the MMSE output, bias included, whose mean in a group is 1/(1 + γ).

    Input: `symbols` and `equalized`, `[draws, blocks, N]` complex64; `variance`, as
    `QamDemapper` takes it.

    Output: `[draws, N]` float32, the mean over the blocks.
    """

    _axes: ClassVar = {
        "symbols": "draws blocks N",
        "equalized": "draws blocks N",
        "variance": "draws blocks? N",
    }
    _kernel = staticmethod(kernels.symbol_errors)
    _gives = ("float32 draws N",)

    def call(self, symbols: Tensor, equalized: Tensor, variance: Tensor) -> Tensor:
        return self._run(symbols=symbols, equalized=equalized, variance=variance)

    def _graph(self, symbols: Tensor, equalized: Tensor, variance: Tensor) -> Tensor:
        error = equalized * to_complex(1 / (1 + by_block(variance))) - symbols
        return tf.reduce_mean(power_of(error), axis=1)
