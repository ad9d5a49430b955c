"""From a channel file to the source of its draws."""

import math
from dataclasses import replace

import numpy as np
import scipy.fft

from fmgsc_link._channels.fading import Paths
from fmgsc_link._channels.files.arranging import arrange, concentration
from fmgsc_link._channels.files.columns import from_table
from fmgsc_link._channels.files.sweeps import is_touchstone, resampled, touchstone
from fmgsc_link._channels.files.variables import from_arrays
from fmgsc_link._channels.in_turn import in_fair_order
from fmgsc_link._channels.sampling import Sampler, are_on_samples, profile_paths
from fmgsc_link._channels.spectra import OnGrid, exact_taps
from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.buffers import squared
from fmgsc_link._files.content import HERTZ, Content, Layout, check_size
from fmgsc_link._files.formats import ARRAY_ENDINGS, content_of
from fmgsc_link._files.table import Table
from fmgsc_link._link.grid import signed
from fmgsc_link._link.response import frequency_response
from fmgsc_link.parts import Channel, ChannelSource, Setup
from fmgsc_link.parts._part import offsets_hz
from fmgsc_link.parts._sources import MAX_TAPS, Rayleigh, Responses

_TABLES = (".csv", ".tsv", ".txt", ".dat", ".xlsx")
_RAW = (".cf32", ".fc32", ".cfile", ".c64")
_SURELY_OFFSET = 32  # So many gains in one quadrant are no chance.
_USUAL_GAIN_DB = 20  # A mean gain further from 0 dB than this draws a warning.
_EXAMINED_GAINS = 1 << 20
_CHANGED = 1e-2  # So does a conversion whose error has this share of the power: 0.8 dB of a gain.


def _content(data: bytes, ending: str, layout: Layout) -> Content:
    if layout.take("format") or ending in _RAW:
        return _raw(data, layout)
    if is_touchstone(data, ending):
        return touchstone(data, ending, layout)
    if ending not in (known := (*_TABLES, *ARRAY_ENDINGS)):
        raise FmgscError(
            f"the name must end in {', '.join([*known, *_RAW])} or .s2p; for raw samples, as from "
            'GNU Radio, set channel.format = "complex64"'
        )
    found = content_of(data, ending, layout)
    return from_table(found, layout) if isinstance(found, Table) else from_arrays(found, layout)


def _raw(data: bytes, layout: Layout) -> Content:
    length = layout.take("length") or len(data) // 8
    if not length or len(data) % (8 * length):
        raise FmgscError(
            f"its {len(data)} bytes are no whole draws of {length} complex64 values; check "
            "channel.length"
        )
    if length > 64 and "length" not in layout.keys:
        raise FmgscError(f"it holds {length} values; set channel.length to the number in one draw")
    values = np.frombuffer(data, "<c8").reshape(-1, 1, length)
    return replace(from_arrays({"": lambda: values.astype(complex)}, layout), is_arranged=True)


def read_channel(data: bytes, ending: str, layout: Layout, setup: Setup) -> ChannelSource:
    """Where the layout is ambiguous, the error names the key that settles it."""
    content = arrange(_content(data, ending, layout), layout, setup.subcarriers)
    if "paths" in layout.keys.get("axes", ()) and content.delays is None:
        raise FmgscError(
            'channel.axes names "paths", so set channel.delays to the array of their delays. If '
            'they are one sample apart, call that axis "taps"'
        )
    if not content.is_profile and layout.transmit_antennas != setup.transmit_antennas:
        raise FmgscError(
            f'channel.axes needs an axis "transmit" with the {setup.transmit_antennas} of '
            f"channel.transmit_antennas, and not {layout.transmit_antennas}. To use some of them, "
            "write channel.pick = { transmit = [0, 1] }"
        )
    if not content.values.any():
        raise FmgscError("every value is zero")
    if np.abs(content.values).max() > 1e100:
        raise FmgscError("a value is above 1e100")
    source = (
        _profile(content, layout, setup) if content.is_profile else _draws(content, layout, setup)
    )
    layout.refuse_unused()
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
    values = content.values = _without_offset(content, layout)
    length = values.shape[-1]
    is_dsl = setup["waveform.lowest_frequency_hz"] is not None and "domain" in layout.suggested
    if is_dsl and content.tones is not None and content.tones.min() >= 0:  # They count from 0 Hz.
        content.frequencies = content.tones * setup["waveform.subcarrier_spacing_hz"]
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
    values = in_fair_order(_normalized(values, power, layout), setup)
    source = OnGrid(values, band, setup) if on_grid else Responses(values)
    source.origin = origin
    source.band = None if np.array_equal(band, keyed) else band
    return source


