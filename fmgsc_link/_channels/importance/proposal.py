"""The density that importance sampling draws channels from.

A link fails where its channel fades: over the whole band if it is coded, and in a notch if it is
not; at all antennas, or for spatial streams in one direction of the transmitter. So each component
of the proposal q tilts the true density p against the mean gain E in one window of subcarriers and
one view of the antennas:

    q_j(h) = p(h) exp(−λ E(h)) / Z        weight(h) = 1 / (α_0 + Σ_j α_j exp(−λ E(h)) / Z)

The true density has the share α_0, which bounds the weights by 1 / α_0. See Hesterberg, "Weighted
average importance sampling and defensive mixture distributions", 1995. A family is one width, one
kind of view and one λ, at all places and in all directions alike. The phases of a line of sight
keep their true density, so p, q and Z are those given these phases.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self, cast

import numpy as np
from scipy.special import j0

from fmgsc_link._channels.fading import PAGE, pages_of
from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import squared
from fmgsc_link._link.grid import by_frequency, on_band
from fmgsc_link._link.response import frequency_response
from fmgsc_link._results.counts import MOST_WEIGHT
from fmgsc_link.parts import ChannelSource, Setup
from fmgsc_link.parts._sources import Rayleigh

_NARROWEST = 64  # A window is at least the band over this.
_DIRECTIONS = 16  # Of the transmitter, besides those of its single antennas.
_SPACING = 1.2  # Between neighbouring λ, in standard deviations of λ E.
_SURE_FAILURE = 0.1  # No family goes below this mean SNR in its window.
_MOST_STEPS = 60
_LARGEST_EXPONENT = 200  # Keeps the squares of the weights within float64.


class _Windows(NamedTuple):
    """Windows of one width. Each has the mean gain Σ |y|² + `rest`, y = taps @ `projection`.

    The parts of y are independent, with this `variance`, and a line of sight of the power `steady`.
    `covariance` is their covariance with the taps.
    """

    members: Array  # [windows, width], as places in the band.
    projection: Array  # [windows, taps, parts]
    covariance: Array  # [windows, parts, taps]
    variance: Array  # [windows, parts]
    steady: Array  # [windows, parts]
    rest: Array  # [windows]


class _Views(NamedTuple):
    """The same over the antennas: each view combines their pairs into independent branches."""

    projection: Array  # [views, pairs, branches]
    covariance: Array  # [views, branches, pairs]
    variance: Array  # [views, branches]

    @classmethod
    def of(cls, combinations: Array, correlation: Array) -> Self:
        """For `[views, pairs, branches]` orthonormal combinations, by the eigenvectors of each."""
        variance, turn = np.linalg.eigh(
            combinations.swapaxes(1, 2) @ correlation @ combinations.conj()
        )
        projection = combinations @ turn.conj()
        return cls(projection, (correlation @ projection.conj()).swapaxes(1, 2), variance.clip(0))


class _Family(NamedTuple):
    windows: _Windows
    views: _Views
    tilt: float

    @property
    def _shrink(self) -> Array:
        """`[views, branches, windows, parts]`: by how much the tilt lowers each variance."""
        return 1 + self.tilt * np.multiply.outer(self.views.variance, self.windows.variance)

    def log_mean(self, steady: Array | None) -> Array:
        """`[draws, views, windows]`: ln Z, for `[draws, pairs]` factors on the line of sight."""
        scattered = -np.log(shrink := self._shrink).sum(axis=(1, 3))
        if steady is None:
            return np.asarray(scattered)
        powers = squared(np.einsum("da,vab->dvb", steady, self.views.projection))
        each = (self.windows.steady / shrink).sum(axis=3) + self.windows.rest
        return np.asarray(scattered - self.tilt * np.einsum("dvb,vbw->dvw", powers, each))

    def moments(self) -> tuple[float, float]:
        """The mean and the variance of E under the tilt, over all windows and views."""
        variance = np.multiply.outer(self.views.variance, self.windows.variance) / self._shrink
        steady = self.windows.steady / self._shrink**2
        mean = ((variance + steady).sum(axis=3) + self.windows.rest).sum(axis=1)
        return mean.mean(), (variance**2 + 2 * variance * steady).sum(axis=(1, 3)).mean()


@dataclass(frozen=True, eq=False)
class Families:
    """All families for one channel, down to fades that leave no link standing at this `snr`."""

    source: ChannelSource
    band: Array
    subcarriers: int
    senders: int
    snr: float

    @classmethod
    def of(cls, setup: Setup) -> Self:
        sizes = setup.subcarriers, setup.transmit_antennas
        return cls(setup.channel, setup.band, *sizes, 1 / setup.noise_variance)

    def __getstate__(self) -> dict[str, Any]:
        """A worker makes the tables anew, since they are large."""
        return {name: value for name, value in vars(self).items() if name != "listed"}

    @property
    def model(self) -> Rayleigh:
        return cast(Rayleigh, self.source.rayleigh)

    @cached_property
    def listed(self) -> list[_Family]:
        is_flat = self.model.paths.shape[1] == 1
        halvings = 0 if is_flat else _NARROWEST.bit_length() - 1
        widths = dict.fromkeys(math.ceil(len(self.band) / 2**i) for i in range(halvings + 1))
        windows = [self._windows(width) for width in widths]
        return [x for views in self._views() for some in windows for x in self._ladder(some, views)]

    def _views(self) -> list[_Views]:
        """All antennas together; and each direction of a transmitter that has several."""
        mixing = self.model.mixing
        combinations = [np.eye(len(mixing))[None]]
        if self.senders > 1:
            random = np.random.default_rng(0).standard_normal((_DIRECTIONS, 2 * self.senders))
            random /= np.linalg.norm(random, axis=1, keepdims=True)
            directions = np.vstack([np.eye(self.senders), random.view(complex)])
            receivers = np.eye(len(mixing) // self.senders)
            combinations.append(np.array([np.kron(receivers, x[:, None]) for x in directions]))
        return [_Views.of(x, mixing @ mixing.T) for x in combinations]

    def _windows(self, width: int) -> _Windows:
        paths, direct, *_ = self.model
        size = len(self.band)
        rising = by_frequency(self.band, self.subcarriers)
        count = 1 if width == size else min(2 * size // width, size, _NARROWEST)
        members = rising[(np.arange(count)[:, None] * size // count + np.arange(width)) % size]
        delays = np.arange(paths.shape[1])[:, None]
        direct = np.zeros(len(delays)) if direct is None else direct
        tables = []
        for window in members:
            dft = np.exp(-2j * np.pi * delays * self.band[window] / self.subcarriers) / width**0.5
            left, sizes, right = np.linalg.svd(paths @ dft, full_matrices=False)
            projection = dft @ right.conj().T
            covariance = sizes[:, None] * left.conj().T @ paths
            steady = np.abs(direct @ projection) ** 2
            rest = max((np.abs(direct @ dft) ** 2).sum() - steady.sum(), 0)
            tables.append((projection, covariance, sizes**2, steady, rest))
        return _Windows(members, *map(np.array, zip(*tables, strict=True)))

    def _ladder(self, windows: _Windows, views: _Views) -> list[_Family]:
        """Tilts so close that each one's draws overlap those of the next."""
        ladder = [_Family(windows, views, 0.0)]
        while len(ladder) < _MOST_STEPS:
            mean, variance = ladder[-1].moments()
            if ladder[1:] and (mean * self.snr < _SURE_FAILURE or variance * self.snr**2 < 1e-4):
                break
            ladder.append(_Family(windows, views, ladder[-1].tilt + _SPACING / math.sqrt(variance)))
        return ladder[1:]


