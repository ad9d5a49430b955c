"""The density that importance sampling draws channels from.

A link fails where its channel fades: over the whole band if it is coded, in a notch if it is not.
So each component of the proposal q tilts the true density p against the mean gain E in one window
of subcarriers, added over the antennas:

    q_j(h) = p(h) exp(−λ E(h)) / Z        weight(h) = 1 / (α_0 + Σ_j α_j exp(−λ E(h)) / Z)

The true density has the share α_0, which bounds the weights by 1 / α_0. See Hesterberg, "Weighted
average importance sampling and defensive mixture distributions", 1995. A family is one width and
one λ, at all places in the band alike.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._results.counts import MOST_WEIGHT

_NARROWEST = 64  # A window is at least the band over this.
_SPACING = 1.2  # Between neighbouring λ, in standard deviations of λ E.
_SURE_FAILURE = 0.1  # No family goes below this mean SNR in its window.
_MOST_STEPS = 60
_LARGEST_EXPONENT = 200  # Keeps the squares of the weights within float64.


class _Windows(NamedTuple):
    """Windows of one width. In each, the mean gain is Σ |y|² + `rest`, with y = taps @ `look`.

    The parts of y are independent, with the variance `spread` and a mean of the power `steady`.
    `move` is their covariance with the taps.
    """

    members: Array  # [windows, width], as places in the band.
    look: Array  # [windows, taps, parts]
    move: Array  # [windows, parts, taps]
    spread: Array  # [windows, parts]
    steady: Array  # [windows, parts]
    rest: Array  # [windows]

    def log_mean(self, tilt: float) -> Array:
        """`[windows]`: ln Z at one antenna, where Z = E[exp(−λ E)]."""
        shrink = 1 + tilt * self.spread
        return np.asarray(-(np.log(shrink) + tilt * self.steady / shrink).sum(1) - tilt * self.rest)

    def moments(self, tilt: float) -> tuple[float, float]:
        """The mean and the variance of E under a tilt, at one antenna, over all windows."""
        shrink = 1 + tilt * self.spread
        spread, steady = self.spread / shrink, self.steady / shrink**2
        mean = (spread + steady).sum(axis=1) + self.rest
        return mean.mean(), (spread**2 + 2 * spread * steady).sum(axis=1).mean()


@dataclass(frozen=True, eq=False)
class Families:
    """All families for one channel, down to fades that leave no link standing at this `snr`."""

    paths: Array
    direct: Array | None
    band: Array
    subcarriers: int
    antennas: int
    snr: float

    def __getstate__(self) -> dict[str, Any]:
        """A worker makes the tables anew, since they are large."""
        return {name: value for name, value in vars(self).items() if name != "listed"}

    @cached_property
    def listed(self) -> list[tuple[_Windows, float]]:
        """Each family's windows, and its λ."""
        size = len(self.band)
        is_flat = self.paths.shape[1] == 1
        halvings = 0 if is_flat else _NARROWEST.bit_length() - 1
        widths = dict.fromkeys(math.ceil(size / 2**i) for i in range(halvings + 1))
        return [(x, tilt) for x in map(self._windows, widths) for tilt in self._ladder(x)]

    def _windows(self, width: int) -> _Windows:
        size = len(self.band)
        rising = np.argsort(np.fft.fftfreq(self.subcarriers)[self.band])
        count = 1 if width == size else min(2 * size // width, size, _NARROWEST)
        members = rising[(np.arange(count)[:, None] * size // count + np.arange(width)) % size]
        delays = np.arange(self.paths.shape[1])[:, None]
        direct = np.zeros(len(delays)) if self.direct is None else self.direct
        tables = []
        for window in members:
            dft = np.exp(-2j * np.pi * delays * self.band[window] / self.subcarriers) / width**0.5
            left, sizes, right = np.linalg.svd(self.paths @ dft, full_matrices=False)
            look = dft @ right.conj().T
            move = sizes[:, None] * left.conj().T @ self.paths
            steady = np.abs(direct @ look) ** 2
            rest = max((np.abs(direct @ dft) ** 2).sum() - steady.sum(), 0)
            tables.append((look, move, sizes**2, steady, rest))
        return _Windows(members, *map(np.array, zip(*tables, strict=True)))

    def _ladder(self, windows: _Windows) -> list[float]:
        """Tilts so close that each one's draws overlap those of the next."""
        tilts = [0.0]
        while len(tilts) < _MOST_STEPS:
            mean, variance = (self.antennas * x for x in windows.moments(tilts[-1]))
            if tilts[1:] and (mean * self.snr < _SURE_FAILURE or variance * self.snr**2 < 1e-4):
                break
            tilts.append(tilts[-1] + _SPACING / math.sqrt(variance))
        return tilts[1:]

    def ratios(self, gains: Array, chosen: Array) -> Array:
        """`[draws, chosen]`: these families' densities over the true one, at `[draws, N]` gains."""
        means: dict[int, Array] = {}
        ratios = np.empty((len(gains), len(chosen)))
        for column, family in enumerate(chosen):
            windows, tilt = self.listed[family]
            if id(windows) not in means:
                means[id(windows)] = gains[:, windows.members].mean(axis=2)
            exponent = -tilt * means[id(windows)] - self.antennas * windows.log_mean(tilt)
            ratios[:, column] = np.exp(exponent.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT)).mean(1)
        return ratios


@dataclass(frozen=True, eq=False)
class Proposal:
    """The families in these `shares`, which add up to 1, beside the true density."""

    families: Families
    shares: Array
    seed: int

    def weights(self, gains: Array) -> Array:
        """`[draws]`: the true density over the proposal's."""
        chosen = np.flatnonzero(self.shares)
        tilted = (self.families.ratios(gains, chosen) * self.shares[chosen]).sum(axis=1)
        return np.asarray(MOST_WEIGHT / (1 + (MOST_WEIGHT - 1) * tilted))

    def shift(self, taps: Array, first: int, generator: np.random.Generator) -> Array:
        """What turns true draws, from number `first` on, into ones from the proposal.

        A tilted density is the true one, given that y was seen to be 0 through noise of variance
        1 / λ. So it is enough to take off the MMSE estimate from such a look.
        """
        # All antennas must choose alike, so this does not come from `generator`.
        choices = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(3, first)))
        is_tilted, family_at, window_at = choices.random((3, len(taps)))
        edges = self.shares.cumsum()
        families = np.searchsorted(edges / edges[-1], family_at, side="right")
        families[is_tilted < 1 / MOST_WEIGHT] = -1
        parts = len(self.families.paths)
        noise = generator.standard_normal((len(taps), 2 * parts)).view(complex) * math.sqrt(0.5)
        shift = np.zeros(taps.shape, complex)
        for family in np.unique(families[families >= 0]):
            windows, tilt = self.families.listed[family]
            rows = np.flatnonzero(families == family)
            window = (window_at[rows] * len(windows.members)).astype(int)
            seen = np.einsum("dl,dlp->dp", taps[rows], windows.look[window])
            seen += noise[rows, : seen.shape[1]] / math.sqrt(tilt)
            seen /= windows.spread[window] + 1 / tilt
            shift[rows] = -np.einsum("dp,dpl->dl", seen, windows.move[window])
        return shift
