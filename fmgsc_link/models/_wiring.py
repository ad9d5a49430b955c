"""Which signal each argument of each layer of a model gets."""

import difflib
import inspect
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from fmgsc_link._common import FmgscError
from fmgsc_link._compute.framework import keras
from fmgsc_link._compute.graph import spec
from fmgsc_link._layers.arguments import DTYPES
from fmgsc_link._layers.state import ChannelState
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.stages import (
    AFTER,
    FINAL,
    INPUTS,
    SIGNALS,
    STANDS_FOR,
    STATE,
    TRUE_NOISE,
    Backend,
)
from fmgsc_link.models._function import Function
from fmgsc_link.models._fusion import is_stock
from fmgsc_link.models._route import Route, call_by_name
from fmgsc_link.models._step import Arrays, Signals, Step, apply, signals_read


def parameters_of_layer(layer: Any) -> list[inspect.Parameter]:
    """The named arguments of a layer's `call`, or of its function."""
    try:
        signature = inspect.signature(layer.function if isinstance(layer, Function) else layer.call)
    except ValueError:  # A function in C, such as `numpy.conj`, may not tell.
        return [inspect.Parameter("values", inspect.Parameter.POSITIONAL_ONLY)]
    return [
        x for x in signature.parameters.values() if x.kind not in (x.VAR_POSITIONAL, x.VAR_KEYWORD)
    ]


def _check_input(name: str, layer: Any, reads: Sequence[str]) -> None:
    if len(parameters_of_layer(layer)) < len(reads):
        raise FmgscError(
            f"the layer for '{name}' must take {len(reads)} inputs: {', '.join(reads)}"
        )
    declared = layer.inputs[0].dtype if isinstance(layer, keras.Function) else "complex64"
    if (
        reads
        and DTYPES.get(reads[0].removeprefix(AFTER)) == "complex64"
        and "complex" not in declared
    ):
        raise FmgscError(
            f"the model for '{name}' has a {declared} input, which would drop the imaginary part "
            f'of {reads[0]}; build it on keras.Input(shape, dtype="complex64")'
        )


def may_lack_weights(layer: Any) -> bool:
    """Whether a layer within this one is not built yet."""
    return any(not inner.built and not is_stock(inner) for inner in layer._flatten_layers())


def members_of(layer: Any) -> list[Any]:
    """The layer, or those of a `Sequential`, which would itself make every signal float32."""
    if isinstance(layer, keras.Sequential) and type(layer).call is keras.Sequential.call:
        return [inner for member in layer.layers for inner in members_of(member)] or [layer]
    return [layer]


