"""Where channel draws come from."""

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fmgsc_link._common import Array, FmgscError
from fmgsc_link.parts._part import numbers

MAX_TAPS = 4096

_PROFILE_DRAWS = 256
_TEST_DRAWS, _LEAST_KURTOSIS = 1024, 1.7  # Five standard deviations under 2.
_MOST_VALUES = 1 << 22  # Taps or gains of the draws that are handled at once.


class Rayleigh(NamedTuple):
    """What is known of a channel whose taps are Gaussian.

    Attributes:
        paths: `[paths, taps]`, each with a Rayleigh gain of unit power.
        direct: `[taps]`, a line of sight with a random phase, or None.
        ageing: The largest Doppler shift in radians a sample. The gains' correlation over t samples
            is J0(ageing × t).
        delay: The age of the transmitter's knowledge, in samples.
        mixing: `[pairs, pairs]`. The antennas' gains have the correlation mixing × mixingᵀ.
    """

    paths: Array
    direct: Array | None
    ageing: float = 0.0
    delay: float = 0.0
    mixing: Array = np.eye(1)


def draws_at_once(antennas: int, length: int) -> int:
    """How many draws with so many taps or subcarriers at each antenna fit into memory."""
    return max(_MOST_VALUES // (antennas * length), 1)


class ChannelSource(ABC):
    """Channel draws by number. Draw i depends on the seed and on i alone.

    Attributes:
        is_static: Whether all draws are the same.
        is_stale: Whether the transmitter knows an earlier state than the one that it sends on.
        fingerprint: Stands for any data behind the draws, so that changed data start anew.
        doppler: The largest Doppler shift in radians a sample, if the source has a `drift`.
        band: The only subcarriers that the taps hold for, if they were fitted to some.
        origin: What the taps were made from, in a few words.
        notes: What is suspect about them.
        rayleigh: The statistics of the taps, if they are Gaussian.
        on_grid: Whether the N taps stand only for their DFT, by which each block's subcarriers are
            then multiplied. Such a channel has no delays, so it never outlasts the prefix.
    """

    on_grid = False
    is_static = False
    is_stale = False
    fingerprint: str | None = None
    doppler = 0.0
    band: Array | None = None
    origin = ""
    notes: tuple[str, ...] = ()
    rayleigh: Rayleigh | None = None

    @abstractmethod
    def draw(self, seed: int, start: int, stop: int) -> tuple[Array, Array]:
        """`[draws, taps]` or `[draws, antennas, taps]`, and the same as the transmitter has it."""

    def drift(self, seed: int, start: int, stop: int, step: float, count: int) -> Array:
        """`[..., count, taps]`: how far the taps have moved after 0, `step`, ... samples."""
        raise FmgscError("this channel cannot move within a draw")

    def later(self, samples: float) -> "ChannelSource":
        """The same draws as they are so much later. By default they stay as they were."""
        return self

    @cached_property
    def power_profile(self) -> Array:
        """The mean power of each tap; by default, that of some draws."""
        pieces = [(len(taps), _mean_powers(taps)) for taps in in_pieces(self, _PROFILE_DRAWS)]
        profile = np.zeros(max(len(powers) for _, powers in pieces))
        for draws, powers in pieces:
            profile[: len(powers)] += powers * (draws / _PROFILE_DRAWS)
        return profile

    @cached_property
    def delay_profile(self) -> Array:
        """The powers of independent taps that explain the band's response; by default, the same."""
        return self.power_profile

    def excerpt(self, start: int, stop: int) -> "ChannelSource":
        """A source for just these draws, if that is less to send to a worker."""
        return self

    def weights(self, seed: int, start: int, stop: int) -> Array | None:
        """`[draws]`: the true density over that of these draws, if they come from another."""
        return None

    def outlasts(self, cyclic_prefix: int) -> bool:
        """Whether it has taps that a cyclic prefix of so many samples cannot hold."""
        return not self.on_grid and bool(self.power_profile[cyclic_prefix + 1 :].any())

    def steady(self) -> "ChannelSource | None":
        """The line of sight of the same draws alone, if it has one and can tell it apart."""
        return None


def in_pieces(source: ChannelSource, draws: int, subcarriers: int = 1) -> Iterator[Array]:
    """The taps of the first draws of seed 0, as many at a time as fit into memory."""
    one = source.draw(0, 0, 1)[0]
    step = draws_at_once(one[..., 0].size, max(one.shape[-1], subcarriers))
    return (source.draw(0, i, min(i + step, draws))[0] for i in range(0, draws, step))


class Responses(ChannelSource):
    """Given impulse responses, used in turn from draw `first` on."""

    def __init__(self, responses: Array, first: int = 0) -> None:
        responses = responses[:, 0] if responses.shape[1:-1] == (1,) else responses
        self.responses = responses
        self._first = first
        self.is_static = len(responses) == 1
        content = str(responses.shape).encode() + responses.astype("<c16").tobytes()
        self.fingerprint = hashlib.sha256(content).hexdigest()

    def draw(self, seed: int, start: int, stop: int) -> tuple[Array, Array]:
        taps = self.responses[(np.arange(start, stop) - self._first) % len(self.responses)]
        return taps, taps

    @cached_property
    def power_profile(self) -> Array:
        return _mean_powers(self.responses)

    def excerpt(self, start: int, stop: int) -> ChannelSource:
        if len(self.responses) <= stop - start:
            return self
        some = Responses(self.draw(0, start, stop)[0], start)
        some.on_grid, some.is_static = self.on_grid, self.is_static
        some.power_profile = self.power_profile
        # The delay profile goes along only if it has been needed.
        some.delay_profile = vars(self).get("delay_profile", self.power_profile)
        return some


class OneByOne(ChannelSource):
    """Each draw from a call of `function`, with a generator of the draw's own."""

    def __init__(
        self, function: Callable[[np.random.Generator], Any], role: str, ends: tuple[int, int]
    ) -> None:
        self._function = function
        self._role = role
        self._ends = ends

    def draw(self, seed: int, start: int, stop: int) -> tuple[Array, Array]:
        drawn = [self._one(seed, number) for number in range(start, stop)]
        if len({taps.shape[:-1] for taps in drawn}) > 1:
            raise FmgscError(f"{self._role} must give every draw the same antennas")
        taps = _stacked(drawn, 0)
        return taps, taps

    def _one(self, seed: int, number: int) -> Array:
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0, number)))
        what = (
            f"the taps of one draw, as a vector of 1 to {MAX_TAPS} numbers, or one for each antenna"
        )
        taps = np.atleast_1d(numbers(self._function(rng), self._role, None, "iufc", what))
        if self._ends[1] > 1 and taps.ndim > 1:
            taps = as_pairs(taps, self._ends, self._role)
        if taps.ndim > 2 or not taps.size or taps.shape[-1] > MAX_TAPS:
            raise FmgscError(f"{self._role} must return {what}, not {list(taps.shape)}")
        return taps[0] if taps.shape[:-1] == (1,) else taps


