"""How groups share the power. Powers are relative to P/N, so a draw has N to spend."""

from typing import Any

import numpy as np
import numpy.typing as npt

from fmgsc_link._allocation.runs import Runs, steps_of
from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.buffers import plain
from fmgsc_link._compute.jit import helper, kernel
from fmgsc_link._link.allocation import equal_power
from fmgsc_link._link.sinr import PAPER_GAP_DB, checked_powers
from fmgsc_link.parts import Goal, GroupingMethod
from fmgsc_link.parts._part import is_users, numbers, role_of


@helper
def _sinr_and_slope(snr: Array, power: float) -> tuple[float, float]:
    error, bias, slope = 0.0, 0.0, 0.0
    for value in snr:
        e = 1 / (1 + power * value)
        error, bias, slope = error + e, bias + power * value * e, slope + value * e * e
    return bias / error, len(snr) * slope / error**2


@helper
def power_for_sinr(snr: Array, need: float) -> float:
    """The power that a group needs for an SINR, by Newton's method on that concave function."""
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
    low = 0.0
    high = most
    below = gap / slope - level
    sinr, slope = _sinr_and_slope(snr, most)
    above = (gap + sinr) / slope - level
    power = most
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
            level = np.sqrt(low * high) if turn < 44 else high
            total = 0.0
            for k in range(groups):
                first = bars[draw, k]
                end = bars[draw, k + 1] if k + 1 < groups else size
                if first == end:
                    continue
                share = _power_at_level(snr[draw, first:end], gap, level, size / (end - first))
                power[draw, first:end] = share
                total += share * (end - first)
            low, high = (low, level) if total >= size else (level, high)
        for n in range(size if total else 0):
            power[draw, n] *= size / total
    return power


@helper
def _energy(snr: Array, low: int, high: int, needs: Array, step: int) -> float:
    if step < 0 or low == high:
        return 0.0
    return (high - low) * power_for_sinr(snr[low:high], needs[step])


@kernel
def spend_slack(
    snr: Array, bars: Array, rates: Array, all_needs: Array, move_bars: bool, allow_unused: bool
) -> Array:
    """Trim each group's power to its step, and buy rate with what that frees; return the powers.

    The best rate for its energy is bought first: a higher step for a group or, with `move_bars`,
    the next weaker subcarrier for it. What is left raises all powers by one factor.
    """
    draws, size = snr.shape
    groups = bars.shape[1]
    power = np.zeros((draws, size))
    edges, steps = np.empty(groups + 1, np.int64), np.empty(groups, np.int64)
    spent = np.empty(groups)
    for draw in range(draws):
        row = snr[draw]
        needs = all_needs[draw]
        edges[groups] = size
        for k in range(groups):
            edges[k] = bars[draw, k]
        for k in range(groups):
            low = edges[k]
            high = edges[k + 1]
            steps[k] = -1
            share = (high - low) * size / max(size - edges[0], 1)
            for m in range(len(needs) if low < high else 0):
                if _energy(row, low, high, needs, m) > share * (1 + 1e-9):
                    break
                steps[k] = m
            spent[k] = _energy(row, low, high, needs, steps[k])
        while True:
            slack = size - spent.sum()
            top = 0.0
            group = -1
            step = 0
            for k in range(groups):
                low, high = edges[k], edges[k + 1]
                held = rates[steps[k]] if steps[k] >= 0 else 0.0
                for m in range(steps[k] + 1, len(needs) if low < high else 0):
                    cost = _energy(row, low, high, needs, m) - spent[k]
                    if cost > slack:
                        break
                    if (high - low) * (rates[m] - held) / cost > top:
                        top = (high - low) * (rates[m] - held) / cost
                        group = k
                        step = m
                room = low - edges[k - 1] > 1 if k else allow_unused and low > 0
                if move_bars and room and steps[k] >= 0:
                    cost = _energy(row, low - 1, high, needs, steps[k]) - spent[k]
                    if k and steps[k - 1] >= 0:
                        held -= rates[steps[k - 1]]
                        cost += _energy(row, edges[k - 1], low - 1, needs, steps[k - 1])
                        cost -= spent[k - 1]
                    if cost <= slack and held / max(cost, 1e-300) > top:
                        top = held / max(cost, 1e-300)
                        group = k
                        step = -1
            if group < 0:
                break
            if step < 0:
                edges[group] -= 1
            else:
                steps[group] = step
            for k in range(max(group - 1, 0), group + 1):
                spent[k] = _energy(row, edges[k], edges[k + 1], needs, steps[k])
        for k in range(groups):
            bars[draw, k] = edges[k]
            if spent[k] > 0:
                share = spent[k] / spent.sum() * size / (edges[k + 1] - edges[k])
                power[draw, edges[k] : edges[k + 1]] = share
    return power


