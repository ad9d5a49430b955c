"""Settings that are valid, but whose results may not mean what the user expects."""

import math
from collections.abc import Iterator

from fmgsc_link._channels.response import short_prefix
from fmgsc_link._channels.sources import ChannelSource
from fmgsc_link._coding.pulse import default_span, interference
from fmgsc_link._scenario.expand import value_of
from fmgsc_link._scenario.keys import FIELDS
from fmgsc_link._scenario.schema import Settings

_LINK_KEYS = ("stop.min_errors", "stop.max_bits")
_SHAPING = ("rolloff", "oversampling", "rrc_span", "pulse_shaping", "blocks", "papr_blocks")
_WAVEFORM_KEYS = ("backend", *(f"waveform.{name}" for name in _SHAPING))
# The least value that is plausible for a radio link.
_UNITS = {
    "channel.delay_spread_ns": (0.01, "300 ns is written 300"),
    "channel.carrier_frequency_hz": (1e5, "3.5 GHz is written 3.5e9"),
    "waveform.subcarrier_spacing_hz": (1e3, "30 kHz is written 30e3"),
    "adaptation.feedback_delay_ms": (0.011, "5 ms is written 5"),
}


def cautions(settings: Settings, source: ChannelSource) -> Iterator[str]:
    """The warnings for one point."""
    for text in short_prefix(source.power_profile, settings.waveform.cyclic_prefix):
        yield f"waveform.cyclic_prefix: {text}"
    yield from _short_filter(settings)
    yield from _file_draws(settings, source)
    yield from _unmeasured(settings)
    for key, (least, example) in _UNITS.items():
        if 0 < (value := value_of(settings, key)) < least:
            yield f"{key}: {value:g} looks like another unit; {example}"
    if "papr" in settings.measure and settings.waveform.oversampling < 4:
        yield "waveform.oversampling: below 4, peaks between samples are missed"


def _short_filter(s: Settings) -> Iterator[str]:
    wave = s.waveform
    if "link" in s.measure and (wave.pulse_shaping or s.amplifier.model != "none"):
        span = wave.rrc_span or default_span(wave.rolloff)
        level = interference(wave.rolloff, wave.oversampling, span)
        if level > 0.03 * s.noise_variance:  # It would cost more than 0.1 dB.
            yield (
                f"waveform.rrc_span: {span} symbols at roll-off {wave.rolloff:g} leave "
                f"interference at {10 * math.log10(level):.0f} dB. That matters at your highest "
                "SNR, and the prediction and the loading leave it out"
            )


def _file_draws(s: Settings, source: ChannelSource) -> Iterator[str]:
    count = 1 if source.responses is None else len(source.responses)
    if count > s.stop.realizations:
        yield (
            f"channel.path: the file has {count} draws, but a point may end after its first "
            f"{s.stop.realizations}. To use them all, set stop.realizations = {count}"
        )
    elif 1 < count < s.stop.realizations:
        yield (
            f"channel.path: the file has {count} draws, so they are used in turn, "
            "repeatedly, with new bits and noise. The results describe those channels"
        )


def _unmeasured(s: Settings) -> Iterator[str]:
    """These are not refused, so that any scenario can be run for its rates alone."""
    keys = _LINK_KEYS * ("link" not in s.measure)
    if s.measure == ("rate",):
        keys += _WAVEFORM_KEYS + ("code.interleaver",) * (s.adaptation.rule != "calibrated")
    idle = [key for key in keys if value_of(s, key) != FIELDS[key].default]
    if idle:
        yield f"{', '.join(idle)}: no effect with measure = {', '.join(s.measure)}"
