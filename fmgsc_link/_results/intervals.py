"""95% intervals that respect clustering. `docs/results.md` explains the choices."""

import math
from typing import Any

from scipy.special import betaincinv, chdtri, gammaincinv, ndtri, stdtrit

from fmgsc_link._results.counts import MOST_WEIGHT, Counts, Ratio

Interval = tuple[float, float]

RESIDUAL = "bler_residual"
ERROR_RATES = ("ber", "bler", RESIDUAL)
_LOW, _HIGH = 0.025, 0.975
FEW_DRAWS = 10  # With fewer erring draws, the worst channels are probably still unseen.
_UNKNOWN = (math.nan, math.nan)

# A sample from a skewed distribution mostly lacks its largest values, and then also shows too
# small a variance. These set how much room is left for them. They are the least values that gave
# 95% intervals their coverage on resampled draws of fixed, adaptive and stale links.
# `docs/fitting.py` scans them.
_TAIL_POWER = 0.3
_FEW_CLUSTERS = 14
_RARE = 0.64  # If a smaller share of the draws is clean, the sample has reached into the tail.
_BLER_TAIL_POWER = 0.15
_FEW_WRONG = 2
_FEW_RIGHT = 4
_FEW_WEIGHTS = 10


def _widening(units: float) -> float:
    """The factor on a variance that was itself estimated: Student's t over the normal, squared."""
    return float(stdtrit(units - 1, _HIGH) / ndtri(_HIGH)) ** 2


def _never_seen(units: float) -> float:
    """The upper bound on the probability of what did not happen in so many tries."""
    return -math.expm1(math.log(_LOW) / units)


def effective_clusters(total: float, squares: float) -> float:
    """How many clusters of one size would share a total as unevenly: (Σx)² / Σx²."""
    return max(total**2 / squares, 1.0) if squares > 0 else 1.0


def is_static(bler: Ratio, declared: bool) -> bool:
    """Whether codewords fail independently, as declared, or the draws plainly differ."""
    if not declared or bler.units < 2 or not 0 < bler.value < 1:
        return declared
    binomial = bler.y * bler.value * (1 - bler.value)
    return bool(bler.scatter / binomial < chdtri(bler.units - 1, 1e-4) / (bler.units - 1) + 1)


def _clustering(draws: Ratio, independent: float) -> float:
    """The share of the draws' variance that independent codewords would not explain."""
    return 1.0 if draws.hits < 3 else max(1 - independent / max(draws.scatter, 1e-9), 0.0)


def mean_interval(ratio: Ratio, static: bool, least: float = 0.0) -> Interval:
    """Student's interval over the draws."""
    if ratio.units < 2:
        return (ratio.value, ratio.value) if static else _UNKNOWN
    if not ratio.y:
        return _UNKNOWN
    half = float(stdtrit(ratio.units - 1, _HIGH)) * math.sqrt(ratio.scatter) / ratio.y
    return max(ratio.value - half, least), ratio.value + half


def ber_interval(
    draws: Ratio, codewords: Ratio, static: bool, outage: bool, burst: float
) -> Interval:
    """A gamma interval with the variance that the clusters show, and room for one more of them.

    `static` says that every draw is the same channel, so that codewords are independent too.
    `outage` says that a draw worse than any seen could lose half its bits. `burst` is the number
    of wrong bits to expect of an error event until some have been seen.
    """
    errors, bits = draws.x, draws.y
    units = codewords.units if static else draws.units
    if not bits:
        return _UNKNOWN
    if not errors:
        return 0.0, _never_seen(units) / 2 if outage else min(-math.log(_LOW) * burst / bits, 0.5)
    if units < 2:
        return 0.0, 1.0
    variance = max(draws.scatter, codewords.scatter, errors * (1 - errors / bits), 1e-9)
    variance *= _widening(units)
    clusters = codewords if static else draws
    one_more = max(
        variance / errors, clusters.largest - errors / units, burst / (1 + codewords.hits)
    )
    if not static:
        ceiling = bits / units / 2
        few = effective_clusters(errors, draws.xx)
        room = 1 + _FEW_CLUSTERS * _clustering(draws, codewords.scatter) / few**2
        if outage and burst > 1:  # Behind a code, a slightly worse channel errs far more.
            rarity = min((1 - draws.hits / units) / _RARE, 1) ** 2
            room = max(room, (ceiling / draws.largest) ** (_TAIL_POWER * rarity))
        one_more = max(one_more, min(one_more * room, ceiling))
    low, high = _gamma_interval(errors, variance, one_more)
    unseen = _never_seen(units) / 2 if outage and draws.hits < FEW_DRAWS else 0.0
    return low / bits, min(max(high / bits, unseen), 1.0)


