"""Where the pilots stand among the data."""

from typing import Literal, NamedTuple

import numpy as np

from fmgsc_link._common import Array

Layout = Literal["blocks", "dmrs", "comb"]

FAINTEST = 1e-12  # The power of a pilot that is not there, so that it can still be divided by.
SLOT, _DMRS_BLOCKS = 14, (2, 11)  # Of 5G NR, with one additional position.
DATA_IN_SLOT = SLOT - len(_DMRS_BLOCKS)


class PilotPlan(NamedTuple):
    """The pilots of a draw, by their `layout`.

    With "blocks", `length` pilot blocks come first; with an `interval`, also after each so many of
    data. With "dmrs", they are blocks 2 and 11 of each slot. With "comb", every block has some.
    """

    length: int = 0
    interval: int | None = None
    layout: Layout = "blocks"

    @property
    def any(self) -> bool:
        """Whether there are pilots at all."""
        return bool(self.length) or self.layout != "blocks"

    @property
    def recur(self) -> bool:
        """Whether they are sent more than once in a draw."""
        return bool(self.interval) or self.layout != "blocks"

    def is_pilot(self, blocks: int) -> Array:
        """For each block that is sent with this much data, whether it has pilots alone."""
        if self.layout == "dmrs":  # A slot that is cut short keeps both.
            starts = np.arange(0, blocks, DATA_IN_SLOT)[:, None]
            before = starts + _DMRS_BLOCKS - np.arange(len(_DMRS_BLOCKS))
            return np.insert(np.zeros(blocks, bool), before.ravel().clip(max=blocks), True)
        ends = [*range(self.interval, blocks, self.interval), blocks] if self.interval else []
        return np.insert(np.zeros(blocks, bool), np.repeat([0, *ends], self.length), True)

    def _data_blocks(self, blocks: int) -> int:
        """How many of so many sent blocks hold data."""
        if self.layout == "dmrs":
            return blocks - len(_DMRS_BLOCKS) * -(-blocks // SLOT)
        if not self.interval:
            return blocks - self.length
        return blocks - self.length * (
            1 + -((self.length - blocks) // (self.interval + self.length))
        )

    def _sets(self, blocks: int) -> Array:
        """`[sets, blocks of a set]`: where the pilots stand that make one estimate together."""
        has_pilots = self.is_pilot(blocks) | (self.layout == "comb")
        return np.flatnonzero(has_pilots).reshape(-1, self.length or 1)

    def interpolation(self, blocks: int) -> tuple[Array, Array, Array]:
        """The mean time of each set of pilots, in blocks.

        Also, for each block of data, the set before it, and how far it lies towards the next.
        DMRS serves its own slot alone, so it is held towards the slot's ends.
        """
        times = self._sets(blocks).mean(axis=1)
        data = np.flatnonzero(~self.is_pilot(blocks))
        places = np.interp(data, times, np.arange(len(times)))
        if self.layout == "dmrs":
            first = data // SLOT * len(_DMRS_BLOCKS)
            places = places.clip(first, first + len(_DMRS_BLOCKS) - 1)
        return times, places.astype(int), places % 1

    def _slot(self, blocks: int) -> tuple[int, int, int]:
        """The blocks of data that one estimate serves, its sets of pilots, and the step in sets.

        With recurring pilot blocks, those are the data between two sets.
        """
        if self.layout == "dmrs":
            return DATA_IN_SLOT, len(_DMRS_BLOCKS), len(_DMRS_BLOCKS)
        if self.layout == "comb":
            return SLOT, SLOT, SLOT
        return (self.interval, 2, 1) if self.interval else (blocks, 1, 1)
