"""Runs layers in order on named signals."""

import inspect
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import Any

from fmgsc_link._common import FmgscError
from fmgsc_link.layers._framework import keras
from fmgsc_link.layers._stage import DTYPES, as_tensor
from fmgsc_link.models._fusion import Fused, is_fusable
from fmgsc_link.models._inputs import CONTEXT
from fmgsc_link.models._step import Signals, Step, apply, signals_read


def _wire(
    name: str, layer: Any, reads: Sequence[str], writes: Sequence[str], aliases: Mapping[str, str]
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
    for given, signal in zip(
        layer.inputs if isinstance(layer, keras.Function) else (), reads, strict=False
    ):
        if DTYPES.get(signal) == "complex64" and "complex" not in given.dtype:
            raise FmgscError(
                f"the model for '{name}' has a {given.dtype} input, which would drop the imaginary "
                f'part of {signal}; build it on keras.Input(shape, dtype="complex64")'
            )
    bound = [(parameter.name, signal) for parameter, signal in zip(parameters, reads, strict=False)]
    for parameter in parameters[len(reads) :]:
        if parameter.name in CONTEXT:
            bound.append((parameter.name, aliases.get(parameter.name, parameter.name)))
        elif parameter.default is parameter.empty:
            raise FmgscError(
                f"the layer for '{name}' asks for '{parameter.name}'; the link can supply "
                + ", ".join(CONTEXT)
            )
    return Step(name, layer, tuple(bound), tuple(writes))


def members_of(layer: Any) -> list[Any]:
    """The layer, or those of a `Sequential`, which would itself make every signal float32."""
    if isinstance(layer, keras.Sequential) and type(layer).call is keras.Sequential.call:
        return [inner for member in layer.layers for inner in members_of(member)] or [layer]
    return [layer]


class Route:
    """The steps that some outputs depend on, and that the given inputs do not make needless."""

    def __init__(self, steps: Sequence[Step], inputs: Collection[str], outputs: Collection[str]):
        self._outputs, self._steps = set(outputs), list[Step]()
        wanted = self._outputs - set(inputs)
        for step in reversed(steps):
            if wanted.intersection(step.writes):
                if lost := set(inputs).intersection(step.writes):
                    raise FmgscError(
                        f"the stage '{step.name}' must run, and would replace the given "
                        f"{lost.pop()}; give all of {' and '.join(step.writes)}, or none"
                    )
                self._steps.insert(0, step)
                wanted = (wanted - set(step.writes)) | (signals_read([step]) - set(inputs))
        if wanted:
            known = ", ".join(name for step in steps for name in step.writes)
            raise FmgscError(
                f"{sorted(wanted)} is neither an input nor one of these signals: {known}"
            )
        self._groups, done = list[Fused | Step](), 0
        for fusable, group in groupby(self._steps, is_fusable):
            members = list(group)
            done += len(members)
            later = self._outputs | signals_read(self._steps[done:])
            self._groups += [Fused(members, later)] if fusable else members

    @property
    def is_all_numba(self) -> bool:
        """If so, a graph would be one operation, and tracing it would only add its overhead."""
        return all(isinstance(group, Fused) for group in self._groups)

    def __call__(self, inputs: Mapping[str, Any]) -> Signals:
        signals = dict(inputs)
        if not self.is_all_numba:
            signals = {name: as_tensor(name, value) for name, value in inputs.items()}
        for group in self._groups:
            if isinstance(group, Fused):
                signals |= group(signals)
            else:
                apply(group, partial(_call, group.layer), signals)
        return {name: signals[name] for name in self._outputs}


class Diagram:
    """A model's layers, and the signals between them."""

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self._aliases: dict[str, str] = {}  # For the output of an absent stage, its input.
        self._routes: dict[object, Route] = {}

    def add(self, name: str, layer: Any, reads: Sequence[str], writes: Sequence[str]) -> None:
        """Append a stage. Without a layer, it hands on what it would have read."""
        reads = [self._aliases.get(signal, signal) for signal in reads]
        if layer is None:
            self._aliases[writes[0]] = reads[0]
            return
        estimated = any("estimate" in step.writes for step in self.steps)
        context = {"response": "estimate"} if estimated else {}
        members = members_of(layer)
        for i, member in enumerate(members, 1):
            gives = writes if i == len(members) else [f"{writes[0]}_{i}"]
            self.steps.append(_wire(name, member, reads, gives, context))
            reads = list(gives)

    def route(self, inputs: Collection[str], outputs: Collection[str]) -> Route:
        key = tuple(inputs), tuple(outputs)
        if key not in self._routes:
            given, wanted = ([self._aliases.get(name, name) for name in names] for names in key)
            self._routes[key] = Route(self.steps, given, wanted)
        return self._routes[key]

    def run(self, inputs: Mapping[str, Any], outputs: Sequence[str]) -> Signals:
        alias = self._aliases.get
        signals = self.route(inputs, outputs)({alias(name, name): x for name, x in inputs.items()})
        return {name: signals[alias(name, name)] for name in outputs}


def call_layer(step: Step, signals: Signals) -> Any:
    """What one layer gives for these signals."""
    return _call(step.layer, **{key: as_tensor(name, signals[name]) for key, name in step.reads})


def _call(layer: Any, /, **arguments: Any) -> Any:
    first, *_ = arguments
    return layer(arguments.pop(first), **arguments)
