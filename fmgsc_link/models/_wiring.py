"""Which signal each argument of each layer of a model gets."""

import inspect
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any

from fmgsc_link._common import FmgscError
from fmgsc_link._compute.framework import keras
from fmgsc_link._compute.graph import spec
from fmgsc_link._link.arguments import DTYPES
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.stages import AFTER, CONTEXT, FINAL
from fmgsc_link.models._fusion import is_stock
from fmgsc_link.models._route import Route, call_by_name
from fmgsc_link.models._step import Arrays, Signals, Step, apply


def _wire(
    name: str, layer: Any, reads: Sequence[str], writes: Sequence[str], offered: Mapping[str, str]
) -> Step:
    """Bind the layer's first arguments to `reads`, and the others by their names."""
    parameters = [
        parameter
        for parameter in inspect.signature(layer.call).parameters.values()
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    ]
    if len(parameters) < len(reads):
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
    bound = [(parameter.name, signal) for parameter, signal in zip(parameters, reads, strict=False)]
    for parameter in parameters[len(reads) :]:
        required = parameter.default is parameter.empty
        if parameter.name in CONTEXT or (required and parameter.name in offered):
            bound.append((parameter.name, offered[parameter.name]))
        elif required:
            raise FmgscError(
                f"the layer for '{name}' asks for '{parameter.name}'; the link can supply "
                + ", ".join(offered)
            )
    return Step(name, layer, tuple(bound), tuple(writes))


def may_lack_weights(layer: Any) -> bool:
    """Whether a layer within this one is not built yet."""
    return any(not inner.built and not is_stock(inner) for inner in layer._flatten_layers())


def members_of(layer: Any) -> list[Any]:
    """The layer, or those of a `Sequential`, which would itself make every signal float32."""
    if isinstance(layer, keras.Sequential) and type(layer).call is keras.Sequential.call:
        return [inner for member in layer.layers for inner in members_of(member)] or [layer]
    return [layer]


class Diagram:
    """A model's layers, and the signals between them."""

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self._aliases: dict[str, str] = {}  # For the output of an absent stage, its input.
        self._latest = {name: name for name in CONTEXT}  # What a layer gets for each name.
        self._routes: dict[object, Route] = {}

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
            # A layer may also return new values of inputs, which later layers get in their place.
            revised = {x: f"{x}@{name}_{i}" for x in getattr(member, "revises", ())}
            self.steps.append(_wire(name, member, reads, [*gives, *revised.values()], self._latest))
            self._latest |= revised
            reads = list(gives)
        self._latest |= {signal.removeprefix(AFTER): signal for signal in writes}
        if writes[-1].removeprefix(AFTER) == "estimate":
            self._latest["response"] = writes[-1]

    def insert(self, place: str, layer: Any) -> None:
        """Append a layer whose output, under the name of its place, later stages read."""
        if layer is not None:
            self.add(place, layer, [place.removeprefix(AFTER)], [place])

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
        for step in self.steps:
            if step.layer._inbound_nodes:
                apply(step, partial(call_by_name, step.layer.compute_output_spec), signals)
            else:
                apply(step, partial(call_by_name, step.layer), signals)

    def build(self, inputs: Mapping[str, Any]) -> None:
        """Trace the layers up to the last of the user's, which makes the weights within them."""
        signals = dict(inputs)
        own = [i for i, step in enumerate(self.steps, 1) if may_lack_weights(step.layer)]
        for step in self.steps[: max(own, default=0)]:
            first = step.reads[0][1]
            shape = (step.layer.get_build_config() or {}).get("input_shape")
            if may_lack_weights(step.layer) and shape and first != "frame":
                signals[first] = spec(signals[first].dtype, None, *shape[1:])
            apply(step, partial(call_by_name, step.layer.compute_output_spec), signals)

    def route(self, inputs: Collection[str], outputs: Collection[str]) -> Route:
        key = tuple(inputs), tuple(outputs)
        if key not in self._routes:
            given, wanted = ([self._aliases.get(name, name) for name in names] for names in key)
            self._routes[key] = Route(self.steps, given, wanted)
        return self._routes[key]

    def run(self, inputs: Mapping[str, Any], outputs: Sequence[str]) -> Signals:
        alias = self._aliases.get
        given = {alias(name, name): x for name, x in inputs.items()}
        route = self.route(inputs, outputs)
        signals = route.on_arrays(given) if isinstance(inputs, Arrays) else route(given)
        return {name: signals[alias(name, name)] for name in outputs}

    def close(self) -> None:
        """Name each signal as the last layers get it, behind any that were inserted."""
        self._aliases |= {FINAL + name: signal for name, signal in self._latest.items()}
