"""Whether a link holds its target error rate, decided with as few bits as will do."""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

from scipy.special import ndtri

from fmgsc_link._link.code import has_large_events
from fmgsc_link._results.counts import Counts
from fmgsc_link._results.intervals import ber_interval, bler_interval
from fmgsc_link.parts._setup import Setup

_AFFORDABLE_BITS = 6e7  # In one trial of a threshold.
_FEWEST_EVENTS, _MOST_EVENTS = 6, 400


class Target(NamedTuple):
    """The most BER or BLER that a link may have, and what its code's error events are like."""

    name: str
    value: float
    burst_bits: float
    codeword_bits: int
    has_large_events: bool
    colour_sensitivity: float

    @classmethod
    def of(cls, setup: Setup) -> Self:
        code = setup.code
        return cls(
            *setup.target,
            code.burst_bits,
            code.codeword_bits,
            has_large_events(code),
            code.colour_sensitivity,
        )

    def events(self, bits: float = _AFFORDABLE_BITS) -> float:
        """The error events that a trial would see at the target, if it may take about `bits`."""
        return min(max(bits / self._bits_an_event, _FEWEST_EVENTS), _MOST_EVENTS)

    @property
    def trial_bits(self) -> int:
        """The most that a trial of a threshold takes."""
        return int(self.events() * self._bits_an_event)

    @property
    def _bits_an_event(self) -> float:
        return (self.burst_bits if self.name == "ber" else self.codeword_bits) / self.value

    @property
    def colour_margin(self) -> float:
        """For `Modes`: how many standard deviations away failure must be, over √codeword_bits."""
        bler = min(self.codeword_bits / self._bits_an_event, 0.5)
        return self.colour_sensitivity * float(-ndtri(bler)) / math.sqrt(self.codeword_bits)

    def high(self, counts: Counts, static: bool) -> float:
        """The upper end of the error rate's interval, for draws like those that were seen."""
        if self.name == "bler":
            return bler_interval(counts["bler"], static, False)[1]
        _, high = ber_interval(
            counts["ber"], counts["codeword_ber"], static, False, self.burst_bits
        )
        return high

    def trial(self, count: Callable[[int, int], Counts], events: float) -> Counts:
        """Run until a pass could be shown, or plainly cannot. `count` takes the two stop limits."""
        bits = int(events * self._bits_an_event)
        units = bits if self.name == "ber" else bits / self.codeword_bits
        allowed = self.value * units * (1 - 1 / math.sqrt(events))
        wanted = 12
        while True:
            counts = count(wanted, bits)
            errors, wrong = counts[self.name].x, counts["bler"].x
            is_plain = counts[self.name].value > 4 * self.value
            if wrong < wanted or is_plain or errors > allowed or counts["ber"].y >= bits:
                return counts
            wanted = math.ceil(min(wrong * allowed / errors + 1, 4 * wrong))
