"""Where channel draws come from."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from fmgsc_link._common import Array, FmgscError
from fmgsc_link.parts._part import numbers

MAX_TAPS = 4096

_PROFILE_DRAWS = 256


class ChannelSource(ABC):
    """Channel draws by number. Draw i depends on the seed and on i alone.

    Attributes:
        is_static: Whether all draws are the same.
        is_stale: Whether the transmitter knows an earlier state than the one that it sends on.
        fingerprint: Stands for any data behind the draws, so that changed data start anew.
    """

    is_static = False
    is_stale = False
    fingerprint: str | None = None

    @abstractmethod
    def draw(self, seed: int, start: int, stop: int) -> tuple[Array, Array]:
        """`[draws, taps]` for these draws, and the same as the transmitter knows them."""

    @cached_property
    def power_profile(self) -> Array:
        """The mean power of each tap; by default, that of some draws."""
        return np.asarray((np.abs(self.draw(0, 0, _PROFILE_DRAWS)[0]) ** 2).mean(axis=0))

    def excerpt(self, start: int, stop: int) -> "ChannelSource":
        """A source for just these draws, if that is less to send to a worker."""
        return self


class Responses(ChannelSource):
    """Given impulse responses `[draws, taps]`, used in turn from draw `first` on."""

    def __init__(self, responses: Array, first: int = 0) -> None:
        self.responses, self._first, self.is_static = responses, first, len(responses) == 1
        content = str(responses.shape).encode() + responses.astype("<c16").tobytes()
        self.fingerprint = hashlib.sha256(content).hexdigest()

    def draw(self, seed: int, start: int, stop: int) -> tuple[Array, Array]:
        taps = self.responses[(np.arange(start, stop) - self._first) % len(self.responses)]
        return taps, taps

    @cached_property
    def power_profile(self) -> Array:
        return np.asarray((np.abs(self.responses) ** 2).mean(axis=0))

    def excerpt(self, start: int, stop: int) -> ChannelSource:
        if len(self.responses) <= stop - start:
            return self
        return Responses(self.draw(0, start, stop)[0], start)


class OneByOne(ChannelSource):
    """Each draw from a call of `function`, with a generator of the draw's own."""

    def __init__(self, function: Callable[[np.random.Generator], Any], role: str) -> None:
        self._function, self._role = function, role

    def draw(self, seed: int, start: int, stop: int) -> tuple[Array, Array]:
        drawn = [self._one(seed, number) for number in range(start, stop)]
        taps = np.zeros((len(drawn), max(map(len, drawn))), complex)
        for row, values in zip(taps, drawn, strict=True):
            row[: len(values)] = values
        return taps, taps

    def _one(self, seed: int, number: int) -> Array:
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0, number)))
        what = f"the taps of one draw, as a vector of 1 to {MAX_TAPS} numbers"
        taps = np.atleast_1d(numbers(self._function(rng), self._role, None, "iufc", what))
        if taps.ndim > 1 or not 0 < len(taps) <= MAX_TAPS:
            raise FmgscError(f"{self._role} must return {what}, not {list(taps.shape)}")
        return taps
