"""The power amplifier."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.framework import serializable, tf
from fmgsc_link._compute.graph import Tensor, power_of, spec, to_complex
from fmgsc_link._compute.operations import Operations
from fmgsc_link._compute.shortcuts import shortcut
from fmgsc_link._hardware.amplifier import filtered, kernels
from fmgsc_link._layers.arguments import DTYPES
from fmgsc_link._layers.stage import PlainStage, Stage, require
from fmgsc_link._waveforms.pulse.kernels import match, shape

__all__ = ["Amplifier"]

DTYPES["output_gain"] = "float32"

shortcut(filtered.shape_amplify_match, after=[shape, kernels.amplify])(match)


@serializable
class Amplifier(Stage):
    """Rapp's memoryless amplifier: y = x / (1 + (|x|/A)^(2p))^(1/2p), with unit small-signal gain.

    The saturation power A² lies `backoff_db` above 1, the mean power of a fully loaded waveform.
    `smoothness` is p; None gives the soft limiter, which clips at A. See Rapp, "Effects of
    HPA-nonlinearity on a 4-DPSK/OFDM-signal for a digital sound broadcasting system", 1991.

    Input: `waveform`, complex64 of any shape. Output: the same shape.
    """

    _settings = ("backoff_db", "smoothness")
    _kernel = staticmethod(kernels.amplify)

    def __init__(
        self, backoff_db: float = 6.0, smoothness: float | None = 2.0, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        require(smoothness is None or smoothness > 0, self, "smoothness must be positive")
        require(abs(backoff_db) < 300, self, "backoff_db must be between -300 and 300")
        self.backoff_db = backoff_db
        self.smoothness = smoothness

    def call(self, waveform: Tensor) -> Tensor:
        return self._run(waveform=waveform)

    def compute_output_spec(self, waveform: Tensor) -> Tensor:
        return spec("complex64", *waveform.shape)

    def _graph(self, waveform: Tensor) -> Tensor:
        drive = tf.math.log(power_of(waveform) / 10 ** (self.backoff_db / 10) + 1e-30)
        p = self.smoothness
        excess = tf.nn.relu(drive) if p is None else tf.math.softplus(p * drive) / p
        return waveform * to_complex(tf.exp(-excess / 2))


@serializable
class CurveAmplifier(Stage):
    """Any model of `curves`, whose `tables` hold real and imaginary parts in turn.

    Its input saturates `backoff_db` above 1. The taps of its memory are `spacing` samples apart.
    """

    _settings = ("tables", "backoff_db", "spacing")

    def __init__(
        self, tables: Sequence[Sequence[float]], backoff_db: float, spacing: float, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.tables = tuple(map(tuple, tables))
        self.backoff_db = backoff_db
        self.spacing = spacing
        self._tables = np.array(tables, np.float32).view(np.complex64)

    def call(self, waveform: Tensor) -> Tensor:
        return self._run(waveform=waveform)

    def compute_output_spec(self, waveform: Tensor) -> Tensor:
        return spec("complex64", *waveform.shape)

    def _kernel(self, waveform: Array) -> Array:
        return kernels.through_curves(waveform, self._tables, self.backoff_db, self.spacing)

    def _graph(self, waveform: Tensor) -> Tensor:
        table, steps = self._tables[0], self._tables.shape[1] - 1
        rest = 1 / (1 + tf.sqrt(power_of(waveform) + 1e-30) * 10 ** (-self.backoff_db / 20))
        place = (1 - rest) * steps
        whole = tf.minimum(tf.floor(place), steps - 1)
        start, slope = (tf.gather(x, tf.cast(whole, tf.int32)) for x in (table, np.diff(table)))
        return waveform * (start + slope * to_complex(place - whole)) * to_complex(rest)


@serializable
class Gain(PlainStage):
    """Multiplies a waveform by a `factor`."""

    _settings = ("factor",)
    _axes: ClassVar = {"waveform": "draws senders? samples"}
    _gives = ("complex64 draws senders? samples",)

    def __init__(self, factor: float, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.factor = factor

    def call(self, waveform: Tensor) -> Tensor:
        return self._run(waveform=waveform)

    def apply(self, _: Operations, waveform: Tensor) -> Tensor:
        return waveform * self.factor


@serializable
class OutputGain(PlainStage):
    """Multiplies each draw's signal by its `output_gain`."""

    _axes: ClassVar = {"signal": "draws senders? samples", "output_gain": "draws"}
    _gives = ("complex64 draws senders? samples",)

    def call(self, signal: Tensor, output_gain: Tensor) -> Tensor:
        return self._run(signal=signal, output_gain=output_gain)

    def apply(self, ops: Operations, signal: Tensor, output_gain: Tensor) -> Tensor:
        shape = -1, *[1] * (len(signal.shape) - 1)
        return signal * ops.as_complex(ops.reshape(output_gain, shape))
