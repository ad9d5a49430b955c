"""OFDM's loading. Powers are relative to P/N, so a draw has N to spend."""

from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from fmgsc_link._allocation.runs import sort_subcarriers
from fmgsc_link._common import Array
from fmgsc_link._compute.jit import helper, kernel
from fmgsc_link._compute.simd import get
from fmgsc_link._link.allocation import Allocation
from fmgsc_link.parts._modes import Modes


@helper
def _lacking(waiting: Array, inverse: Array, slopes: Array, level: float) -> None:
    """For each step, the strongest subcarrier on which a bit costs `level` or more, or −1."""
    for s in range(len(slopes)):
        low = 0
        span = len(inverse) + 1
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
        level = np.sqrt(low * high)
        energy = 0.0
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
    See Campello, "Practical bit loading for DMT", ICC 1999.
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
        left = _head_start(waiting, inverse, slopes, hull, tails)
        first = 0
        reach = 1
        for s in range(steps):  # Each step goes to the strongest subcarrier that lacks it.
            costs[s] = slopes[s] * inverse[waiting[s]] if waiting[s] >= 0 else np.inf
            if waiting[s] < size - 1:
                bits[draw, waiting[s] + 1 :] = hull[s + 1]
                first = first + (waiting[s] < 0)
                reach = min(s + 2, steps)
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
            first = first + (waiting[s] < 0)
            reach = min(max(reach, s + 2), steps)
        while steps < len(needs) - 1:
            cheapest = np.inf
            where = -1
            target = 0
            for n in range(size):
                held = bits[draw, n]
                for b in range(held + 1, len(needs)):
                    energy = (needs[b] - needs[held]) * inverse[n]
                    if energy <= left and energy / (b - held) < cheapest:
                        cheapest = energy / (b - held)
                        where = n
                        target = b
            if where < 0:
                break
            left -= cheapest * (target - bits[draw, where])
            bits[draw, where] = target
    return bits


def _lower_hull(need: Array) -> Array:
    hull = [0]
    while hull[-1] < len(need) - 1:
        slopes = (need[hull[-1] + 1 :] - need[hull[-1]]) / np.arange(1, len(need) - hull[-1])
        hull.append(hull[-1] + 1 + int(slopes.argmin()))
    return np.array(hull)


@helper
def _priced(
    bits: Array, snr: Array, needs: Array, worth: Array, most: float, price: float
) -> float:
    """Fill in each subcarrier's best order at this price of power. Returns the power that takes."""
    total = 0.0
    for n in range(len(snr)):
        best = 0.0
        bits[n] = 0
        for b in range(1, len(needs)):
            if needs[b] <= most * snr[n] and worth[b] - price * needs[b] / snr[n] > best:
                best, bits[n] = worth[b] - price * needs[b] / snr[n], b
        total += needs[bits[n]] / snr[n] if bits[n] else 0.0
    return total


@kernel
def load_capped_bits(snr: Array, needs: Array, worth: Array, most: float) -> Array:
    """`load_bits` with no power over `most`, which may end a subcarrier off the hull.

    Each subcarrier takes the step that maximises `worth` − price × power. Halving finds the least
    price whose powers fit. Subcarriers then take the steps of the next lower price while they fit.
    """
    draws, size = snr.shape
    bits, more = np.zeros((draws, size), np.int32), np.zeros(size, np.int32)
    for draw in range(draws):
        row = snr[draw]
        low = 1e-3 / size
        high = 1e30
        if _priced(more, row, needs, worth, most, 0.0) <= size:
            high = 0.0
        for _ in range(20 if high else 0):
            price = np.sqrt(low * high)
            low, high = (
                (low, price)
                if _priced(more, row, needs, worth, most, price) <= size
                else (price, high)
            )
        left = size - _priced(bits[draw], row, needs, worth, most, high)
        _priced(more, row, needs, worth, most, low)
        for n in range(size - 1, -1, -1):
            if more[n] > bits[draw, n]:
                extra = (needs[more[n]] - needs[bits[draw, n]]) / row[n]
                if extra <= left:
                    left -= extra
                    bits[draw, n] = more[n]
    return bits


def _labels_and_powers(need: Array, used: Array, snr: Array, most: float) -> tuple[Array, Array]:
    """Each used subcarrier is a group, with the power that it needs, scaled to a mean of 1."""
    power = need / np.maximum(snr, 1e-200)
    power /= np.maximum(power.mean(axis=1, keepdims=True), 1e-200)
    return used.cumsum(axis=1, dtype=np.int32) * used, np.minimum(power, most)


def load_subcarriers(snr: Array, needs: Mapping[Fraction, Array], most: float) -> Allocation:
    """Load bits at each code rate and keep the best. Spare power raises all margins alike."""
    order, rising = sort_subcarriers(snr)
    needs = {rate: need for rate, need in needs.items() if np.isfinite(need[1:]).any()}
    rates, table = np.array([float(rate) for rate in needs]), np.array(list(needs.values()))
    offered = [need[: np.flatnonzero(np.isfinite(need))[-1] + 1] for need in table]
    if most < snr.shape[1]:
        loads = np.array(
            [
                load_capped_bits(rising, need, np.arange(len(need), dtype=float), most)
                for need in offered
            ]
        )
    else:
        loads = np.array([load_bits(rising, need, _lower_hull(need)) for need in offered])
    best = (loads.sum(axis=2) * rates[:, None]).argmax(axis=0)
    bits = np.empty(snr.shape, np.int32)
    np.put_along_axis(bits, order, loads[best, np.arange(len(snr))], axis=1)
    used = (bits > 0).astype(np.int32)
    labels, power = _labels_and_powers(table[best[:, None], bits], used, snr, most)
    return Allocation(labels, power, bits, rates[best, None] * used, used)


def load_any_modes(snr: Array, modes: Modes, most: float) -> Allocation:
    """Each subcarrier takes any mode, and those of one mode form a coded stream."""
    need, bits, code_rate = modes.staircase
    step = load_capped_bits(snr, need, bits * code_rate, min(most, snr.shape[1]))
    labels, power = _labels_and_powers(need[step], step > 0, snr, most)
    is_in_use = (step[:, :, None] == np.arange(1, len(need))).any(axis=1)
    streams = np.take_along_axis(np.pad(is_in_use.cumsum(axis=1), [(0, 0), (1, 0)]), step, axis=1)
    return Allocation(labels, power, bits[step], code_rate[step], streams)