def _without_offset(content: Content, layout: Layout) -> Array:
    """Data sets for training often keep real and imaginary parts between 0 and 1."""
    values, offset = content.values, layout.take("offset")
    is_positive = values.real.min() >= 0 and values.imag.min() >= 0
    inside = np.count_nonzero(values.real * values.imag)
    has_many = len(values) > 3 or layout.keys.get("domain") == "time"
    if offset is None and is_positive and has_many and inside >= _SURELY_OFFSET:
        raise FmgscError(
            "its real and imaginary parts are all positive, with a mean of "
            f"{values.real.mean():.3g}; set channel.offset to what was added to them, or to 0"
        )
    return values - offset * (1 + 1j) if offset else values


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
    sampler = Sampler(0) if are_on_samples(lags) else Sampler.of(setup)
    count = sampler.count(lags.max() - 1e-6)
    check_size(16 * count * gains[..., 0].size)
    taps = np.zeros((*gains.shape[:2], count), complex)
    for path in range(gains.shape[2]):
        taps += gains[..., path, None] * sampler.taps(lags[..., path], count)
    band = _keyed_band(setup)
    band = band[:: -(-len(band) * gains[0].size // _EXAMINED_GAINS)]
    tones = signed(band, setup.subcarriers) / setup.subcarriers
    some = slice(max(_EXAMINED_GAINS // (len(band) * gains[0].size), 1))
    turns = np.exp(-2j * np.pi * (lags[some, ..., None] + sampler.reach) * tones)
    exact = (gains[some, ..., None] * turns).sum(axis=2)
    missed = squared(frequency_response(taps[some], setup.subcarriers)[..., band] - exact)
    return taps, float(missed.sum() / max(squared(exact).sum(), 1e-300))


def _is_in_time(values: Array, layout: Layout, subcarriers: int) -> bool:
    domain = layout.take("domain")
    length = values.shape[-1]
    question = layout.choices("domain", ["time", "frequency", "frequency-centered"])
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
    if content.tones is not None and (content.tones[0] < 0 or (np.diff(content.tones) != 1).any()):
        tones, end = content.tones % size, size if is_centred else 2 * size
        if (
            len(tones) != length
            or not -size <= 2 * content.tones.min() <= 2 * content.tones.max() < end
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
    normalize, empty = layout.take("normalize"), np.count_nonzero(power == 0)
    if empty and not (fate := layout.take("empty_draws")):
        question = f"{empty} of its {len(power)} draws have no path; "
        question += layout.choices("empty_draws", ["drop", "outage"])
        if normalize:  # Else each draw is what it says, and these are outages.
            raise FmgscError(question)
        layout.notes.append(question)
    elif empty and fate == "drop":
        taps, power = taps[power > 0], power[power > 0]
    if not normalize:
        if not (power.mean() > 1e-24 and power.max() < 1e12):
            raise FmgscError('its gains are too far from 1 to use; set channel.normalize = "mean"')
        if abs(gain_db := 10 * math.log10(power.mean())) > _USUAL_GAIN_DB:
            layout.notes.append(
                f"the mean gain is {gain_db:.0f} dB, which adds to snr_db; see channel.normalize"
            )
        return taps
    each = np.where(power > 0, power, 1)[:, None, None]
    return np.asarray(taps / np.sqrt(each if normalize == "each" else power[power > 0].mean()))
