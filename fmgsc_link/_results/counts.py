"""What a chunk of draws measured, in a form that adds."""

import base64
import json
import zlib
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import numpy.typing as npt

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._text import printable

PAPR_BIN_DB = 0.02
EBNO = "Eb/N0"  # The name of a ratio; no metric of a user can have it.
WEIGHT = "importance weight"  # Likewise. If it is there, the other ratios are weighted by it,
UNWEIGHTED = "unweighted "  # and stand once more under this prefix, as they were counted.
IN_DB = "dB of "  # A ratio under this prefix gives its column in decibels.
MOST_WEIGHT = 8  # One draw in so many comes from the true density.
KEPT_DRAWS = 10_000  # Of each point, so many are also kept one by one.


class Ratio(NamedTuple):
    """Sums over independent units for the estimate Σx / Σy and its variance."""

    units: float = 0
    x: float = 0
    y: float = 0
    xx: float = 0
    xy: float = 0
    yy: float = 0
    hits: float = 0  # Units with x above 0.
    largest: float = 0

    @classmethod
    def of(cls, numerators: npt.ArrayLike, denominators: npt.ArrayLike = 1) -> "Ratio":
        x, y = np.broadcast_arrays(np.asarray(numerators, float), np.asarray(denominators, float))
        sums = (values.sum() for values in (x, y, x * x, x * y, y * y, x > 0))
        return cls(len(x), *map(float, sums), float(x.max(initial=0)))  # type: ignore[call-arg]

    def plus(self, other: "Ratio") -> "Ratio":
        sums = [a + b for a, b in zip(self[:-1], other[:-1], strict=True)]
        return Ratio(*sums)._replace(largest=max(self.largest, other.largest))

    @property
    def value(self) -> float:
        return self.x / self.y if self.y else np.nan

    @property
    def scatter(self) -> float:
        """The estimated variance of Σx about `value` × Σy, however errors cluster within a unit."""
        if self.units < 2 or not self.y:
            return 0.0
        residual = self.xx - 2 * self.value * self.xy + self.value**2 * self.yy
        return residual * self.units / (self.units - 1) if residual > 1e-13 * self.xx else 0.0


@dataclass
class Counts:
    """Ratios and histograms by name.

    `kept` has, for some ratios, pieces of their single draws: the first one's number, and
    `[2, draws]` unweighted numerators and denominators.
    """

    draws: int = 0
    ratios: dict[str, Ratio] = field(default_factory=dict)
    histograms: dict[str, Array] = field(default_factory=dict)
    kept: dict[str, list[tuple[int, Array]]] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Ratio:
        return self.ratios.get(name, Ratio())

    @property
    def is_weighted(self) -> bool:
        return WEIGHT in self.ratios

    def counted(self, name: str) -> Ratio:
        """A ratio without any weights: what was really sent, and really went wrong."""
        return self[UNWEIGHTED * self.is_weighted + name]

    def add_ratio(self, name: str, ratio: Ratio) -> None:
        self.ratios[name] = self[name].plus(ratio)

    def add_histogram(self, name: str, values: Array) -> None:
        held = self.histograms.get(name, values[:0])
        size = max(len(held), len(values))
        self.histograms[name] = np.pad(held, (0, size - len(held))) + np.pad(
            values, (0, size - len(values))
        )

    def add(self, other: "Counts") -> None:
        self.draws += other.draws
        for name, ratio in other.ratios.items():
            self.add_ratio(name, ratio)
        for name, values in other.histograms.items():
            self.add_histogram(name, values)
        for name, pieces in other.kept.items():
            self.kept.setdefault(name, []).extend(pieces)

    def to_json(self) -> str:
        histograms = {name: values.tolist() for name, values in self.histograms.items()}
        content = {"draws": self.draws, "ratios": self.ratios, "histograms": histograms}
        if self.kept:
            content["kept"] = {
                name: [(first, _packed(x)) for first, x in pieces]
                for name, pieces in self.kept.items()
            }
        return json.dumps(content, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str) -> "Counts":
        """The inverse of `to_json`. Other text raises a ValueError."""
        try:
            content = json.loads(text)
            ratios = {printable(k): Ratio(*map(float, x)) for k, x in content["ratios"].items()}
            histograms = {
                name: np.array(values) + 0 for name, values in content["histograms"].items()
            }
            kept = {
                printable(name): [(int(first), _unpacked(x)) for first, x in pieces]
                for name, pieces in content.get("kept", {}).items()
            }
            return cls(int(content["draws"]), ratios, histograms, kept)
        except (TypeError, KeyError, AttributeError, zlib.error) as error:
            raise ValueError(error) from None

    @property
    def is_consistent(self) -> bool:
        """Whether the sums can belong together, and to any single draws that were kept."""
        for name, pieces in self.kept.items():
            pairs, sums = np.hstack([x for _, x in pieces]), self.counted(name)
            is_whole = pairs.shape[1] == sums.units
            if is_whole and not np.allclose(pairs.sum(axis=1), [sums.x, sums.y], equal_nan=True):
                return False
        # By the inequality of Cauchy and Schwarz.
        return not any(
            total * total > ratio.units * squares * (1 + 1e-6) + 1e-150
            for ratio in self.ratios.values()
            for total, squares in ((ratio.x, ratio.xx), (ratio.y, ratio.yy))
        )


