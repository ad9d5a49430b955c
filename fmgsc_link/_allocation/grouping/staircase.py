"""Groups that maximise a staircase of rates.

Step m carries `rates[m]` bits a symbol and needs the SINR `needs[draw, m]`; both rise with m. `snr`
is sorted in rising order. A result is bars as in `searches`; a spare group has its bar at N.
"""

import numpy as np

from fmgsc_link._allocation.grouping.searches import error_tails
from fmgsc_link._common import Array
from fmgsc_link._compute.jit import helper, kernel

_SURELY = 1 - 1e-6  # Under 1, beyond rounding.


@helper
def _add_run(
    before: Array, now: Array, split: Array, tails: Array, unused: int, rate: float, need: float
) -> None:
    """Improve `now[end]` by ending on a run at this step.

    A later end lowers the run's mean error, so the starts that meet the need only grow in number,
    and a running maximum over them is enough.
    """
    limit = 1 / (1 + need)
    low = -1
    top = -np.inf
    where = 0
    for end in range(unused + 1, len(tails)):
        if low < 0:
            if tails[end - 1] - tails[end] > limit:
                continue
            low = end - 1
        if before[end - 1] - (end - 1) * rate > top:
            top, where = before[end - 1] - (end - 1) * rate, end - 1
        while low > unused and tails[low - 1] - tails[end] <= limit * (end - low + 1):
            low -= 1
            if before[low] - low * rate > top:
                top, where = before[low] - low * rate, low
        if top + end * rate > now[end] + 1e-9:
            now[end] = top + end * rate
            split[end] = where


@kernel
def staircase_bars(
    snr: Array, groups: int, rates: Array, all_needs: Array, allow_unused: bool, most: float
) -> Array:
    """The best partition into at most `groups` runs with equal power. Ties keep fewer groups."""
    draws, size = snr.shape
    bars = np.empty((draws, groups), np.int64)
    bars[:] = size
    tails, best = np.empty(size + 1), np.empty((groups + 1, size + 1))
    splits = np.empty((groups + 1, size + 1), np.int64)
    for draw in range(draws):
        top = -1.0
        needs = all_needs[draw]
        for unused in range(size if allow_unused else 1):
            steps = 0
            strongest = snr[draw, -1] * size / (size - unused)
            while steps < len(needs) and needs[steps] <= strongest:
                steps += 1
            if (size - unused) * (rates[steps - 1] if steps else 0.0) <= top:
                continue
            error_tails(tails, snr[draw], unused, most)
            lowest = 0
            worst = tails[unused] - tails[unused + 1]
            while lowest + 1 < steps and worst * (1 + needs[lowest + 1]) < _SURELY:
                lowest += 1  # The weakest subcarrier meets it, and so does every run.
            best[0, :] = -np.inf
            best[0, unused] = 0.0
            for k in range(1, groups + 1):
                for end in range(unused, size + 1):
                    best[k, end], splits[k, end] = best[k - 1, end], end
                    if k == 1 and not allow_unused:  # The weakest group may have to stay silent.
                        best[k, end] = 0.0
                        splits[k, end] = unused
                for m in range(lowest, steps):
                    _add_run(best[k - 1], best[k], splits[k], tails, unused, rates[m], needs[m])
            if max(best[groups, size], 0.0) > top + 1e-9:
                top = max(best[groups, size], 0.0)
                _read_bars(bars[draw], splits, size)
    return bars


@helper
def _read_bars(bars: Array, splits: Array, size: int) -> None:
    end = size
    count = 0
    bars[:] = size
    for k in range(len(bars), 0, -1):
        if splits[k, end] < end:
            end = splits[k, end]
            for j in range(count, 0, -1):
                bars[j] = bars[j - 1]
            bars[0], count = end, count + 1
