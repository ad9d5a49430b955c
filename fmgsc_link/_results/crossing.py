"""Where a sampled curve reaches a level. Nothing is extrapolated."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq
from scipy.special import ndtri

from fmgsc_link._common import Array


@dataclass(frozen=True)
class Curve:
    """Values `y` at rising `x`. An error rate is interpolated by its logarithm."""

    x: Array
    y: Array
    level: float
    falls: bool
    is_error_rate: bool

    @property
    def reached(self) -> Array:
        """For each point, whether it is at the level or beyond."""
        return self.y <= self.level if self.falls else self.y >= self.level

    @property
    def before(self) -> int | None:
        """The last point that is short of the level, if there is one behind it."""
        short = np.flatnonzero(~self.reached)
        return int(short[-1]) if len(short) and short[-1] + 1 < len(self.x) else None

    @property
    def _excess(self) -> Array:
        """How far each point is beyond the level, on the scale of the interpolation."""
        with np.errstate(divide="ignore"):
            excess = np.log(self.y / self.level) if self.is_error_rate else self.y - self.level
        return np.asarray(-excess if self.falls else excess)

    def straight(self, before: int) -> float:
        """The crossing behind a point, on a straight line to the next."""
        return _zero(self.x[before : before + 2], self._excess[before : before + 2])

    def smooth(self, before: int) -> tuple[float, float]:
        """The crossing on a monotone cubic, and how far off the choice of that curve may be.

        That is told by the distance to the straight line's crossing. Without a third point that
        shows the bend, it is the distance to a Gaussian waterfall's, or to the farther point.
        """
        excess = self._excess
        line = self.straight(before)
        first, last = self.x[before : before + 2]
        near = [before, before + 1]
        if before > 0 and excess[before - 1] < excess[before]:
            near.insert(0, before - 1)
        if before + 2 < len(excess) and excess[before + 1] < excess[before + 2] < math.inf:
            near.append(before + 2)
        if near[2:]:
            cubic = PchipInterpolator(self.x[near], excess[near])
            crossing = brentq(cubic, first, last) if cubic(last) > 0 else last
            return crossing, abs(crossing - line)
        if self.is_error_rate and self.y[near].max() < 0.5:  # Q(√SNR) is straight on this scale.
            waterfall = _zero(self.x[near], np.log(ndtri(self.y[near]) / ndtri(self.level)))
            return line, abs(waterfall - line)
        return line, max(line - first, last - line)

    def earliest(self) -> float:
        """The first crossing; −∞ if the curve starts beyond the level, and ∞ if it never is."""
        if not self.reached.any():
            return math.inf
        first = int(self.reached.argmax())
        return self.straight(first - 1) if first else -math.inf

    def from_point(self, first: int) -> "Curve":
        """The curve without the points before this one."""
        return replace(self, x=self.x[first:], y=self.y[first:])


def _zero(x: Array, y: Array) -> float:
    return float(x[0] + (x[1] - x[0]) * y[0] / (y[0] - y[1]))  # x[0], if y[1] is infinite.
