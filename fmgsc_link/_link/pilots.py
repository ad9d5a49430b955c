"""Where the pilots stand among the data, and their sequences."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fmgsc_link._common import Array, FmgscError

# A slot of 5G NR, with its demodulation reference signal (DMRS) in blocks 2 and 11.
DMRS_SLOT = (0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0)
SLOT = len(DMRS_SLOT)
DATA_IN_SLOT = DMRS_SLOT.count(0)


@dataclass(frozen=True)
class PilotPattern:
    """The resource elements that carry pilots, and the pilots' values.

    A block is an OFDM symbol. Several transmit antennas take the pilots' subcarriers in turn.

    Attributes:
        slot: For each block of a slot, 1 if it has pilots and no data. The slot repeats, and the
            receiver estimates each slot from its own pilots. If it has no 1, every block has pilots
            among its data.
        subcarriers: 1 for each subcarrier with a pilot, from the lowest frequency up. It repeats
            over the band. In a block without data, the pilots take the power of the empty ones.
        values: The pilots from the lowest frequency up, repeated if they are too few, and scaled
            to unit mean power; or a function that gives them for their number. By default, they
            are a Zadoff-Chu sequence.
        preamble: In place of a slot: so many blocks of pilots lead each draw.
        interval: They also follow each so many blocks of data, and the last.

    >>> PilotPattern(slot=[0, 1, 0], subcarriers=[1, 0]).is_pilot(4).astype(int)
    array([0, 1, 0, 0, 1, 0])
    """

    slot: Sequence[int] = ()
    subcarriers: Sequence[int] = (1,)
    values: Sequence[complex] | Callable[[int], Array] | None = None
    preamble: int = 0
    interval: int | None = None

    def __post_init__(self) -> None:
        for name in "slot", "subcarriers":
            marks = np.asarray(getattr(self, name))
            if marks.ndim != 1 or not np.isin(marks, (0, 1)).all():
                raise FmgscError(f"PilotPattern: {name} must be a list of zeros and ones")
            object.__setattr__(self, name, tuple(marks.astype(int).tolist()))
        if not (self.values is None or callable(self.values)):
            object.__setattr__(self, "values", tuple(_checked(self.values).tolist()))
        if not any(self.subcarriers) or (self.slot and all(self.slot)):
            raise FmgscError("PilotPattern: it needs a subcarrier of pilots, and a block of data")
        if self.preamble < 0 or (self.interval is not None and self.interval < 1):
            raise FmgscError("PilotPattern: preamble and interval count blocks, from 1")
        if (self.slot and self.preamble) or (self.interval and not self.preamble):
            raise FmgscError("PilotPattern: give either a slot, or a preamble with any interval")

    @property
    def any(self) -> bool:
        """Whether there are pilots at all."""
        return bool(self.preamble or self.slot)

    @property
    def recur(self) -> bool:
        """Whether they are sent more than once in a draw."""
        return bool(self.interval or self.slot)

    @property
    def among_data(self) -> bool:
        """Whether they share their blocks with the data, as a comb does."""
        return bool(self.slot) and 1 not in self.slot

    @property
    def data_in_slot(self) -> int | None:
        """The blocks of data in a slot that also has blocks of pilots; else None."""
        return self.slot.count(0) if 1 in self.slot else None

    def is_pilot(self, blocks: int) -> Array:
        """For each block that is sent with so many blocks of data, whether it has pilots alone."""
        if self.data_in_slot:  # A slot that is cut short keeps all its pilots.
            starts = np.arange(0, blocks, self.data_in_slot)[:, None]
            before = starts + np.flatnonzero(self.slot) - np.arange(sum(self.slot))
            return np.insert(np.zeros(blocks, bool), before.ravel().clip(max=blocks), True)
        ends = [*range(self.interval, blocks, self.interval), blocks] if self.interval else []
        return np.insert(np.zeros(blocks, bool), np.repeat([0, *ends], self.preamble), True)

    def data_blocks(self, sent: int) -> int:
        """How many of so many sent blocks hold data."""
        if self.slot:
            return sent - sum(self.slot) * math.ceil(sent / len(self.slot))
        rest = sent - self.preamble
        later = math.ceil(rest / (self.interval + self.preamble)) if self.interval else 0
        return rest - self.preamble * later

    def sets(self, blocks: int) -> Array:
        """`[sets, blocks of a set]`: the sent blocks whose pilots make one estimate together."""
        has_pilots = self.is_pilot(blocks) | self.among_data
        return np.flatnonzero(has_pilots).reshape(-1, self.preamble or 1)

    def interpolation(self, blocks: int) -> tuple[Array, Array, Array]:
        """The mean time of each set of pilots, in blocks.

        Also, for each block of data, the set before it, and how far it lies towards the next.
        A slot's pilots serve that slot alone, so their estimate is held towards its ends.
        """
        times = self.sets(blocks).mean(axis=1)
        data = np.flatnonzero(~self.is_pilot(blocks))
        places = np.interp(data, times, np.arange(len(times)))
        if self.data_in_slot:
            first = data // len(self.slot) * sum(self.slot)
            places = places.clip(first, first + sum(self.slot) - 1)
        return times, places.astype(int), places % 1

    def window(self, blocks: int) -> tuple[int, int, int]:
        """The blocks of data that are estimated together, their sets, and the step in sets.

        They are those of a slot, or those between two preambles.
        """
        if self.slot:
            sets = sum(self.slot) or len(self.slot)
            return self.slot.count(0), sets, sets
        return (self.interval, 2, 1) if self.interval else (blocks, 1, 1)

    def nearest_pairs(self, blocks: int) -> tuple[Array, int]:
        """Which blocks of pilots have the next one soonest, and after how many blocks.

        A frequency offset shows as the turn from one to the next.
        """
        gaps = np.diff(self.sets(blocks).ravel())
        least = int(gaps.min()) if len(gaps) else 0
        return np.flatnonzero(gaps == least), least

    def sequence(self, count: int) -> Array:
        """The `values` of so many pilots, at unit mean power."""
        rule = self.values or low_papr_sequence
        given = rule(count) if callable(rule) else rule
        values = np.resize(_checked(given), count)
        return np.asarray(values / np.sqrt(np.mean(np.abs(values) ** 2)))


def _checked(values: object) -> Array:
    array = np.asarray(values)
    is_row = array.ndim == 1 and array.size and array.dtype.kind in "iufc"
    if not (is_row and np.isfinite(array).all() and array.all()):
        raise FmgscError("PilotPattern: values must be a list of finite numbers other than 0")
    return array.astype(complex)


def chu_sequence(count: int) -> Array:
    """exp(jπ n (n + M mod 2) / M), whose DFT has a constant magnitude too; see Chu, 1972."""
    n = np.arange(count)
    return np.asarray(np.exp(1j * np.pi * n * (n + count % 2) / count))


def low_papr_sequence(count: int) -> Array:
    """A Zadoff-Chu sequence of the largest prime length that fits, continued cyclically.

    That is how 3GPP TS 38.211, 5.2.2.1 makes its sequences of 36 values and more, here for group 0.
    """
    primes = (n for n in range(count, 1, -1) if all(n % k for k in range(2, math.isqrt(n) + 1)))
    length = next(primes, 1)
    root = max(round(length / 31), 1)
    n = np.arange(count) % length
    return np.asarray(np.exp(-1j * np.pi * (root * n * (n + 1) % (2 * length)) / length))


def qpsk_sequence(count: int) -> Array:
    """QPSK, from one fixed random sequence."""
    quadrants = np.random.default_rng(0).integers(0, 4, count)
    return np.asarray(np.exp(1j * np.pi / 4 * (1 + 2 * quadrants)))