@dataclass(frozen=True, eq=False)
class Proposal:
    """The families in these `shares`, which add up to 1, beside the true density."""

    families: Families
    shares: Array

    def ratios(self, seed: int, start: int, stop: int, chosen: Array) -> Array:
        """`[draws, chosen]`: these families' densities over the true one, at some of its draws."""
        families = self.families
        taps = np.add(*_drawn(self, seed, start, stop))
        response = on_band(frequency_response(taps, families.subcarriers), families.band)
        response = response.reshape(len(taps), -1, len(families.band))
        steady = self._line_of_sight(seed, start, stop)
        gains: dict[int, list[Array]] = {}  # For each kind of view.
        means: dict[tuple[int, int], Array] = {}  # For each width too.
        ratios = np.empty((len(taps), len(chosen)))
        for column, number in enumerate(chosen):
            windows, views, tilt = family = families.listed[number]
            if id(views) not in gains:
                seen = (
                    np.einsum("dan,ab->dbn", response, projection)
                    for projection in views.projection
                )
                gains[id(views)] = [squared(x).sum(axis=1) for x in seen]
            if (both := (id(views), id(windows))) not in means:
                each = [x[:, windows.members].mean(axis=2) for x in gains[id(views)]]
                means[both] = np.stack(each, axis=1)
            exponent = -tilt * means[both] - family.log_mean(steady)
            exponent = exponent.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT)
            ratios[:, column] = np.exp(exponent).mean(axis=(1, 2))
        return ratios

    def _line_of_sight(self, seed: int, start: int, stop: int) -> Array | None:
        """`[draws, pairs]`: the factor on the model's `direct` taps."""
        steady, direct = self.families.source.steady(), self.families.model.direct
        if steady is None or direct is None:
            return None
        taps = steady.draw(seed, start, stop)[0].reshape(stop - start, -1, len(direct))
        return np.asarray(np.vecdot(direct, taps) / np.vecdot(direct, direct))

    def shift(self, taps: Array, seed: int, start: int) -> Array:
        """What turns true `[draws, pairs, taps]`, from draw `start` on, into the proposal's.

        A tilted density is the true one, given that y was seen to be 0 through noise of variance
        1 / λ. So it is enough to take off the MMSE estimate from such an observation.
        """
        choices, noise = self._random(seed, start, start + len(taps))
        edges = self.shares.cumsum()
        numbers = np.searchsorted(edges / edges[-1], choices[:, 1], side="right")
        numbers[choices[:, 0] < 1 / MOST_WEIGHT] = -1
        shift = np.zeros(taps.shape, complex)
        for number in np.unique(numbers[numbers >= 0]):
            windows, views, tilt = self.families.listed[number]
            rows = np.flatnonzero(numbers == number)
            window, view = (
                (choices[rows, 2:] * [len(windows.projection), len(views.projection)]).astype(int).T
            )
            seen = np.einsum("dal,dlp->dap", taps[rows], windows.projection[window])
            seen = np.einsum("dap,dab->dbp", seen, views.projection[view])
            seen += noise[rows, : seen.shape[1], : seen.shape[2]] / math.sqrt(tilt)
            seen /= views.variance[view][:, :, None] * windows.variance[window][:, None] + 1 / tilt
            seen = np.einsum("dbp,dba->dap", seen, views.covariance[view])
            shift[rows] = -np.einsum("dap,dpl->dal", seen, windows.covariance[window])
        return shift

    def _random(self, seed: int, start: int, stop: int) -> tuple[Array, Array]:
        """Each draw's choice of a tilt, a family, a window and a view; and the noise on its y."""
        paths, *_, mixing = self.families.model

        def page(number: int) -> tuple[Array, Array]:
            generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(3, number)))
            choices = generator.random((PAGE, 4))
            return choices, generator.standard_normal((PAGE, len(mixing), 2 * len(paths)))

        pages = [[x[wanted] for x in page(number)] for number, wanted in pages_of(start, stop)]
        choices, noise = map(np.vstack, zip(*pages, strict=True))
        return choices, noise.view(complex) * math.sqrt(0.5)


