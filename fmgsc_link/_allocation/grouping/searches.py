"""Searches for the groups that maximise the gap rate.

`snr` is |h|² P/(Nσ²), sorted in rising order. A search writes the K bars: bar k counts the
subcarriers below it. Unused ones raise the power of the others, up to `most`. Rates are in nats
for each block. `docs/model.md` has the proofs.
"""

import math

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.elementary import log_double
from fmgsc_link._compute.jit import helper, inline, kernel
from fmgsc_link._compute.simd import (
    LANES,
    Vector,
    convert,
    get,
    lane_numbers,
    load,
    pack,
    put,
    select,
    splat,
)

# Rates this close are equal. On a flat channel all are, and rounding must not choose the groups.
_TIE = 1e-12


@helper
def error_tails(tails: Array, snr: Array, unused: int, most: float) -> None:
    """`tails[i]` = Σ 1/(1 + SNR_n) over n ≥ i. Summing from the small end keeps the precision."""
    size = len(snr)
    boost = min(size / (size - unused), most)
    total = 0.0
    tails[size] = 0.0
    for n in range(size - 1, unused - 1, -1):
        total += 1 / (1 + boost * snr[n])
        tails[n] = total


@inline
def _group_rate(count: int, error: float, inverse_gap: float) -> float:
    return count * math.log(1 + max(count / error - 1, 0.0) * inverse_gap)


@helper
def _total_rate(tails: Array, bars: Array, inverse_gap: float) -> float:
    total = 0.0
    for k in range(len(bars) - 1):
        total += _group_rate(
            bars[k + 1] - bars[k], tails[bars[k]] - tails[bars[k + 1]], inverse_gap
        )
    return total


@inline
def _group_rates(counts: Vector, errors: Vector, inverse_gap: float) -> Vector:
    sinr = counts / errors - 1.0
    return counts * log_double(select(sinr > 0.0, sinr, 0.0) * inverse_gap + 1.0)


@inline
def _from(first: int) -> Vector:
    return convert(lane_numbers(), np.float64) + first


@helper
def _bounds(bounds: Array, count: int, snr: Array, inverse_gap: float, most: float) -> None:
    """For each unused count, the rate with one subcarrier in each group, which none exceeds."""
    for first in range(0, count, LANES):
        unused = _from(first)
        total = splat(0.0)
        product = splat(1.0)
        scale = inverse_gap * len(snr) / (len(snr) - unused)
        scale = select(scale < inverse_gap * most, scale, inverse_gap * most)
        for n in range(first, len(snr)):
            product = product * select(unused > n, 1.0, scale * get(snr, n) + 1.0)
            if pack(product > 1e150):
                total = total + log_double(product)
                product = splat(1.0)
        put(bounds, first, total + log_double(product))


@inline
def _largest(values: Array, low: int, high: int) -> tuple[float, int]:
    """The largest of the values from `low` to `high`, or −1, and the first place that has it."""
    top = -1.0
    where = low
    for first in range(low, high + 1, LANES):
        if pack(load(values, first) > top):
            for i in range(first, min(first + LANES, high + 1)):
                if get(values, i) > top + abs(top) * _TIE:
                    top, where = get(values, i), i
    return top, where


@inline
def _best_start(
    tails: Array, before: Array, low: int, high: int, end: int, inverse_gap: float, rates: Array
) -> tuple[float, int]:
    """The best rate of a last run that ends at `end`, and its start from `low` to `high`."""
    if high - low < 3:
        for start in range(low, high + 1):
            error = tails[start] - tails[end]
            rates[start] = before[start] + _group_rate(end - start, error, inverse_gap)
    else:
        for start in range(low, high + 1, LANES):
            last = _group_rates(end - _from(start), load(tails, start) - tails[end], inverse_gap)
            put(rates, start, load(before, start) + last)
    return _largest(rates, low, high)


@helper
def partition(
    tails: Array, unused: int, groups: int, inverse_gap: float, best: Array, splits: Array
) -> float:
    """The best rate of `groups` runs. `splits[k, end]` is where run k starts if it ends there."""
    size = splits.shape[1] - 1
    for end in range(unused + 1, size - groups + 2, LANES):
        errors = tails[unused] - load(tails, end)
        put(best, end, _group_rates(_from(end - unused), errors, inverse_gap))
    splits[0] = unused
    for k in range(1, groups):
        before, now, split, below = best[(k - 1) % 2], best[k % 2], splits[k], splits[k - 1]
        last = size - groups + k + 1
        first = last if k == groups - 1 else unused + k + 1
        # Divide and conquer without recursion: solved ends bracket the split of the one between.
        step = 1
        while 2 * step <= last - first + 1:
            step *= 2
        while step:
            for end in range(first + step - 1, last + 1, 2 * step):
                low = split[end - step] if end - step >= first else unused + k
                high = min(split[end + step], end - 1) if end + step <= last else end - 1
                # One more run never moves the last split down.
                low = min(max(low, below[min(end, last - 1)]), high)
                now[end], split[end] = _best_start(
                    tails, before, low, high, end, inverse_gap, best[2]
                )
            step //= 2
    return float(best[(groups - 1) % 2, size])


@helper
def read_bars(bars: Array, splits: Array, size: int) -> None:
    """Walk back through the `splits` that `partition` has left."""
    end = size
    for k in range(len(bars) - 1, -1, -1):
        end = bars[k] = splits[k, end]


