"""Lets the results so far choose a curve's next SNRs: `stop.floor`, and `required_snr.search`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fmgsc_link._results.counts import Counts
from fmgsc_link._results.crossing import Curve
from fmgsc_link._results.intervals import ERROR_RATES
from fmgsc_link._results.tally import Record
from fmgsc_link._scenario.expand import Point
from fmgsc_link._scenario.stopping import required_levels
from fmgsc_link._simulation.task import Task
from fmgsc_link.parts._setup import Setup

_STRIDE_DB, _FARTHEST_DB = 3.0, 45.0  # Beyond the given SNRs, while the curve has not crossed.
_WIDEST_DB, _NARROWEST_DB = 1.0, 0.125  # Between the two points around a crossing.
_ERROR_STEP, _RATE_STEP = 10.0, 1.15  # Their values may differ by these factors.


def steers(setup: Setup) -> bool:
    """Whether it depends on the results which points of this curve are run."""
    return bool(setup["stop.floor"] or setup["required_snr.search"])


@dataclass
class SnrSearch:
    """One curve: the points that were `given`, and the tasks that were chosen, by their SNR."""

    given: dict[float, Point]
    chosen: dict[float, tuple[Point, Task]] = field(default_factory=dict)
    skipped: list[float] = field(default_factory=list)  # Past `stop.floor`.

    @property
    def _setup(self) -> Setup:
        return next(iter(self.given.values())).setup

    def next_points(self, counts_of: Callable[[Task], Counts]) -> dict[float, Point]:
        """What to run next, when all that was chosen has ended."""
        counts = {x: counts_of(self.chosen[x][1]) for x in sorted(self.chosen)}
        waiting = sorted(self.given.keys() - counts.keys())
        if floor := self._setup["stop.floor"]:
            if any(self.chosen[x][1].upper_bound(one) < floor for x, one in counts.items()):
                self.skipped, waiting = waiting, []
            waiting = waiting[:1]
        if waiting or not self._setup["required_snr.search"]:
            return {x: self.given[x] for x in waiting}
        wanted = set[float]()
        for y, level in required_levels(self._setup):
            values = np.array([one[y].value for one in counts.values()])
            is_error_rate = y in ERROR_RATES
            curve = Curve(np.array(list(counts)), values, level, is_error_rate, is_error_rate)
            wanted |= {round(x, 6) for x in _closer(curve)}
        least, most = min(self.given) - _FARTHEST_DB, max(self.given) + _FARTHEST_DB
        return {x: self._at(x) for x in sorted(wanted - counts.keys()) if least <= x <= most}

    def _at(self, x: float) -> Point:
        start, point = next(iter(self.given.items()))
        values = {"snr_db": x}
        if point.setup["ebno_db"] is not None:
            values |= {"ebno_db": x, "snr_db": point.setup["snr_db"] + x - start}
        return replace(point, setup=point.setup.changed(values))

    def records(self) -> list[Record]:
        """Those of the chosen points, by rising SNR."""
        records = [task.record(point) for _, (point, task) in sorted(self.chosen.items())]
        if self.skipped:
            records[-1] = replace(records[-1], skipped=self.skipped)
        return records


def searches_of(points: Sequence[Point]) -> list[SnrSearch]:
    """The points, curve by curve."""
    curves: dict[tuple[str, str], dict[float, Point]] = {}
    for point in points:
        curves.setdefault((point.label, repr(point.swept)), {})[
            point.setup[point.setup.snr_key]
        ] = point
    return [SnrSearch(given) for given in curves.values()]


def _closer(curve: Curve) -> Iterator[float]:
    """The SNRs that would bracket the crossing, halve the bracket, or give it neighbours."""
    if curve.before is None:
        yield curve.x[0] - _STRIDE_DB if curve.reached.all() else curve.x[-1] + _STRIDE_DB
        return
    first, last = curve.x[curve.before : curve.before + 2]
    least, most = sorted(curve.y[curve.before : curve.before + 2])
    is_steep = most > least * (_ERROR_STEP if curve.is_error_rate else _RATE_STEP)
    if last - first > (_NARROWEST_DB if is_steep else _WIDEST_DB):
        yield (first + last) / 2
        return
    if first == curve.x[0]:
        yield 2 * first - last
    if last == curve.x[-1] and least:
        yield 2 * last - first
