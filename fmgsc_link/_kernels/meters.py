"""What the link measures. Signals hold real and imaginary parts in turn."""

import math

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._kernels.jit import kernel
from fmgsc_link._kernels.simd import LANES, get, load, put, select, splat, swap_pairs
from fmgsc_link._kernels.slicing import sliced


@kernel
def count_differences(sent: Array, decoded: Array) -> Array:
    """The number of places at which each pair of rows differs."""
    rows, size = sent.shape
    counts = np.empty(rows, np.int32)
    for row in range(rows):
        count = np.int32(0)
        for i in range(row * size, (row + 1) * size):
            count = np.int32(count + np.int32(get(sent, i) != get(decoded, i)))
        counts[row] = count
    return counts


@sliced(draws="means sent equalized variance")
def squared_errors(means: Array, sent: Array, equalized: Array, variance: Array) -> None:
    """The mean over blocks of |MMSE output − symbol|², for each draw and subcarrier."""
    draws, blocks, size = sent.shape
    means[:] = 0
    bias, total = np.empty(size, np.float32), np.empty(size, np.float32)
    whole = size - size % (2 * LANES)
    for draw in range(draws):
        for n in range(size // 2):
            bias[2 * n] = bias[2 * n + 1] = 1 / (1 + variance[draw, n])
        for first in range(0, blocks, 1024):  # Short sums, so that float32 loses nothing.
            start = (draw * blocks + first) * size
            end = start + min(1024, blocks - first) * size
            for i in range(0, whole, 2 * LANES):
                a = b = splat(np.float32(0))
                for at in range(start + i, end, size):
                    x = load(equalized, at) * load(bias, i) - load(sent, at)
                    y = load(equalized, at + LANES) * load(bias, i + LANES) - load(sent, at + LANES)
                    a, b = a + x * x, b + y * y
                put(total, i, a)
                put(total, i + LANES, b)
            for i in range(whole, size):
                total[i] = 0
                for at in range(start + i, end, size):
                    total[i] += (get(equalized, at) * bias[i] - get(sent, at)) ** 2
            for n in range(size // 2):
                means[draw, n] += (total[2 * n] + total[2 * n + 1]) / blocks


@sliced(draws="ratios waveform")
def peak_ratios_db(ratios: Array, waveform: Array, start: int, period: int, size: int) -> None:
    """Peak over mean power of `size` values from `start + block × period`; NaN for silence."""
    lanes = np.empty(2 * LANES, np.float32)
    whole = size // LANES * LANES
    for draw in range(len(waveform)):
        for block in range(ratios.shape[1]):
            at = draw * waveform.shape[1] + start + block * period
            sums = peaks = splat(np.float32(0))
            for i in range(at, at + whole, LANES):
                square = load(waveform, i) * load(waveform, i)
                power = square + swap_pairs(square)
                sums, peaks = sums + square, select(power > peaks, power, peaks)
            put(lanes, 0, sums)
            put(lanes, LANES, peaks)
            total, peak = 0.0, 0.0
            for lane in range(LANES):
                total, peak = total + lanes[lane], max(peak, lanes[LANES + lane])
            for i in range(at + whole, at + size, 2):
                sample = get(waveform, i) ** 2 + get(waveform, i + 1) ** 2
                total, peak = total + sample, max(peak, sample)
            ratios[draw, block] = 10 * math.log10(peak * size / 2 / total) if total else np.nan
