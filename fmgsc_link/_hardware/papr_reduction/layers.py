"""The layers that lower a waveform's peaks, and those that undo it in the receiver.

What a receiver must be told travels beside the signal, as `side`, without errors.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import floats, plain
from fmgsc_link._compute.framework import serializable
from fmgsc_link._compute.graph import Tensor
from fmgsc_link._hardware.papr_reduction import kernels
from fmgsc_link._layers.arguments import DTYPES
from fmgsc_link._layers.checks import Sizes
from fmgsc_link._layers.stage import Stage
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.streams import by_stream, side_by_side
from fmgsc_link._waveforms.modem.kernels import work_tiles
from fmgsc_link._waveforms.modem.steps import to_grid, with_copies

__all__: list[str] = []
DTYPES["side"] = "float32"
_SYMBOLS = "draws blocks N"
_SHARED = ("rolloff", "streams", "pilots")
_CANDIDATES = (*_SHARED, "turns", "subcarriers")


def _pulse_and_work(size: int, rolloff: float) -> tuple[kernels.Pulse, Array]:
    return kernels.pulse_bins(size, rolloff), work_tiles(kernels.OVERSAMPLING * size, 4)


def _frozen(value: Any) -> Any:
    """Keras would search a list for layers, entry by entry."""
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


class _Configured(Stage):
    """Each of so many spatial `streams` has its own antenna, and is treated on its own.

    `pilots` is `[streams, 2 N]`: the real and imaginary parts that a comb adds to each block. They
    count towards the peaks, and stay as they are.
    """

    def __init__(self, *, streams: int = 1, pilots: Sequence[Any] = (), **kwargs: Any) -> None:
        kwargs |= {"streams": streams, "pilots": pilots}
        settings = {name: kwargs.pop(name) for name in self._settings}
        super().__init__(**kwargs)
        for name, value in settings.items():
            setattr(self, name, _frozen(value))

    def _sizes(self) -> Sizes:
        return {"streams": self.streams}

    def _rows(self, values: Array) -> Array:
        """From `[draws, ..., N × streams]` to `[draws × streams, ..., N]`."""
        rows = np.moveaxis(by_stream(values, self.streams), -2, 1)
        return plain(rows.reshape(-1, *rows.shape[2:]), None)

    def _joined(self, rows: Array) -> Array:
        """The inverse of `_rows`."""
        values = rows.reshape(-1, self.streams, *rows.shape[1:])
        return plain(side_by_side(np.moveaxis(values, 1, -2)), None)

    def _with_pilots(self, rows: Array, sign: int = 1) -> Array:
        """The spectra of `_rows` with the pilots added, or taken off again."""
        if not self.pilots:
            return rows
        pilots = sign * np.array(self.pilots, np.float32).view(np.complex64)
        return np.asarray(rows + np.tile(pilots, (len(rows) // self.streams, 1))[:, None])


class _Candidates(_Configured):
    """`turns` is `[candidates, N]`: each one's phase on each subcarrier, in quarter turns."""

    _settings: tuple[str, ...] = _CANDIDATES

    def _sizes(self) -> Sizes:
        return {"N": self.subcarriers * self.streams}

    def _derived(self, sizes: Sizes) -> Sizes:
        return {"choices": sizes["blocks"] * self.streams}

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
    _gives = ("complex64 draws blocks N", "float32 draws choices")

    def call(self, symbols: Tensor, frame: Frame) -> Any:
        return self._run(symbols=symbols, frame=frame)

    def _kernel(self, symbols: Array, frame: Frame) -> tuple[Array, Array]:
        chosen = self._chosen(symbols, frame)
        turned = symbols * self._joined(self._phases[chosen.astype(int)])
        return turned, chosen.reshape(len(symbols), -1)

    def _chosen(self, symbols: Array, frame: Frame) -> Array:
        return self._lowest(symbols * np.sqrt(frame.power)[:, None], self._phases)[0]

    def _lowest(self, grid: Array, phases: Array) -> tuple[Array, Array]:
        """For each block, the row of phases that gives the grid its lowest peak, and that peak."""
        spectra = self._with_pilots(self._rows(grid))
        chosen, peaks = np.empty((2, *spectra.shape[:2]), np.float32)
        tools = _pulse_and_work(self.subcarriers, self.rolloff)
        kernels.choose(chosen, peaks, floats(spectra), phases, *tools)
        return chosen, peaks


