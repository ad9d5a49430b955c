"""The scenario keys that belong to no single part. The parts declare the others."""

import math
import re
from typing import Any, Literal

from pydantic import ValidationInfo, field_validator, model_validator

from fmgsc_link._common import MAX_BITS_PER_SYMBOL
from fmgsc_link._link.sinr import PAPER_GAP_DB
from fmgsc_link.parts._blocks import MAX_SYMBOLS_PER_DRAW
from fmgsc_link.parts._keys import Keys, key, listed, word

FORMAT_VERSION = 1

MAX_SCENARIO_BYTES = 1 << 20
MAX_POINTS = 10_000
MAX_SAMPLES_PER_DRAW = 1 << 25

_CONTROL = r"[\x00-\x1f\x7f-\x9f]"


class TopKeys(Keys):
    version: int = key(FORMAT_VERSION, "The scenario format.", 1, FORMAT_VERSION)
    description: str = key("", "One line, for `fmgsc list` and the report.", counts=False)
    seed: int = key(1, "Fixes channels, bits and noise.", 0, 2**63 - 1)
    snr_db: float = key(..., "P/(Nσ²), at each antenna. N leaves out any guards.", -100, 200)
    ebno_db: float | None = key(
        None, "Eb/N0, in place of `snr_db`, at a fixed order or rate.", -90, 180, counts=False
    )
    measure: tuple[Any, ...] = key(
        ("rate", "papr", "link"),
        "The metrics: any of these, and any that you have registered.",
    )
    backend: Literal["numba", "tensorflow"] = key("numba", "Runs the layers.")

    @field_validator("measure", mode="before")
    @classmethod
    def _measures(cls, value: Any) -> tuple[Any, ...]:
        return listed([value] if isinstance(value, str) else value)


class WaveformKeys(Keys):
    subcarriers: int = key(64, "N.", 1, 16384)
    cyclic_prefix: int = key(8, "Samples of prefix, at most N. It covers one tap more.", 0, 16384)
    rolloff: float = key(0.1, "Roll-off of the RRC pulse.", 0, 1)
    oversampling: int = key(8, "Samples a symbol of the shaped waveform.", 2, 64)
    rrc_span: int | None = key(
        None, "Symbols of RRC filter, even. Default: 6.4 / rolloff, within 32 to 512.", 2, 1024
    )
    pulse_shaping: bool = key(
        False, "Send the link through the RRC and matched filters. An amplifier turns it on."
    )
    blocks: int | None = key(
        None,
        "Blocks sent on each draw. Default: 32 × groups × codeword_bits / N, at least 16, which "
        "keeps padding small; with pilots, as for two groups; 100 if the link is not measured. "
        "With importance sampling of one stream at a fixed order, a few codewords.",
        1,
        MAX_SYMBOLS_PER_DRAW,
    )
    papr_blocks: int | None = key(
        None,
        "Blocks of each draw on which PAPR and the spectrum are measured. Default: at most 32 "
        "if the link is measured too, else all.",
        1,
        MAX_SYMBOLS_PER_DRAW,
    )
    subcarrier_spacing_hz: float = key(
        30e3, "Sets the sample rate for delays in seconds, and for export.", 1e-3, 1e10
    )
    used_subcarriers: int | None = key(
        None, "So many around DC may be used, and the rest are guards. Default: all.", 1, 16384
    )
    channel_spacing_hz: float | None = key(
        None,
        "To the neighbouring channel, for the ACLR. Default: the pulse's width; with guards, the "
        "used band over 0.9. At least 90% of it is measured.",
        1e-3,
        1e15,
        counts=False,
    )
    lowest_frequency_hz: float | None = key(
        None,
        "Of the lowest used subcarrier, in place of the carrier; for a band that starts near 0 Hz.",
        0,
        1e13,
        counts=False,
    )
    offset_subcarriers: int = key(
        0, "From the carrier frequency to the DFT's middle. Only a part sets it.", -16384, 16384
    )
    dc_null: bool = key(False, "Leave DC empty. It is then not one of the used subcarriers.")


class ChannelKeys(Keys):
    model: Any = key("exponential", "Where the draws come from.")
    carrier_frequency_hz: float = key(
        3.5e9,
        "The middle of the DFT, or of a wider channel: for sweeps, the Doppler shift, and export.",
        1,
        1e13,
    )


class CodeKeys(Keys):
    type: Any = key("convolutional", "The code.")


class ModulationKeys(Keys):
    constellation: Any = key("qam", "The points. `pi/2-bpsk` is QAM above one bit a symbol.")


class AdaptationKeys(Keys):
    rule: Any = key(
        "gap", "The paper's rule, measured thresholds, or one order or one rate for all."
    )
    gap_db: float = key(PAPER_GAP_DB, "Γ, for the prediction and the rule gap.", 0, 100)
    target_ber: float = key(
        1e-6, "What calibration aims for and the summary checks.", 1e-12, 0.1, counts=False
    )
    target_bler: float | None = key(
        None, "A target on the share of wrong codewords, in place of that.", 1e-7, 0.5, counts=False
    )
    max_bits_per_symbol: int = key(12, "The highest QAM order.", 1, MAX_BITS_PER_SYMBOL)
    mcs: int | None = key(
        None,
        "For the rule fixed: 5G NR's index, in place of `bits_per_symbol` and the code rate.",
        0,
        28,
    )
    mcs_table: int = key(
        1, "For `mcs` and the code nr: up to 64-QAM, up to 256-QAM, or for low rates.", 1, 3
    )


