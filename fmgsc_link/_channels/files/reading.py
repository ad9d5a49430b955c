"""From a channel file to the source of its draws."""

import math
from pathlib import Path

import numpy as np
import scipy.fft

from fmgsc_link._channels.fading import Paths
from fmgsc_link._channels.files.arranging import arrange, concentration
from fmgsc_link._channels.files.content import Content, Layout, check_size, choices
from fmgsc_link._channels.files.fitting import fitted_taps, impulse_response, resampled
from fmgsc_link._channels.files.formats import read_content
from fmgsc_link._channels.sampling import Sampler, profile_paths
from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.buffers import squared
from fmgsc_link._link.response import frequency_response
from fmgsc_link.parts import Channel, ChannelSource, Setup
from fmgsc_link.parts._sources import MAX_TAPS, Responses

_USUAL_GAIN_DB = 20  # A mean gain further from 0 dB than this draws a warning.


def read_channel(path: Path, layout: Layout, setup: Setup) -> ChannelSource:
    """Where the layout is ambiguous, the error names the key that settles it."""
    content = arrange(read_content(path, layout), layout, setup.subcarriers)
    if not content.values.any():
        raise FmgscError("every value is zero")
    if np.abs(content.values).max() > 1e100:
        raise FmgscError("a value is above 1e100")
    source = (
        _profile(content, layout, setup) if content.is_profile else _draws(content, layout, setup)
    )
    for name in layout.unused():
        raise FmgscError(f"channel.{name} has no effect on this file")
    source.notes = tuple(layout.notes)
    return source


def _profile(content: Content, layout: Layout, setup: Setup) -> ChannelSource:
    if content.values.size != content.values.shape[-1] or layout.keys.get("domain") not in (
        None,
        "time",
    ):
        raise FmgscError("a fading profile is one row or column of powers, over the delay")
    if layout.keys.get("normalize") != "each":
        layout.take("normalize")
    layout.take("domain")
    powers = content.values.ravel()
    delays = (
        np.arange(len(powers)) / setup.sample_rate_hz if content.delays is None else content.delays
    )
    paths = profile_paths(delays, powers, setup)
    source = Paths(paths, None)
    source.fingerprint = Responses(paths).fingerprint
    source.origin = f"a fading profile of {len(powers)} paths"
    return source