@kernel
def optimal_bars(
    snr: Array, groups: int, inverse_gap: float, allow_unused: bool, most: float
) -> Array:
    """Dynamic programming, for the unused counts whose bound beats the best rate so far."""
    draws, size = snr.shape
    bars = np.empty((draws, groups), np.int64)
    tails, best = np.zeros(size + 1 + LANES), np.zeros((3, size + 1 + LANES))  # Vectors overhang.
    splits = np.empty((groups, size + 1), np.int32)
    count = size - groups + 1 if allow_unused else 1
    bounds = np.zeros(size + LANES)
    for draw in range(draws):
        row = snr[draw]
        top = -1.0
        _bounds(bounds, count, row, inverse_gap, most)
        while True:
            bound, unused = _largest(bounds, 0, count - 1)
            if bound <= top:
                break
            bounds[unused] = -1.0
            error_tails(tails, row, unused, most)
            rate = partition(tails, unused, groups, inverse_gap, best, splits)
            if rate > top:
                top = rate
                read_bars(bars[draw], splits, size)
    return bars


@kernel
def spos_bars(
    snr: Array, groups: int, inverse_gap: float, allow_unused: bool, most: float
) -> Array:
    """The paper's set partitioning optimal search: every placing of the bars."""
    draws, size = snr.shape
    found = np.empty((draws, groups), np.int64)
    tails, bars = np.empty(size + 1), np.empty(groups + 1, np.int64)
    for draw in range(draws):
        top = -1.0
        for unused in range(size - groups + 1 if allow_unused else 1):
            error_tails(tails, snr[draw], unused, most)
            for k in range(groups):
                bars[k] = unused + k
            bars[groups] = size
            moved = 1
            while moved:
                rate = _total_rate(tails, bars, inverse_gap)
                if rate > top:
                    top = rate
                    for k in range(groups):
                        found[draw, k] = bars[k]
                moved = groups - 1
                while moved and bars[moved] == size - groups + moved:
                    moved -= 1
                bars[moved] += 1
                for k in range(moved + 1, groups):
                    bars[k] = bars[k - 1] + 1
    return found


@helper
def _rate_of(
    bars: Array, snr: Array, inverse_gap: float, tails: Array, unused: Array, most: float
) -> float:
    """`_total_rate`. A search moves by one place, so the tails of three unused counts are kept."""
    slot = bars[0] % 3
    if unused[slot] != bars[0]:
        unused[slot] = bars[0]
        error_tails(tails[slot], snr, bars[0], most)
    return _total_rate(tails[slot], bars, inverse_gap)


@kernel
def spgs_bars(
    snr: Array, groups: int, inverse_gap: float, allow_unused: bool, most: float
) -> Array:
    """The paper's gradient-based search: each bar in turn takes its best step of one place."""
    draws, size = snr.shape
    found = np.empty((draws, groups), np.int64)
    tails, bars = np.empty((3, size + 1)), np.empty(groups + 1, np.int64)
    unused = np.empty(3, np.int64)
    for draw in range(draws):
        row = snr[draw]
        unused[:] = -1
        for k in range(groups + 1):
            bars[k] = size * (k + 1) // (groups + 1) if allow_unused else size * k // groups
        top = _rate_of(bars, row, inverse_gap, tails, unused, most)
        moved = True
        while moved:
            moved = False
            for k in range(0 if allow_unused else 1, groups):
                home = chosen = bars[k]
                for place in (home - 1, home + 1):
                    if (bars[k - 1] if k else -1) < place < bars[k + 1]:
                        bars[k] = place
                        rate = _rate_of(bars, row, inverse_gap, tails, unused, most)
                        if rate > top:
                            top = rate
                            chosen = place
                            moved = True
                bars[k] = chosen
        for k in range(groups):
            found[draw, k] = bars[k]
    return found


@kernel
def exhaustive_labels(
    snr: Array, groups: int, inverse_gap: float, allow_unused: bool, most: float
) -> Array:
    """Every mapping of subcarriers to groups, in any order, that leaves no group empty."""
    draws, size = snr.shape
    found = np.empty((draws, size), np.int32)
    errors = np.empty((size, size))
    labels, sums = np.empty(size, np.int32), np.empty(groups + 1)
    counts = np.empty(groups + 1, np.int64)
    lowest = 0 if allow_unused else 1
    for draw in range(draws):
        for unused in range(size if allow_unused else 1):
            for n in range(size):
                errors[unused, n] = 1 / (1 + snr[draw, n] * min(size / (size - unused), most))
        labels[:] = lowest
        counts[:] = 0
        counts[lowest] = size
        top = -1.0
        digit = 0
        while digit < size:
            # Groups have no names, so mappings whose sizes rise with the label stand for all.
            wanted = counts[1] > 0
            for k in range(1, groups):
                wanted = wanted and counts[k] <= counts[k + 1]
            if wanted:
                sums[:] = 0
                for n in range(size):
                    sums[labels[n]] += errors[counts[0], n]
                rate = 0.0
                for k in range(1, groups + 1):
                    rate += _group_rate(counts[k], sums[k], inverse_gap)
                if rate > top:
                    top = rate
                    for n in range(size):
                        found[draw, n] = labels[n]
            digit = 0
            while digit < size:
                counts[labels[digit]] -= 1
                labels[digit] = labels[digit] + 1 if labels[digit] < groups else lowest
                counts[labels[digit]] += 1
                if labels[digit] != lowest:
                    break
                digit += 1
    return found
