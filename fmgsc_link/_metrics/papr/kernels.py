"""The PAPR meter on arrays. Rows hold real and imaginary parts in turn."""

import math

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import floats
from fmgsc_link._compute.shuffles import swap_pairs
from fmgsc_link._compute.simd import LANES, get, load, put, select, splat
from fmgsc_link._compute.slicing import chained, row_by_row, sliced


@sliced(draws="ratios waveform")
def _peak_ratios_db(ratios: Array, waveform: Array, start: int, period: int, size: int) -> None:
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
                sums = sums + square
                peaks = select(power > peaks, power, peaks)
            put(lanes, 0, sums)
            put(lanes, LANES, peaks)
            total, peak = 0.0, 0.0
            for lane in range(LANES):
                total = total + lanes[lane]
                peak = max(peak, lanes[LANES + lane])
            for i in range(at + whole, at + size, 2):
                sample = get(waveform, i) ** 2 + get(waveform, i + 1) ** 2
                total, peak = total + sample, max(peak, sample)
            ratios[draw, block] = 10 * math.log10(peak * size / 2 / total) if total else np.nan


@chained
@row_by_row
def papr_db(
    waveform: Array,
    subcarriers: int,
    cyclic_prefix: int,
    oversampling: int,
    span: int,
    skip_blocks: int,
) -> Array:
    period, delay = (subcarriers + cyclic_prefix) * oversampling, span // 2 * oversampling
    ratios = np.empty(
        (len(waveform), (waveform.shape[1] - 2 * delay) // period - skip_blocks), np.float32
    )
    first = delay + skip_blocks * period + cyclic_prefix * oversampling
    spans = first, period, subcarriers * oversampling
    _peak_ratios_db(ratios, floats(waveform), *(2 * int(n) for n in spans))
    return ratios
