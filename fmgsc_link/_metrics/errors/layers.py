"""The meters of bit errors and of the symbols' error power."""

from typing import ClassVar

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import by_block, floats
from fmgsc_link._compute.framework import serializable, tf
from fmgsc_link._compute.graph import Tensor, power_of, to_complex
from fmgsc_link._compute.simd import LANES, get, load, put
from fmgsc_link._compute.slicing import chained, sliced
from fmgsc_link._layers.stage import Stage
from fmgsc_link._link.code import wrong_bits

__all__ = ["ErrorCounter", "SymbolErrorMeter"]


def count_errors(bits: Array, decoded: Array) -> Array:
    """The number of places at which each pair of rows differs."""
    return wrong_bits(bits, decoded, np.full(len(bits), bits.shape[1]))


@sliced(draws="means sent equalized variance")
def _squared_errors(means: Array, sent: Array, equalized: Array, variance: Array) -> None:
    """The mean over blocks of |MMSE output − symbol|², for each draw and subcarrier."""
    draws, blocks, size = sent.shape
    means[:] = 0
    bias, total = np.empty(size, np.float32), np.empty(size, np.float32)
    whole = size - size % LANES
    for draw in range(draws):
        for n in range(size // 2):
            bias[2 * n] = bias[2 * n + 1] = 1 / (1 + variance[draw, n])
        for first in range(0, blocks, 1024):  # Short sums, so that float32 loses nothing.
            start = (draw * blocks + first) * size
            total[:] = 0
            for at in range(start, start + min(1024, blocks - first) * size, size):
                for i in range(0, whole, LANES):
                    error = load(equalized, at + i) * load(bias, i) - load(sent, at + i)
                    put(total, i, load(total, i) + error * error)
                for i in range(whole, size):
                    total[i] += (get(equalized, at + i) * bias[i] - get(sent, at + i)) ** 2
            for n in range(size // 2):
                means[draw, n] += (total[2 * n] + total[2 * n + 1]) / blocks


@sliced(draws="means sent equalized variance")
def _squared_errors_by_block(means: Array, sent: Array, equalized: Array, variance: Array) -> None:
    """The same, where each block has its own variance."""
    draws, blocks, size = variance.shape
    total = np.empty(size)
    for draw in range(draws):
        total[:] = 0
        for first in range(draw * blocks * size, (draw + 1) * blocks * size, size):
            for n in range(size):
                at = 2 * (first + n)
                bias = np.float32(1) / (np.float32(1) + get(variance, first + n))
                x = get(equalized, at) * bias - get(sent, at)
                y = get(equalized, at + 1) * bias - get(sent, at + 1)
                put(total, n, get(total, n) + (x * x + y * y))
        for n in range(size):
            means[draw, n] = total[n] / blocks


@chained
def symbol_errors(symbols: Array, equalized: Array, variance: Array) -> Array:
    means = np.empty((len(variance), variance.shape[-1]), np.float32)
    add = _squared_errors if variance.ndim == 2 else _squared_errors_by_block
    add(means, floats(symbols), floats(equalized), variance)
    return means


@serializable
class ErrorCounter(Stage):
    """The wrong bits in each codeword. Only rows with `frame.is_data` count towards a BER.

    Input: `bits` and `decoded`, `[codewords, codeword_bits]` uint8. Output: `[codewords]` int32.
    """

    _axes: ClassVar = {"bits": "codewords codeword_bits", "decoded": "codewords codeword_bits"}
    _kernel = staticmethod(count_errors)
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
    _kernel = staticmethod(symbol_errors)
    _gives = ("float32 draws N",)

    def call(self, symbols: Tensor, equalized: Tensor, variance: Tensor) -> Tensor:
        return self._run(symbols=symbols, equalized=equalized, variance=variance)

    def _graph(self, symbols: Tensor, equalized: Tensor, variance: Tensor) -> Tensor:
        error = equalized * to_complex(1 / (1 + by_block(variance))) - symbols
        return tf.reduce_mean(power_of(error), axis=1)
