"""Between taps and subcarriers."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import scipy.fft

from fmgsc_link._common import Array

_WEAKEST = 1e-5  # Responses that the band sees less of than this, in amplitude, are left out.


def frequency_response(taps: Array, subcarriers: int) -> Array:
    """H_n = Σ h_l exp(−2πi n l / N) on the last axis, also for more taps than subcarriers."""
    if taps.shape[-1] > subcarriers:
        padded = np.pad(taps, [(0, 0)] * (taps.ndim - 1) + [(0, -taps.shape[-1] % subcarriers)])
        taps = padded.reshape(*taps.shape[:-1], -1, subcarriers).sum(axis=-2)
    return np.asarray(scipy.fft.fft(taps, subcarriers))


def short_prefix(profile: Array, cyclic_prefix: int) -> Iterator[str]:
    """A caution, if taps of these powers reach past the prefix."""
    outside = profile[cyclic_prefix + 1 :].sum() / max(profile.sum(), 1e-30)
    if outside >= 1e-12:
        yield (
            f"{cyclic_prefix} is too short for a channel of {len(profile)} taps, which needs "
            f"{len(profile) - 1}. The taps beyond it hold {10 * math.log10(outside):.0f} dB of "
            "the power and cause interference that the prediction leaves out"
        )


@lru_cache(maxsize=4)
def tap_basis(size: int, taps: int, band: tuple[int, ...]) -> Array:
    """Orthonormal columns for the responses that so many taps can have on these subcarriers."""
    responses = np.exp(-2j * np.pi * np.outer(band, np.arange(taps)) / size)
    vectors, weights, _ = np.linalg.svd(responses, full_matrices=False)
    return np.asarray(vectors[:, weights > _WEAKEST * weights[0]])
