"""The search for the least SINR at which one mode holds its target on a flat channel."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fmgsc_link._link.sinr import capacity_snr_db
from fmgsc_link._results.counts import Counts
from fmgsc_link._simulation.calibration.target import Target

_STEP_DB = 0.05
_AIM = 0.65  # Of the target: leaves room for the width of the interval.
_CLOSE_ENOUGH = 0.4  # A pass with a BER below this share of the target wastes SINR.
# The error events that a trial would see at the target: while searching, and at the end.
_EVENTS_TO_STEER, _EVENTS_TO_CONFIRM = 25, 80
_MAX_TRIES = 40
_NEAREST_FAILURE = 2  # Steps. A pass so near a failure is the threshold.
_START_SMALL_DB, _START_LARGE_DB = 2, 0.5  # Over the capacity, by the size of the error events.
_LOWEST_STEP, _HIGHEST_STEP = -1000, 3000
_BELOW_WATERFALL = 0.9  # A BLER above this.
# Multiples of the target: a run that is to confirm, one that has failed, one that is still far off,
# and where the run after that one aims at the least.
_NEAR, _FAILED, _FAR, _APPROACH = 1.5, 2, 30, 8
_MOST_FALL = 100  # Of the BER, from one run to the next.
_BURSTS_TO_SIZE = 5
# For large events: the most steps back and ahead, and the most of log(rate / aim) to cross at once.
_MOST_BACK = 20
_MOST_AHEAD = 10
_MOST_LOG_FALL = 3.0
_FALL_ON_WATERFALL, _FALL_BELOW = 0.2, 0.1  # The least that log(rate) is taken to fall in a step.
_LEAP, _CREEP = 6, 2  # Steps for rare events: below the waterfall, and on it.
# A trial of more bits than this is looked at after each few wrong codewords. It is given up if its
# error rate, or its errors over all its bits, pass these shares of the target.
_LONG_TRIAL = 3e9
_FEW_WRONG = 3
_HOPELESS = 0.8
_SPENT = 0.4


# The counts at an SNR in dB, with a seed, to so many wrong codewords or bits.
Count = Callable[[float, int, int, int], Counts]


class Found(NamedTuple):
    """The run that passed, and the bits of all runs."""

    snr_db: float
    attempt: int
    counts: Counts
    searched: int


def find_threshold(count: Count, target: Target, efficiency: float) -> Found | None:
    """A threshold rests on one run at that very SINR, whose interval lies under the target."""
    # Start near the capacity of this efficiency, where errors are cheap to count.
    capacity_db = float(capacity_snr_db(efficiency))
    if target.name == "ber" and not target.has_large_events:
        return _by_small_events(count, target, round((capacity_db + _START_SMALL_DB) / _STEP_DB))
    search = _by_rare_events if target.trial_bits > _LONG_TRIAL else _by_large_events
    return search(count, target, round((capacity_db + _START_LARGE_DB) / _STEP_DB))


def _by_small_events(count: Count, target: Target, step: int) -> Found | None:
    """Walk down the waterfall with short runs, then confirm with a long one on new noise."""
    seen: list[tuple[float, float, float]] = []
    failed = -math.inf
    passed = math.inf
    best = None
    searched = 0
    size = 1.0
    expected = 1.0
    most = target.value
    for attempt in range(_MAX_TRIES):
        confirming = expected < _NEAR * most
        snr_db = round(step * _STEP_DB, 2)
        events = _EVENTS_TO_CONFIRM if confirming else _EVENTS_TO_STEER
        counts = count(snr_db, attempt, events, int(events * size / (_AIM * most)))
        ber, words = counts["ber"], counts["codeword_ber"]
        searched += int(ber.y)
        if words.hits >= _BURSTS_TO_SIZE:  # A burst's size, weighted as it counts in the variance.
            size = min(max(words.scatter / ber.x, 1.0), 4 * target.burst_bits)
        seen.append((step * _STEP_DB, max(ber.x, size / 2) / ber.y, max(words.hits, 1)))
        if target.high(counts, static=True) <= most:
            passed = step
            best = Found(snr_db, attempt, counts, 0)
        elif confirming or ber.value > _FAILED * most:
            failed = step
        if best and (
            best.counts["ber"].value >= _CLOSE_ENOUGH * most or passed - failed <= _NEAREST_FAILURE
        ):
            break
        # Aim well above the target first, so that the last step is a short one.
        last = seen[-1][1]
        expected = _AIM * most if last < _FAR * most else max(last / _MOST_FALL, _APPROACH * most)
        wanted = max(_snr_for(seen, expected) / _STEP_DB, failed + 1, _LOWEST_STEP)
        step = round(min(wanted, passed - 1, _HIGHEST_STEP))
    return best and best._replace(searched=searched)


def _by_large_events(count: Count, target: Target, step: int) -> Found | None:
    """Creep up from below: a failing run ends early, so only the last one or two are long.

    Such events are too few to steer by near the target, but their waterfall is so steep that a
    pass with room to spare wastes little.
    """
    events = target.events()
    failed = -math.inf
    passed = math.inf
    best = None
    searched = 0
    aim = target.value / (1 + 2 / math.sqrt(events)) ** 2
    before = (0, math.inf)
    for attempt in range(_MAX_TRIES):
        snr_db = round(step * _STEP_DB, 2)
        counts = target.trial(partial(count, snr_db, attempt), events)
        rate = counts[target.name].value
        searched = searched + int(counts["ber"].y)
        if target.high(counts, static=True) <= target.value:
            passed = step
            best = Found(snr_db, attempt, counts, 0)
        else:
            failed = step
        if best and (best.counts[target.name].value > aim or passed - failed <= _NEAREST_FAILURE):
            break
        if best:
            step = round(max((failed + passed) / 2, passed - _MOST_BACK))
            continue
        # The fall for each step only grows, so take it as half again what it was.
        fall = math.log(before[1] / max(rate, aim)) / (step - before[0]) if attempt else 0.0
        is_on_waterfall = counts["bler"].value < _BELOW_WATERFALL
        fall = 1.5 * max(fall, _FALL_ON_WATERFALL if is_on_waterfall else _FALL_BELOW)
        distance = min(math.log(max(rate / aim, 1)), _MOST_LOG_FALL) / fall
        before = (step, max(rate, aim))
        step = step + min(max(round(distance), 1), _MOST_AHEAD)
    return best and best._replace(searched=searched)


def _by_rare_events(count: Count, target: Target, step: int) -> Found | None:
    """Where one trial takes minutes: rise by 0.1 dB, and take the first that passes."""
    searched = 0
    for attempt in range(_MAX_TRIES):
        snr_db = round(step * _STEP_DB, 2)
        for wrong in itertools.count(_FEW_WRONG, _FEW_WRONG):
            counts = count(snr_db, attempt, wrong, target.trial_bits)
            done = counts["ber"].y / target.trial_bits
            share = counts[target.name].value / target.value
            if done >= 1 or share > _HOPELESS or share * done > _SPENT:
                break
        searched += int(counts["ber"].y)
        if target.high(counts, static=True) <= target.value:
            return Found(snr_db, attempt, counts, searched)
        step += _LEAP if counts["bler"].value > _BELOW_WATERFALL else _CREEP
    return None


def _snr_for(seen: list[tuple[float, float, float]], wanted: float) -> float:
    """Where to look next, by a line through the nearest points: log BER against linear SNR."""
    snr_db, ber, _ = seen[-1]
    nearest = sorted(seen, key=lambda point: abs(math.log(point[1] / wanted)))[:4]
    x = np.array([10 ** ((point[0] - snr_db) / 10) for point in nearest])
    y = np.log([point[1] for point in nearest])
    weights = np.array([min(point[2], 100) for point in nearest]) / (
        1 + (y - math.log(wanted)) ** 2
    )
    mean_x, mean_y = np.average(x, weights=weights), np.average(y, weights=weights)
    # Q(√(c x)) has about this slope; it steadies the fit while the points are few or close.
    prior = min(math.log(ber) + 1, -0.5)
    stiffness = 1e-3 * weights.sum()
    slope = (weights @ ((x - mean_x) * (y - mean_y)) + stiffness * prior) / (
        weights @ (x - mean_x) ** 2 + stiffness
    )
    ratio = mean_x + (math.log(wanted) - mean_y) / min(slope, -0.1)
    return snr_db + 10 * math.log10(min(max(ratio, 0.5), 2.0))