def water_filling(snr: npt.ArrayLike, gap_db: float = PAPER_GAP_DB) -> Array:
    """The powers p_n = max(level − Γ/SNR_n, 0), of mean 1, that maximise the gap rate of OFDM.

    `snr` holds the linear SNRs at equal power on its last axis. See Cover and Thomas, "Elements of
    Information Theory", on parallel Gaussian channels.

    >>> water_filling([1.0, 0.5, 0.1], gap_db=0)
    array([2., 1., 0.])
    """
    values = checked_powers(snr, "SNRs")
    size = values.shape[-1]
    floors = 10 ** (gap_db / 10) / np.maximum(values, 1e-100)
    floors -= floors.min(axis=-1, keepdims=True)
    levels = (size + np.sort(floors).cumsum(axis=-1)) / np.arange(1, size + 1)
    return np.asarray(np.maximum(levels.min(axis=-1, keepdims=True) - floors, 0))


def capped_water_filling(snr: Array, gap_db: float, most: float) -> Array:
    """`water_filling` with no power over `most`. The level is found by halving."""
    floors = 10 ** (gap_db / 10) / np.maximum(snr, 1e-12)
    low, high = floors.min(axis=1, keepdims=True), floors.max(axis=1, keepdims=True) + most
    for _ in range(60):
        level = np.sqrt(low * high)
        fits = np.clip(level - floors, 0, most).mean(axis=1, keepdims=True) <= 1
        low, high = np.where(fits, level, low), np.where(fits, high, level)
    return np.asarray(np.clip(low - floors, 0, most))


def least_error_power(snr: Array) -> Array:
    """The powers max(0, c/√SNR − 1/SNR), of mean 1, that minimise the mean of 1/(1 + p SNR)."""
    floors = 1 / np.sqrt(np.maximum(snr, 1e-100))
    rising = np.sort(floors)
    levels = (snr.shape[-1] + (rising**2).cumsum(axis=-1)) / rising.cumsum(axis=-1)
    return np.asarray(floors * np.maximum(levels.min(axis=-1, keepdims=True) - floors, 0))


def with_power(
    snr: Array, method: GroupingMethod, goal: Goal, optimal: bool
) -> tuple[Array, Array]:
    """The method's labels, and equal or `optimal` powers for them."""
    labels = method.group(snr, goal)
    adjustable = method.adjustable
    if is_users(method):
        labels = _checked(labels, role_of(method), snr.shape, goal)
    if not optimal or (goal.groups == 1 and not goal.allow_unused):
        return labels, np.minimum(equal_power(labels), goal.most_power)
    runs = Runs.of(snr, labels)
    if goal.modes is None:
        return labels, runs.restore(share_power(runs.snr, runs.bars, goal.gap))
    scaled = runs.snr * goal.residual
    steps = steps_of(goal.modes, goal.residual, len(snr))
    power = runs.restore(spend_slack(scaled, runs.bars, *steps, adjustable, goal.allow_unused))
    return runs.labels() if adjustable else labels, power


def _checked(labels: Any, role: str, shape: tuple[int, ...], goal: Goal) -> Array:
    values = numbers(labels, role, shape, "biuf", "labels [draws, N]")
    if (values % 1).any() or not 0 <= values.min() <= values.max() <= goal.groups:
        raise FmgscError(f"{role} must return whole labels from 0, for unused, to {goal.groups}")
    if not (goal.allow_unused or values.all()):
        raise FmgscError(f"{role} leaves subcarriers unused, though allow_unused is false")
    return plain(values, np.int32)
