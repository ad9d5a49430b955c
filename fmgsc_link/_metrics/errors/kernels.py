"""The error meters on arrays. Signals hold real and imaginary parts in turn."""

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import floats
from fmgsc_link._compute.simd import LANES, get, load, put
from fmgsc_link._compute.slicing import chained, sliced
from fmgsc_link._link.code import wrong_bits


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
