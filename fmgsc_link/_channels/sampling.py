"""From paths at any delays to taps one sample apart."""

import math

import numpy as np

from fmgsc_link._common import Array

_REACH = 6  # Taps kept before the first path and after the last, as in Sionna.


def tap_count(longest: float) -> int:
    """The number of taps for paths of up to this delay, in samples."""
    return math.ceil(longest) + 2 * _REACH + 1


def sampled(delays: Array, count: int) -> Array:
    """`[..., count]`: a sinc at each of the delays, in samples, put off so as to be causal."""
    return np.sinc(np.arange(count) - _REACH - delays[..., None])
