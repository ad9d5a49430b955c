"""Puts pilots among the data, and takes them out again."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.framework import serializable
from fmgsc_link._compute.graph import Tensor
from fmgsc_link._compute.operations import Operations
from fmgsc_link._layers.checks import Sizes
from fmgsc_link._layers.stage import PlainStage, require
from fmgsc_link._link.grid import FAINTEST
from fmgsc_link._link.pilots import DMRS_SLOT, SLOT, PilotPattern, chu_sequence

__all__ = ["PilotInserter"]

PILOT_SETTINGS: tuple[str, ...] = (
    "subcarriers",
    "cyclic_prefix",
    "pilot_blocks",
    "interval",
    "layout",
)
PILOT_SETTINGS += ("band", "power", "phases", "senders")
_SLOTS = {"blocks": (), "dmrs": DMRS_SLOT, "comb": (0,) * SLOT}


class Pilots(PlainStage):
    """A layer that knows where the pilots stand, and what they are."""

    is_default = True
    _settings: tuple[str, ...] = PILOT_SETTINGS

    def __init__(
        self,
        subcarriers: int = 64,
        cyclic_prefix: int = 8,
        pilot_blocks: int = 1,
        *,
        interval: int | None = None,
        band: Sequence[int] | None = None,
        power: Sequence[float] | None = None,
        phases: Sequence[float] | None = None,
        layout: str | Sequence[int] = "blocks",
        senders: Sequence[int] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        slot = _SLOTS.get(layout) if isinstance(layout, str) else tuple(layout)
        require(slot is not None, self, f"layout must be a slot, or one of {', '.join(_SLOTS)}")
        fits = (pilot_blocks >= 1) != bool(slot)
        require(fits, self, "pilot_blocks must be 0 with a slot's layout, and else at least 1")
        require(0 <= cyclic_prefix <= subcarriers > 0, self, "the prefix is longer than the block")
        places = range(subcarriers) if band is None else band
        require(all(0 <= x < subcarriers for x in places), self, "band must list subcarriers")
        fits = all(x is None or len(x) == len(places) for x in (power, phases, senders))
        require(
            fits, self, "power, phases and senders need a value for each subcarrier of the band"
        )
        self.subcarriers = subcarriers
        self.cyclic_prefix = cyclic_prefix
        self.pilot_blocks = pilot_blocks
        self.interval = interval
        self.band = None if band is None else tuple(band)
        self._band = np.arange(subcarriers) if band is None else np.array(band)
        self.power = None if power is None else tuple(power)
        self.phases = None if phases is None else tuple(phases)
        self.layout = slot or ()
        self.senders = None if senders is None else tuple(senders)
        self._power = np.ones(len(self._band)) if power is None else np.maximum(power, FAINTEST)
        self._period = subcarriers + cyclic_prefix
        self._each = self._for_each_sender()

    @cached_property
    def pattern(self) -> PilotPattern:
        """The blocks that have pilots."""
        return PilotPattern(self.layout, preamble=self.pilot_blocks, interval=self.interval)

    @property
    def _arguments(self) -> dict[str, Any]:
        """What the layer was made with. A subclass sets its own before it calls `__init__`."""
        return self.settings

    def _for_each_sender(self) -> list[Self]:
        """This layer for each transmit antenna, with pilots on its own subcarriers alone."""
        senders = np.array(self.senders or [-1])
        powers = (np.where(senders == t, self._power, FAINTEST) for t in range(senders.max() + 1))
        alone: dict[str, Any] = self._arguments | {"senders": None}
        return [type(self)(**alone | {"power": power.tolist()}) for power in powers]

    @property
    def _pilot(self) -> Array:
        """Zadoff and Chu's exp(jπ n (n + M mod 2) / M) on the band, at unit power in time."""
        sequence = chu_sequence(len(self._band))
        if self.phases is not None:
            sequence = np.exp(1j * np.array(self.phases))
        elif self.band is None:  # It stands in time. Its DFT is the same but for a common phase.
            sequence = np.fft.fft(sequence.conj(), norm="ortho")
        return np.asarray(
            sequence * math.sqrt(self.subcarriers / len(self._band)) * np.sqrt(self._power)
        )

    def _is_pilot(self, blocks: int) -> Array:
        """For a signal of so many blocks, pilots included."""
        is_pilot = self.pattern.is_pilot(max(self.pattern.data_blocks(blocks), 0))
        require(len(is_pilot) == blocks, self, f"{blocks} blocks cannot be its pilots and data")
        return is_pilot

    def _derived(self, sizes: Sizes) -> Sizes:
        data = self.pattern.data_blocks(sizes.get("time") or sizes["samples"] // self._period)
        return {"data": data, "data_samples": data * self._period}


@serializable
class PilotInserter(Pilots):
    """Puts prefixed Zadoff-Chu blocks before the data: constant in envelope and flat in spectrum.

    With an `interval`, they also follow each so many blocks, and the last. With a `band`, they
    keep to those subcarriers. `power` and `phases` give each of those its own pilot. The `layout`
    may also be "dmrs", "comb" or the `slot` of a `PilotPattern`, with `pilot_blocks` = 0.
    `senders` says which transmit antenna
    sends each.

    Input: `signal`, `[draws, samples]` complex64.
    Output: `[draws, pilot_blocks × (subcarriers + cyclic_prefix) + samples]` complex64.
    """

    _axes: ClassVar = {"signal": "draws senders? samples"}
    _gives = ("complex64 draws senders? longer",)

    def _fit(self, sizes: Sizes) -> None:
        fits = sizes.get("senders", 0) == len(self._each)
        require(fits, self, "needs as many transmit antennas as `senders` names")

    def call(self, signal: Tensor) -> Tensor:
        return self._run(signal=signal)

    def _derived(self, sizes: Sizes) -> Sizes:
        pilots = int(self.pattern.is_pilot(sizes["samples"] // self._period).sum())
        return {"longer": sizes["samples"] + pilots * self._period}

    def apply(self, ops: Operations, signal: Tensor) -> Tensor:
        if self._each:
            return np.stack([x.apply(ops, signal[:, t]) for t, x in enumerate(self._each)], 1)
        spectrum = np.zeros(self.subcarriers, complex)
        spectrum[self._band] = self._pilot
        block = np.fft.ifft(spectrum, norm="ortho")[
            np.arange(-self.cyclic_prefix, self.subcarriers)
        ]
        pilots = 0 * signal[:, :1] + np.tile(block, self.pilot_blocks or 1).astype(np.complex64)
        if not self.pattern.recur:
            return ops.concatenate([pilots, signal], 1)
        require(not signal.shape[1] % self._period, self, "needs whole blocks")
        if self.pattern.among_data:
            return signal + np.tile(block.astype(np.complex64), signal.shape[1] // self._period)
        is_data = ~self.pattern.is_pilot(signal.shape[1] // self._period)
        blocks = ops.concatenate([pilots[:, : self._period], signal], 1)
        blocks = ops.reshape(blocks, (-1, int(is_data.sum()) + 1, self._period))
        sent = ops.take(blocks, is_data.cumsum() * is_data, 1)
        return ops.reshape(sent, (-1, len(is_data) * self._period))


@serializable
class PilotRemover(Pilots):
    """The inverse of `PilotInserter`."""

    _axes: ClassVar = {"signal": "draws antennas? samples"}
    _gives = ("complex64 draws antennas? data_samples",)

    def call(self, signal: Tensor) -> Tensor:
        return self._run(signal=signal)

    def _derived(self, sizes: Sizes) -> Sizes:
        rest = {"data_samples": sizes["samples"] - self.pilot_blocks * self._period}
        return super()._derived(sizes) if self.pattern.recur else rest

    def apply(self, ops: Operations, signal: Tensor) -> Tensor:
        if not self.pattern.recur:
            return signal[..., self.pilot_blocks * self._period :]
        antennas = signal.shape[1:-1]
        blocks = signal.shape[-1] // self._period
        data = np.flatnonzero(~self._is_pilot(blocks))
        received = ops.reshape(signal, (-1, *antennas, blocks, self._period))
        taken = ops.take(received, data, 1 + len(antennas))
        return ops.reshape(taken, (-1, *antennas, len(data) * self._period))
