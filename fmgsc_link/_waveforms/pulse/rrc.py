"""The root-raised-cosine pulse.

With roll-off β, its spectrum is 1 up to |f| = (1 − β)/2, and then cos(π (|f| − (1 − β)/2) / 2β) up
to (1 + β)/2, in units of the symbol rate. See Proakis and Salehi, "Digital Communications".
"""

import math
from functools import cache

import numpy as np

from fmgsc_link._common import Array, FmgscError


def default_span(rolloff: float) -> int:
    """Symbols of filter that keep the interference near −60 dB; a sharp filter needs more."""
    return 2 * math.ceil(min(max(3.2 / max(rolloff, 1e-9), 16), 256) - 1e-9)


def raised_cosine(frequencies: Array, rolloff: float) -> Array:
    """The pulse's power spectrum."""
    edge = np.clip((np.abs(frequencies) - 0.5) / max(rolloff, 1e-9), -0.5, 0.5)
    return np.asarray(0.5 - 0.5 * np.sin(np.pi * edge))


def rrc_taps(rolloff: float, oversampling: int, span: int) -> Array:
    """`span × oversampling + 1` symmetric taps of unit energy."""
    if not 0 <= rolloff <= 1 or oversampling < 2 or span < 2 or span % 2:
        raise FmgscError(
            "a pulse needs rolloff 0 to 1, oversampling of 2 or more, and an even span"
        )
    t = np.arange(-span * oversampling // 2, span * oversampling // 2 + 1) / oversampling
    # The transform of the flat part and of the two cosine edges. Unlike the usual closed form,
    # this sum of sincs has no 0/0 at t = 0 or t = ±1/(4 rolloff).
    taps = (1 - rolloff) * np.sinc((1 - rolloff) * t) + rolloff * sum(
        np.sinc(rolloff * t + side) * np.cos(np.pi * (t + side)) for side in (0.25, -0.25)
    )
    return np.asarray(taps / np.linalg.norm(taps))


@cache
def interference(rolloff: float, oversampling: int, span: int) -> float:
    """The power that other symbols leave on a symbol after the matched filter."""
    taps = rrc_taps(rolloff, oversampling, span)
    lags = range(oversampling, len(taps), oversampling)
    return 2 * sum(float(taps[lag:] @ taps[:-lag]) ** 2 for lag in lags)


@cache
def phases(rolloff: float, oversampling: int, span: int) -> Array:
    """[phase, tap]: the pulse as one filter at the symbol rate for each sample of a symbol."""
    padded = np.pad(rrc_taps(rolloff, oversampling, span), (0, oversampling - 1))
    return padded.reshape(-1, oversampling).T
