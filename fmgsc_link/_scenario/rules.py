"""Settings that contradict each other, and those that may not mean what the user expects."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

from fmgsc_link._link.response import short_prefix
from fmgsc_link._scenario import stopping
from fmgsc_link._scenario.catalog import BadKeyError
from fmgsc_link._scenario.schema import MAX_SAMPLES_PER_DRAW
from fmgsc_link.parts._blocks import MAX_SYMBOLS_PER_DRAW
from fmgsc_link.parts._mcs import mcs_of, mcs_table
from fmgsc_link.parts._part import NEEDS_AGEING, Remarks, other_unit
from fmgsc_link.parts._setup import Setup

LEAST_TARGET = 1e-9
TOO_LOW = "thresholds are measured, never extrapolated, and below 1e-9 that would take weeks"
_LONGEST_PRIME = 4096  # The tensorflow back end has a matrix for each prime factor of N.
_LINK_KEYS = ("stop.min_errors", "stop.max_bits")
_SHAPING = ("rolloff", "oversampling", "rrc_span", "pulse_shaping", "blocks", "papr_blocks")
_SIGNAL_KEYS = ("backend", *(f"waveform.{name}" for name in _SHAPING))


def check(setup: Setup) -> None:
    """Refuse the first fault that a part or the frame finds."""
    parts = (part.faults(setup) for part in setup.parts.values())
    for name, cause in itertools.chain(
        _band_faults(setup), *parts, _faults(setup), stopping.faults(setup)
    ):
        raise BadKeyError(name, cause)
    _ = setup.noise_shape, setup.grid  # A file behind them shows its faults before any work.


def idle(s: Setup) -> Remarks:
    """See `Part.idle`."""
    if s["adaptation.rule"] != "fixed":
        yield "adaptation.mcs", 'adaptation.rule = "fixed"'
    if mcs_of(s) is None and not s.code_family.fills_slots:
        yield "adaptation.mcs_table", 'adaptation.mcs, or code.type = "nr"'
    if not (s.protocols or (s["adaptation.frames"] or 1) > 1):
        yield "adaptation.period_ms", "adaptation.frames above 1, or a protocol"


def _band_faults(s: Setup) -> Remarks:
    most = s.subcarriers - s["waveform.dc_null"]
    if (s["waveform.used_subcarriers"] or 1) > most:
        yield "waveform.used_subcarriers", f"at most {most} fit into {s.subcarriers} subcarriers"


def _faults(s: Setup) -> Remarks:
    if "waveform.offset_subcarriers" in s.given:
        yield "waveform.offset_subcarriers", "only a part may set this; give the part's own keys"
    size = s.subcarriers
    prefix = s["waveform.cyclic_prefix"]
    if prefix > size:
        yield "waveform.cyclic_prefix", f"{prefix} is longer than the block of {size} subcarriers"
    if (s["waveform.rrc_span"] or 0) % 2:
        yield "waveform.rrc_span", "must be even"
    is_split = size <= _LONGEST_PRIME or any(not size % n for n in range(4, size // 4))
    if s["backend"] == "tensorflow" and s.has_signal and not is_split:
        yield "waveform.subcarriers", "the tensorflow back end cannot hold a DFT of this length"
    if s.papr_blocks > s.blocks:
        yield "waveform.papr_blocks", f"exceeds the {s.blocks} blocks"
    if s["adaptation.margin_db"] == "auto" and "link" not in s["measure"]:
        yield "adaptation.margin_db", '"auto" needs "link" in measure'
    if (mcs := mcs_of(s)) and s.code.code_rates != mcs[:1]:
        yield "adaptation.mcs", 'needs code.type = "nr", or 5G NR\'s "ldpc"'
    has_bpsk = any(order == 1 for _, order in mcs_table(s))
    if (mcs or s.code.fills_streams) and s.constellation.alternates and not has_bpsk:
        yield "modulation.constellation", "5G's π/2-BPSK needs a spread scheme and mcs_table 1 or 3"
    if s["adaptation.period_ms"] is not None and not s.schedule.is_sequence:
        yield "adaptation.period_ms", "has no effect, since a draw has only one frame"
    pilots = int(s.pilots.is_pilot(s.blocks).sum())
    if (s.blocks + pilots) * size > MAX_SYMBOLS_PER_DRAW:
        yield (
            "waveform.blocks",
            (
                "blocks × subcarriers, pilots included, exceeds the limit of "
                f"{MAX_SYMBOLS_PER_DRAW:,} a draw; raise stop.realizations instead"
            ),
        )
    shaped = s.blocks if s.is_shaped and "link" in s["measure"] else 0
    shaped = max(shaped, s.papr_blocks if s.is_shaped or "papr" in s["measure"] else 0)
    samples = (shaped + pilots) * (size + prefix) * s["waveform.oversampling"]
    if s.has_signal and samples > MAX_SAMPLES_PER_DRAW:
        yield (
            "waveform.blocks",
            f"a draw would have {samples:,} oversampled samples; the limit is "
            f"{MAX_SAMPLES_PER_DRAW:,}",
        )
    if (s.rule.calibrated or s["adaptation.margin_db"] == "auto") and s.target[1] < LEAST_TARGET:
        yield "adaptation.target_ber", TOO_LOW


def cautions(setup: Setup, defaults: Mapping[str, Any]) -> Iterator[str]:
    """The warnings for one point."""
    prefix = short_prefix(setup.channel.power_profile, setup["waveform.cyclic_prefix"])
    remarks = itertools.chain(
        (("waveform.cyclic_prefix", text) for text in prefix if not setup.channel.on_grid),
        *(part.cautions(setup) for part in setup.parts.values()),
        _unmeasured(setup, defaults),
        _over_time(setup),
        other_unit(setup, "channel.carrier_frequency_hz", 1e5, "3.5 GHz is written 3.5e9")
        if setup["waveform.lowest_frequency_hz"] is None
        else (),
        other_unit(setup, "waveform.subcarrier_spacing_hz", 1e3, "30 kHz is written 30e3"),
        other_unit(setup, "adaptation.feedback_delay_ms", 0.011, "5 ms is written 5"),
    )
    return (f"{name}: {text}" for name, text in remarks)


def _over_time(s: Setup) -> Remarks:
    if (
        s.schedule.is_sequence
        and s.never_ages
        and ("adaptation.period_ms" in s.given or s.channel.is_stale)
    ):
        yield "adaptation.period_ms", f"every frame meets the same channel; {NEEDS_AGEING}"


def _unmeasured(s: Setup, defaults: Mapping[str, Any]) -> Remarks:
    """These are not refused, so that any scenario can be run for its rates alone."""
    names = _LINK_KEYS * ("link" not in s["measure"])
    if not s.has_signal:
        names += _SIGNAL_KEYS + ("code.interleaver", "scheme.layers") * (not s.rule.calibrated)
    if idle := [name for name in names if name in s.given and s[name] != defaults[name]]:
        yield ", ".join(idle), f"no effect with measure = {', '.join(s['measure'])}"
    if "link" not in s["measure"] and s["receiver.equalizer"] != defaults["receiver.equalizer"]:
        yield "receiver.equalizer", "rate_gap is always for MMSE, so compare rate_sent instead"
