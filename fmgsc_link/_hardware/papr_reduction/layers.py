"""The layers that lower OFDM's peaks, and those that undo it in the receiver.

What a receiver must be told travels beside the signal, as `side`, without errors.
"""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import floats, plain
from fmgsc_link._compute.framework import serializable
from fmgsc_link._compute.graph import Tensor, spec
from fmgsc_link._hardware.papr_reduction import kernels
from fmgsc_link._link.checks import Sizes
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.layer import KernelStage
from fmgsc_link._waveforms.modem import steps
from fmgsc_link._waveforms.modem.kernels import work_tiles

__all__: list[str] = []
_SYMBOLS = "draws blocks N"


def _pulse_and_work(size: int, rolloff: float) -> tuple[kernels.Pulse, Array]:
    return kernels.pulse_bins(size, rolloff), work_tiles(kernels.OVERSAMPLING * size, 4)


class _Configured(KernelStage):
    def __init__(self, **kwargs: Any) -> None:
        settings = {name: kwargs.pop(name) for name in self._settings}
        super().__init__(**kwargs)
        for name, value in settings.items():
            setattr(self, name, tuple(value) if isinstance(value, list) else value)


class _Candidates(_Configured):
    """`turns` has, row after row, each candidate's phase on each subcarrier, in quarter turns."""

    _settings = ("turns", "subcarriers", "rolloff")

    def _sizes(self) -> Sizes:
        return {"N": self.subcarriers}

    @cached_property
    def _phases(self) -> Array:
        quarters = np.frombuffer(self.turns.encode(), np.uint8).reshape(-1, self.subcarriers) - ord(
            "0"
        )
        return np.array([1, 1j, -1, -1j], np.complex64)[quarters]


@serializable
class CandidateSelector(_Candidates):
    """Turns each block's symbols by the candidate of the lowest peak, and tells its number."""

    revises = ("side",)
    _axes: ClassVar = {"symbols": _SYMBOLS}

    def call(self, symbols: Tensor, frame: Frame) -> Any:
        return self._run(symbols=symbols, frame=frame)

    def compute_output_spec(self, symbols: Tensor, frame: Frame) -> Any:
        return spec("complex64", *symbols.shape), spec("float32", *symbols.shape[:2])

    def _kernel(self, symbols: Array, frame: Frame) -> tuple[Array, Array]:
        chosen, spectra = (
            np.empty(symbols.shape[:2], np.float32),
            symbols * np.sqrt(frame.power)[:, None],
        )
        kernels.choose(
            chosen, floats(spectra), self._phases, *_pulse_and_work(self.subcarriers, self.rolloff)
        )
        return symbols * self._phases[chosen.astype(int)], chosen


@serializable
class CandidateRestorer(_Candidates):
    """Undoes `CandidateSelector`."""

    _axes: ClassVar = {"symbols": _SYMBOLS, "side": "draws blocks"}

    def call(self, symbols: Tensor, side: Tensor) -> Tensor:
        return self._run(symbols=symbols, side=side)

    def compute_output_spec(self, symbols: Tensor, side: Tensor) -> Tensor:
        return spec("complex64", *symbols.shape)

    def _kernel(self, symbols: Array, side: Array) -> Array:
        return np.asarray(symbols * self._phases.conj()[side.astype(int)])


@serializable
class Compressor(_Configured):
    """Bends the waveform's amplitudes as `kernels.compress` does, and keeps each draw's power.

    The change is confined to the `band`, and `side` is the factor that restored the power. With
    `spare`, it cancels peaks on the subcarriers that carry no data, and leaves the data as it is.
    """

    revises = ("side",)
    _settings = ("cyclic_prefix", "rolloff", "band", "limit", "mu", "rounds", "spare")
    _axes: ClassVar = {"signal": "draws samples"}

    def call(self, signal: Tensor, frame: Frame) -> Any:
        return self._run(signal=signal, frame=frame)

    def compute_output_spec(self, signal: Tensor, frame: Frame) -> Any:
        return spec("complex64", *signal.shape), spec("float32", signal.shape[0], 1)

    def _kernel(self, signal: Array, frame: Frame) -> tuple[Array, Array]:
        size = frame.labels.shape[1]
        spectra, free = (
            steps.spectra_of(signal, size, self.cyclic_prefix),
            np.zeros(frame.labels.shape, np.float32),
        )
        free[:, list(self.band)] = 1
        if self.spare:
            free *= frame.labels == 0
            search = float(self.limit), self.rounds, *_pulse_and_work(size, self.rolloff)
            kernels.cancel_peaks(floats(spectra), free, *search)
            return steps.signal_of(spectra, self.cyclic_prefix), np.ones(
                (len(signal), 1), np.float32
            )
        before = _energy(spectra)
        curve = float(self.limit), float(self.mu), self.rounds, False
        kernels.compress(floats(spectra), free, *curve, *_pulse_and_work(size, self.rolloff))
        scale = np.sqrt((before + 1e-20) / (_energy(spectra) + 1e-20)).astype(np.float32)
        spectra *= scale[:, None, None]
        return steps.signal_of(spectra, self.cyclic_prefix), scale[:, None]


def _energy(spectra: Array) -> Array:
    return np.asarray(
        np.einsum("dbn,dbn->db", floats(spectra), floats(spectra)).sum(axis=1, dtype=float)
    )


@serializable
class Expander(_Configured):
    """Undoes the μ-law of `Compressor` on symbols that the demodulator has divided by `gain`."""

    _settings = ("rolloff", "mu", "rounds", "gain")
    _axes: ClassVar = {"symbols": _SYMBOLS, "side": "draws 1"}

    def call(self, symbols: Tensor, frame: Frame, side: Tensor) -> Tensor:
        return self._run(symbols=symbols, frame=frame, side=side)

    def compute_output_spec(self, symbols: Tensor, frame: Frame, side: Tensor) -> Tensor:
        return spec("complex64", *symbols.shape)

    def _kernel(self, symbols: Array, frame: Frame, side: Array) -> Array:
        amplitudes, loaded = np.sqrt(frame.power), plain(frame.labels > 0, np.float32)
        spectra = symbols * (amplitudes * (np.float32(self.gain) / side))[:, None]
        curve = 0.0, float(self.mu), self.rounds, True
        kernels.compress(
            floats(spectra), loaded, *curve, *_pulse_and_work(symbols.shape[2], self.rolloff)
        )
        return np.asarray(spectra * (loaded / np.maximum(amplitudes, 1e-20))[:, None])
