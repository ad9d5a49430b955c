"""The stages of a link, the signals between them, and its other inputs."""

import difflib
from collections.abc import Collection, Iterable
from typing import Literal

from fmgsc_link._common import FmgscError

# Each stage, in order: the signals that it reads, and those that it gives. A stage that is absent
# hands on what it would have read.
STAGES: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "source": ((), ("bits",)),
    "encoder": (("bits",), ("coded",)),
    "interleaver": (("coded",), ("interleaved",)),
    "mapper": (("interleaved",), ("symbols",)),
    "modulator": (("symbols",), ("modulated",)),
    "pilots": (("modulated",), ("signal",)),
    "shaper": (("signal",), ("waveform",)),
    "papr_meter": (("waveform",), ("papr_db",)),
    "amplifier": (("waveform",), ("amplified",)),
    "matched_filter": (("amplified",), ("sent",)),
    "channel": (("sent",), ("faded",)),
    "noise": (("faded",), ("received",)),
    "estimator": (("received",), ("data", "estimate")),
    "demodulator": (("data",), ("equalized", "variance")),
    "symbol_error_meter": (("symbols", "equalized"), ("squared_error",)),
    "demapper": (("equalized",), ("llr",)),
    "deinterleaver": (("llr",), ("deinterleaved",)),
    "decoder": (("deinterleaved",), ("decoded",)),
    "error_counter": (("bits", "decoded"), ("bit_errors",)),
}
SIGNALS = [name for _, gives in STAGES.values() for name in gives]


# A layer gets each of these that its `call` names as an argument.
CONTEXT: tuple[str, ...] = (
    "frame",
    "seed",
    "taps",
    "response",
    "noise_variance",
    "gain",
    "distortion",
    "variance",
)


CONTEXT += ("drift",)  # Only a link with a moving channel has it.
Backend = Literal["numba", "tensorflow"]

AFTER = "after:"  # A layer under "after:faded" is inserted behind that signal.
FINAL = "final:"  # "final:llr" is that signal behind whatever was inserted.
_READINGS = ("papr_db", "squared_error", "bit_errors")


def check_place(place: object, stages: Collection[str] = STAGES) -> None:
    """Refuse a place for a layer that is none of these stages, nor behind a signal of theirs."""
    used = {name for stage in stages for names in STAGES[stage] for name in names}
    signals = [name for name in SIGNALS if name in used and name not in _READINGS]
    if place not in (*stages, *(AFTER + name for name in signals)):
        raise FmgscError(
            f"there is no stage '{place}'; the stages are {', '.join(stages)}. To insert a layer, "
            f"write '{AFTER}' and one of the signals {', '.join(signals)}"
        )


def stage_of(place: str) -> str:
    """The stage at a place, or the one that gives the signal that the place follows."""
    signal = place.removeprefix(AFTER)
    return next((stage for stage, (_, gives) in STAGES.items() if signal in gives), place)


def check_input_names(inputs: Collection[str]) -> None:
    """Refuse an input that nothing could read."""
    for name in inputs:
        if name not in CONTEXT and name not in SIGNALS and not str(name).startswith(AFTER):
            near = difflib.get_close_matches(str(name), [*CONTEXT, *SIGNALS], 1)
            hint = f"did you mean '{near[0]}'?" if near else f"the inputs are {', '.join(CONTEXT)}"
            hint = "give it to make_inputs, which sets noise_variance" if name == "snr_db" else hint
            raise FmgscError(f"'{name}' is neither an input nor a signal of the link; {hint}")


def needs_shaping(places: Iterable[str]) -> bool:
    """Whether a layer at one of these places acts on the oversampled waveform."""
    return any(
        place in ("shaper", "amplifier", "matched_filter", f"{AFTER}waveform", f"{AFTER}amplified")
        for place in places
    )
