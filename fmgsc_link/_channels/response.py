"""Between taps and subcarriers."""

import numpy as np
import scipy.fft

from fmgsc_link._common import Array


def frequency_response(taps: Array, subcarriers: int) -> Array:
    """H_n = Σ h_l exp(−2πi n l / N) on the last axis, also for more taps than subcarriers."""
    if taps.shape[-1] > subcarriers:
        padded = np.pad(taps, [(0, 0), (0, -taps.shape[-1] % subcarriers)])
        taps = padded.reshape(len(taps), -1, subcarriers).sum(axis=1)
    return np.asarray(scipy.fft.fft(taps, subcarriers))


def impulse_response(response: Array, cyclic_prefix: int) -> Array:
    """Taps with this response, delayed as a receiver's timing would if they start before lag 0."""
    taps = scipy.fft.ifft(response)
    profile = (np.abs(taps) ** 2).sum(axis=0)
    window = min(cyclic_prefix + 1, len(profile))
    captured = np.convolve(np.r_[profile, profile[: window - 1]], np.ones(window), "valid")
    start = int(np.argmax(captured >= captured.max() * (1 - 1e-9)))
    taps, profile = np.roll(taps, -start, axis=1), np.roll(profile, -start)
    return np.asarray(taps[:, : np.flatnonzero(profile > 1e-24 * profile.sum())[-1] + 1])
