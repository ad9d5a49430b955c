"""Searches for many subcarriers, which try the number of unused ones from coarse to fine.

They take and give what the exact searches do, with subcarriers allowed to stay unused.
"""

import numpy as np

from fmgsc_link._allocation.grouping.searches import error_tails, partition, read_bars
from fmgsc_link._common import Array
from fmgsc_link._compute.jit import helper, inline, kernel
from fmgsc_link._compute.simd import LANES, get

_UNTRIED = -np.inf
_GRID = 20  # A coarse search first tries a band edge at so many places.


@helper
def _next_trials(trials: Array, values: Array, tried: Array, stride: int, kept: int) -> int:
    """Write the next numbers of unused subcarriers to try into `trials`, and return how many.

    They are a coarse grid at first, and then those a `stride` away from the `kept` best so far.
    """
    count = 0
    ceiling = np.inf
    for unused in range(0, 0 if len(tried) else len(values), stride):
        trials[count], count = unused, count + 1
    for _ in range(kept if len(tried) else 0):
        top = -1.0
        best = -1
        for unused in tried:
            if top < values[unused] < ceiling:
                top, best = values[unused], unused
        for unused in (best - stride, best + stride):
            if best >= 0 and 0 <= unused < len(values) and values[unused] == _UNTRIED:
                trials[count] = unused
                count = count + 1
                values[unused] = -1.0
        ceiling = top
    return count


@kernel
def quick_bars(snr: Array, groups: int, inverse_gap: float, _: bool, most: float) -> Array:
    """For the gap formula, whose best rate changes smoothly with the unused count."""
    draws, size = snr.shape
    bars, splits = np.empty((draws, groups), np.int64), np.empty((groups, size + 1), np.int32)
    tails, best = np.zeros(size + 1 + LANES), np.zeros((3, size + 1 + LANES))
    values, tried = np.empty(size - groups + 1), np.empty(size + _GRID, np.int64)
    for draw in range(draws):
        top = -1.0
        done = 0
        stride = size // 8 + 1
        values[:] = _UNTRIED
        while stride > size // 400:
            count = _next_trials(tried[done:], values, tried[:done], stride, 1)
            for unused in tried[done : done + count]:
                error_tails(tails, snr[draw], unused, most)
                values[unused] = partition(tails, unused, groups, inverse_gap, best, splits)
                if values[unused] > top:
                    top = values[unused]
                    read_bars(bars[draw], splits, size)
            done, stride = done + count, stride // 2
    return bars


@inline
def _reach(tails: Array, low: int, end: int, limit: float) -> int:
    """The lowest start from `low` on at which the run to `end` keeps its mean error in limit."""
    span, base = end - low, get(tails, end)
    while span > 1:
        half = span // 2
        low += half * (get(tails, low + half - 1) - base > limit * (end - low - half + 1))
        span -= half
    return low


@helper
def _descend(
    tails: Array, unused: int, rates: Array, needs: Array, values: Array, starts: Array
) -> tuple[int, int]:
    """Runs from the strongest subcarrier down, each as long as its step allows.

    For k runs whose last is at step m, one choice survives: `values[k, m]` is its rate, and
    `starts[k, m]` that run's start and the step before. Returns the k and m of the best.
    """
    groups, steps = len(values) - 1, len(rates)
    values[:] = -1.0
    values[0, steps] = 0.0
    starts[0, steps, 0] = len(tails) - 1
    best = (0, steps)
    for k in range(1, groups + 1):
        for above in range(1, steps + 1):
            end = starts[k - 1, above, 0]
            for m in range(above - 1 if values[k - 1, above] >= 0 and end > unused else -1, -1, -1):
                limit = 1 / (1 + needs[m])
                if tails[end - 1] - tails[end] > limit:
                    continue
                start = _reach(tails, unused, end, limit)
                value = values[k - 1, above] + (end - start) * rates[m]
                worth = 0.7 * rates[m] * (k < groups)  # Of each subcarrier that is left over.
                if values[k, m] < 0 or value - values[k, m] > worth * (starts[k, m, 0] - start):
                    values[k, m], starts[k, m, 0], starts[k, m, 1] = value, start, above
                if start == unused:
                    break
        for m in range(steps):
            if values[k, m] > values[best] + 1e-9:
                best = k, m
    return best


@kernel
def quick_staircase_bars(
    snr: Array, groups: int, rates: Array, needs: Array, _: bool, most: float
) -> Array:
    """For a staircase, whose best rate has many small peaks over the unused count."""
    draws, size = snr.shape
    bars = np.full((draws, groups), size, np.int64)
    tails = np.empty(size + 1)
    chains = np.empty((min(groups, len(rates)) + 1, len(rates) + 1))
    starts = np.zeros((*chains.shape, 2), np.int64)
    values, tried = np.empty(size), np.empty(size + _GRID, np.int64)
    for draw in range(draws):
        top = 0.0
        done = 0
        stride = size // _GRID + 1
        values[:] = _UNTRIED
        while stride > size // 1500:
            count = _next_trials(
                tried[done:], values, tried[:done], stride, 4 if stride > size // 200 else 2
            )
            for unused in tried[done : done + count]:
                error_tails(tails, snr[draw], unused, most)
                k, m = _descend(tails, unused, rates, needs[draw], chains, starts)
                values[unused] = chains[k, m]
                if values[unused] > top:
                    top = values[unused]
                    bars[draw] = size
                    for j in range(k):
                        bars[draw, j], m = starts[k - j, m, 0], starts[k - j, m, 1]
            done, stride = done + count, (stride + 1) // 2 * (stride > 1)
    return bars
