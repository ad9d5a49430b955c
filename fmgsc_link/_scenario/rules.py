"""How keys depend on each other: which have no effect, and which contradict."""

from collections.abc import Collection

from fmgsc_link._allocation.methods import check_search
from fmgsc_link._common import FmgscError
from fmgsc_link._scenario.schema import MAX_SAMPLES_PER_DRAW, MAX_SYMBOLS_PER_DRAW, Settings


class BadKeyError(FmgscError):
    """A fault of one key. The reader adds the file, and the place where the key was set."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(f"{key}: {cause}")
        self.key, self.cause = key, cause


def idle_keys(s: Settings) -> dict[str, str]:
    """The keys that do nothing at this point, each with the condition that it lacks."""
    model, rule, amplifier = s.channel.model, s.adaptation.rule, s.amplifier.model
    fading = model in ("exponential", "tdl")
    conditions = [
        (model == "exponential", 'channel.model = "exponential"', "channel", "taps decay"),
        (model == "fixed", 'channel.model = "fixed"', "channel", "impulse_response"),
        (model == "tdl", 'channel.model = "tdl"', "channel", "profile delay_spread_ns"),
        (
            model == "file",
            'channel.model = "file"',
            "channel",
            "path domain draws columns decimal variable normalize",
        ),
        (
            fading and s.adaptation.feedback_delay_ms > 0,
            "an exponential or TDL channel and adaptation.feedback_delay_ms above 0 (the channel "
            "is constant within a draw)",
            "channel",
            "speed_kmh",
        ),
        (
            fading and s.channel.speed_kmh > 0,
            "an exponential or TDL channel and channel.speed_kmh above 0",
            "adaptation",
            "feedback_delay_ms",
        ),
        (s.code.type != "none", "a code", "code", "generators rates interleaver"),
        (rule == "fixed", 'adaptation.rule = "fixed"', "adaptation", "bits_per_symbol"),
        (rule != "fixed", "an adaptive rule", "adaptation", "margin_db"),
        (s.estimation.method == "ls", 'estimation.method = "ls"', "estimation", "pilot_blocks"),
        (rule != "fixed", "an adaptive rule", "amplifier", "distortion_margin_db"),
        (amplifier == "rapp", 'amplifier.model = "rapp"', "amplifier", "smoothness"),
        (
            amplifier != "none",
            "an amplifier.model",
            "amplifier",
            "backoff_db snr_reference aclr_limit_db distortion_margin_db",
        ),
        (
            s.scheme.type == "fmg-sc",
            'type = "fmg-sc"',
            "scheme",
            "groups grouping allow_unused power",
        ),
    ]
    return {
        f"{section}.{name}": needs
        for holds, needs, section, names in conditions
        if not holds
        for name in names.split()
    }


def check(s: Settings, given: Collection[str]) -> None:
    """Refuse settings that contradict each other. `given` names the keys that were written."""
    wave, rule, size = s.waveform, s.adaptation, s.waveform.subcarriers
    amplified = s.amplifier.model != "none"
    shaped = s.blocks if (wave.pulse_shaping or amplified) and "link" in s.measure else 0
    shaped = max(shaped, s.papr_blocks if amplified or "papr" in s.measure else 0)
    samples = (shaped + s.pilot_blocks) * (size + wave.cyclic_prefix) * wave.oversampling
    faults = [
        (
            wave.cyclic_prefix > size,
            "waveform.cyclic_prefix",
            f"{wave.cyclic_prefix} is longer than the block of {size} subcarriers",
        ),
        ((wave.rrc_span or 0) % 2, "waveform.rrc_span", "must be even"),
        (s.papr_blocks > s.blocks, "waveform.papr_blocks", f"exceeds the {s.blocks} blocks"),
        (
            (s.blocks + s.pilot_blocks) * size > MAX_SYMBOLS_PER_DRAW,
            "waveform.blocks",
            f"blocks × subcarriers, pilots included, exceeds the limit of {MAX_SYMBOLS_PER_DRAW:,} "
            "a draw; raise stop.realizations instead",
        ),
        (
            samples > MAX_SAMPLES_PER_DRAW,
            "waveform.blocks",
            f"a draw would have {samples:,} oversampled samples; the limit is "
            f"{MAX_SAMPLES_PER_DRAW:,}",
        ),
        (
            s.channel.model == "fixed" and s.channel.impulse_response is None,
            "channel.impulse_response",
            'is required with model = "fixed"',
        ),
        (
            s.channel.model == "file" and not s.channel.path,
            "channel.path",
            'is required with model = "file"',
        ),
        (
            rule.rule == "fixed" and rule.bits_per_symbol is None,
            "adaptation.bits_per_symbol",
            'is required with rule = "fixed"',
        ),
        (
            "adaptation.max_bits_per_symbol" in given
            and (rule.bits_per_symbol or 0) > rule.max_bits_per_symbol,
            "adaptation.bits_per_symbol",
            f"exceeds max_bits_per_symbol = {rule.max_bits_per_symbol}",
        ),
        (
            rule.rule == "fixed" and len(s.code.rates or ()) > 1,
            "code.rates",
            'rule = "fixed" cannot choose among rates; give one',
        ),
        (
            rule.rule == "calibrated" and rule.target_ber < 1e-9,
            "adaptation.target_ber",
            "thresholds are measured, never extrapolated, and below 1e-9 that would take weeks",
        ),
        (
            amplified and wave.oversampling < 3 * (1 + wave.rolloff),
            "waveform.oversampling",
            "an amplifier needs at least 3 × (1 + rolloff), to hold the adjacent channels",
        ),
        (
            amplified and s.measure == ("rate",),
            "amplifier.model",
            'needs a waveform: add "link" or "papr" to measure',
        ),
        (
            s.pilot_blocks and s.measure == ("rate",),
            "estimation.method",
            'needs a waveform: add "link" or "papr" to measure',
        ),
    ]
    for holds, key, cause in faults:
        if holds:
            raise BadKeyError(key, cause)
    if s.scheme.type == "fmg-sc":
        try:
            check_search(s.scheme.grouping, size, s.scheme.groups, s.scheme.allow_unused)
        except FmgscError as error:
            key = "scheme.groups" if s.scheme.groups > size else "scheme.grouping"
            raise BadKeyError(key, str(error)) from None
