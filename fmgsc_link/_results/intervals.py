"""95% intervals that respect clustering. `docs/results.md` explains the choices."""

import math

from scipy.special import betaincinv, gammaincinv, ndtri, stdtrit

from fmgsc_link._results.counts import Ratio

Interval = tuple[float, float]

_LOW, _HIGH = 0.025, 0.975
FEW_DRAWS = 10  # With fewer erring draws, the worst channels are probably still unseen.
_UNKNOWN = (math.nan, math.nan)


def _widening(units: float) -> float:
    """The factor on a variance that was itself estimated: Student's t over the normal, squared."""
    return float(stdtrit(units - 1, _HIGH) / ndtri(_HIGH)) ** 2


def _never_seen(units: float) -> float:
    """The upper bound on the probability of what did not happen in so many tries."""
    return -math.expm1(math.log(_LOW) / units)


def mean_interval(ratio: Ratio, static: bool) -> Interval:
    """Student's interval over the draws."""
    if ratio.units < 2:
        return (ratio.value, ratio.value) if static else _UNKNOWN
    if not ratio.y:
        return _UNKNOWN
    half = float(stdtrit(ratio.units - 1, _HIGH)) * math.sqrt(ratio.scatter) / ratio.y
    return max(ratio.value - half, 0.0), ratio.value + half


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
    low = gammaincinv(errors**2 / variance, _LOW) * variance / errors
    more, wider = errors + one_more, variance + one_more**2
    high = gammaincinv(more**2 / wider, _HIGH) * wider / more
    unseen = _never_seen(units) / 2 if outage and draws.hits < FEW_DRAWS else 0.0
    return float(low) / bits, min(max(float(high) / bits, unseen), 1.0)


def bler_interval(draws: Ratio, static: bool, outage: bool) -> Interval:
    """Clopper and Pearson's interval, at the number of codewords that the clusters are worth."""
    share, effective = draws.value, draws.y
    if not effective:
        return _UNKNOWN
    if not static and share in (0, 1):
        effective = draws.units if outage or share else effective
    elif not static and draws.units < 2:
        return 0.0, 1.0
    elif not static:
        variance = max(draws.scatter, effective * share * (1 - share)) * _widening(draws.units)
        effective = effective**2 * share * (1 - share) / variance
    wrong, right = share * effective, (1 - share) * effective
    low = betaincinv(wrong, right + 1, _LOW) if wrong else 0.0
    unseen = _never_seen(draws.units) if outage and draws.hits < FEW_DRAWS else 0.0
    return float(low), max(float(betaincinv(wrong + 1, right, _HIGH)), unseen) if right else 1.0