class _Independent(ChannelSource):
    """A random source, drawn anew for each antenna. The first has the draws of a single one.

    A matrix for `mixing` them then gives the scattered part the correlation mixing × mixingᵀ. A
    line of sight is one plane wave: it has the same power everywhere, and a phase for each antenna
    at either end.
    """

    def __init__(
        self, source: ChannelSource, ends: tuple[int, int], mixing: Array | None = None
    ) -> None:
        self._source = source
        self._ends = ends
        self.doppler = source.doppler
        self._mixing = mixing
        self.is_stale, self.fingerprint = source.is_stale, source.fingerprint
        self.power_profile = source.power_profile
        self.origin = source.origin
        self.notes = source.notes
        self.on_grid = source.on_grid
        if source.rayleigh:
            each = np.eye(math.prod(ends)) if mixing is None else mixing
            self.rayleigh = source.rayleigh._replace(mixing=each)

    def steady(self) -> ChannelSource | None:
        steady = self._source.steady()
        return steady and _Independent(steady, self._ends, self._mixing)

    def later(self, samples: float) -> ChannelSource:
        source = self._source.later(samples)
        return self if source is self._source else _Independent(source, self._ends, self._mixing)

    def _seeds(self, seed: int) -> list[int]:
        others = np.random.SeedSequence([seed, 1]).generate_state(
            math.prod(self._ends) - 1, np.uint64
        )
        return [seed, *map(int, others)]

    def draw(self, seed: int, start: int, stop: int) -> tuple[Array, Array]:
        def both(source: ChannelSource, seed: int) -> Array:
            return np.stack(source.draw(seed, start, stop), 1)

        taps = self._at_pairs(both, seed, start, stop)
        now = np.ascontiguousarray(taps[:, :, 0])
        return now, np.ascontiguousarray(taps[:, :, 1]) if self.is_stale else now

    def drift(self, seed: int, start: int, stop: int, step: float, count: int) -> Array:
        def moved(source: ChannelSource, seed: int) -> Array:
            return source.drift(seed, start, stop, step, count)

        return np.ascontiguousarray(self._at_pairs(moved, seed, start, stop), np.complex64)

    def _at_pairs(
        self, one: Callable[[ChannelSource, int], Array], seed: int, start: int, stop: int
    ) -> Array:
        """`[draws, pairs, times, taps]`, from a function that gives it for one pair."""
        seeds, (receive, transmit) = self._seeds(seed), self._ends
        taps = _stacked([one(self._source, s) for s in seeds], 1)
        steady = self._source.steady()
        if steady is None or (self._mixing is None and min(self._ends) == 1):
            return self._mixed(taps)
        direct = _stacked([one(steady, s) for s in seeds], 1)
        firsts = np.stack([steady.draw(s, start, stop)[0] for s in seeds[:transmit]], 1)
        turns = np.exp(1j * np.angle(np.vecdot(firsts[:, :1], firsts)))
        wave = direct[:, ::transmit].repeat(transmit, 1) * np.tile(turns, receive)[..., None, None]
        return np.asarray(self._mixed(taps - direct) + wave)

    def _mixed(self, values: Array) -> Array:
        if self._mixing is None:
            return values
        return np.asarray(np.einsum("ab,db...->da...", self._mixing, values))


