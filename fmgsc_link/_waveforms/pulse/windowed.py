"""OFDM symbols as a handset sends them: oversampled by a longer IDFT, and windowed.

Each block goes on cyclically for W samples and fades out there, while the next one fades in over
the first W samples of its prefix. The ramps are raised cosines, and add up to 1. See Weinstein and
Ebert, "Data transmission by frequency-division multiplexing using the discrete Fourier transform",
1971. Like a pulse, the waveform has `span` / 2 samples before and behind the blocks.
"""

import math
from functools import lru_cache

import numpy as np
import scipy.fft

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty, plain
from fmgsc_link._link.grid import signed
from fmgsc_link.parts import Setup


def oversampled(blocks: Array, oversampling: int, offset: int = 0) -> Array:
    """Blocks `[..., N]` at a higher rate, and moved up by so many subcarriers."""
    size = blocks.shape[-1]
    wide = np.zeros((*blocks.shape[:-1], size * oversampling), np.complex64)
    places = (signed(np.arange(size), size) + offset) % wide.shape[-1]
    wide[..., places] = scipy.fft.fft(blocks, norm="forward")
    return np.asarray(scipy.fft.ifft(wide, norm="forward", overwrite_x=True))


def shape(
    signal: Array,
    subcarriers: int,
    cyclic_prefix: int,
    oversampling: int,
    span: int,
    window: int,
    offset: int,
) -> Array:
    """The waveform, on a carrier `offset` subcarriers below the middle of the signal's DFT."""
    period = subcarriers + cyclic_prefix
    blocks = signal.reshape(*signal.shape[:-1], -1, period)[..., cyclic_prefix:]
    starts = period * np.arange(blocks.shape[-2]) + cyclic_prefix  # The mixer's phase runs on.
    turns = np.exp(2j * np.pi * offset * starts[:, None] / subcarriers).astype(np.complex64)
    bodies = oversampled(blocks * turns, oversampling, offset)
    lead, prefix, ramp = (x * oversampling for x in (span // 2, cyclic_prefix, window))
    waveform = empty((*signal.shape[:-1], (signal.shape[-1] + span) * oversampling), np.complex64)
    waveform[..., :lead] = waveform[..., -lead:] = 0
    sent = waveform[..., lead:-lead].reshape(*blocks.shape[:-1], -1)
    sent[..., prefix:] = bodies
    sent[..., :prefix] = bodies[..., bodies.shape[-1] - prefix :]
    rising = np.sin(np.pi / 2 * (np.arange(ramp, dtype=np.float32) + 0.5) / max(ramp, 1)) ** 2
    tails = bodies[..., :ramp] * (1 - rising)
    sent[..., :ramp] *= rising
    sent[..., 1:, :ramp] += tails[..., :-1, :]
    waveform[..., -lead:][..., :ramp] = tails[..., -1, :]
    return waveform


@lru_cache(maxsize=2)
def _twiddles(length: int, oversampling: int, shift: int) -> Array:
    """`[phases, length]`: they join the DFTs of the phases into the long one's bins at `shift`."""
    bins = np.roll(signed(np.arange(length), length) + shift, shift)
    angles = np.outer(np.arange(oversampling), bins) / (length * oversampling)
    return np.asarray(np.exp(-2j * np.pi * angles) / oversampling, np.complex64)


def match(waveform: Array, subcarriers: int, oversampling: int, span: int, offset: int) -> Array:
    """Back to the symbol rate, through an ideal filter of that width around the signal's DFT."""
    *rows, samples = *waveform.shape[:-1], waveform.shape[-1] // oversampling
    blocks = scipy.fft.next_fast_len(-(-samples // subcarriers), real=True)
    phases = np.zeros((*rows, oversampling, blocks * subcarriers), np.complex64)
    phases[..., :samples] = waveform.reshape(*rows, samples, oversampling).swapaxes(-1, -2)
    spectra = scipy.fft.fft(phases, overwrite_x=True)
    spectra *= _twiddles(phases.shape[-1], oversampling, offset * blocks)
    signal = scipy.fft.ifft(np.roll(spectra.sum(axis=-2), -offset * blocks, axis=-1))
    turn = np.exp(2j * np.pi * offset * (span // 2) / subcarriers)
    return plain(signal[..., span // 2 : samples - span // 2] * turn, np.complex64)


def with_less_oversampling(setup: Setup, widths: float) -> Setup:
    """A windowed link whose waveform has only so many times its band's width as its rate.

    It stays as it is if anything but the receiver may look at the waveform.
    """
    is_unseen = set(setup["measure"]) <= {"rate", "link", "gmi"} and not setup.has_own_code
    oversampling = max(math.ceil(widths * len(setup.band) / setup.subcarriers), 2)
    if setup["waveform.window_samples"] is None or not is_unseen:
        return setup
    keys = {"waveform.oversampling": min(oversampling, setup["waveform.oversampling"])}
    return setup.changed(keys | {"waveform.offset_subcarriers": 0})