def _draws(content: Content, layout: Layout, setup: Setup) -> ChannelSource:
    values = content.values
    length = content.values.shape[-1]
    band = None
    places = content.delays if content.delays is not None else content.frequencies
    if places is not None and places.shape[-1] != length:
        raise FmgscError("each row has its own delay or frequency, so the draws cannot be rows")
    if content.delays is not None:
        taps = _sampled(values, content.delays, setup)
        origin = f"{length} paths"
    elif content.frequencies is not None:
        tones, size = _keyed_band(setup), setup.subcarriers
        offsets = ((tones + size // 2) % size - size // 2) * setup["waveform.subcarrier_spacing_hz"]
        carrier = setup["channel.carrier_frequency_hz"] * (content.frequencies.min() >= 0)
        taps = _fitted(
            resampled(values, content.frequencies, carrier + offsets), tones, layout, setup
        )
        origin = f"a sweep of {length} frequencies"
    elif _is_in_time(values, layout, setup.subcarriers):
        taps, origin = values, ""
    else:
        (taps, band) = _from_subcarriers(content, layout, setup)
        origin = f"{length} subcarriers"
    if taps.shape[-1] > MAX_TAPS:
        raise FmgscError(f"more than the limit of {MAX_TAPS} taps")
    source = Responses(
        _normalized(taps, band if places is None else _keyed_band(setup), layout, setup)
    )
    source.origin, source.band = origin, band
    return source


def _keyed_band(setup: Setup) -> Array:
    return Channel().band(setup)


def _sampled(gains: Array, delays: Array, setup: Setup) -> Array:
    """Each draw starts with its first path, as a receiver's timing would."""
    first = np.where(gains != 0, delays, np.inf).min(axis=(1, 2), keepdims=True)
    lags = (
        np.where(gains != 0, delays - np.where(first < np.inf, first, 0), 0) * setup.sample_rate_hz
    )
    sampler = Sampler(0) if np.abs(lags - lags.round()).max() < 1e-6 else Sampler.of(setup)
    if (count := sampler.count(lags.max() - 1e-6)) > MAX_TAPS:
        raise FmgscError(
            f"at this sample rate its delays take more than the limit of {MAX_TAPS} taps"
        )
    check_size(16 * count * gains[..., 0].size)
    taps = np.zeros((*gains.shape[:2], count), complex)
    for path in range(gains.shape[2]):
        taps += gains[..., path, None] * sampler.taps(lags[..., path], count)
    return taps


def _is_in_time(values: Array, layout: Layout, subcarriers: int) -> bool:
    domain = layout.take("domain")
    length = values.shape[-1]
    question = choices("domain", ["time", "frequency", "frequency-centered"])
    if domain is None and length >= subcarriers:
        raise FmgscError(
            f"a draw has {length} values for {subcarriers} subcarriers, so it may be a "
            f"frequency response; {question}"
        )
    if domain is None and length >= 12:
        some = values.reshape(-1, length)[:64]
        if (
            concentration(squared(some).sum(axis=0))
            < 0.7
            < concentration(squared(scipy.fft.ifft(some)).sum(axis=0))
        ):
            layout.notes.append(
                f"its {length} values are taken as taps, but look like subcarriers; {question}"
            )
    return domain in (None, "time")


def _from_subcarriers(content: Content, layout: Layout, setup: Setup) -> tuple[Array, Array | None]:
    """The taps, and the subcarriers that the link is confined to, if the keys do not say so."""
    values = content.values
    size = setup.subcarriers
    keyed = _keyed_band(setup)
    is_centred = layout.take("domain") == "frequency-centered"
    length = values.shape[-1]
    if content.tones is not None:
        tones = content.tones % size
        if len(
            tones
        ) != length or not -size <= 2 * content.tones.min() <= 2 * content.tones.max() < (
            size if is_centred else 2 * size
        ):
            raise FmgscError(
                f"its subcarriers {content.tones.min()} to {content.tones.max()} do not fit "
                f"waveform.subcarriers = {size}"
            )
    elif length in (size, len(keyed)):
        tones = np.arange(size) if length == size else keyed
        tones = tones[np.argsort((tones + size // 2) % size)] if is_centred else tones
    else:
        raise FmgscError(
            f"a frequency response needs {size} values, one a subcarrier, not {length}. If "
            f"these are the middle ones, set waveform.used_subcarriers = {length}, and "
            "waveform.dc_null if DC is not among them"
        )
    if length == size:
        taps = impulse_response(values[..., np.argsort(tones)], setup["waveform.cyclic_prefix"])
        profile = squared(taps).sum(axis=(0, 1))
        # Short taps show that a zero is a null of the channel, and not a tone that was left empty.
        if values.any(axis=(0, 1)).all() or (profile > 1e-10 * profile.sum()).sum() <= size // 2:
            return taps, None
    known = values.any(axis=(0, 1))
    values = values[..., known]
    tones = tones[known]
    band = None
    if len(keyed) == size:
        band = np.sort(tones)
        layout.notes.append(
            f"it covers {len(band)} of the {size} subcarriers, so the others are guards, and "
            f"the SNR and the rates refer to those {len(band)}"
        )
    elif not np.isin(keyed, tones).all():
        raise FmgscError(
            f"it covers {len(tones)} subcarriers, but not all that waveform.used_subcarriers "
            "and waveform.dc_null ask for"
        )
    return _fitted(values, tones, layout, setup), band


def _fitted(values: Array, tones: Array, layout: Layout, setup: Setup) -> Array:
    taps, missed = fitted_taps(values, tones, setup.subcarriers, setup["waveform.cyclic_prefix"])
    if missed > 1e-5:
        layout.notes.append(
            f"the {taps.shape[-1]} taps that were fitted to it are off by "
            f"{10 * math.log10(missed):.0f} dB; a longer prefix allows a closer fit"
        )
    return taps


def _normalized(taps: Array, band: Array | None, layout: Layout, setup: Setup) -> Array:
    band = _keyed_band(setup) if band is None else band
    normalize = layout.take("normalize")
    if len(band) == setup.subcarriers:
        power = (np.abs(taps) ** 2).sum(axis=2).mean(axis=1)
    else:
        parts = np.array_split(taps, 1 + (len(taps) * setup.subcarriers >> 20))
        power = np.concatenate(
            [
                squared(frequency_response(x, setup.subcarriers)[..., band]).mean(axis=(1, 2))
                for x in parts
            ]
        )
    if normalize in (None, "none"):
        if not (power.mean() > 1e-24 and power.max() < 1e12):
            raise FmgscError('its gains are too far from 1 to use; set channel.normalize = "mean"')
        if abs(gain_db := 10 * math.log10(power.mean())) > _USUAL_GAIN_DB:
            layout.notes.append(
                f"the mean gain is {gain_db:.0f} dB, which adds to snr_db; see channel.normalize"
            )
        return taps
    if normalize == "each" and not power.all():
        raise FmgscError(f"draw {power.argmin() + 1} is all zero, so it cannot be normalised")
    return np.asarray(taps / np.sqrt(power[:, None, None] if normalize == "each" else power.mean()))
