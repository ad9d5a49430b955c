"""The spectrum that is sent, behind any amplifier, and the power in the adjacent channels."""

from functools import cache
from typing import Any

import numpy as np
import scipy.fft

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty, floats, plain
from fmgsc_link.parts._draws import Draws
from fmgsc_link.parts._part import Remarks
from fmgsc_link.parts._setup import Setup

# The window's main lobe must be narrow beside the roll-off, or it would limit the ACLR.
_SPECTRUM_BINS_PER_BAND, _BINS_KEPT_AS_ONE = 512, 16
_OVERLAP = 4  # Each sample of a long block lies in so many segments of the periodogram.
_OCCUPIED = 0.9  # The share of its channel that a band with guards fills, as in LTE.
_BLACKMAN_HARRIS = (0.35875, -0.48829, 0.14128, -0.01168)


@cache
def _window(size: int) -> Array:
    phase = 2 * np.pi * np.arange(size) / size
    return np.asarray(
        np.sum([c * np.cos(k * phase) for k, c in enumerate(_BLACKMAN_HARRIS)], 0, np.float32)
    )


def _periodogram(waveform: Array, size: int) -> Array:
    """`[draws, size]`: the power in each bin, added over the segments. Zeros fill the last one."""
    draws, samples = waveform.shape
    padded = empty((draws, samples + -samples % size), np.complex64)
    window = np.resize(_window(size), samples).repeat(2)
    np.multiply(floats(waveform), window, out=floats(padded[:, :samples]))
    padded[:, samples:] = 0
    parts = floats(scipy.fft.fft(padded.reshape(draws, -1, size), overwrite_x=True))
    power = np.einsum("dsf,dsf->df", parts, parts)
    return np.asarray(power[:, ::2] + power[:, 1::2])


def overlaps(setup: Setup) -> bool:
    """Whether segments must overlap, since each holds few of the jumps from block to block.

    Those jumps make the side lobes, and would else meet the window at the same places in each draw.
    """
    period = setup.grid.period
    return bool(period * _OVERLAP > _SPECTRUM_BINS_PER_BAND)


def channel_geometry(setup: Setup) -> tuple[float, float]:
    """The width that is measured of each channel, and their spacing, in symbol rates."""
    if carrier := setup.grid.carrier:
        rate_hz = setup.sample_rate_hz
        return carrier.measured_hz / rate_hz, carrier.bandwidth_hz / rate_hz
    width = spacing = 1 + setup["waveform.rolloff"]
    if setup["waveform.used_subcarriers"]:  # The guards part the channels, and not the pulse.
        width = (len(setup.band) + setup["waveform.dc_null"]) / setup.subcarriers
        spacing = min(width / _OCCUPIED, spacing)
    if given := setup["waveform.channel_spacing_hz"]:  # The band may be a small part of it.
        spacing = given / setup.sample_rate_hz
        width = max(width, _OCCUPIED * spacing)
    return width, spacing


def geometry_faults(setup: Setup, always: bool = False) -> Remarks:
    """A spacing at which the neighbour cannot be measured; unless `always`, only a given one."""
    if not (always or setup["waveform.channel_spacing_hz"]):
        return
    width, spacing = channel_geometry(setup)
    if spacing < width * (1 - 1e-9):
        cause = f"the channels would overlap: each is {width * setup.sample_rate_hz:g} Hz wide"
        yield "waveform.channel_spacing_hz", cause
    if (needed := 2 * spacing + width) > setup["waveform.oversampling"]:
        cause = f"the spectrum needs {needed:.1f} or more to hold the neighbours"
        yield "waveform.oversampling", cause


def spectrum_cautions(setup: Setup) -> Remarks:
    """A spacing that had to be assumed."""
    if setup["waveform.used_subcarriers"] and not setup["waveform.channel_spacing_hz"]:
        yield (
            "waveform.channel_spacing_hz",
            "without it, the ACLR takes the used band to fill 90% of its channel, as in LTE",
        )


def spectrum_revisions(setup: Setup) -> dict[str, Any]:
    """What the histograms depend on, besides the keys that always count."""
    spacing = setup["waveform.channel_spacing_hz"]
    changes = {"channel_spacing_hz": spacing, "overlapping_segments": overlaps(setup)}
    changes["channel_width"] = spacing and round(channel_geometry(setup)[0], 9)
    return {name: value for name, value in changes.items() if value}


def measure_spectrum(draws: Draws) -> None:
    """Add a windowed periodogram to the histograms "spectrum" and "channels", once."""
    if "spectrum" in draws.ledger.counts.histograms or "amplified" not in draws.signals:
        return
    setup = draws.setup
    oversampling = draws.setup["waveform.oversampling"]
    size = _SPECTRUM_BINS_PER_BAND * oversampling
    frequencies = (np.arange(size) - size // 2) / _SPECTRUM_BINS_PER_BAND
    width, spacing = channel_geometry(setup)
    bands = np.round(frequencies / spacing)
    bands[np.abs(frequencies - bands * spacing) > width / 2] = np.nan
    pilots = setup.pilot_blocks * setup.grid.period
    for span, signals in draws.send(setup.papr_blocks, ["amplified"]):
        waveform = plain(signals["amplified"], np.complex64)[..., pilots * oversampling :]
        senders = setup.transmit_antennas  # Their powers add.
        waveform = waveform.reshape(-1, waveform.shape[-1])
        each = _periodogram(waveform, size)
        for lead in range(size // _OVERLAP, size, size // _OVERLAP) if overlaps(setup) else ():
            each += _periodogram(np.pad(waveform, [(0, 0), (lead, 0)]), size)
        if draws.weights is not None:
            each = each * draws.weights[span, None].repeat(senders, axis=0)
        density = np.fft.fftshift(each.sum(axis=0, dtype=float))
        draws.add_histogram("spectrum", density.reshape(-1, _BINS_KEPT_AS_ONE).sum(axis=1))
        draws.add_histogram("channels", np.array([density[bands == i].sum() for i in (-1, 0, 1)]))
