"""Power and bit loading. Powers are relative to P/N, so a draw has N to spend."""

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._kernels.jit import helper, kernel
from fmgsc_link._kernels.simd import get


@helper
def _sinr_and_slope(snr: Array, power: float) -> tuple[float, float]:
    error, bias, slope = 0.0, 0.0, 0.0
    for value in snr:
        e = 1 / (1 + power * value)
        error, bias, slope = error + e, bias + power * value * e, slope + value * e * e
    return bias / error, len(snr) * slope / error**2


@helper
def power_for_sinr(snr: Array, need: float) -> float:
    """The power at which a group reaches an SINR. It is concave, so Newton never overshoots."""
    power = 0.0
    for _ in range(100):
        sinr, slope = _sinr_and_slope(snr, power)
        if sinr >= need * (1 - 1e-12):
            return power
        if slope <= 0 or power > 1e12:
            break
        power += (need - sinr) / slope
    return np.inf


@helper
def _power_at_level(snr: Array, gap: float, level: float, most: float) -> float:
    """The power at which the group's marginal rate falls to 1/level, by false position."""
    sinr, slope = _sinr_and_slope(snr, 0.0)
    if slope * level <= gap:
        return 0.0
    low, high, below = 0.0, most, gap / slope - level
    sinr, slope = _sinr_and_slope(snr, most)
    above, power = (gap + sinr) / slope - level, most
    for _ in range(60 if above > 0 else 0):
        power = (low * above - high * below) / (above - below)
        sinr, slope = _sinr_and_slope(snr, power)
        miss = (gap + sinr) / slope - level
        if abs(miss) < 1e-10 * level:
            break
        if miss > 0:
            high, above, below = power, miss, below / 2
        else:
            low, below, above = power, miss, above / 2
    return power


@kernel
def share_power(snr: Array, bars: Array, gap: float) -> Array:
    """Water-filling between groups, which are the runs of `snr` from each bar to the next."""
    draws, size = snr.shape
    groups = bars.shape[1]
    power = np.zeros((draws, size))
    for draw in range(draws):
        low, high = 1e-3, 1e30
        for turn in range(45):
            level, total = np.sqrt(low * high) if turn < 44 else high, 0.0
            for k in range(groups):
                first, end = bars[draw, k], bars[draw, k + 1] if k + 1 < groups else size
                share = _power_at_level(snr[draw, first:end], gap, level, size / (end - first))
                power[draw, first:end] = share
                total += share * (end - first)
            low, high = (low, level) if total >= size else (level, high)
        for n in range(size if total else 0):
            power[draw, n] *= size / total
    return power


@helper
def _lacking(waiting: Array, inverse: Array, slopes: Array, level: float) -> None:
    """For each step, the strongest subcarrier on which a bit costs `level` or more, or −1."""
    for s in range(len(slopes)):
        low, span = 0, len(inverse) + 1
        while span > 1:
            half = span // 2
            low += half * (get(slopes, s) * get(inverse, low + half - 1) >= level)
            span -= half
        waiting[s] = low - 1


@helper
def _head_start(waiting: Array, inverse: Array, slopes: Array, hull: Array, tails: Array) -> float:
    """Take all steps under one cost at once, nearly the highest that fits. Returns what is left."""
    size, left = len(inverse), float(len(inverse))
    tails[size] = 0.0
    for n in range(size - 1, -1, -1):
        tails[n] = tails[n + 1] + inverse[n]
    low, high = max(slopes[0] * inverse[-1], 1e-200), left
    while high > low * (1 + 3 / size):
        level, energy = np.sqrt(low * high), 0.0
        _lacking(waiting, inverse, slopes, level)
        for s in range(len(slopes)):
            energy += slopes[s] * (hull[s + 1] - hull[s]) * tails[waiting[s] + 1]
        # The margin leaves every close decision to the steps that follow one by one.
        low, high, left = (
            (level, high, size - energy) if energy < 0.999 * size else (low, level, left)
        )
    _lacking(waiting, inverse, slopes, low if left < size else -np.inf)
    return left


@kernel
def load_bits(snr: Array, needs: Array, hull: Array) -> Array:
    """Levin-Campello: the bits on each subcarrier of sorted `snr`, cheapest increment first.

    `needs[b]` is the SNR that b bits need, and `hull` lists the b on its lower convex hull. Steps
    along the hull are optimal; the energy that they leave goes to any upgrade that still fits.
    """
    draws, size = snr.shape
    steps = len(hull) - 1
    bits = np.zeros((draws, size), np.int32)
    slopes, costs = np.empty(steps), np.empty(steps)
    for s in range(steps):
        slopes[s] = (needs[hull[s + 1]] - needs[hull[s]]) / (hull[s + 1] - hull[s])
    waiting, inverse = np.empty(steps, np.int64), np.empty(size)
    tails = np.empty(size + 1)
    for draw in range(draws):
        for n in range(size):
            inverse[n] = 1 / snr[draw, n] if snr[draw, n] > 1e-200 else 1e200
        left, first, reach = _head_start(waiting, inverse, slopes, hull, tails), 0, 1
        for s in range(steps):  # Each step goes to the strongest subcarrier that lacks it.
            costs[s] = slopes[s] * inverse[waiting[s]] if waiting[s] >= 0 else np.inf
            if waiting[s] < size - 1:
                bits[draw, waiting[s] + 1 :] = hull[s + 1]
                first, reach = first + (waiting[s] < 0), min(s + 2, steps)
        while first < steps:
            s, cheapest = first, costs[first]
            for other in range(first + 1, reach):
                if costs[other] < cheapest:
                    s, cheapest = other, costs[other]
            energy = cheapest * (hull[s + 1] - hull[s])
            if energy > left:
                break
            left -= energy
            bits[draw, waiting[s]] = hull[s + 1]
            waiting[s] -= 1
            costs[s] = slopes[s] * inverse[waiting[s]] if waiting[s] >= 0 else np.inf
            first, reach = first + (waiting[s] < 0), min(max(reach, s + 2), steps)
        while steps < len(needs) - 1:
            cheapest, where, target = np.inf, -1, 0
            for n in range(size):
                held = bits[draw, n]
                for b in range(held + 1, len(needs)):
                    energy = (needs[b] - needs[held]) * inverse[n]
                    if energy <= left and energy / (b - held) < cheapest:
                        cheapest, where, target = energy / (b - held), n, b
            if where < 0:
                break
            left -= cheapest * (target - bits[draw, where])
            bits[draw, where] = target
    return bits
