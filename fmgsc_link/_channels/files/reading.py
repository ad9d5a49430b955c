"""From a channel file to the source of its draws."""

import math
from pathlib import Path

import numpy as np
import scipy.fft

from fmgsc_link._channels.fading import Paths
from fmgsc_link._channels.files.arranging import arrange, concentration
from fmgsc_link._channels.files.formats import read_content
from fmgsc_link._channels.files.sweeps import resampled
from fmgsc_link._channels.sampling import Sampler, profile_paths
from fmgsc_link._channels.spectra import OnGrid, exact_taps
from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.buffers import squared
from fmgsc_link._files.content import HERTZ, Content, Layout, check_size, choices
from fmgsc_link._link.response import frequency_response
from fmgsc_link.parts import Channel, ChannelSource, Setup
from fmgsc_link.parts._part import offsets_hz
from fmgsc_link.parts._sources import MAX_TAPS, Rayleigh, Responses

_USUAL_GAIN_DB = 20  # A mean gain further from 0 dB than this draws a warning.
_EXAMINED_GAINS = 1 << 20
_CHANGED = 1e-2  # So does a conversion whose error has this share of the power: 0.8 dB of a gain.


def read_channel(path: Path, layout: Layout, setup: Setup) -> ChannelSource:
    """Where the layout is ambiguous, the error names the key that settles it."""
    content = arrange(read_content(path, layout), layout, setup.subcarriers)
    if "paths" in layout.keys.get("axes", ()) and content.delays is None:
        raise FmgscError(
            'channel.axes names "paths", so set channel.delays to the array of their delays. If '
            'they are one sample apart, call that axis "taps"'
        )
    if not content.is_profile and layout.transmit_antennas != setup.transmit_antennas:
        raise FmgscError(
            f'channel.axes needs an axis "transmit" with the {setup.transmit_antennas} of '
            f"channel.transmit_antennas, and not {layout.transmit_antennas}"
        )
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
    source = Paths(Rayleigh(paths, None))
    source.fingerprint = Responses(paths).fingerprint
    source.origin = f"a fading profile of {len(powers)} paths"
    return source


def _draws(content: Content, layout: Layout, setup: Setup) -> ChannelSource:
    values, length = content.values, content.values.shape[-1]
    places = content.delays if content.delays is not None else content.frequencies
    if places is not None and places.shape[-1] != length:
        raise FmgscError("each row has its own delay or frequency, so the draws cannot be rows")
    band = keyed = _keyed_band(setup)
    on_grid = False
    if content.delays is not None:
        values, error = _sampled(values, content.delays, setup)
        remedy = "guards of 3% or more, by waveform.used_subcarriers, make that exact"
        origin = f"{length} paths{_changed('sampling its paths', error, remedy, layout)}"
    elif content.frequencies is not None:
        if layout.take("domain") == "time":
            raise FmgscError('it has frequencies, so channel.domain cannot be "time"')
        check_size(16 * setup.subcarriers * values[..., 0].size)
        carrier = setup["channel.carrier_frequency_hz"] * (content.frequencies.min() >= 0)
        values, error = resampled(values, content.frequencies, carrier + offsets_hz(setup, keyed))
        change = _changed("interpolating it", error, "its points are too far apart", layout)
        origin = f"{content.origin}{' in ' * bool(content.origin)}a sweep of {length} frequencies"
        origin, on_grid = origin + change, True
    else:
        _mind_frequencies(content, layout, setup)
        origin = ""
        if not _is_in_time(values, layout, setup.subcarriers):
            values, band, on_grid = _from_subcarriers(content, layout, setup)
            origin = f"{length} subcarriers"
    if not on_grid and values.shape[-1] > MAX_TAPS:
        raise FmgscError(f"more than the limit of {MAX_TAPS} taps")
    power = squared(values).mean(axis=(1, 2)) if on_grid else _band_power(values, band, setup)
    values = _normalized(values, power, layout)
    source = OnGrid(values, band, setup) if on_grid else Responses(values)
    source.origin = origin
    source.band = None if np.array_equal(band, keyed) else band
    return source


