"""Settings that are valid, but whose results may not mean what the user expects."""

import math
from collections.abc import Iterator

from fmgsc_link._channels.sources import ChannelSource
from fmgsc_link._coding.pulse import default_span, interference
from fmgsc_link._scenario.expand import value_of
from fmgsc_link._scenario.keys import FIELDS
from fmgsc_link._scenario.schema import Settings

_LINK_KEYS = ("stop.min_errors", "stop.max_bits")
_SHAPING = ("rolloff", "oversampling", "rrc_span", "pulse_shaping", "blocks", "papr_blocks")
_WAVEFORM_KEYS = ("backend", *(f"waveform.{name}" for name in _SHAPING))


def cautions(settings: Settings, source: ChannelSource) -> Iterator[str]:
    """The warnings for one point."""
    yield from _short_prefix(source, settings.waveform.cyclic_prefix)
    yield from _short_filter(settings)
    yield from _file_draws(settings, source)
    yield from _unmeasured(settings)
    if "papr" in settings.measure and settings.waveform.oversampling < 4:
        yield "waveform.oversampling: below 4, peaks between samples are missed"


def _short_prefix(source: ChannelSource, cyclic_prefix: int) -> Iterator[str]:
    profile = source.power_profile
    outside = profile[cyclic_prefix + 1 :].sum() / profile.sum()
    if outside >= 1e-12:
        yield (
            f"waveform.cyclic_prefix: {cyclic_prefix} is too short for a channel of {len(profile)} "
            f"taps, which needs {len(profile) - 1}. The taps beyond it hold "
            f"{10 * math.log10(outside):.0f} dB of the power and cause interference that the "
            "prediction and the loading leave out"
        )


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