class Ledger:
    """Gathers what the parts report of consecutive draws.

    A draw is the unit of the intervals, so the values of all its frames are added before they
    count. Only then are any importance `weights` applied.
    """

    def __init__(self, first: int, draws: int, weights: Array | None) -> None:
        self.counts = Counts(draws)  # The histograms, and ratios whose units are not draws.
        self._first = first
        self._weights = weights
        self.sums: dict[str, tuple[Array, bool]] = {}

    def count(
        self, name: str, numerators: npt.ArrayLike, denominators: npt.ArrayLike, keep: bool
    ) -> None:
        """See `Draws.count`."""
        pairs = np.array(np.broadcast_arrays(numerators, denominators), float)
        if pairs.shape[1:] == (self.counts.draws,):
            self.sums[name] = pairs + self.sums.get(name, [0])[0], keep
        elif keep or self._weights is not None:
            raise FmgscError(f"'{name}' needs one value for each of the {self.counts.draws} draws")
        else:
            self.counts.add_ratio(name, Ratio.of(*pairs))

    def add(self, frame: Self) -> None:
        """Add a later frame of the same draws."""
        self.counts.add(replace(frame.counts, draws=0))
        for name, (pairs, keep) in frame.sums.items():
            self.count(name, pairs[0], pairs[1], keep)

    def closed(self) -> Counts:
        """All that was reported."""
        counts, weights = self.counts, self._weights
        if weights is not None:
            self.sums = {WEIGHT: (np.array([weights, np.ones(len(weights))]), True)} | self.sums
        for name, (pairs, keep) in self.sums.items():
            is_weighted = weights is not None and name != WEIGHT
            if is_weighted:
                counts.add_ratio(UNWEIGHTED + name, Ratio.of(*pairs))
            counts.add_ratio(name, Ratio.of(*(pairs * weights if is_weighted else pairs)))
            if keep and self._first < KEPT_DRAWS:
                counts.kept[name] = [(self._first, pairs[:, : KEPT_DRAWS - self._first])]
        return counts


class Share(NamedTuple):
    """The counts of one point with one seed."""

    key: str
    seed: int
    counts: Counts
    stop_reason: str | None


def _packed(values: Array) -> str:
    return base64.b64encode(zlib.compress(values.astype("<f8").tobytes(), 1)).decode()


def _unpacked(text: str) -> Array:
    content = zlib.decompressobj().decompress(base64.b64decode(text), 16 * KEPT_DRAWS)
    return np.frombuffer(content, "<f8").reshape(2, -1)
