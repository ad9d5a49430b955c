"""Every scenario key, with its default, limits and meaning. The manual is generated from this."""

import cmath
import math
import re
from typing import Annotated, Any, Literal, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, field_validator

from fmgsc_link._allocation.methods import Method
from fmgsc_link._coding.convolutional import parse_generators, parse_rates
from fmgsc_link._common import MAX_BITS_PER_SYMBOL
from fmgsc_link._text import parse_complex

FORMAT_VERSION = 1

MAX_SCENARIO_BYTES = 1 << 20
MAX_POINTS = 10_000
MAX_TAPS = 4096
MAX_SYMBOLS_PER_DRAW = 1 << 22
MAX_SAMPLES_PER_DRAW = 1 << 25


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _word(value: Any) -> Any:
    """A choice as people type it: "SC_FDE" is "sc-fde"."""
    return re.sub(r"[\s_]+", "-", value.strip().lower()) if isinstance(value, str) else value


def _list(value: Any) -> tuple[Any, ...]:
    if not isinstance(value, list | tuple):
        raise ValueError("must be a list in square brackets")
    if not value:
        raise ValueError("the list is empty")
    return tuple(value)


Int = Annotated[int, BeforeValidator(_whole)]
Word = BeforeValidator(_word)
Measure = Literal["rate", "papr", "link"]


def key(default: Any, description: str, low: float | None = None, high: float | None = None) -> Any:
    """A key with inclusive limits."""
    return Field(default, description=description, ge=low, le=high)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Waveform(Section):
    subcarriers: Int = key(64, "N.", 1, 16384)
    cyclic_prefix: Int = key(8, "Samples of prefix, at most N. It covers one tap more.", 0, 16384)
    rolloff: float = key(0.1, "Roll-off of the RRC pulse.", 0, 1)
    oversampling: Int = key(8, "Samples a symbol of the shaped waveform.", 2, 64)
    rrc_span: Int | None = key(
        None, "Symbols of RRC filter, even. Default: 6.4 / rolloff, within 32 to 512.", 2, 1024
    )
    pulse_shaping: bool = key(
        False, "Send the link through the RRC and matched filters. An amplifier turns it on."
    )
    blocks: Int | None = key(
        None,
        "Blocks sent on each draw. Default: 32 × groups × codeword_bits / N, at least 16, which "
        "keeps padding small; with pilots, as for two groups; 100 if the link is not measured.",
        1,
        MAX_SYMBOLS_PER_DRAW,
    )
    papr_blocks: Int | None = key(
        None,
        "Blocks of each draw on which PAPR and the spectrum are measured. Default: at most 32 "
        "if the link is measured too, else all.",
        1,
        MAX_SYMBOLS_PER_DRAW,
    )
    subcarrier_spacing_hz: float = key(30e3, "Sets the sample rate for TDL and export.", 1e-3, 1e10)


