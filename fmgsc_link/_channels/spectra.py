"""Channels that are known by their frequency response. Arrays are `[draws, antennas, values]`.

A response on some subcarriers says nothing sure about delays, and noise on it has none at all. Taps
that are fitted to it would change it, or outlast any prefix. So it is applied to the subcarriers as
it is, unless it is exactly that of a few taps.
"""

import math
from functools import cached_property

import numpy as np
import scipy.fft
import scipy.linalg

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import squared
from fmgsc_link._link.grid import signed
from fmgsc_link._link.response import tap_basis
from fmgsc_link.parts import Setup
from fmgsc_link.parts._part import Remarks
from fmgsc_link.parts._sources import MAX_TAPS, Responses

_ROUNDING = 1e-10  # A tap with less of its draw's power than this is not there...
_EXACT, _DEEPEST = 1e-6, 1e-14  # ...if that changes no gain, down to this null, by more than this.
_MATTERS = 0.12  # So much interference over the noise costs 0.5 dB.
_CHANCE = 14  # Noise at one delay of one draw passes so many medians once in 16,000 times.
_FINE, _REACH = 4, 3  # Timings are tried in such parts of a sample, up to so many samples off.
_WEAKEST = 1e-4  # Of the singular values of the paths within the prefix.
_MOST_BASIS = 1 << 24
_EXAMINED_DRAWS = 64
_MOST_FITTED, _FITTING_ROUNDS = 1024, 8


