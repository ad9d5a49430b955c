"""The stages of a link, the signals between them, and the places where a layer can stand."""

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
    "spreader": (("symbols",), ("grid",)),
    "precoder": (("grid",), ("precoded",)),
    "idft": (("precoded",), ("modulated",)),
    "pilots": (("modulated",), ("signal",)),
    "shaper": (("signal",), ("waveform",)),
    "papr_meter": (("waveform",), ("papr_db",)),
    "amplifier": (("waveform",), ("amplified",)),
    "matched_filter": (("amplified",), ("sent",)),
    "channel": (("sent",), ("faded",)),
    "noise": (("faded",), ("received",)),
    "dft": (("received",), ("received_grid",)),
    "estimator": (("received_grid",), ("data_grid", "estimate", "estimate_variance")),
    "combiner": (("data_grid",), ("combined",)),
    "equalizer": (("combined",), ("equalized_grid", "variance")),
    "despreader": (("equalized_grid",), ("equalized",)),
    "symbol_error_meter": (("symbols", "equalized"), ("squared_error",)),
    "demapper": (("equalized",), ("llr",)),
    "deinterleaver": (("llr",), ("deinterleaved",)),
    "decoder": (("deinterleaved",), ("decoded",)),
    "error_counter": (("bits", "decoded"), ("bit_errors",)),
}
METERS = ("papr_meter", "symbol_error_meter", "error_counter")  # They stand beside the chain.
READINGS = tuple(STAGES[meter][1][0] for meter in METERS)
# Spans with names of their own. The demodulator takes `data`: `combined`, as prefixed samples.
SPANS = {"modulator": ("spreader", "idft"), "demodulator": ("equalizer", "despreader")}
SIGNALS = [name for _, gives in STAGES.values() for name in gives] + ["data"]

# The inputs of every link. A layer gets each of these that its `call` names as an argument.
INPUTS = ("frame", "seed", "taps", "response", "noise_variance", "gain", "distortion")
STATE = ("state_response", "state_noise")  # What the receiver makes of them; see `ChannelState`.
TRUE_NOISE = "true_noise_variance"  # The noise alone, without what the receiver counts as such.
STANDS_FOR = {"estimate": "response"}  # Later layers get the first in place of the second.

Backend = Literal["numba", "tensorflow"]

AFTER = "after:"  # A layer under "after:faded" is inserted behind that signal.
NEW = "new:"  # A layer under "new:level" gives that signal, if anything asks for it.
FINAL = "final:"  # The output "final:llr" is that signal behind whatever was inserted.
THROUGH = ".."  # A layer under "estimator..demapper" does the work of those and all between.


def stages_of(place: str) -> list[str]:
    """The stages whose work a layer at this place does; none if it is inserted or stands beside.

    >>> stages_of("demodulator..demapper")
    ['equalizer', 'despreader', 'demapper']
    """
    first, _, last = place.partition(THROUGH)
    first, last = SPANS.get(first, [first])[0], SPANS.get(last or first, [last or first])[-1]
    if first not in STAGES or last not in STAGES:
        return []
    names = list(STAGES)
    between = names[names.index(first) : names.index(last) + 1]
    return [name for name in between if name not in METERS or name == place]


def signals_of(place: str) -> tuple[str, ...]:
    """What a layer at this place returns."""
    if not (stages := stages_of(place)):
        return (place.partition(":")[2],)
    gives = STAGES[stages[-1]][1]
    return (*gives, "variance") if stages[-2:] == ["equalizer", "despreader"] else gives


def stage_giving(signal: str) -> str | None:
    """The stage behind which a signal first exists."""
    signal = {"data": "combined"}.get(signal.removeprefix(AFTER), signal.removeprefix(AFTER))
    return next((stage for stage, (_, gives) in STAGES.items() if signal in gives), None)


def position_of(place: str) -> tuple[int, bool]:
    """Sorts places in the order in which their layers run."""
    stages = stages_of(place)
    stage = stages[0] if stages else stage_giving(place)
    return list(STAGES).index(stage) if stage else len(STAGES), not stages


def touches(place: str, stages: Collection[str]) -> bool:
    """Whether a layer at this place replaces or directly follows one of these stages."""
    return any(stage in stages for stage in stages_of(place) or [stage_giving(place) or place])


def check_place(place: object, stages: Collection[str] = STAGES) -> None:
    """Refuse a place for a layer that is not among these stages and their signals."""
    spans = [name for name, ends in SPANS.items() if set(ends) <= set(stages)]
    used = {name for stage in stages for names in STAGES[stage] for name in names}
    used |= {"data"} if "combined" in used else set()
    signals = [name for name in SIGNALS if name in used and name not in READINGS]
    if place in (*stages, *spans, *(AFTER + name for name in signals)):
        return
    if isinstance(place, str) and place.startswith(NEW):
        name = place.removeprefix(NEW)
        if not name.isidentifier() or name in (*SIGNALS, *INPUTS, *STATE, TRUE_NOISE):
            raise FmgscError(f"'{place}' needs an identifier that no other signal has")
        return
    if not isinstance(place, str) or not {*place.split(THROUGH, 1)} <= {*stages, *spans}:
        raise FmgscError(
            f"there is no stage '{place}'; the stages are {', '.join([*stages, *spans])}. Join two "
            f"by '{THROUGH}' for all between them. To insert a layer, write '{AFTER}' and one of "
            f"the signals {', '.join(signals)}"
        )
    covered = stages_of(place)
    if not covered or {*place.split(THROUGH)} & {"source", *METERS}:
        raise FmgscError(f"'{place}' must run forwards, between the source and the meters")
    if "estimator" in covered and "equalizer" not in covered:
        raise FmgscError(
            f"'{place}' hides the estimate, so it must go on to the equalizer at least"
        )


def overlap(place: str, other: str) -> str | None:
    """The stage or the signal that layers at these two places would both need."""
    if shared := [stage for stage in stages_of(place) if stage in stages_of(other)]:
        return place if place == other else shared[0]
    for span, inserted in (place, other), (other, place):
        signal = inserted.removeprefix(AFTER)
        # The estimator still runs beside a span, and a modulator's grid is the DFT of its output.
        is_kept = signal in (*signals_of(span), "estimate", *["grid"] * (span == "modulator"))
        is_within = stage_giving(signal) in stages_of(span)[:-1]
        if inserted.startswith(AFTER) and is_within and not is_kept:
            return signal
    return None


def needs_shaping(places: Iterable[str]) -> bool:
    """Whether a layer at one of these places acts on the oversampled waveform."""
    inner = ("shaper", "amplifier", "matched_filter")
    return any(
        place in (f"{AFTER}waveform", f"{AFTER}amplified") or {*place.split(THROUGH)} & {*inner}
        for place in places
    )