class FeedbackKeys(Keys):
    margin_db: float | Literal["auto"] = key(
        0.0,
        "Load as if the SNR were this much lower, −50 to 50; `auto` finds the least margin "
        "that holds the target. Without it, `calibrated` finds what it needs. Not at a fixed order "
        "or rate.",
    )
    feedback_delay_ms: float = key(0.0, "Allocate on the channel as it was this long ago.", 0, 1e6)
    frames: int | None = key(
        None,
        "A draw is so many frames of `waveform.blocks`, each with a new allocation. Default: 1, or "
        "what a protocol needs: 100 for the outer loop, and up to 8 for retransmissions.",
        1,
        100_000,
    )
    period_ms: float | None = key(
        None, "From one frame to the next. Default: a frame's length.", 0, 1e6
    )

    @field_validator("margin_db", mode="before")
    @classmethod
    def _margin(cls, value: Any) -> Any:
        if word(value) != "auto" and not (type(value) in (int, float) and abs(value) <= 50):
            raise ValueError(f'must be a number from -50 to 50, or "auto", not {value!r:.60}')
        return value


class EstimationKeys(Keys):
    method: Any = key("perfect", "The channel is known, or estimated from pilots.")


class ReceiverKeys(Keys):
    equalizer: Any = key("mmse", "The equaliser.")


class StopKeys(Keys):
    realizations: int = key(1000, "Draws that every point gets.", 1, 10**12, counts=False)
    min_errors: int = key(
        100, "Then it runs on to this many wrong codewords...", 0, 10**18, counts=False
    )
    max_bits: int = key(
        10**8, "...or this many information bits, whichever is first.", 0, 10**18, counts=False
    )
    precision: float | None = key(
        None,
        "Run on until the 95% interval is within ± this share of the value. `min_errors` then "
        "defaults to 0, and `max_bits` to 1e10.",
        1e-4,
        1,
        counts=False,
    )
    precision_of: str | None = key(
        None,
        "That value's column. Default: the error rate of the target, or without a link `rate_gap`.",
        counts=False,
    )
    floor: float | None = key(
        None,
        "At a fixed order or rate, skip a curve's higher SNRs once that error rate's upper bound "
        "is under this.",
        1e-30,
        1,
        counts=False,
    )

    @model_validator(mode="before")
    @classmethod
    def _for_precision(cls, given: Any) -> Any:
        return {"min_errors": 0, "max_bits": 10**10} | given if "precision" in given else given


class RequiredKeys(Keys):
    ber: tuple[float, ...] | None = key(
        None,
        "Tabulate the SNR at which each curve reaches this BER, or each of these.",
        counts=False,
    )
    bler: tuple[float, ...] | None = key(None, "The same for a BLER.", counts=False)
    bler_residual: tuple[float, ...] | None = key(
        None, "The same after retransmissions.", counts=False
    )
    throughput: tuple[float, ...] | None = key(None, "The same for a throughput.", counts=False)
    baseline: str | None = key(None, "The scheme over which gains are given.", counts=False)
    search: bool = key(False, "Add SNRs until each crossing is closely bracketed.", counts=False)

    @field_validator("ber", "bler", "bler_residual", "throughput", mode="before")
    @classmethod
    def _levels(cls, value: Any, info: ValidationInfo) -> tuple[float, ...]:
        values = listed(value if isinstance(value, list | tuple) else [value])
        top = math.inf if info.field_name == "throughput" else 1
        if not all(type(x) in (int, float) and 0 < x < top for x in values):
            raise ValueError(f"must be numbers above 0{' and below 1' * (top == 1)}")
        return values


class SchemeKeys(Keys):
    type: Any = key(..., "The waveform.")


class CurveKeys(Keys):
    allocation: Any = key(None, "Your own loading rule, in place of `adaptation.rule`.")
    layers: dict[str, Any] | None = key(None, "Your own layers, by their places in the link.")
    label: str | None = key(
        None, "The curve's name. Default: made from the settings.", counts=False
    )

    @field_validator("label")
    @classmethod
    def _printable(cls, label: str | None) -> str | None:
        if label is not None and (not 0 < len(label.strip()) <= 200 or re.search(_CONTROL, label)):
            raise ValueError("must be one line of 1 to 200 characters")
        return label and label.replace("\xa0", " ").strip()


# In the order of the manual and of automatic labels: each table, with its keys or a kind of part.
LAYOUT: tuple[tuple[str, type[Keys] | str], ...] = (
    ("", TopKeys),
    ("waveform", WaveformKeys),
    ("channel", ChannelKeys),
    ("channel", "channel"),
    ("code", CodeKeys),
    ("code", "code"),
    ("modulation", ModulationKeys),
    ("modulation", "constellation"),
    ("adaptation", AdaptationKeys),
    ("adaptation", "loading"),
    ("adaptation", FeedbackKeys),
    ("estimation", EstimationKeys),
    ("estimation", "estimator"),
    ("receiver", ReceiverKeys),
    ("receiver", "equalizer"),
    ("", "hardware"),
    ("", "feature"),
    ("", "protocol"),
    ("stop", StopKeys),
    ("required_snr", RequiredKeys),
    ("scheme", SchemeKeys),
    ("scheme", "waveform"),
    ("scheme", "grouping"),
    ("scheme", CurveKeys),
)
