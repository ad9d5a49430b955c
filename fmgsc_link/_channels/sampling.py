"""From paths at any delays to taps one sample apart."""

import math
from typing import NamedTuple, Self

import numpy as np

from fmgsc_link._common import Array, FmgscError
from fmgsc_link.parts import Setup
from fmgsc_link.parts._sources import MAX_TAPS

_REACH = 6  # Taps kept before the first path and after the last, as in Sionna.
# A Kaiser window of this shape keeps the ripple under 0.1 dB, given this reach for each unit of
# the inverse of the guards' share.
_KAISER = 3.6
_KAISER_REACH = 1.35
_FULL = 0.97


class Sampler(NamedTuple):
    """Delays by a sinc that is put off by `reach` samples, so as to be causal.

    No short filter can delay the whole band by part of a sample. So without guards the response
    sags at the band's edge. With guards the sinc is windowed, and flat over what is used.
    """

    reach: int = _REACH
    is_flat: bool = False

    @classmethod
    def of(cls, setup: Setup) -> Self:
        used = (setup["waveform.used_subcarriers"] or math.inf) + setup["waveform.dc_null"]
        share = used / setup.subcarriers
        return cls(math.ceil(_KAISER_REACH / (1 - share)), True) if share <= _FULL else cls()

    def count(self, longest: float) -> int:
        """The number of taps for paths of up to this delay, in samples."""
        if (count := math.ceil(longest) + 2 * self.reach + 1 - self.is_flat) > MAX_TAPS:
            raise FmgscError(
                f"at this sample rate the channel has more than the limit of {MAX_TAPS} taps"
            )
        return count

    def taps(self, delays: Array, count: int) -> Array:
        """`[..., count]`: a path of gain 1 at each of the delays, in samples."""
        lags = np.arange(count) - self.reach - delays[..., None]
        if not self.is_flat:
            return np.sinc(lags)
        inside = np.maximum(1 - (lags / self.reach) ** 2, 0)
        return np.asarray(
            np.sinc(lags) * (inside > 0) * np.i0(_KAISER * np.sqrt(inside)) / np.i0(_KAISER)
        )

    def paths(self, delays: Array, powers: Array) -> Array:
        """`[paths, taps]` of these relative powers, and of unit mean power over the band."""
        paths = np.sqrt(powers)[:, None] * self.taps(delays, self.count(delays.max()))
        return np.asarray(
            paths / (math.sqrt(powers.sum()) if self.is_flat else np.linalg.norm(paths))
        )


def are_on_samples(delays: Array) -> bool:
    """Whether these delays, in samples, are all whole, so that their paths need no sinc."""
    return bool(np.abs(delays - delays.round()).max() < 1e-6)


def profile_paths(delays_s: Array, powers: Array, setup: Setup) -> Array:
    """`Sampler.paths` from the first arrival on."""
    delays = (delays_s - delays_s.min()) * setup.sample_rate_hz
    if are_on_samples(delays):
        return Sampler(0).paths(delays.round(), powers).round(15)
    return Sampler.of(setup).paths(delays, powers)
