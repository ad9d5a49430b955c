"""A point's running total, and the rule that stops it."""

import math
from dataclasses import dataclass, field
from typing import Any

from fmgsc_link._common import dotted
from fmgsc_link._results.charts import Output
from fmgsc_link._results.clusters import by_channel
from fmgsc_link._results.counts import Counts, Share
from fmgsc_link._results.intervals import ERROR_RATES, effective_clusters, interval_of

# A point that sends less than this share of a bit on a subcarrier gives up on `max_bits`.
_LEAST_RATE = 0.05
_MOST_DRAWS = 1000  # Times `realizations`, for a precision where no bits are counted.
_CHUNK_BATCHES = 4  # A point can stop after each so many batches, once it has run as many.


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


@dataclass(frozen=True)
class Plan:
    """How a task's draws are cut into chunks, and when there are enough.

    The stop rule is only asked at the ends of chunks. These depend on nothing but the plan, so
    the counts do not depend on who computed the chunks, or in which order.
    """

    key: str
    batch: int
    realizations: int
    min_errors: int
    max_bits: int
    symbols_per_draw: int  # 0 if the link is not measured.
    precision: Precision | None = None

    def chunk_end(self, start: int) -> int:
        """Chunks double in size up to a limit, and one ends exactly at `realizations`."""
        batches = start // self.batch
        if batches < _CHUNK_BATCHES:
            end = self.batch << batches.bit_length()
        else:
            end = (batches // _CHUNK_BATCHES + 1) * _CHUNK_BATCHES * self.batch
        return min(end, self.realizations) if start < self.realizations else end

    def next_stop(self, start: int) -> int:
        """The first draw behind `start` at which the point might stop. No chunk may pass it."""
        return max(self.realizations, self.chunk_end(start))

    def joined_end(self, start: int, most: int) -> int:
        """Before `realizations`, chunks may be joined, up to about `most` draws.

        They shrink towards the end, so that the workers finish together.
        """
        size = min(most, (self.realizations - start) // 4)
        return self.chunk_end(start + max(size - _CHUNK_BATCHES * self.batch, 0))

    def stop_reason(self, counts: Counts) -> str | None:
        if counts.draws < self.realizations or self.chunk_end(counts.draws - 1) != counts.draws:
            return None
        excess = self.precision.excess(counts) if self.precision else 0.0
        if not self.symbols_per_draw:
            if excess <= 1:
                return "precision" if self.precision else "realizations"
            return "realizations" if counts.draws >= _MOST_DRAWS * self.realizations else None
        if not counts["ber"].y:
            return "silent"
        if _errors(counts) >= self.min_errors and excess <= 1:
            return "precision" if self.precision else "min_errors"
        if counts.counted("ber").y >= self.max_bits:
            return "max_bits"
        uses = counts.draws * self.symbols_per_draw
        return "silent" if uses * _LEAST_RATE >= self.max_bits else None

    def expected_draws(self, counts: Counts) -> float:
        """An estimate of where the point will stop, for the progress bar and for working ahead."""
        if not counts.draws or (self.symbols_per_draw and not counts["ber"].y):
            return self.realizations
        # An interval narrows with the root of the draws.
        factor = self.precision.excess(counts) ** 2 if self.precision else 0.0
        most: float = _MOST_DRAWS * self.realizations
        if self.symbols_per_draw:
            if self.min_errors:
                errors = _errors(counts)
                factor = max(factor, self.min_errors / errors if errors else math.inf)
            bits = counts.counted("ber").y / counts.draws
            most = self.max_bits / max(bits, _LEAST_RATE * self.symbols_per_draw)
        return max(self.realizations, min(counts.draws * factor, most))


def _errors(counts: Counts) -> float:
    """Wrong codewords; with weights, the number of equal draws that the wrong ones are worth."""
    wrong = counts["bler"]
    return effective_clusters(wrong.x, wrong.xx) if counts.is_weighted and wrong.x else wrong.x


@dataclass
class Tally:
    """Adds chunks in the order of their draws, however they arrive."""

    plan: Plan
    counts: Counts = field(default_factory=Counts)
    stop_reason: str | None = None
    _waiting: dict[int, Counts] = field(default_factory=dict)

    def add(self, start: int, chunk: Counts) -> None:
        self._waiting[start] = chunk
        while self.stop_reason is None and self.counts.draws in self._waiting:
            self.counts.add(self._waiting.pop(self.counts.draws))
            self.stop_reason = self.plan.stop_reason(self.counts)


@dataclass(frozen=True)
class Record:
    """All that is needed to turn a point's counts into a row, as plain values that are stored."""

    label: str
    swept: dict[str, float]
    plan: Plan
    settings: dict[str, Any]
    idle_keys: list[str]
    blocks: int
    pilot_blocks: int
    feedback_bits: int | None
    static: bool
    outage: bool
    burst: float
    # What the counts depend on besides the settings and thresholds; format 1 did not record it.
    content: dict[str, Any] | None = None
    used: int | None = None  # The subcarriers that are not guards; format 1 had no guards.
    margin_db: float | None = None  # What a search has found; NaN if no margin holds the target.
    channels: int | None = None  # The length of their list, if it has several; else 0.
    ebno_db: float | None = None  # What the SNR was set for; format 2 left unused subcarriers out.
    skipped: list[float] | None = None  # The later SNRs of its curve, if it met `stop.floor`.
    is_fixed: bool = False  # Whether the rule sets the rate, and aims at no target.
    by_formula: bool = False  # Whether it loads by a formula, which promises no error rate.
    findings: dict[str, Any] | None = None  # Columns that parts have found before the counts.
    charts: dict[str, list[Any]] | None = None  # Likewise, the fields of each `Chart`.
    output: Output = field(default_factory=Output)  # Likewise.
    # For a merged point, the key, seed, draws and stop reason of each sample, in place of the plan.
    pooled: list[tuple[str, int, int, str | None]] | None = None

    def limits_on(self, column: str) -> set[float]:
        """A column such as `aclr_db` is limited by any part's key such as `aclr_limit_db`."""
        name, _, unit = column.rpartition("_")
        keys = dotted(self.settings).items()
        return {x for key, x in keys if key.endswith(f".{name}_limit_{unit}") and x is not None}
