"""Sends a few blocks through the amplifier, and splits what comes out as Bussgang does."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import plain, squared
from fmgsc_link.parts._draws import Draws

_PURPOSE, _ROUNDS, _SYMBOLS = 2, 2, 4096


class _Split(NamedTuple):
    """For each draw: the gains on data and on pilots, and the distortion on a used subcarrier."""

    gain: Array
    pilot_gain: Array
    distortion: Array


def adapt(draws: Draws, margin_db: float) -> None:
    """Count the distortion as noise: in the loading, in the receiver, and in the prediction."""
    # Distortion depends on the waveform, which depends on the distortion: go round, and keep the
    # worst that was seen, so that the rounds cannot swing back and forth.
    worst = np.zeros(len(draws.taps))
    for _ in range(_ROUNDS if draws.setup.rule.adaptive else 0):
        gain, pilot_gain, distortion = _probe(draws)
        worst = np.maximum(worst, distortion)
        seen = draws.known_gains / squared(pilot_gain)[:, None]
        draws.allocate(_snr(seen, draws.known_noise, gain, worst * 10 ** (margin_db / 10)))
    gain, pilot_gain, distortion = _probe(draws)
    draws.snr = _snr(squared(draws.response), draws.setup.noise_variance, gain, distortion)
    # An estimate from pilots already holds the gain that the pilots met.
    draws.inputs |= {"gain": gain / pilot_gain, "distortion": distortion / squared(pilot_gain)}
    used, wanted = (draws.allocation.labels > 0).sum(axis=1), draws.allocation.power.sum(axis=1)
    draws.count("evm", distortion * used, squared(gain) * wanted, keep=False)


def _snr(gains: Array, noise: float, gain: Array, distortion: Array) -> Array:
    return np.asarray(squared(gain)[:, None] * gains / (noise + distortion[:, None] * gains))


def _probe(draws: Draws) -> _Split:
    setup, count = draws.setup, len(draws.taps)
    size, prefix, pilots = setup.subcarriers, setup["waveform.cyclic_prefix"], setup.pilot_blocks
    gains = np.ones((2, count), np.complex64)
    split = _Split(gains[0], gains[1], np.zeros(count, np.float32))
    for part, signals in draws.send(-(-_SYMBOLS // size), ["signal", "sent"], _PURPOSE):
        used = signals["frame"].labels > 0
        before, after = (
            signals[name].reshape(len(used), -1, size + prefix)[..., prefix:]
            for name in ("signal", "sent")
        )
        if pilots:
            split.pilot_gain[part] = _fit(before[:, :pilots], after[:, :pilots])
        before, after = before[:, pilots:], after[:, pilots:]
        gain = split.gain[part] = _fit(before, after)
        error = squared(scipy.fft.fft(after - gain[:, None, None] * before, norm="ortho")).mean(
            axis=1
        )
        split.distortion[part] = (error * used).sum(axis=1) / np.maximum(used.sum(axis=1), 1)
    return split


def _fit(before: Array, after: Array) -> Array:
    """The least-squares gain of each draw; 1 where nothing was sent."""
    energy = squared(before).sum(axis=(1, 2), dtype=float)
    match = (after * before.conj()).sum(axis=(1, 2), dtype=complex)
    return plain(np.where(energy > 0, match / np.maximum(energy, 1e-30), 1), np.complex64)
