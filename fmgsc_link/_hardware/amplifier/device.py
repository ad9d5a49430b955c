"""Tries the link's amplifier with signals of our own, so that a user's is like any other."""

import copy
import math
from functools import cache

import numpy as np
import scipy.fft
from scipy.optimize import brentq

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.buffers import plain, squared
from fmgsc_link._hardware.amplifier.limits import NR_ACLR_DB, aclr_db, spectrum_of
from fmgsc_link._link.grid import by_frequency, signed
from fmgsc_link._link.sinr import db
from fmgsc_link._link.stages import FINAL
from fmgsc_link._link.state import Colouring
from fmgsc_link._waveforms.pulse import windowed
from fmgsc_link.parts import ChannelSource, Draws
from fmgsc_link.parts._probing import send_probe

AMPLIFIED = f"{FINAL}amplified"
_RAMP_DB = (-30, 50)  # Of the input that finds the saturation.
_SOUNDED_BLOCKS, _SMOOTHING = 256, 9
_FAINT_MEMORY, _FAINT_TAP, _PRECURSORS = 1e-5, 1e-4, 3
_CALIBRATED_DBM = 22.0


def amplified(draws: Draws, waveform: Array) -> Array:
    """What the link's amplifier makes of `[draws, transmit antennas, samples]`."""
    given = waveform[:, 0] if draws.grid.transmit_antennas == 1 else waveform
    given = plain(given, np.complex64)
    _, signals = next(draws.send(draws.setup.papr_blocks, [AMPLIFIED], given={"waveform": given}))
    return np.asarray(signals[AMPLIFIED]).reshape(waveform.shape)


def saturation_power(draws: Draws, amplitude: float) -> float | None:
    """The first peak of the output's power, if any, on a slow ramp around this input."""
    one = draws.later(slice(0, 1), 0)
    samples = next(one.send(one.setup.papr_blocks, ["waveform"]))[1]["waveform"].shape[-1]
    ramp = amplitude * 10 ** (np.linspace(*_RAMP_DB, samples) / 20)
    with np.errstate(all="ignore"):
        power = squared(amplified(one, np.tile(ramp, (1, one.grid.transmit_antennas, 1)))[0, 0])
    most = np.fmax.accumulate(power[: samples * 15 // 16])  # Its end may have a transient.
    if len(fallen := np.flatnonzero(power[: len(most)] < 0.9 * most)) and fallen[-1] > samples / 8:
        return float(most[fallen[fallen > samples / 8][0]])
    return float(most[-1]) if most[-1] < 1.1 * most[len(most) * 7 // 8] else None


def colouring(draws: Draws) -> Colouring | None:
    """Bussgang's gain and distortion on each subcarrier, for Gaussian symbols on the whole band.

    It is None if the gain varies by too little to matter beside the distortion.
    """
    grid, rng = draws.grid, np.random.default_rng(0)
    like = np.concatenate([signals["signal"] for _, signals in send_probe(draws, ["signal"])])
    shape = *like.shape[:-1], like.shape[-1] // grid.period
    pairs = []
    for _ in range(math.ceil(_SOUNDED_BLOCKS / math.prod(shape))):
        sent = np.zeros((*shape, grid.subcarriers), complex)
        sent[..., grid.band] = rng.standard_normal((*shape, len(grid.band), 2)) @ np.array([1, 1j])
        sent *= math.sqrt(grid.subcarriers / len(grid.band) / 2)
        blocks = scipy.fft.ifft(sent, norm="ortho")[
            ..., np.arange(-grid.cyclic_prefix, grid.subcarriers)
        ]
        given = {"signal": plain(blocks.reshape(like.shape), np.complex64)}
        after = next(send_probe(draws, ["sent"], given))[1]["sent"].reshape(blocks.shape)
        pairs.append([sent, scipy.fft.fft(after[..., grid.cyclic_prefix :], norm="ortho")])
    x, y = np.swapaxes(pairs, 0, 1)[..., grid.band].reshape(2, -1, len(grid.band))
    gain = (x.conj() * y).sum(axis=0) / squared(x).sum(axis=0)
    distortion = squared(y - gain * x).mean(axis=0) / squared(x).mean()
    if not gain.var() > distortion.mean() / 10 + _FAINT_MEMORY * squared(gain).mean():
        return None
    rising, width = by_frequency(grid.band, grid.subcarriers), min(_SMOOTHING, len(gain))
    distortion[rising] = np.convolve(distortion[rising], np.ones(width), "same") + 1e-30
    distortion[rising] /= np.convolve(np.ones(len(gain)), np.ones(width), "same")
    return Colouring(gain / np.sqrt(squared(gain).mean()), distortion / distortion.mean())


def behind_memory(draws: Draws, gain: Array) -> ChannelSource:
    """The point's channel, with the delays that an estimator meets behind such a gain."""
    grid, channel = draws.grid, copy.copy(draws.setup.channel)
    offsets, response = signed(grid.band, grid.subcarriers), np.zeros(grid.subcarriers, complex)
    has_guards = len(grid.band) < grid.subcarriers  # A taper keeps them from smearing the delays.
    response[grid.band] = gain * np.cos(np.pi * offsets / len(offsets) * has_guards)
    powers = np.roll(squared(np.fft.ifft(response)), _PRECURSORS)[: grid.subcarriers // 2]
    powers *= powers > _FAINT_TAP * powers.max()
    profile = np.convolve(channel.delay_profile, powers / powers.sum())[_PRECURSORS:]
    channel.delay_profile = np.trim_zeros(profile[: grid.subcarriers], "b")
    return channel


@cache
def _reference_waveform() -> Array:
    """DFT-s-OFDM with QPSK on resource blocks 0 to 99 of 20 MHz at 15 kHz."""
    size, prefix, width, blocks = 2048, 144, 1200, 56
    symbols = 1j ** np.random.default_rng(0).integers(4, size=(blocks, width))
    grid = np.zeros((blocks, size), complex)
    grid[:, np.arange(-width // 2, width // 2)] = np.fft.fft(symbols) / width
    signal = np.fft.ifft(grid, norm="forward")[:, np.arange(-prefix, size)].astype(np.complex64)
    return windowed.shape(signal.ravel(), size, prefix, 4, prefix, prefix // 2, -36)


def calibration_db(draws: Draws, amplitude: float) -> float:
    """From the dB of the output, over this input amplitude, to dBm.

    As in 3GPP's studies, the reference waveform gets 22 dBm at an ACLR of 30 dB.
    """
    one, reference = draws.later(slice(0, 1), 0), _reference_waveform()
    waveform = np.broadcast_to(reference, (1, one.grid.transmit_antennas, len(reference)))

    @cache
    def spectrum(backoff_db: float) -> Array:
        output = amplified(one, waveform * (amplitude * 10 ** (-backoff_db / 20)))[:, :1]
        return np.asarray(spectrum_of(output / amplitude, 8192, len(reference))[0])

    def margin(backoff_db: float) -> float:
        return float(aclr_db(spectrum(backoff_db), 1273 / 8192, 20 / 122.88)) - NR_ACLR_DB

    for backoff_db in range(-4, 44, 4):
        if margin(backoff_db) < 0 <= margin(backoff_db + 4):
            found = brentq(margin, backoff_db, backoff_db + 4, xtol=0.005)
            return _CALIBRATED_DBM - float(db(spectrum(found).sum()))
    raise FmgscError(
        "amplifier.saturation_dbm: give this, since the amplifier's ACLR does not pass 30 dB at "
        "any drive, where it would be calibrated"
    )
