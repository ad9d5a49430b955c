"""The PAPR meter."""

import math
from typing import Any, ClassVar

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import floats
from fmgsc_link._compute.framework import serializable, tf
from fmgsc_link._compute.graph import Tensor, power_of
from fmgsc_link._compute.shuffles import swap_pairs
from fmgsc_link._compute.simd import LANES, get, load, put, select, splat
from fmgsc_link._compute.slicing import chained, row_by_row, sliced
from fmgsc_link._layers.checks import Sizes
from fmgsc_link._layers.stage import Stage, require

__all__ = ["PaprMeter"]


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


@serializable
class PaprMeter(Stage):
    """Peak over mean power of each block of a shaped waveform, prefix left out, in dB.

    `span` is that of the `PulseShaper`. The first `skip_blocks`, such as pilots, are passed over.

    Input: `waveform`, as `PulseShaper` gives it. Output: `[draws, blocks]` float32; NaN where the
    block is silent.
    """

    _settings = ("subcarriers", "cyclic_prefix", "oversampling", "span", "skip_blocks")
    _axes: ClassVar = {"waveform": "draws senders? samples"}
    _kernel = staticmethod(papr_db)
    _gives = ("float32 draws senders? whole_blocks",)

    def __init__(
        self,
        subcarriers: int = 64,
        cyclic_prefix: int = 8,
        oversampling: int = 8,
        span: int = 64,
        skip_blocks: int = 0,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        fits = min(subcarriers, oversampling) > 0 and min(cyclic_prefix, span, skip_blocks) >= 0
        require(fits, self, "sizes must be positive")
        self.subcarriers = subcarriers
        self.cyclic_prefix = cyclic_prefix
        self.oversampling = oversampling
        self.span = span
        self.skip_blocks = skip_blocks
        self._period = (subcarriers + cyclic_prefix) * oversampling
        self._delay = span // 2 * oversampling
        self._start = self._delay + skip_blocks * self._period

    def call(self, waveform: Tensor) -> Tensor:
        return self._run(waveform=waveform)

    def _derived(self, sizes: Sizes) -> Sizes:
        return {
            "whole_blocks": max((sizes["samples"] - self._start - self._delay) // self._period, 0)
        }

    def _fit(self, sizes: Sizes) -> None:
        if "samples" in sizes:
            blocks, rest = divmod(sizes["samples"] - self._start - self._delay, self._period)
            require(
                blocks > 0 and not rest, self, "needs whole blocks from a PulseShaper of this span"
            )

    def _graph(self, waveform: Tensor) -> Tensor:
        power = power_of(waveform[:, self._start : tf.shape(waveform)[1] - self._delay])
        power = tf.reshape(power, [tf.shape(power)[0], -1, self._period])
        power = power[..., self.cyclic_prefix * self.oversampling :]
        peak = tf.reduce_max(power, axis=2)
        mean = tf.reduce_mean(power, axis=2)
        ratio = tf.where(mean > 0, peak, 1.0) / tf.where(mean > 0, mean, 1.0)
        return tf.where(mean > 0, 10 / math.log(10) * tf.math.log(ratio), math.nan)
