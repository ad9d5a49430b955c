"""What a turning phase costs. Its step from sample to sample has a mean and a variance."""

import math

import numpy as np

from fmgsc_link._link.sinr import coherence
from fmgsc_link.parts import Draws, Impairment, Setup

# The variance of a pair of pilots' phase step, over what one block of data can tell of its phase.
# A difference of two phases has 2; the rest is a margin, as this error never averages out.
_OFFSET_ERROR = 4


def steps(offset_hz: float, linewidth_hz: float, sample_rate_hz: float) -> tuple[float, float]:
    """That mean and variance."""
    scale = 2 * math.pi / sample_rate_hz
    return offset_hz * scale, linewidth_hz * scale


def impairment(step: float, variance: float, draws: Draws) -> Impairment:
    """A share of each subcarrier's power stays on it, and the rest reaches the others.

    Samples that lie m apart have the correlation cos(step m) exp(−variance m / 2).
    """
    lags = np.arange(draws.setup.subcarriers)
    kept = coherence(np.cos(step * lags) * np.exp(-variance * lags / 2))
    ones = np.ones(len(draws.taps))
    gain = math.sqrt(kept) * ones
    return Impairment(gain, gain if draws.setup.pilot_blocks else ones, max(1 - kept, 0) * ones)


def block_walk(step: float, variance: float, setup: Setup) -> tuple[float, float]:
    """The variance of the phase's step over a block, and what the offset's estimate adds to it."""
    period = setup.subcarriers + setup["waveform.cyclic_prefix"]
    sets = setup.pilots.is_pilot(setup.blocks).sum() // setup.pilot_blocks
    pairs = (setup.pilot_blocks - 1) * sets
    return variance * period, float(_OFFSET_ERROR / pairs) if step else 0.0
