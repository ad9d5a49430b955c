"""The layers that lower OFDM's peaks, and those that undo it in the receiver.

What a receiver must be told travels beside the signal, as `side`, without errors.
"""

from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import floats, plain
from fmgsc_link._compute.framework import serializable
from fmgsc_link._compute.graph import Tensor
from fmgsc_link._hardware.papr_reduction import kernels
from fmgsc_link._link.arguments import DTYPES
from fmgsc_link._link.checks import Sizes
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.layer import Stage
from fmgsc_link._waveforms.modem import former
from fmgsc_link._waveforms.modem.kernels import work_tiles

__all__: list[str] = []
DTYPES["side"] = "float32"
_SYMBOLS = "draws blocks N"


def _pulse_and_work(size: int, rolloff: float) -> tuple[kernels.Pulse, Array]:
    return kernels.pulse_bins(size, rolloff), work_tiles(kernels.OVERSAMPLING * size, 4)


def _frozen(value: Any) -> Any:
    """Keras would search a list for layers, entry by entry."""
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


class _Configured(Stage):
    def __init__(self, **kwargs: Any) -> None:
        settings = {name: kwargs.pop(name) for name in self._settings}
        super().__init__(**kwargs)
        for name, value in settings.items():
            setattr(self, name, _frozen(value))


class _Candidates(_Configured):
    """`turns` is `[candidates, N]`: each one's phase on each subcarrier, in quarter turns."""

    _settings = ("turns", "subcarriers", "rolloff")

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        if isinstance(config["turns"], str):  # Format 1 has all rows as one string of digits.
            turns = np.array(list(config["turns"]), int).reshape(-1, config["subcarriers"])
            config = config | {"turns": turns.tolist()}
        return cls(**config)

    def _sizes(self) -> Sizes:
        return {"N": self.subcarriers}

    @cached_property
    def _phases(self) -> Array:
        return np.take(np.array([1, 1j, -1, -1j], np.complex64), np.array(self.turns))


@serializable
class CandidateSelector(_Candidates):
    """Turns each block's symbols by the candidate of the lowest peak, and tells its number.

    Selected mapping: Bäuml, Fischer and Huber, Electronics Letters, 1996. Partial transmit
    sequences: Müller and Huber, Electronics Letters, 1997.
    """

    revises = ("side",)
    _axes: ClassVar = {"symbols": _SYMBOLS}
    _gives = ("complex64 draws blocks N", "float32 draws blocks")

    def call(self, symbols: Tensor, frame: Frame) -> Any:
        return self._run(symbols=symbols, frame=frame)

    def _kernel(self, symbols: Array, frame: Frame) -> tuple[Array, Array]:
        chosen = np.empty(symbols.shape[:2], np.float32)
        spectra = symbols * np.sqrt(frame.power)[:, None]
        kernels.choose(
            chosen, floats(spectra), self._phases, *_pulse_and_work(self.subcarriers, self.rolloff)
        )
        return symbols * self._phases[chosen.astype(int)], chosen


@serializable
class CandidateRestorer(_Candidates):
    """Undoes `CandidateSelector`."""

    _axes: ClassVar = {"symbols": _SYMBOLS, "side": "draws blocks"}
    _gives = ("complex64 draws blocks N",)

    def call(self, symbols: Tensor, side: Tensor) -> Tensor:
        return self._run(symbols=symbols, side=side)

    def _kernel(self, symbols: Array, side: Array) -> Array:
        return np.asarray(symbols * self._phases.conj()[side.astype(int)])


@serializable
class GridCompressor(_Configured):
    """Bends the waveform's amplitudes as `kernels.compress` does, and keeps each draw's power.

    The change is confined to the `band`, and `side` is the factor that restored the power. With
    `spare`, it cancels peaks on the subcarriers that carry no data, and leaves the data as it is.
    """

    revises = ("side",)
    _settings = ("rolloff", "band", "limit", "mu", "rounds", "spare")
    _axes: ClassVar = {"grid": "draws time N"}
    _gives = ("complex64 draws time N", "float32 draws 1")

    def call(self, grid: Tensor, frame: Frame) -> Any:
        return self._run(grid=grid, frame=frame)

    def _kernel(self, grid: Array, frame: Frame) -> tuple[Array, Array]:
        bent = grid.copy()
        tools = _pulse_and_work(grid.shape[2], self.rolloff)
        free = np.zeros(frame.labels.shape, np.float32)
        free[:, list(self.band)] = 1
        if self.spare:
            free *= frame.labels == 0
            kernels.cancel_peaks(floats(bent), free, float(self.limit), self.rounds, *tools)
            return bent, np.ones((len(grid), 1), np.float32)
        curve = float(self.limit), float(self.mu), self.rounds, False
        kernels.compress(floats(bent), free, *curve, *tools)
        scale = np.sqrt((_energy(grid) + 1e-20) / (_energy(bent) + 1e-20)).astype(np.float32)
        bent *= scale[:, None, None]
        return bent, scale[:, None]


@serializable
class Compressor(former.InTime):
    """As saved models of format 1 have it."""

    revises = ("side",)
    _make = GridCompressor

    def call(self, signal: Tensor, frame: Frame) -> Any:
        grid, side = self._inner(self._to_grid(signal, frame.labels.shape[1]), frame)
        return self._to_samples(grid), side


def _energy(spectra: Array) -> Array:
    return np.asarray(
        np.einsum("dbn,dbn->db", floats(spectra), floats(spectra)).sum(axis=1, dtype=float)
    )


@serializable
class Expander(_Configured):
    """Undoes the μ-law of `GridCompressor` on symbols that the equaliser has divided by `gain`."""

    _settings = ("rolloff", "mu", "rounds", "gain")
    _axes: ClassVar = {"symbols": _SYMBOLS, "side": "draws 1"}
    _gives = ("complex64 draws blocks N",)

    def call(self, symbols: Tensor, frame: Frame, side: Tensor) -> Tensor:
        return self._run(symbols=symbols, frame=frame, side=side)

    def _kernel(self, symbols: Array, frame: Frame, side: Array) -> Array:
        amplitudes = np.sqrt(frame.power)
        loaded = plain(frame.labels > 0, np.float32)
        spectra = symbols * (amplitudes * (np.float32(self.gain) / side))[:, None]
        curve = 0.0, float(self.mu), self.rounds, True
        kernels.compress(
            floats(spectra), loaded, *curve, *_pulse_and_work(symbols.shape[2], self.rolloff)
        )
        return np.asarray(spectra * (loaded / np.maximum(amplitudes, 1e-20))[:, None])