def exact_taps(response: Array) -> Array | None:
    """The taps of a response on all subcarriers, from each draw's first on, if they are few."""
    size = response.shape[-1]
    taps = scipy.fft.ifft(response)
    powers = squared(taps).sum(axis=1)
    is_there = powers > _ROUNDING * powers.sum(axis=1, keepdims=True)
    # Going round twice, the run of absent taps before each tap. The first follows the longest.
    places = np.arange(2 * size)
    gaps = places - np.maximum.accumulate(np.where(np.tile(is_there, 2), places, 0), axis=1)
    firsts = (gaps.argmax(axis=1) + 1) % size
    length = size - int(gaps.max(axis=1).clip(max=size - 1).min())
    if length > min(max(size // 2, 1), MAX_TAPS):
        return None
    taps = np.take_along_axis(taps, (firsts[:, None, None] + np.arange(size)) % size, axis=2)
    kept, dropped = scipy.fft.fft(taps[..., :length], size), taps * (np.arange(size) >= length)
    allowed = _EXACT * squared(kept) + _DEEPEST * squared(kept).mean()
    return taps[..., :length] if (squared(scipy.fft.fft(dropped)) <= allowed).all() else None


class OnGrid(Responses):
    """These values on the subcarriers of the `band`, and nothing on the guards.

    With pilots, each draw is moved into the prefix, as a receiver's timing would do.
    """

    on_grid = True

    def __init__(self, values: Array, band: Array, setup: Setup) -> None:
        self._size, self._prefix = setup.subcarriers, setup["waveform.cyclic_prefix"]
        tones = signed(band, self._size)
        order = np.argsort(tones)
        self._tones, values = tones[order], values[..., order]
        self.shifts = np.zeros(len(values))  # In samples.
        if setup.pilots.any and len(band) * (self._prefix + 1) <= _MOST_BASIS:
            self.shifts = self._timing(values)
            values = self._delayed(values, self.shifts)
        self._some = values[:: -(-len(values) // _EXAMINED_DRAWS)]
        super().__init__(scipy.fft.ifft(self._on_all(values)))

    def _on_all(self, values: Array) -> Array:
        """The band's values on all N subcarriers, with zeros on the guards."""
        spectra = np.zeros((*values.shape[:-1], self._size), complex)
        spectra[..., self._tones] = values
        return spectra

    @cached_property
    def delay_profile(self) -> Array:
        """By the iterative adaptive approach: p_l = E|aᴴ R⁻¹ h|² / (aᴴ R⁻¹ a)², R = Σ p a aᴴ.

        The inverse DFT would smear the band's edges over all delays. See Yardibi, Li, Stoica, Xue
        and Baggeroer, IEEE Trans. Aerospace and Electronic Systems, 2010.
        """
        profile, values = self.power_profile, self._some.reshape(-1, len(self._tones))
        if len(self._tones) == self._size or self._size > _MOST_FITTED:
            return profile
        paths = np.exp(-2j * np.pi * np.outer(self._tones, np.arange(self._size)) / self._size)
        floor = _ROUNDING * squared(values).mean() * np.eye(len(paths))
        for _ in range(_FITTING_ROUNDS):
            filters = np.linalg.solve(paths * profile @ paths.conj().T + floor, paths).conj()
            profile = squared(values @ filters).mean(axis=0) / squared(
                (filters * paths).sum(axis=0)
            )
        return np.asarray(profile)

    def _delayed(self, values: Array, delays: Array) -> Array:
        turns = np.exp(-2j * np.pi * np.reshape(delays, (-1, 1, 1)) * self._tones / self._size)
        return np.asarray(values * turns)

    def _profiles(self, values: Array) -> Array:
        """`[draws, N]`: the power at each delay, through a window with low side lobes."""
        phase = np.pi * (self._tones - self._tones[0] + 1) / (np.ptp(self._tones) + 2)
        spectra = self._on_all(values * np.sin(phase) ** 4)
        return np.asarray(squared(scipy.fft.ifft(spectra)).sum(axis=1))

    @cached_property
    def _basis(self) -> Array:
        """Orthonormal columns for the responses of taps within the prefix."""
        taps = min(self._prefix + 1, self._size)
        return tap_basis(self._size, taps, tuple(self._tones.tolist()))

    def _fine_timing(self, values: Array, basis: Array) -> Array:
        """`[draws]`: the small delay at which these orthonormal columns hold the most energy."""
        delays = np.arange(-_REACH * _FINE, _REACH * _FINE + 1) / _FINE
        held = [squared(self._delayed(values, x) @ basis.conj()).sum(axis=(1, 2)) for x in delays]
        return np.asarray(delays[np.argmax(held, axis=0)])

    def _timing(self, values: Array) -> Array:
        coarse = -_best_starts(self._profiles(values), self._prefix + 1)
        return np.asarray(coarse + self._fine_timing(self._delayed(values, coarse), self._basis))

    @cached_property
    def _late(self) -> float:
        """The least interference that delays beyond the prefix would cause, over the signal.

        At each draw's best timing, what paths within the prefix can stand for is taken out. Of the
        rest, a path that is d samples late turns 2 d / N of its power into interference. Noise on
        the response lies evenly over all delays, so only what stands well above the median counts.
        """
        size, length = self._size, self._prefix + 1
        steps = np.diff(self._tones)
        if not len(steps) or length >= (period := size // int(np.median(steps))):
            return 0.0
        profiles = self._profiles(self._some)
        values = self._delayed(self._some, -_best_starts(profiles, length))
        if len(self._tones) * length < _MOST_BASIS:
            paths = np.exp(-1j * np.pi * np.outer(self._tones, np.arange(2 * length - 1)) / size)
            basis = scipy.linalg.orth(paths, _WEAKEST)
            values = self._delayed(values, self._fine_timing(values, basis))
            spectra = self._on_all(values - values @ basis.conj() @ basis.T)
            profiles = squared(scipy.fft.ifft(spectra, norm="ortho")).sum(axis=1)
        else:  # A window keeps the side lobes of those paths away, but hides the band's edges.
            profiles = self._profiles(values) * (squared(values).sum() / profiles.sum())
        lags = np.arange(period) - (period - length) // 2
        profile = profiles[:, lags].sum(axis=0)
        late = np.maximum(-lags, lags - length + 1).clip(0)
        floor = np.median(profile[late > 0]) * (1 + _CHANCE / math.sqrt(len(profiles)))
        above = profile * (profile > floor)
        return float(above @ (2 * late / size) / max(squared(values).sum(), 1e-300))

    def cautions(self, setup: Setup) -> Remarks:
        """What applying it to the subcarriers leaves out, if that matters at the point's SNR."""
        snr = squared(self._some).mean() / setup.noise_variance
        if self._late * snr > _MATTERS:
            yield (
                "waveform.cyclic_prefix",
                f"the channel's delays spread beyond it, which would cause interference of at "
                f"least {10 * math.log10(self._late):.0f} dB. That is left out, since the "
                "response is applied to each subcarrier as it is",
            )
        yield from self.fit_cautions(setup)

    def fit_cautions(self, setup: Setup) -> Remarks:
        """What least squares cannot estimate of it, if that matters at the point's SNR."""
        snr = squared(self._some).mean() / setup.noise_variance
        if setup["estimation.method"] == "ls" and len(self._tones) * self._prefix < _MOST_BASIS:
            missed = 1 - squared(self._some @ self._basis.conj()).sum() / max(
                squared(self._some).sum(), 1e-300
            )
            if missed * snr > _MATTERS:
                yield (
                    "estimation.method",
                    f"ls fits taps within the prefix, which miss this response by "
                    f"{10 * math.log10(missed):.0f} dB, and that limits the SINR. The cause is "
                    "noise on the response, long delays, or a band without guards",
                )


def _best_starts(profiles: Array, length: int) -> Array:
    """`[draws]`: where so many delays in a row hold the most power; among equals, the middle."""
    size = profiles.shape[1]
    taper = 1 - 0.01 * np.linspace(-1, 1, min(length, size)) ** 2
    held = scipy.fft.ifft(scipy.fft.fft(profiles) * scipy.fft.fft(taper, size).conj()).real
    return np.asarray(held.argmax(axis=1))