class Channel(Section):
    model: Annotated[Literal["exponential", "awgn", "fixed", "tdl", "file"], Word] = key(
        "exponential", "Where the draws come from."
    )
    taps: Int = key(8, "exponential: Rayleigh taps, one sample apart.", 1, MAX_TAPS)
    decay: float = key(1.0, "exponential: tap l has power ∝ exp(−l / decay).", 1e-3, 1e9)
    impulse_response: tuple[str, ...] | None = key(
        None, 'fixed: the taps, used as given, such as `[0.8, "0.3-0.5j"]`.'
    )
    profile: Annotated[Literal["a", "b", "c", "d", "e"], Word] = key("a", "tdl: the 3GPP profile.")
    delay_spread_ns: float = key(100.0, "tdl: RMS delay spread.", 0, 1e9)
    carrier_frequency_hz: float = key(3.5e9, "For the Doppler shift, and for export.", 1, 1e13)
    speed_kmh: float = key(
        0.0, "exponential, tdl: ages the channel over `adaptation.feedback_delay_ms`.", 0, 1e5
    )
    path: str | None = key(None, "file: CSV, `.npy`, `.npz` or `.mat`, relative to the scenario.")
    domain: Annotated[Literal["time", "frequency", "frequency-centered"] | None, Word] = key(
        None, "file: taps, or N subcarriers with DC first or in the middle. Default: detected."
    )
    draws: Annotated[Literal["rows", "columns"] | None, Word] = key(
        None, "file: whether each row or each column is a draw. Default: detected."
    )
    columns: Annotated[Literal["values", "re-im"] | None, Word] = key(
        None, "file: each column is a value, or columns pair up. Default: detected."
    )
    decimal: Annotated[Literal["point", "comma"] | None, Word] = key(
        None, "file: the decimal mark of a CSV. Default: detected."
    )
    variable: str | None = key(None, "file: the array to take from a `.npz` or `.mat`.")
    normalize: Annotated[Literal["none", "mean", "each"], Word] = key(
        "none", "file: use as given, or scale to unit power on average or in each draw."
    )

    @field_validator("profile", mode="before")
    @classmethod
    def _without_prefix(cls, value: Any) -> Any:
        return re.sub(r"(?i)^\s*tdl[-_ ]?", "", value) if isinstance(value, str) else value

    @field_validator("impulse_response", mode="before")
    @classmethod
    def _taps(cls, value: Any) -> tuple[str, ...]:
        taps = []
        for tap in _list(value):
            number = parse_complex(str(tap))
            if number is None or not cmath.isfinite(number) or abs(number) > 1e6:
                raise ValueError(f'{tap!r} is not a finite number up to 1e6, such as "0.3-0.5j"')
            taps.append(number)
        if len(taps) > MAX_TAPS or not any(taps):
            raise ValueError(f"needs at most {MAX_TAPS} taps, and not all zero")
        return tuple(str(tap).strip("()") for tap in taps)


class CodeSettings(Section):
    type: Annotated[Literal["convolutional", "none"], Word] = key("convolutional", "The code.")
    generators: tuple[str, ...] = key(
        ("5", "7", "7"), "2 to 8 octal strings, as in MATLAB; constraint length 3 to 9."
    )
    rates: tuple[str, ...] | None = key(
        None, 'Rates to choose from: "1/m", "2/3", "3/4", "5/6". Default: the mother rate.'
    )
    codeword_bits: Int = key(1024, "Information bits in a codeword.", 1, 1 << 17)
    interleaver: Annotated[Literal["designed", "random"], Word] = key(
        "designed", "The bit interleaver."
    )

    @field_validator("generators", mode="before")
    @classmethod
    def _generators(cls, value: Any) -> tuple[str, ...]:
        return parse_generators(_list(value))

    @field_validator("rates", mode="before")
    @classmethod
    def _rates(cls, value: Any, info: ValidationInfo) -> tuple[str, ...] | None:
        if "generators" not in info.data:
            return None
        return tuple(map(str, sorted(parse_rates(info.data["generators"], _list(value)))))


class Adaptation(Section):
    rule: Annotated[Literal["gap", "calibrated", "fixed"], Word] = key(
        "gap", "The paper's rule, measured thresholds, or one order for all."
    )
    gap_db: float = key(4.54, "Γ, for the prediction and the rule gap.", 0, 100)
    target_ber: float = key(1e-6, "What calibration aims for and the summary checks.", 1e-12, 0.1)
    max_bits_per_symbol: Int = key(12, "The highest QAM order.", 1, MAX_BITS_PER_SYMBOL)
    bits_per_symbol: Int | None = key(None, "fixed: the order, required.", 1, MAX_BITS_PER_SYMBOL)
    margin_db: float = key(
        0.0, "gap, calibrated: load as if the SNR were this much lower.", -50, 50
    )
    feedback_delay_ms: float = key(0.0, "Allocate on the channel as it was this long ago.", 0, 1e6)


class Estimation(Section):
    method: Annotated[Literal["perfect", "ls"], Word] = key(
        "perfect", "The channel is known, or estimated from pilots by least squares."
    )
    pilot_blocks: Int = key(1, "ls: pilot blocks before each draw's data.", 1, 1024)


class Amplifier(Section):
    model: Annotated[Literal["none", "rapp", "soft-limiter"], Word] = key("none", "The curve.")
    backoff_db: float = key(6.0, "Input back-off: saturation power over mean power.", -20, 100)
    smoothness: float = key(2.0, "rapp: the exponent p.", 0.1, 100)
    snr_reference: Annotated[Literal["mean", "saturation"], Word] = key(
        "mean", "Which power `snr_db` refers to. With saturation, backing off costs SNR."
    )
    aclr_limit_db: float | None = key(None, "The least ACLR that `Results.best` accepts.", 0, 200)
    distortion_margin_db: float = key(
        3.0,
        "gap, calibrated: count distortion as this much more noise, as it comes in bursts.",
        0,
        30,
    )


