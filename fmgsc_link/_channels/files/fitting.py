"""From frequency responses to taps. Arrays have the subcarriers or the taps on their last axis."""

import numpy as np
import scipy.linalg

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.buffers import squared

_GOOD_FIT = 1e-3  # The share of the power that short taps may miss.
_MOST_FITTED_TAPS, _SAMPLED_DRAWS = 1024, 32


def _best_window(profile: Array, length: int) -> int:
    captured = np.convolve(np.r_[profile, profile[: length - 1]], np.ones(length), "valid")
    return int(np.argmax(captured >= captured.max() * (1 - 1e-9)))


def impulse_response(response: Array, cyclic_prefix: int) -> Array:
    """Taps with this response, delayed as a receiver's timing would if they start before lag 0."""
    taps = scipy.fft.ifft(response)
    profile = (np.abs(taps) ** 2).reshape(-1, taps.shape[-1]).sum(axis=0)
    start = _best_window(profile, min(cyclic_prefix + 1, len(profile)))
    taps, profile = np.roll(taps, -start, axis=-1), np.roll(profile, -start)
    return np.asarray(taps[..., : np.flatnonzero(profile > 1e-24 * profile.sum())[-1] + 1])


def fitted_taps(values: Array, tones: Array, size: int, cyclic_prefix: int) -> tuple[Array, float]:
    """The shortest taps that have these values on these subcarriers, and the share that they miss.

    Zeros on the other subcarriers would make the taps as long as the block. So a least-squares fit
    tries what the prefix can hold first, and then twice as much.
    """
    spectra = np.zeros((*values.shape[:-1], size), complex)
    spectra[..., tones] = values
    matched = scipy.fft.ifft(spectra).reshape(-1, size)
    some = matched[:: -(-len(matched) // _SAMPLED_DRAWS)]
    length = min(cyclic_prefix + 1, size)
    correlation = scipy.fft.ifft(np.isin(np.arange(size), tones))
    profile = squared(some).sum(axis=0)
    while length < min(size, _MOST_FITTED_TAPS):
        gram = scipy.linalg.toeplitz(correlation[:length]) + 1e-9 * np.eye(length)
        inverse = np.linalg.inv(gram).T
        middle = _best_window(profile, length)
        shifts = sorted({round(x * length / 16) for x in range(-16, 17)}, key=abs)
        windows = [(middle + shift + np.arange(length)) % size for shift in shifts]
        held = np.array(
            [np.vdot(some[:, window], some[:, window] @ inverse).real for window in windows]
        )
        missed = 1 - held / profile.sum()
        if (best := missed.min()) < _GOOD_FIT:
            taps = matched[:, windows[int(np.argmin(missed))]] @ inverse
            return taps.reshape(*values.shape[:-1], length), max(float(best), 0.0)
        length *= 2
    return impulse_response(spectra, cyclic_prefix), 0.0


def resampled(values: Array, frequencies: Array, wanted: Array) -> Array:
    """A sweep at other frequencies, without its mean delay, so that it changes slowly."""
    from scipy.interpolate import CubicSpline

    order = np.argsort(frequencies)
    values, frequencies = values[..., order], frequencies[order]
    steps = np.diff(frequencies)
    if len(steps) < 1 or not steps.all():
        raise FmgscError("a sweep needs at least two frequencies, and each only once")
    if wanted.min() < frequencies[0] or wanted.max() > frequencies[-1]:
        raise FmgscError(
            f"it sweeps {frequencies[0]:g} to {frequencies[-1]:g} Hz, but the link needs "
            f"{wanted.min():g} to {wanted.max():g}; set channel.carrier_frequency_hz and "
            "waveform.subcarrier_spacing_hz to fit"
        )
    turn = np.angle((values[..., 1:] * values[..., :-1].conj()).sum()) / np.median(steps)
    slow = values * np.exp(-1j * turn * (frequencies - wanted.mean()))
    return np.asarray(CubicSpline(frequencies, slow, axis=-1)(wanted))
