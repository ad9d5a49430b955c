"""Where the pilot blocks stand among the blocks of data."""

from typing import NamedTuple

import numpy as np

from fmgsc_link._common import Array


class PilotPlan(NamedTuple):
    """`length` pilot blocks come first; with an `interval`, also after each so many of data."""

    length: int = 0
    interval: int | None = None

    def is_pilot(self, blocks: int) -> Array:
        """For each block that is sent with this much data, whether it is a pilot."""
        ends = [*range(self.interval, blocks, self.interval), blocks] if self.interval else []
        return np.insert(np.zeros(blocks, bool), np.repeat([0, *ends], self.length), True)

    def _data_blocks(self, blocks: int) -> int:
        """How many of so many sent blocks hold data."""
        if not self.interval:
            return blocks - self.length
        return blocks - self.length * (
            1 + -((self.length - blocks) // (self.interval + self.length))
        )

    def interpolation(self, blocks: int) -> tuple[Array, Array, Array]:
        """The mean time of each set of pilots, in blocks.

        Also, for each block of data, the set before it, and how far it lies towards the next.
        """
        is_pilot = self.is_pilot(blocks)
        times = np.flatnonzero(is_pilot).reshape(-1, self.length).mean(axis=1)
        places = np.interp(np.flatnonzero(~is_pilot), times, np.arange(len(times)))
        return times, places.astype(int), places % 1
