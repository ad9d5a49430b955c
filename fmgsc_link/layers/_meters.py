"""Layers that measure: bit errors, symbol error power and PAPR."""

import math
from typing import Any, ClassVar

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._kernels import meters
from fmgsc_link.layers._checks import Sizes
from fmgsc_link.layers._framework import serializable, tf
from fmgsc_link.layers._stage import Stage, Tensor, floats, power_of, require, spec, to_complex


@serializable
class ErrorCounter(Stage):
    """The wrong bits in each codeword. Only rows with `frame.is_data` count towards a BER.

    Input: `bits` and `decoded`, `[codewords, codeword_bits]` uint8. Output: `[codewords]` int32.
    """

    _axes: ClassVar = {"bits": "codewords codeword_bits", "decoded": "codewords codeword_bits"}

    def call(self, bits: Tensor, decoded: Tensor) -> Tensor:
        return self._run(bits=bits, decoded=decoded)

    def compute_output_spec(self, bits: Tensor, decoded: Tensor) -> Tensor:
        return spec("int32", bits.shape[0])

    def _kernel(self, bits: Array, decoded: Array) -> Array:
        return meters.count_differences(bits, decoded)

    def _graph(self, bits: Tensor, decoded: Tensor) -> Tensor:
        return tf.reduce_sum(tf.cast(bits != decoded, tf.int32), axis=1)


@serializable
class SymbolErrorMeter(Stage):
    """The squared error of the MMSE output, bias included, whose mean in a group is 1/(1 + γ).

    Input: `symbols` and `equalized`, `[draws, blocks, N]` complex64; `variance`, `[draws, N]`.

    Output: `[draws, N]` float32, the mean over the blocks.
    """

    _chains = True
    _axes: ClassVar = {
        "symbols": "draws blocks N",
        "equalized": "draws blocks N",
        "variance": "draws N",
    }

    def call(self, symbols: Tensor, equalized: Tensor, variance: Tensor) -> Tensor:
        return self._run(symbols=symbols, equalized=equalized, variance=variance)

    def compute_output_spec(self, symbols: Tensor, equalized: Tensor, variance: Tensor) -> Tensor:
        return spec("float32", *variance.shape)

    def _kernel(self, symbols: Array, equalized: Array, variance: Array) -> Array:
        means = np.empty(variance.shape, np.float32)
        meters.squared_errors(means, floats(symbols), floats(equalized), variance)
        return means

    def _graph(self, symbols: Tensor, equalized: Tensor, variance: Tensor) -> Tensor:
        error = equalized * to_complex(1 / (1 + variance))[:, None] - symbols
        return tf.reduce_mean(power_of(error), axis=1)


@serializable
class PaprMeter(Stage):
    """Peak over mean power of each block of a shaped waveform, prefix left out, in dB.

    `span` is that of the `PulseShaper`. The first `skip_blocks`, such as pilots, are passed over.

    Input: `waveform`, as `PulseShaper` gives it. Output: `[draws, blocks]` float32; NaN where the
    block is silent.
    """

    _settings = ("subcarriers", "cyclic_prefix", "oversampling", "span", "skip_blocks")
    _chains = True
    _axes: ClassVar = {"waveform": "draws samples"}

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
        self.subcarriers, self.cyclic_prefix = subcarriers, cyclic_prefix
        self.oversampling, self.span, self.skip_blocks = oversampling, span, skip_blocks
        self._period = (subcarriers + cyclic_prefix) * oversampling
        self._delay = span // 2 * oversampling
        self._start = self._delay + skip_blocks * self._period

    def call(self, waveform: Tensor) -> Tensor:
        return self._run(waveform=waveform)

    def compute_output_spec(self, waveform: Tensor) -> Tensor:
        draws, samples = waveform.shape
        blocks = samples and (samples - self._start - self._delay) // self._period
        return spec("float32", draws, blocks and max(blocks, 0))

    def _fit(self, sizes: Sizes) -> None:
        if "samples" in sizes:
            blocks, rest = divmod(sizes["samples"] - self._start - self._delay, self._period)
            require(
                blocks > 0 and not rest, self, "needs whole blocks from a PulseShaper of this span"
            )

    def _kernel(self, waveform: Array) -> Array:
        blocks = (waveform.shape[1] - self._start - self._delay) // self._period
        first = self._start + self.cyclic_prefix * self.oversampling
        size = self.subcarriers * self.oversampling
        spans = first, self._period, size
        ratios = np.empty((len(waveform), blocks), np.float32)
        meters.peak_ratios_db(ratios, floats(waveform), *(2 * int(n) for n in spans))
        return ratios

    def _graph(self, waveform: Tensor) -> Tensor:
        power = power_of(waveform[:, self._start : tf.shape(waveform)[1] - self._delay])
        power = tf.reshape(power, [tf.shape(power)[0], -1, self._period])
        power = power[..., self.cyclic_prefix * self.oversampling :]
        peak, mean = tf.reduce_max(power, axis=2), tf.reduce_mean(power, axis=2)
        ratio = tf.where(mean > 0, peak, 1.0) / tf.where(mean > 0, mean, 1.0)
        return tf.where(mean > 0, 10 / math.log(10) * tf.math.log(ratio), math.nan)