@serializable
class SpreadSelector(CandidateSelector):
    """The same where the turned symbols are then spread, and extended by any `copies`."""

    _settings = (*_CANDIDATES, "copies")

    def _chosen(self, symbols: Array, frame: Frame) -> Array:
        unturned = np.ones((1, self.subcarriers), np.complex64)
        grids = (to_grid(symbols * x.repeat(self.streams), frame) for x in self._phases)
        peaks = [self._lowest(with_copies(grid, self.copies), unturned)[1] for grid in grids]
        return np.asarray(np.argmin(peaks, axis=0), np.float32)


@serializable
class CandidateRestorer(_Candidates):
    """Undoes `CandidateSelector`."""

    _axes: ClassVar = {"symbols": _SYMBOLS, "side": "draws choices"}
    _gives = ("complex64 draws blocks N",)

    def call(self, symbols: Tensor, side: Tensor) -> Tensor:
        return self._run(symbols=symbols, side=side)

    def _kernel(self, symbols: Array, side: Array) -> Array:
        chosen = side.reshape(-1, symbols.shape[1]).astype(int)
        return np.asarray(symbols * self._joined(self._phases.conj()[chosen]))


@serializable
class GridCompressor(_Configured):
    """Bends the waveform's amplitudes as `kernels.compress` does, and keeps each draw's power.

    The change is confined to the `band`, and `side` is the factor that restored the power. With
    `spare`, it cancels peaks on the subcarriers that carry no data, and leaves the data as it is.
    """

    revises = ("side",)
    _settings = (*_SHARED, "band", "limit", "mu", "rounds", "spare")
    _axes: ClassVar = {"grid": "draws time N"}
    _gives = ("complex64 draws time N", "float32 draws streams")

    def call(self, grid: Tensor, frame: Frame) -> Any:
        return self._run(grid=grid, frame=frame)

    def _kernel(self, grid: Array, frame: Frame) -> tuple[Array, Array]:
        data = self._rows(grid)
        bent = self._with_pilots(data).copy()
        tools = _pulse_and_work(data.shape[2], self.rolloff)
        free = np.zeros(data.shape[::2], np.float32)
        free[:, list(self.band)] = 1
        if self.spare:
            free *= self._rows(frame.labels == 0)
            kernels.cancel_peaks(floats(bent), free, float(self.limit), self.rounds, *tools)
            scale = np.ones((len(grid), self.streams), np.float32)
            return self._joined(self._with_pilots(bent, -1)), scale
        curve = float(self.limit), float(self.mu), self.rounds, False
        kernels.compress(floats(bent), free, *curve, *tools)
        bent = self._with_pilots(bent, -1)
        scale = np.sqrt((_energy(data) + 1e-20) / (_energy(bent) + 1e-20)).astype(np.float32)
        bent *= scale[:, None, None]
        return self._joined(bent), scale.reshape(len(grid), -1)


def _energy(spectra: Array) -> Array:
    return np.asarray(
        np.einsum("dbn,dbn->db", floats(spectra), floats(spectra)).sum(axis=1, dtype=float)
    )


@serializable
class Expander(_Configured):
    """Undoes the μ-law of `GridCompressor` on symbols that the equaliser has divided by `gain`."""

    _settings = (*_SHARED, "mu", "rounds", "gain")
    _axes: ClassVar = {"symbols": _SYMBOLS, "side": "draws streams"}
    _gives = ("complex64 draws blocks N",)

    def call(self, symbols: Tensor, frame: Frame, side: Tensor) -> Tensor:
        return self._run(symbols=symbols, frame=frame, side=side)

    def _kernel(self, symbols: Array, frame: Frame, side: Array) -> Array:
        amplitudes = self._rows(np.sqrt(frame.power))
        loaded = plain(self._rows(frame.labels > 0), np.float32)
        scale = amplitudes * (np.float32(self.gain) / side.reshape(-1, 1))
        spectra = self._with_pilots(self._rows(symbols) * scale[:, None])
        curve = 0.0, float(self.mu), self.rounds, True
        tools = _pulse_and_work(spectra.shape[2], self.rolloff)
        kernels.compress(floats(spectra), loaded, *curve, *tools)
        return self._joined(spectra * (loaded / np.maximum(amplitudes, 1e-20))[:, None])
