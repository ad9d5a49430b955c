"""Sionna's channel models, such as TDL and CDL, as sources of draws."""

import importlib
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from fmgsc_link._channels.fading import PAGE, by_pages
from fmgsc_link._channels.sampling import Sampler
from fmgsc_link._common import Array
from fmgsc_link._text import naming
from fmgsc_link.parts import Channel, ChannelSource, Setup
from fmgsc_link.parts._part import Adapter, Given, Remarks
from fmgsc_link.parts._registry import adapts

_TURN = threading.Lock()  # All of Sionna's models draw from one global generator.


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Seed Sionna's generators, and leave them as they were."""
    config = importlib.import_module("sionna.phy").config
    with _TURN:
        tensors, arrays = config.tf_rng, config.np_rng.bit_generator
        before = tensors.state.numpy(), arrays.state
        tensors.reset_from_seed(seed)
        arrays.state = type(arrays)(seed).state
        try:
            yield
        finally:
            tensors.reset(before[0])
            arrays.state = before[1]


def _is_a(model: Any, name: str) -> bool:
    bases = type(model).__mro__
    return any(c.__name__ == name and c.__module__.startswith("sionna") for c in bases)


@contextmanager
def _without_path_loss(model: Any) -> Iterator[None]:
    """UMi, UMa and RMa hold path loss and shadowing, in whose place a scenario has its SNR."""
    if not _is_a(model, "SystemLevelChannel"):
        yield
        return
    switches = vars(model._scenario)  # noqa: SLF001 (Sionna has no public form of it.)
    before = {name: switches[name] for name in ("_enable_pathloss", "_enable_shadow_fading")}
    switches |= dict.fromkeys(before, False)
    try:
        yield
    finally:
        switches |= before


class _Source(ChannelSource):
    def __init__(self, model: Given, setup: Setup) -> None:
        self._model = model
        self._sampler = Sampler.of(setup)
        self._rate = setup.sample_rate_hz
        self._delay_ms = setup["adaptation.feedback_delay_ms"]
        self.is_stale = self._delay_ms > 0
        self._pages: dict[tuple[int, int], tuple[Array, Array]] = {}
        self._scale = 1.0
        self._count = 0
        self._senders = setup.transmit_antennas
        gains, delays = self._paths(0, 0)
        if _is_a(model.thing, "SystemLevelChannel"):  # Its antennas have a gain, too.
            self._scale = float((np.abs(gains) ** 2).sum(axis=2).mean() ** -0.5)
            self.origin = f"{model.name} without path loss and shadowing, at unit mean gain"
        self._count = self._taps_for(delays)

    def draw(self, seed: int, start: int, stop: int) -> tuple[Array, Array]:
        return by_pages(partial(self._page, seed), start, stop)

    def _taps_for(self, delays: Array) -> int:
        """As many as the first page has, unless these delays need more."""
        with naming(self._model.role):
            count = self._sampler.count(delays.max())
        return count if count > self._count + 1 else self._count

    def _paths(self, seed: int, page: int) -> tuple[Array, Array]:
        """Gains `[draws, antennas, paths, times]`, and delays `[draws, paths]` in samples."""
        state = np.random.SeedSequence(seed, spawn_key=(page,)).generate_state(1, np.uint64)
        times = (2, 1e3 / self._delay_ms) if self.is_stale else (1, self._rate)
        with _seeded(int(state[0] >> 1)), _without_path_loss(self._model.thing):
            batches = [self._model(PAGE, *times)]
            size = len(batches[0][0])  # A model with a topology has its own batch size.
            batches += [self._model(PAGE, *times) for _ in range(size, PAGE, size)]
        gains, delays = (np.concatenate(values) for values in zip(*batches, strict=True))
        fits = gains.shape[1:2] + gains.shape[3:5] == (1, 1, self._senders)
        if gains.ndim != 7 or not (fits or gains.shape[1:5] == (1, 1, 1, 1)):
            raise self._model.fault(
                "must have one receiver, and one transmitter with the "
                f"{self._senders} of channel.transmit_antennas; it gave gains {list(gains.shape)}"
            )
        # Each place of a topology gets its turn.
        turn = (page * PAGE + np.arange(PAGE)) % len(gains)
        gains = gains[turn].reshape(PAGE, -1, *gains.shape[-2:])
        delays = delays.reshape(len(delays), -1)[turn]
        is_padding = ~gains.any(axis=(1, 3))  # Such paths have no gain, and a huge delay.
        return gains * self._scale, np.where(is_padding, 0, delays).astype(float) * self._rate

    def _page(self, seed: int, page: int) -> tuple[Array, Array]:
        if (found := self._pages.get((seed, page))) is None:
            gains, delays = self._paths(seed, page)
            paths = self._sampler.taps(delays, self._taps_for(delays))
            taps = np.einsum("dapt,dpl->tdal", gains, paths)
            taps = taps[:, :, 0] if taps.shape[2] == 1 else taps
            now = taps[-1]
            found = now, taps[0] if self.is_stale else now
            if len(self._pages) * now.nbytes < 1 << 26:  # Every point asks for the same pages.
                self._pages[seed, page] = found
        return found

    def __getstate__(self) -> dict[str, Any]:
        """A worker draws its own pages."""
        return vars(self) | {"_pages": {}}


@adapts("channel")
class SionnaModel(Adapter, Channel):
    @classmethod
    def accepts(cls, thing: Any) -> bool:
        return _is_a(thing, "ChannelModel")

    def faults(self, setup: Setup) -> Remarks:
        model, role = self.given.thing, self.given.role
        if _is_a(model, "CIRDataset"):
            yield (
                "channel",
                f"{role} shuffles its draws in a way that no seed can repeat. Save its gains and "
                'delays with numpy.savez, and read them with model = "file"',
            )
        elif _is_a(model, "SystemLevelChannel") and not model._set_topology_called:
            yield "channel", f"{role} needs a topology: call its set_topology first"

    def source(self, setup: Setup) -> ChannelSource:
        return _Source(self.given, setup)

    def idle(self, setup: Setup) -> Remarks:
        return ()
