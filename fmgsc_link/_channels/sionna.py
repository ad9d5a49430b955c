"""Sionna's channel models, such as TDL and CDL, as sources of draws."""

import copy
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
from fmgsc_link.parts._kinds import Channel
from fmgsc_link.parts._part import Adapter, Given, Remarks
from fmgsc_link.parts._registry import adapts
from fmgsc_link.parts._setup import Setup
from fmgsc_link.parts._sources import MAX_TAPS, ChannelSource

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


class _Source(ChannelSource):
    def __init__(self, model: Given, setup: Setup) -> None:
        sample_rate_hz, delay_ms = setup.sample_rate_hz, setup["adaptation.feedback_delay_ms"]
        self._sampler = Sampler.of(setup)
        self._model, self._rate, self._delay_ms = model, sample_rate_hz, delay_ms
        self.is_stale = delay_ms > 0
        self._pages: dict[tuple[int, int], tuple[Array, Array]] = {}
        self._count = self._sampler.count(self._paths(0, 0)[1].max())
        if self._count > MAX_TAPS:
            raise model.fault(f"has more than the limit of {MAX_TAPS} taps at this sample rate")

    def draw(self, seed: int, start: int, stop: int) -> tuple[Array, Array]:
        return by_pages(partial(self._page, seed), start, stop)

    def _paths(self, seed: int, page: int) -> tuple[Array, Array]:
        """Gains `[draws, antennas, paths, times]`, and delays `[draws, paths]` in samples."""
        state = np.random.SeedSequence(seed, spawn_key=(page,)).generate_state(1, np.uint64)
        times = (2, 1e3 / self._delay_ms) if self.is_stale else (1, self._rate)
        with _seeded(int(state[0] >> 1)):
            gains, delays = map(np.asarray, self._model(PAGE, *times))
        if gains.ndim != 7 or (*gains.shape[:2], *gains.shape[3:5]) != (PAGE, 1, 1, 1):
            raise self._model.fault(
                "must have one receiver, and one transmitter with one antenna, and take any "
                f"batch size; for {PAGE} draws it gave gains {list(gains.shape)}"
            )
        return gains[:, 0, :, 0, 0], delays.reshape(PAGE, -1).astype(float) * self._rate

    def _page(self, seed: int, page: int) -> tuple[Array, Array]:
        if (found := self._pages.get((seed, page))) is None:
            gains, delays = self._paths(seed, page)
            if self._sampler.count(delays.max()) > self._count + 1:
                raise self._model.fault("draws ever longer delays; store its taps, and give those")
            taps = np.einsum("dapt,dpl->tdal", gains, self._sampler.taps(delays, self._count))
            taps = taps[:, :, 0] if taps.shape[2] == 1 else taps
            now = taps[-1]
            found = now, taps[0] if self.is_stale else now
            if len(self._pages) * now.nbytes < 1 << 26:  # Every point asks for the same pages.
                self._pages[seed, page] = found
        return found

    def excerpt(self, start: int, stop: int) -> ChannelSource:
        bare = copy.copy(self)
        bare._pages = {}
        return bare


@adapts("channel")
class SionnaModel(Adapter, Channel):
    @classmethod
    def accepts(cls, thing: Any) -> bool:
        bases = type(thing).__mro__
        return any(
            c.__name__ == "ChannelModel" and c.__module__.startswith("sionna") for c in bases
        )

    def source(self, setup: Setup) -> ChannelSource:
        return _Source(self.given, setup)

    def idle(self, setup: Setup) -> Remarks:
        return ()
