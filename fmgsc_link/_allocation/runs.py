"""Subcarriers in the order of their groups and SNRs."""

from typing import Any, NamedTuple, Self

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link.parts import Modes


class Runs(NamedTuple):
    """Groups as runs of reordered subcarriers: group k starts at `order[bars[k - 1]]`."""

    order: Array
    snr: Array
    bars: Array

    @classmethod
    def of(cls, snr: Array, labels: Array) -> Self:
        """The runs of these groups, each in the order of rising SNR."""
        order = np.lexsort((snr, labels))
        bars = (labels[:, :, None] <= np.arange(labels.max(initial=1))).sum(axis=1)
        return cls(order, np.take_along_axis(snr, order, axis=1), bars)

    def restore(self, values: Array) -> Array:
        """Values of the reordered subcarriers, back in the order of frequency."""
        result = np.empty(values.shape, values.dtype)
        np.put_along_axis(result, self.order, values, axis=1)
        return result

    def labels(self) -> Array:
        """Each subcarrier's group, in the order of frequency."""
        starts = np.zeros((len(self.snr), self.snr.shape[1] + 1), np.int32)
        np.put_along_axis(starts, self.bars, 1, axis=1)
        return self.restore(starts[:, :-1].cumsum(axis=1, dtype=np.int32))


def sort_subcarriers(snr: Array) -> tuple[Array, Array]:
    """The order of rising SNR, and the SNRs in that order."""
    order = np.argsort(snr, axis=1)
    rising = np.take_along_axis(snr, order, axis=1)
    if (rising[:, 1:] == rising[:, :-1]).any():  # Only the slow sort breaks ties one way.
        order = np.argsort(snr, axis=1, kind="stable")
    return order, rising


def steps_of(modes: Modes, residual: Any, draws: int) -> tuple[Array, Array]:
    """The rate of each step above silence, and its `[draws, steps]` need on SNRs × `residual`."""
    need, bits, code_rate = modes.staircase
    return (bits * code_rate)[1:], need[1:] * residual * np.ones((draws, 1))