def _gamma_interval(total: float, variance: float, one_more: float) -> Interval:
    """For a sum of rare terms. The upper end supposes one more term, of the size `one_more`.

    See Fay and Feuer, "Confidence intervals for directly standardized rates", 1997.
    """
    low = gammaincinv(total**2 / variance, _LOW) * variance / total
    more, wider = total + one_more, variance + one_more**2
    return float(low), float(gammaincinv(more**2 / wider, _HIGH) * wider / more)


def weighted_interval(draws: Ratio) -> Interval:
    """For a share of errors on draws with importance weights."""
    if not draws.y:
        return _UNKNOWN
    if not draws.x or draws.units < 2:
        return 0.0, min(MOST_WEIGHT * _never_seen(draws.units), 1.0)
    if not draws.scatter:  # All went wrong.
        return max(1 - MOST_WEIGHT * _never_seen(draws.units), 0.0), 1.0
    room = 1 + _FEW_WEIGHTS / effective_clusters(draws.x, draws.xx)
    variance = draws.scatter * _widening(draws.units)
    low, high = _gamma_interval(draws.x, variance, room * draws.largest)
    return low / draws.y, min(high / draws.y, 1.0)


def bler_interval(draws: Ratio, static: bool, outage: bool) -> Interval:
    """Clopper and Pearson's interval, at the number of codewords that the clusters are worth."""
    share, below, above = draws.value, draws.y, draws.y  # Codewords that each end rests on.
    if not draws.y:
        return _UNKNOWN
    if not static and share in (0, 1):
        below = above = draws.units if outage or share else draws.y
    elif not static and draws.units < 2:
        return 0.0, 1.0
    elif not static:
        binomial = draws.y * share * (1 - share)
        worth = draws.y * binomial / max(draws.scatter, binomial) / _widening(draws.units)
        clustering = _clustering(draws, binomial)
        right = effective_clusters(draws.y - draws.x, draws.yy - 2 * draws.xy + draws.xx)
        below = worth / (1 + _FEW_RIGHT * clustering / right)
        room = 1 + _FEW_WRONG * clustering / effective_clusters(draws.x, draws.xx)
        if outage and draws.hits < FEW_DRAWS:
            room = 1  # The bound for an unseen draw stands in, below.
        elif outage:
            room *= max(draws.y / draws.units / draws.largest, 1) ** _BLER_TAIL_POWER
        above = worth / room
        below, above = (max(count, min(worth, draws.units)) for count in (below, above))
    low = betaincinv(share * below, (1 - share) * below + 1, _LOW) if share else 0.0
    high = betaincinv(share * above + 1, (1 - share) * above, _HIGH) if share < 1 else 1.0
    unseen = _never_seen(draws.units) if outage and draws.hits < FEW_DRAWS else 0.0
    return float(low), max(float(high), unseen)


def interval_of(name: str, counts: Counts, static: bool, outage: bool, burst: float) -> Interval:
    """For any ratio by its name. The other arguments are those of `ber_interval`."""
    if name not in ERROR_RATES:
        return mean_interval(counts[name], static, -math.inf)
    if counts.is_weighted:
        return weighted_interval(counts[name])
    static = is_static(counts["bler"], static)
    if name != "ber":
        return bler_interval(counts[name], static, outage)
    return ber_interval(counts[name], counts["codeword_ber"], static, outage, burst)


def misses_target(rows: Any) -> Any:
    """For a row or a table of results: whether the error rate's whole interval is over its target.

    Every table, figure and sentence goes by this rule.
    """
    return (rows["ber_low"] > rows["target_ber"]) | (rows["bler_low"] > rows["target_bler"])


def difference_interval(
    first: tuple[float, float, float], second: tuple[float, float, float], correlation: float
) -> Interval:
    """The interval of a difference, from the value, low end and high end of each of two estimates.

    Each end takes its variance from the two intervals on the side that matters, so skewed ones
    stay skewed (Zou and Donner, "Construction of confidence limits about effect measures: a general
    approach", Statistics in Medicine, 2008).

    >>> difference_interval((10, 7, 13), (5, 1, 9), correlation=0)
    (0.0, 10.0)
    """

    def joined(a: float, b: float) -> float:
        return math.sqrt(abs(a * a + b * b - 2 * correlation * a * b))

    (a, a_low, a_high), (b, b_low, b_high) = first, second
    return a - b - joined(a - a_low, b_high - b), a - b + joined(a_high - a, b - b_low)
