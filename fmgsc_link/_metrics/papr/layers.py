"""The PAPR meter."""

import math
from typing import Any, ClassVar

from fmgsc_link._compute.framework import serializable, tf
from fmgsc_link._compute.graph import Tensor, power_of
from fmgsc_link._link.checks import Sizes
from fmgsc_link._link.layer import Stage, require
from fmgsc_link._metrics.papr import kernels

__all__ = ["PaprMeter"]


@serializable
class PaprMeter(Stage):
    """Peak over mean power of each block of a shaped waveform, prefix left out, in dB.

    `span` is that of the `PulseShaper`. The first `skip_blocks`, such as pilots, are passed over.

    Input: `waveform`, as `PulseShaper` gives it. Output: `[draws, blocks]` float32; NaN where the
    block is silent.
    """

    _settings = ("subcarriers", "cyclic_prefix", "oversampling", "span", "skip_blocks")
    _axes: ClassVar = {"waveform": "draws senders? samples"}
    _kernel = staticmethod(kernels.papr_db)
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
