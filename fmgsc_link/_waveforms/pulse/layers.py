"""Pulse shaping and windowing, and the filters that undo them."""

import math
from typing import Any, ClassVar

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import plain
from fmgsc_link._compute.framework import serializable, tf
from fmgsc_link._compute.graph import Tensor
from fmgsc_link._layers.checks import Sizes
from fmgsc_link._layers.stage import Stage, require
from fmgsc_link._waveforms.pulse import kernels, windowed
from fmgsc_link._waveforms.pulse.rrc import default_span, phases, rrc_taps

__all__ = ["MatchedFilter", "PulseShaper"]


class _Upsampler(Stage):
    """From the symbol rate to the waveform, with transients of `span` symbols in all."""

    oversampling: int
    span: int
    _axes: ClassVar = {"signal": "draws senders? samples"}
    _gives = ("complex64 draws senders? oversampled",)

    def call(self, signal: Tensor) -> Tensor:
        return self._run(signal=signal)

    def _derived(self, sizes: Sizes) -> Sizes:
        return {"oversampled": (sizes["samples"] + self.span) * self.oversampling}


class _Downsampler(Stage):
    """The reverse."""

    oversampling: int
    span: int
    _axes: ClassVar = {"waveform": "draws senders? samples"}
    _gives = ("complex64 draws senders? symbols",)

    def call(self, waveform: Tensor) -> Tensor:
        return self._run(waveform=waveform)

    def _derived(self, sizes: Sizes) -> Sizes:
        return {"symbols": max(sizes["samples"] // self.oversampling - self.span, 0)}


class _Pulse(Stage):
    _settings = ("rolloff", "oversampling", "span")

    def __init__(
        self, rolloff: float = 0.1, oversampling: int = 8, span: int | None = None, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.rolloff = rolloff
        self.oversampling = oversampling
        self.span = default_span(rolloff) if span is None else span
        self.taps = rrc_taps(rolloff, oversampling, self.span)
        self._phases = phases(rolloff, oversampling, self.span)


def _correlate(signal: Tensor, weights: Array) -> Tensor:
    """A real filter `[length, inputs, outputs]` on complex `[draws, time, inputs]`."""
    parts = tf.math.real(signal), tf.math.imag(signal)
    return tf.complex(
        *(tf.nn.conv1d(part, plain(weights, np.float32), 1, "VALID") for part in parts)
    )


@serializable
class PulseShaper(_Pulse, _Upsampler):
    """Oversamples and filters with an RRC pulse, keeping the mean power of a sample.

    `span` is the filter's length in symbols: 64 by default at roll-off 0.1, and more below that.
    The attribute `taps` has the pulse at unit energy.

    Input: `signal`, `[draws, samples]` complex64.

    Output: `[draws, (samples + span) × oversampling]` complex64, with both transients. Input
    sample m peaks at (m + span/2) × oversampling.
    """

    _kernel = staticmethod(kernels.shape)

    def _graph(self, signal: Tensor) -> Tensor:
        padded = tf.pad(signal, [[0, 0], [self.span, self.span]])[..., None]
        waveform = _correlate(padded, self._phases.T[::-1, None] * math.sqrt(self.oversampling))
        return tf.reshape(waveform, [tf.shape(signal)[0], -1])


@serializable
class MatchedFilter(_Pulse, _Downsampler):
    """Filters with the RRC pulse and samples at the symbol rate: the inverse of `PulseShaper`.

    White noise of variance σ² × oversampling at the input has variance σ² at the output.

    Input: `waveform`, `[draws, (samples + span) × oversampling]` complex64.

    Output: `[draws, samples]` complex64.
    """

    _kernel = staticmethod(kernels.match)

    def _fit(self, sizes: Sizes) -> None:
        if "samples" in sizes:
            steps, rest = divmod(sizes["samples"], self.oversampling)
            require(
                steps > self.span and not rest, self, "needs a waveform as PulseShaper gives it"
            )

    def _graph(self, waveform: Tensor) -> Tensor:
        parts = tf.reshape(waveform, [tf.shape(waveform)[0], -1, self.oversampling])
        return _correlate(parts, self._phases.T[..., None] / math.sqrt(self.oversampling))[..., 0]


class _Windowed(Stage):
    _settings = ("subcarriers", "cyclic_prefix", "oversampling", "span", "window", "offset")

    def __init__(
        self,
        subcarriers: int,
        cyclic_prefix: int,
        oversampling: int,
        span: int,
        window: int,
        offset: int,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.subcarriers = subcarriers
        self.cyclic_prefix = cyclic_prefix
        self.oversampling = oversampling
        self.span = span
        self.window = window
        self.offset = offset


@serializable
class WindowedShaper(_Windowed, _Upsampler):
    """In place of `PulseShaper`: a longer IDFT, and ramps of `window` samples between blocks."""

    _kernel = staticmethod(windowed.shape)


@serializable
class Downconverter(_Windowed, _Downsampler):
    """In place of `MatchedFilter`: the inverse of `WindowedShaper`, but for its ramps."""

    _kernel = staticmethod(windowed.match)
