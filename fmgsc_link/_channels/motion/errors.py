"""What Jakes's motion leaves to the receiver as noise."""

from typing import cast

import numpy as np
from scipy.special import j0

from fmgsc_link._link.sinr import coherence
from fmgsc_link.parts import Setup
from fmgsc_link.parts._kinds import Estimation


def interference(doppler: float, size: int) -> float:
    """The share of the power that a block's mean response does not account for.

    It is 1 − Σ J0(doppler × (m − n)) / N², over all pairs m, n of a block's samples.
    """
    return 1 - coherence(j0(doppler * np.arange(size)))


def _estimation_error(setup: Setup) -> float:
    """What motion adds to the error of an estimate that is held, or interpolated between pilots.

    For ĥ = (1 − a) h₁ + a h₂, it is E|h − ĥ|² = 1 + E|ĥ|² − 2 E[h ĥ*], each correlation a J0.
    """
    times, before, share = setup.pilots.interpolation(setup.blocks)
    now = np.flatnonzero(~setup.pilots.is_pilot(setup.blocks))
    turn = setup.channel.doppler * (setup.subcarriers + setup["waveform.cyclic_prefix"])
    first, second = times[before], times[np.minimum(before + 1, len(times) - 1)]
    power = (1 - share) ** 2 + share**2 + 2 * share * (1 - share) * j0(turn * (second - first))
    match = (1 - share) * j0(turn * (now - first)) + share * j0(turn * (second - now))
    return max(float(np.mean(1 + power - 2 * match)), 0.0)


def leftover(setup: Setup) -> float:
    """Both, as far as the estimator does not count them itself."""
    is_counted = cast(Estimation, setup.parts["estimator"]).counts_motion
    missed = _estimation_error(setup) if setup.pilots.any and not is_counted else 0.0
    return interference(setup.channel.doppler, setup.subcarriers) + missed
