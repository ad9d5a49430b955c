"""The pilots of a comb: their subcarriers, and their phases."""

import math

import numpy as np

from fmgsc_link._common import Array


def comb(band: Array, size: int, spacing: int) -> Array:
    """The places in the band of every so many subcarriers, from the lowest frequency up."""
    return np.asarray(np.argsort(np.fft.fftfreq(size)[band])[::spacing])


def low_papr_phases(count: int) -> Array:
    """A Zadoff-Chu sequence of the largest prime length that fits, continued cyclically.

    That is how 3GPP TS 38.211, 5.2.2.1 makes its sequences of 36 values and more, here for group 0.
    """
    primes = (n for n in range(count, 1, -1) if all(n % k for k in range(2, math.isqrt(n) + 1)))
    length = next(primes, 1)
    root = max(round(length / 31), 1)
    n = np.arange(count) % length
    return np.asarray(-np.pi * (root * n * (n + 1) % (2 * length)) / length)


def random_phases(count: int) -> Array:
    """QPSK, from one fixed random sequence."""
    return np.asarray(np.pi / 4 * (1 + 2 * np.random.default_rng(0).integers(0, 4, count)))
