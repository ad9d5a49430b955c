"""Runs layers in order on named signals, and fuses neighbouring Numba layers."""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from itertools import groupby, pairwise
from typing import Any, NamedTuple

from fmgsc_link._common import FmgscError
from fmgsc_link.layers import Deinterleaver, ViterbiDecoder
from fmgsc_link.layers._framework import tf
from fmgsc_link.layers._stage import Stage, as_array, as_tensor, call_numpy

Signals = dict[str, Any]

# A layer gets each of these that its `call` names as an argument.
CONTEXT = ("frame", "seed", "taps", "response", "noise_variance", "gain", "distortion", "variance")


class Step(NamedTuple):
    """One layer: the signal behind each of its arguments, and the signals that it gives."""

    name: str
    layer: Any
    reads: tuple[tuple[str, str], ...]
    writes: tuple[str, ...]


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


class Route:
    """The steps that some outputs depend on, and that the given inputs do not make needless."""

    def __init__(self, steps: Sequence[Step], inputs: Collection[str], outputs: Collection[str]):
        self._outputs, self._steps = set(outputs), list[Step]()
        wanted = self._outputs - set(inputs)
        for step in reversed(steps):
            if wanted.intersection(step.writes):
                self._steps.insert(0, step)
                wanted = (wanted - set(step.writes)) | (_reads([step]) - set(inputs))
        if wanted:
            known = ", ".join(name for step in steps for name in step.writes)
            raise FmgscError(
                f"{sorted(wanted)} is neither an input nor one of these signals: {known}"
            )
        self._groups, done = list[_Fused | Step](), 0
        for fusable, group in groupby(self._steps, _is_fusable):
            members = list(group)
            done += len(members)
            later = self._outputs | _reads(self._steps[done:])
            self._groups += [_Fused(members, later)] if fusable else members

    @property
    def is_all_numba(self) -> bool:
        """If so, a graph would be one operation, and tracing it would only add its overhead."""
        return all(isinstance(group, _Fused) for group in self._groups)

    def __call__(self, inputs: Mapping[str, Any]) -> Signals:
        signals = dict(inputs)
        if not self.is_all_numba:
            signals = {name: as_tensor(name, value) for name, value in inputs.items()}
        for group in self._groups:
            if isinstance(group, _Fused):
                signals |= group(signals)
            else:
                _apply(group, partial(_call_layer, group), signals)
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
        self.steps.append(_wire(name, layer, reads, writes, context))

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


def _reads(steps: Iterable[Step]) -> set[str]:
    return {signal for step in steps for _, signal in step.reads}


def _is_fusable(step: Step) -> bool:
    """A Numba layer whose `call` no subclass has changed does just what its kernel does."""
    layer = step.layer
    unchanged = type(layer).call.__module__.startswith("fmgsc_link.layers.")
    return isinstance(layer, Stage) and layer.backend == "numba" and unchanged


def _call_layer(step: Step, /, **arguments: Any) -> Any:
    first, *_ = arguments
    return step.layer(arguments.pop(first), **arguments)


def _apply(step: Step, function: Callable[..., Any], signals: Signals) -> None:
    result = function(**{argument: signals[signal] for argument, signal in step.reads})
    results = result if isinstance(result, tuple | list) else [result]
    if len(results) != len(step.writes):
        raise FmgscError(f"the layer for '{step.name}' must return {' and '.join(step.writes)}")
    signals.update(zip(step.writes, results, strict=True))


class _DeinterleavingDecoder(NamedTuple):
    deinterleaver: Deinterleaver
    decoder: ViterbiDecoder

    def _kernel(self, llr: Any, frame: Any) -> Any:
        return self.deinterleaver._decode(self.decoder, llr, frame)


def _merge_decoding(steps: list[Step], wanted: set[str]) -> list[Step]:
    """Make deinterleaver and decoder one step, if nothing needs the signal between them."""
    for i, (first, second) in enumerate(pairwise(steps)):
        if (type(first.layer), type(second.layer)) == (Deinterleaver, ViterbiDecoder):
            alike = first.layer.code == second.layer.code and first.layer.pattern == "designed"
            if alike and first.writes[0] not in wanted:
                layer = _DeinterleavingDecoder(first.layer, second.layer)
                return [
                    *steps[:i],
                    second._replace(layer=layer, reads=first.reads),
                    *steps[i + 2 :],
                ]
    return steps


class _Fused:
    """Numba layers in a row as one operation: no copies between them, and little of the GIL."""

    def __init__(self, steps: list[Step], wanted: set[str]) -> None:
        self._steps = steps
        written = [name for step in steps for name in step.writes]
        self._kept = [name for name in written if name in wanted]
        # The signals from outside, each with the argument whose name tells its type.
        self._takes = {
            s: argument for step in steps for argument, s in step.reads if s not in written
        }
        steps = _merge_decoding(steps, wanted)
        # Freeing a signal after its last use lets the next one take its place in the cache.
        self._order = []
        for i, step in enumerate(steps):
            expired = _reads([step]) - _reads(steps[i + 1 :]) - wanted
            spare = step.reads[0][1] in expired.intersection(written)
            able = "in_place" in inspect.signature(type(step.layer)._kernel).parameters
            self._order.append((step, {"in_place": True} if spare and able else {}, expired))

    def __call__(self, signals: Signals) -> Signals:
        if tf.executing_eagerly():
            arrays = {name: as_array(kind, signals[name]) for name, kind in self._takes.items()}
            results = [tf.constant(array) for array in self._kernels(**arrays)]
        else:
            tensors = {name: as_tensor(kind, signals[name]) for name, kind in self._takes.items()}
            specs = dict(tensors)
            for step in self._steps:
                _apply(step, step.layer.compute_output_spec, specs)
            results = call_numpy(self._kernels, tensors, [specs[name] for name in self._kept])
        return dict(zip(self._kept, results, strict=True))

    def _kernels(self, **arrays: Any) -> list[Any]:
        for step, options, expired in self._order:
            _apply(step, partial(step.layer._kernel, **options), arrays)
            for name in expired:
                del arrays[name]
        return [arrays[name] for name in self._kept]