def at_antennas(source: ChannelSource, receive: int, transmit: int, rho: float) -> ChannelSource:
    """The source, with an axis for the pairs of antennas if there are several.

    Antennas i and j at either end have the correlation ρ^|i − j|, by the Kronecker model.
    """
    taps = source.draw(0, 0, 1)[0]
    given = taps.shape[1] if taps.ndim == 3 else 1
    pairs = receive * transmit
    if given == pairs:
        if rho and pairs > 1:
            raise FmgscError(
                "channel.antenna_correlation: cannot change a channel that has its own antennas"
            )
        return source
    if given > 1 or isinstance(source, Responses) or source.is_static:
        raise FmgscError(
            f"channel.receive_antennas: it is {receive}{f' × {transmit}' * (transmit > 1)}, but "
            f"the channel has taps for {given}. For several antennas, a file or an array needs the "
            f"axes [draws, antennas, {'transmit antennas, ' * (transmit > 1)}taps]"
        )
    if rho and source.steady() is None and not _fades_deeply(source):
        raise FmgscError(
            "channel.antenna_correlation: this channel has a steady part, which mixing antennas "
            "would make fade. Give it taps for each antenna, or use a built-in model's k_factor_db"
        )
    mixing = np.kron(_root(receive, rho), _root(transmit, rho)) if rho else None
    return _Independent(source, (receive, transmit), mixing)


def _fades_deeply(source: ChannelSource) -> bool:
    """Whether the strongest tap may be a Rayleigh one, whose E|h|⁴ / (E|h|²)² is 2."""
    tap = int(source.power_profile.argmax())
    pieces = (np.abs(taps[:, tap : tap + 1]).sum(axis=1) for taps in in_pieces(source, _TEST_DRAWS))
    powers = np.concatenate(list(pieces)) ** 2
    return bool(np.mean(powers**2) >= _LEAST_KURTOSIS * np.mean(powers) ** 2)


def _root(antennas: int, rho: float) -> Array:
    """The Cholesky factor of ρ^|i − j|, which also holds for ρ = 1."""
    lags = np.subtract.outer(np.arange(antennas), np.arange(antennas))
    scales = np.where(np.arange(antennas) > 0, np.sqrt(1 - rho**2), 1)
    return np.asarray(np.tril(rho ** np.abs(lags)) * scales)


def as_pairs(taps: Array, ends: tuple[int, int], role: str) -> Array:
    """Taps `[..., receive, transmit, taps]` with one axis for the antennas."""
    if taps.shape[-3:-1] != ends:
        raise FmgscError(
            f"{role} must have the axes [receive antennas, transmit antennas, taps], here "
            f"{list(ends)} and any, not {list(taps.shape[-3:])}"
        )
    return taps.reshape(*taps.shape[:-3], -1, taps.shape[-1])


def _mean_powers(taps: Array) -> Array:
    return np.asarray((np.abs(taps.reshape(-1, taps.shape[-1])) ** 2).mean(axis=0))


def joined(some: Sequence[Array]) -> Array:
    """As `numpy.concatenate`, with zeros behind the shorter responses."""
    shape = sum(map(len, some)), *some[0].shape[1:-1], max(x.shape[-1] for x in some)
    taps = np.zeros(shape, complex)
    first = 0
    for values in some:
        taps[first : first + len(values), ..., : values.shape[-1]] = values
        first += len(values)
    return taps


def _stacked(some: Sequence[Array], axis: int) -> Array:
    return np.moveaxis(joined([values[None] for values in some]), 0, axis)
