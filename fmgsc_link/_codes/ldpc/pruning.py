"""Which modes are worth measuring, judged by the capacity of their bit levels."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._link.qam import axis_bits, axis_losses, spacings

_DISTANCES = np.geomspace(0.08, 6, 24)  # Half the distance between levels, in standard deviations.
_NODES, _REACH = 12, 32  # See `axis_losses`.
_SLACK_DB = 0.5  # The capacity may misjudge how two modes compare by up to this.
_CROSS_LOSS_DB = 0.3  # Its labels cannot all be Gray.
_LEAST_GAIN = 0.25  # Bits a symbol that a rectangular order must add to the staircase.


@cache
def _axis_information(bits: int) -> Array:
    """The sum of the bits' mutual informations on one Gray axis, at each of the distances."""
    return np.asarray(bits - axis_losses(bits, _DISTANCES, _NODES, _REACH)[0])


@cache
def least_snr_db(rate: Fraction, b: int) -> float:
    """The SNR at which the bit levels of this order carry the rate, and a real code's reserve."""
    carried = np.sum([_axis_information(m) for m in axis_bits(b)], axis=0)
    carried = np.minimum.accumulate(carried[::-1])[::-1]  # Far levels were left out.
    snr_db = 20 * np.log10(_DISTANCES / spacings()[b]) - 10 * math.log10(2)
    return float(np.interp(b * float(rate + rate * (1 - rate) / 4), carried, snr_db))


def contenders(
    rates: Sequence[Fraction], max_bits: int, is_cross: bool = False
) -> list[tuple[Fraction, int]]:
    """The pairs of a code rate and an order that are worth calibrating.

    A square order stays unless another mode carries as much at a clearly lower SNR.
    A rectangular order is no better than half its axes at each of its square neighbours, so it
    only enters where it fills a wide step. A cross counts as square.
    """
    modes = {(r, b): least_snr_db(r, b) for r in rates for b in range(1, max_bits + 1)}
    crosses = [(r, b) for r, b in modes if is_cross and b % 2 and b >= 5]
    for r, b in crosses:
        modes[r, b] = (least_snr_db(r, b - 1) + least_snr_db(r, b + 1)) / 2 + _CROSS_LOSS_DB
    square = [mode for mode in modes if not mode[1] % 2] + crosses

    def most(some: list[tuple[Fraction, int]], snr_db: float) -> Fraction:
        return max((r * b for r, b in some if modes[r, b] <= snr_db), default=Fraction(0))

    kept = [(r, b) for r, b in square if r * b > most(square, modes[r, b] - _SLACK_DB)]
    for r, b in sorted(modes.keys() - square, key=modes.__getitem__):
        if r * b >= most(kept, modes[r, b] + _SLACK_DB) + _LEAST_GAIN or not kept:
            kept.append((r, b))
    return sorted(kept)