class Diagram:
    """A model's layers, and the signals between them.

    A signal named "x@y" is a later form of x, which the layers behind it get in its place.

    Attributes:
        steps: In the order in which they run.
        has_antennas: Whether the signals have that axis at the stage that is being added.
    """

    def __init__(self, backend: Backend, has_antennas: bool) -> None:
        self.steps: list[Step] = []
        self.has_antennas = has_antennas
        self._backend = backend
        self._aliases: dict[str, str] = {}  # For the output of an absent stage, its input.
        self._latest = {name: name for name in (*INPUTS, "variance")}  # What a layer gets for each.
        self._offered = {*self._latest, *STATE}  # These go to optional arguments too.
        self.keep("noise_variance", TRUE_NOISE)
        self._states: dict[object, tuple[str, ...]] = {}
        self._routes: dict[object, Route] = {}

    def has(self, signal: str) -> bool:
        """Whether a layer so far gives this signal, or a stage hands it on."""
        return signal.removeprefix(FINAL) in self._latest or signal in self._aliases

    def names(self) -> list[str]:
        """The signals that can be asked for, but for those that a part keeps to itself by "_"."""
        written = (name for step in self.steps for name in step.writes)
        names = dict.fromkeys([*written, *self._aliases])
        return [x for x in names if "@" not in x and not x.startswith((FINAL, "_"))]

    def add(self, name: str, layer: Any, reads: Sequence[str], writes: Sequence[str]) -> None:
        """Append a stage. Without a layer, it hands on what it would have read."""
        # A meter compares with the first of its signals as that was made.
        reads = [
            self._latest.get(x, x) if x == reads[-1] else self._aliases.get(x, x) for x in reads
        ]
        if layer is None:
            self._aliases[writes[0]] = self._latest[writes[0]] = reads[0]
            return
        members = members_of(layer)
        for i, member in enumerate(members, 1):
            gives = writes if i == len(members) else [f"{writes[0]}_{i}"]
            # A layer may also return new values of inputs, or signals of its own.
            revised = {x: f"{x}@{name}_{i}" for x in getattr(member, "revises", ())}
            step = self._step(name, member, reads, [*gives, *revised.values()])
            self.steps.append(step)
            self._latest |= revised
            self._offered |= revised.keys()
            reads = list(gives)
        for signal in writes:
            plain = signal.removeprefix(AFTER).partition("@")[0]
            self._latest |= dict.fromkeys({plain, STANDS_FOR.get(plain, plain)}, signal)

    def keep(self, signal: str, name: str) -> None:
        """Let later layers ask for the signal's present form by this other name."""
        self._latest[name] = self._latest[signal]
        self._offered.add(name)

    def insert(self, place: str, layer: Any) -> None:
        """Append a layer whose output, under the name of its place, later stages read."""
        if layer is not None:
            self.add(place, layer, [place.removeprefix(AFTER)], [place])

    @contextmanager
    def revising(self, name: str, layer: Any) -> Iterator[None]:
        """Within this block only, layers get this one's output in place of the input `name`."""
        before = self._latest[name]
        self._add_early(
            self._step(f"({name})", layer, [], [revised := f"{name}@{len(self.steps)}"])
        )
        self._latest[name] = revised
        yield
        if self._latest[name] == revised:
            self._latest[name] = before

    def close(self) -> None:
        """Let the outputs name each signal as the last layers get it, and the parts' own ones."""
        self._aliases |= {FINAL + name: signal for name, signal in self._latest.items()}
        added = self._offered - {*INPUTS, *SIGNALS, *STATE, TRUE_NOISE, "interference"}
        self._aliases |= {name: self._latest[name] for name in added}
        self._aliases |= zip(STATE, next(reversed(self._states.values()), ()), strict=False)

    def _step(self, name: str, layer: Any, reads: Sequence[str], writes: Sequence[str]) -> Step:
        """Bind the layer's first arguments to `reads`, and the others by their names."""
        _check_input(name, layer, reads)
        parameters = parameters_of_layer(layer)
        bound = [(x.name, signal) for x, signal in zip(parameters, reads, strict=False)]
        optional = []
        for x in parameters[len(reads) :]:
            if x.name in STATE:
                bound.append((x.name, self._state()[STATE.index(x.name)]))
            elif x.default is x.empty or x.name in self._offered:
                bound.append((x.name, self._latest.get(x.name, x.name)))
            elif x.name == "estimate_variance" and self.has(x.name):
                bound.append((x.name, self._latest[x.name]))
            elif x.name not in SIGNALS:
                optional.append(x.name)
        if isinstance(layer, Function):
            bound.append(("link_frame", "frame"))
        return Step(name, layer, tuple(bound), tuple(writes), tuple(optional))

    def _state(self) -> tuple[str, ...]:
        """The names of the channel state, which is folded once for what the receiver knows here."""
        layer = ChannelState(self.has_antennas, backend=self._backend)
        step = self._step("(state)", layer, [], [f"{x}@{len(self._states)}" for x in STATE])
        if (known := (step.reads, self.has_antennas)) not in self._states:
            self._states[known] = step.writes
            self._add_early(step)
        return self._states[known]

    def _add_early(self, step: Step) -> None:
        """Right behind what it reads, so that it parts no layers that a shortcut could span."""
        needs = signals_read([step])
        ready = [i for i, other in enumerate(self.steps, 1) if needs.intersection(other.writes)]
        self.steps.insert(max(ready, default=0), step)

    def bound(self, inputs: Collection[str]) -> list[Step]:
        """The steps, as they are for these inputs."""
        return [step.with_inputs(inputs) for step in self.steps]

    def check_input_names(self, inputs: Collection[str]) -> None:
        """Refuse an input that nothing could read."""
        known = [*INPUTS, *SIGNALS, *self._aliases, *(x for s in self.steps for x in s.optional)]
        known += sorted(signals_read(self.steps))
        for name in inputs:
            if name not in known and not str(name).startswith(AFTER):
                near = difflib.get_close_matches(str(name), known, 1)
                hint = (
                    f"did you mean '{near[0]}'?" if near else f"the inputs are {', '.join(INPUTS)}"
                )
                hint = (
                    "give it to make_inputs, which sets noise_variance"
                    if name == "snr_db"
                    else hint
                )
                raise FmgscError(f"'{name}' is neither an input nor a signal of the link; {hint}")

    def in_use(self, ends: Collection[str]) -> set[str]:
        """The names of the signals that lie on the way to these."""
        needed = {self._aliases.get(name, name) for name in ends}
        for step in reversed(self.steps):
            if needed.intersection(step.writes):
                needed |= signals_read([step]) | {*step.writes}
        return needed | {name for name, signal in self._aliases.items() if signal in needed}

    def specs(self, inputs: Mapping[str, Any], outputs: Sequence[str]) -> Signals:
        """Symbolic outputs for symbolic inputs."""
        signals = (
            dict(inputs) | {"frame": Frame(*inputs["frame"])} if "frame" in inputs else dict(inputs)
        )
        for step in self.route(inputs, outputs).steps:
            apply(step, partial(call_by_name, step.layer.compute_output_spec), signals)
        return {name: signals[self._aliases.get(name, name)] for name in outputs}

    def connect(self, inputs: Mapping[str, Any]) -> None:
        """Call each layer on symbolic signals, which is how Keras learns their shapes."""
        signals = dict(inputs)
        for step in self.bound(inputs):
            if not signals_read([step]) <= signals.keys():
                continue
            if step.layer._inbound_nodes:
                apply(step, partial(call_by_name, step.layer.compute_output_spec), signals)
            else:
                apply(step, partial(call_by_name, step.layer), signals)

    def build(self, inputs: Mapping[str, Any]) -> None:
        """Trace the layers that lead to the user's, which makes the weights within them."""
        signals = dict(inputs)
        needed = self.in_use([s.writes[0] for s in self.steps if may_lack_weights(s.layer)])
        for step in (step for step in self.bound(inputs) if step.writes[0] in needed):
            first = step.reads[0][1]
            shape = (step.layer.get_build_config() or {}).get("input_shape")
            if may_lack_weights(step.layer) and shape and first != "frame":
                signals[first] = spec(signals[first].dtype, None, *shape[1:])
            trace = step.layer if may_lack_weights(step.layer) else step.layer.compute_output_spec
            apply(step, partial(call_by_name, trace), signals)

    def route(self, inputs: Collection[str], outputs: Collection[str]) -> Route:
        key = tuple(inputs), tuple(outputs)
        if key not in self._routes:
            self.check_input_names(inputs)
            given, wanted = ([self._aliases.get(name, name) for name in names] for names in key)
            self._routes[key] = Route(self.bound(inputs), given, wanted)
        return self._routes[key]

    def run(self, inputs: Mapping[str, Any], outputs: Sequence[str]) -> Signals:
        alias = self._aliases.get
        given = {alias(name, name): x for name, x in inputs.items()}
        route = self.route(inputs, outputs)
        signals = route.on_arrays(given) if isinstance(inputs, Arrays) else route(given)
        return {name: signals[alias(name, name)] for name in outputs}