@lru_cache(maxsize=4)  # A chunk asks for its taps, and then for their weights.
def _drawn(proposal: Proposal, seed: int, start: int, stop: int) -> tuple[Array, Array]:
    """The true draws at their start, and their shift."""
    taps = proposal.families.source.draw(seed, start, stop)[0]
    shift = proposal.shift(taps.reshape(len(taps), -1, taps.shape[-1]), seed, start)
    return taps, shift.reshape(taps.shape)


class Tilted(ChannelSource):
    """The proposal's draws, so many samples after their start.

    A Gaussian process that is shifted at one time is shifted at any other by its correlation.
    `name` stands for the proposal in the `fingerprint`, and `rayleigh` is the true model's.
    """

    def __init__(self, proposal: Proposal, name: str, time: float = 0.0) -> None:
        self._proposal = proposal
        self._name = name
        self._time = time
        self._true = true = proposal.families.source.later(time)
        self.fingerprint = " ".join(filter(None, [name, true.fingerprint]))
        self.power_profile, self.rayleigh = true.power_profile, true.rayleigh
        self.delay_profile = proposal.families.source.delay_profile
        self.is_stale, self.doppler = true.is_stale, true.doppler

    def later(self, samples: float) -> ChannelSource:
        if self._true.later(samples) is self._true:
            return self
        return Tilted(self._proposal, self._name, self._time + samples)

    def draw(self, seed: int, start: int, stop: int) -> tuple[Array, Array]:
        first, shift = _drawn(self._proposal, seed, start, stop)
        is_first = not (self._time or self.is_stale)
        now, known = (first, first) if is_first else self._true.draw(seed, start, stop)
        now = now + shift * self._correlation(0)
        if not self.is_stale:
            return now, now
        return now, known + shift * self._correlation(-self._proposal.families.model.delay)

    def drift(self, seed: int, start: int, stop: int, step: float, count: int) -> Array:
        shift = _drawn(self._proposal, seed, start, stop)[1]
        change = self._correlation(step * np.arange(count)[:, None]) - self._correlation(0)
        moved = self._true.drift(seed, start, stop, step, count) + shift[..., None, :] * change
        return np.asarray(moved, np.complex64)

    def weights(self, seed: int, start: int, stop: int) -> Array:
        shares = self._proposal.shares
        ratios = self._proposal.ratios(seed, start, stop, np.flatnonzero(shares))
        tilted = (ratios * shares[shares > 0]).sum(axis=1)
        return np.asarray(MOST_WEIGHT / (1 + (MOST_WEIGHT - 1) * tilted))

    def _correlation(self, samples: float | Array) -> Any:
        """With the draws' start, so many samples from now."""
        return j0(self._proposal.families.model.ageing * (self._time + samples))
