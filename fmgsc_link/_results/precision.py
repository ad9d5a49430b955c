"""`stop.precision`: how wide a point's interval may be."""

import math
from dataclasses import dataclass

from fmgsc_link._results.clusters import by_channel
from fmgsc_link._results.counts import Counts, Share
from fmgsc_link._results.intervals import ERROR_RATES, interval_of


@dataclass(frozen=True)
class Precision:
    """Both ends of a column's interval are to lie within `share` of its value.

    The other attributes are those of the point's `Record`, which its intervals depend on.
    """

    column: str
    share: float
    static: bool
    outage: bool
    burst: float
    channels: int

    def excess(self, counts: Counts) -> float:
        """How many times too wide the interval is; infinite if it cannot be told yet."""
        counts = by_channel(counts, [Share("", 0, counts, None)], self.channels)
        value = counts[self.column].value
        static = self.static and self.column in ERROR_RATES  # A mean needs two draws at least.
        low, high = interval_of(self.column, counts, static, self.outage, self.burst)
        reach = max(value - low, high - value)
        return reach / abs(value) / self.share if value and reach >= 0 else math.inf