def _changed(doing: str, error: float, remedy: str, layout: Layout) -> str:
    """Words on what a conversion did to the response, and a note if it is much."""
    if error < 1e-20:
        return ""
    size = f"by {10 * math.log10(error):.0f} dB of its power"
    if error > _CHANGED:
        layout.notes.append(f"{doing} changes the response {size}; {remedy}")
    return f" ({doing} changes it {size})"


def _mind_frequencies(content: Content, layout: Layout, setup: Setup) -> None:
    """Values beside an array of frequencies are a sweep, unless those are the link's own."""
    if content.spare is None or layout.keys.get("domain") == "time":
        return
    name, frequencies = content.spare
    remedy = f'if {name} holds the frequencies of its values, set channel.frequencies = "{name}"'
    fits = content.values.shape[-1] in (setup.subcarriers, len(_keyed_band(setup)))
    if frequencies.size != content.values.shape[-1]:
        return
    if not (fits and layout.keys.get("domain")):
        raise FmgscError(remedy + "; if not, set channel.domain" * (not layout.keys.get("domain")))
    step = np.median(np.diff(np.sort(frequencies.ravel()))) if frequencies.size > 1 else 0
    if not any(
        math.isclose(step * x, setup["waveform.subcarrier_spacing_hz"], rel_tol=1e-3)
        for x in HERTZ.values()
    ):
        layout.notes.append(f"its values are taken as one a subcarrier; {remedy}")


def _keyed_band(setup: Setup) -> Array:
    return Channel().band(setup)


def _sampled(gains: Array, delays: Array, setup: Setup) -> tuple[Array, float]:
    """The taps, and the share of the power by which they miss the first draws' response.

    Each draw starts with its first path, as a receiver's timing would.
    """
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
    band = _keyed_band(setup)
    band = band[:: -(-len(band) * gains[0].size // _EXAMINED_GAINS)]
    tones = offsets_hz(setup, band) / setup.sample_rate_hz
    some = slice(max(_EXAMINED_GAINS // (len(band) * gains[0].size), 1))
    turns = np.exp(-2j * np.pi * (lags[some, ..., None] + sampler.reach) * tones)
    exact = (gains[some, ..., None] * turns).sum(axis=2)
    missed = squared(frequency_response(taps[some], setup.subcarriers)[..., band] - exact)
    return taps, float(missed.sum() / max(squared(exact).sum(), 1e-300))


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


def _from_subcarriers(content: Content, layout: Layout, setup: Setup) -> tuple[Array, Array, bool]:
    """Taps or gains; the subcarriers that the link may use; and whether they are the gains."""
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
    check_size(16 * size * values[..., 0].size)
    response = np.zeros((*values.shape[:-1], size), complex)
    response[..., tones] = values
    # Short taps show that a zero is a null of the channel, and not a tone that was left empty.
    if length == size and (taps := exact_taps(response)) is not None:
        return taps, keyed, False
    known = np.flatnonzero(response.any(axis=(0, 1)))
    if len(known) < len(keyed) == size:
        layout.notes.append(
            f"it covers {len(known)} of the {size} subcarriers, so the others are guards, and "
            f"the SNR and the rates refer to those {len(known)}"
        )
        return response[..., known], known, True
    if not np.isin(keyed, known).all():
        raise FmgscError(
            f"it covers {len(known)} subcarriers, but not all that waveform.used_subcarriers "
            "and waveform.dc_null ask for"
        )
    return response[..., keyed], keyed, True


def _band_power(taps: Array, band: Array, setup: Setup) -> Array:
    """`[draws]`: the mean gain over the band and the antennas."""
    if len(band) == setup.subcarriers:
        return np.asarray((np.abs(taps) ** 2).sum(axis=2).mean(axis=1))
    parts = np.array_split(taps, 1 + (len(taps) * setup.subcarriers >> 20))
    responses = (frequency_response(x, setup.subcarriers)[..., band] for x in parts)
    return np.concatenate([squared(x).mean(axis=(1, 2)) for x in responses])


def _normalized(taps: Array, power: Array, layout: Layout) -> Array:
    normalize = layout.take("normalize")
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
