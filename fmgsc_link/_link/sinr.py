"""The paper's formulas: a group's SINR after MMSE equalisation, and the rate that it predicts."""

from typing import Any

import numpy as np
import numpy.typing as npt

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.jit import kernel
from fmgsc_link._compute.labels import add_by

# Bounds on a symbol's error variance that keep LLRs and path metrics finite in float32.
MIN_VARIANCE, MAX_VARIANCE = 1e-15, 1e15
PAPER_GAP_DB = 4.54  # Γ.
# Zero forcing is MMSE for symbols of this power, which keeps its weights finite on a null.
ZERO_FORCING = 1e6


def mmse_sinr(snr: npt.ArrayLike) -> Array:
    """The SINR of one group after MMSE equalisation: γ = 1 / mean(1 / (1 + SNR_n)) − 1.

    `snr` holds the linear SNRs p |h_n|² / σ² of the group's subcarriers on its last axis.

    >>> float(mmse_sinr([1.0, 3.0]).round(4))
    1.6667
    """
    values = np.asarray(snr, float)
    error = 1 / (1 + values)
    return np.asarray((values * error).sum(axis=-1) / error.sum(axis=-1))


def zf_sinr(snr: npt.ArrayLike) -> Array:
    """`mmse_sinr` for zero forcing: the harmonic mean of the SNRs.

    >>> float(zf_sinr([1.0, 3.0]).round(4))
    1.5
    """
    return np.asarray(1 / np.mean(1 / np.maximum(np.asarray(snr, float), 1e-300), axis=-1))


def dfe_sinr(snr: npt.ArrayLike) -> Array:
    """`mmse_sinr` for ideal decision feedback: 1 + γ is the geometric mean of 1 + SNR_n.

    >>> float(dfe_sinr([1.0, 7.0]).round(4))
    3.0
    """
    return np.asarray(np.expm1(np.log1p(np.asarray(snr, float)).mean(axis=-1)))


@kernel
def group_sinr(snr: Array, labels: Array) -> Array:
    """The MMSE SINR of each subcarrier's group, given each subcarrier's received SNR."""
    draws, size = snr.shape
    sinr = np.empty((draws, size))
    errors, biases, sums = np.empty(size), np.empty(size), np.empty((size + 1, 3))
    for draw in range(draws):
        for n in range(size):
            errors[n] = 1 / (1 + snr[draw, n])
            biases[n] = snr[draw, n] * errors[n]
        add_by(labels[draw], errors, biases, sums)
        group = 0
        value = 0.0
        for n in range(size):
            if labels[draw, n] != group:
                group = labels[draw, n]
                value = sums[group, 1] / sums[group, 0] if group else 0.0
            sinr[draw, n] = value
    return sinr


def gap_rate(sinr: npt.ArrayLike, gap_db: float = PAPER_GAP_DB) -> Array:
    """log2(1 + γ/Γ): the paper's prediction, in bits a symbol, for a linear SINR.

    >>> float(gap_rate(15.0, gap_db=0))
    4.0
    """
    return np.asarray(np.log2(1 + np.asarray(sinr, float) / 10 ** (gap_db / 10)))


def db(ratio: Array | float) -> Array:
    """A power ratio in decibels. Nothing is under −300 dB."""
    return np.asarray(10 * np.log10(np.maximum(ratio, 1e-30)))


def checked_powers(values: npt.ArrayLike, what: str) -> Array:
    """A caller's `[..., N]` linear power ratios, such as gains or SNRs."""
    if np.iscomplexobj(values):
        raise FmgscError(f"{what} are powers, such as |h|², which are real; these are complex")
    powers = np.asarray(values, float)
    if powers.ndim == 0 or powers.shape[-1] == 0:
        raise FmgscError(f"{what} must have shape [..., subcarriers]")
    if not np.isfinite(powers).all():
        raise FmgscError(f"{what} must be finite; these hold NaN or infinity")
    if (powers < 0).any():
        raise FmgscError(f"{what} are linear powers, not dB, and cannot be negative")
    return powers


def capacity_snr_db(rate: Any) -> Any:
    """10 log10(2^R − 1): the SNR at which the capacity is R bits a symbol."""
    return 10 * np.log10(2**rate - 1)


def coherence(correlation: Array) -> float:
    """The power of a block's mean of a unit gain that has this correlation at lags 0 to N − 1."""
    size = len(correlation)
    return float(2 * (size - np.arange(size)) @ correlation - size) / size**2