class Stop(Section):
    realizations: Int = key(1000, "Draws that every point gets.", 1, 10**12)
    min_errors: Int = key(100, "Then it runs on to this many wrong codewords...", 0, 10**18)
    max_bits: Int = key(10**8, "...or this many information bits, whichever is first.", 0, 10**18)


class Scheme(Section):
    type: Annotated[Literal["fmg-sc", "ofdm", "sc-fde"], Word] = key(..., "The waveform.")
    groups: Int = key(2, "fmg-sc: K, at most N.", 1, 16384)
    grouping: Annotated[Method, Word] = key("optimal", "fmg-sc: the grouping method.")
    allow_unused: bool = key(True, "fmg-sc: whether subcarriers may be left out.")
    power: Annotated[Literal["equal", "optimal"], Word] = key(
        "equal", "fmg-sc: how the groups share the power."
    )
    label: str | None = key(None, "The curve's name. Default: made from the settings.")

    @field_validator("label")
    @classmethod
    def _printable(cls, label: str | None) -> str | None:
        if label is not None and (not 0 < len(label.strip()) <= 200 or re.search(_CONTROL, label)):
            raise ValueError("must be one line of 1 to 200 characters")
        return label and label.replace("\xa0", " ").strip()


_CONTROL = r"[\x00-\x1f\x7f-\x9f]"


class Settings(Section):
    """Everything about one point: one scheme, at one value of each swept key."""

    version: Int = key(FORMAT_VERSION, "The scenario format.", 1, FORMAT_VERSION)
    description: str = key("", "One line, for `fmgsc list` and the report.")
    seed: Int = key(1, "Fixes channels, bits and noise.", 0, 2**63 - 1)
    snr_db: float = key(..., "P/(Nσ²).", -100, 200)
    measure: tuple[Measure, ...] = key(get_args(Measure), 'Any of "rate", "papr" and "link".')
    backend: Annotated[Literal["numba", "tensorflow"], Word] = key("numba", "Runs the layers.")
    waveform: Waveform = Waveform()
    channel: Channel = Channel()
    code: CodeSettings = CodeSettings()
    adaptation: Adaptation = Adaptation()
    estimation: Estimation = Estimation()
    amplifier: Amplifier = Amplifier()
    stop: Stop = Stop()
    scheme: Scheme

    @field_validator("measure", mode="before")
    @classmethod
    def _measures(cls, value: Any) -> tuple[Any, ...]:
        words = [_word(word) for word in _list([value] if isinstance(value, str) else value)]
        unknown = [word for word in words if word not in get_args(Measure)]
        return tuple(unknown or (word for word in get_args(Measure) if word in words))

    @property
    def pilot_blocks(self) -> int:
        return self.estimation.pilot_blocks if self.estimation.method == "ls" else 0

    @property
    def blocks(self) -> int:
        if self.waveform.blocks or "link" not in self.measure:
            return self.waveform.blocks or 100
        streams = self.scheme.groups if self.scheme.type == "fmg-sc" else 1
        symbols = 32 * (2 if self.pilot_blocks else streams) * self.code.codeword_bits
        size = self.waveform.subcarriers
        return max(math.ceil(min(symbols, MAX_SYMBOLS_PER_DRAW // 2) / size), 16)

    @property
    def papr_blocks(self) -> int:
        default = min(self.blocks, 32) if "link" in self.measure else self.blocks
        return self.waveform.papr_blocks or default

    @property
    def noise_variance(self) -> float:
        saturated = self.amplifier.snr_reference == "saturation"
        return float(10 ** ((saturated * self.amplifier.backoff_db - self.snr_db) / 10))


SECTIONS: dict[str, type[Section]] = {
    name: field.annotation
    for name, field in Settings.model_fields.items()
    if isinstance(field.annotation, type) and issubclass(field.annotation, Section)
}
SCHEME_OVERRIDES = ("waveform", "code", "adaptation", "estimation", "amplifier")
