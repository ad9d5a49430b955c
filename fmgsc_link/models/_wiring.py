"""Runs layers in order on named signals, and fuses neighbouring Numba layers."""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

from fmgsc_link._common import FmgscError
from fmgsc_link.layers._framework import tf
from fmgsc_link.layers._stage import Stage, as_tensors, call_numpy

Signals = dict[str, Any]

# A layer gets each of these that its `call` names as an argument.
CONTEXT = ("frame", "seed", "taps", "response", "noise_variance", "gain", "distortion", "variance")


class Step(NamedTuple):
    """One layer: the signal behind each of its arguments, and the signals that it gives."""

    name: str
    layer: Any
    reads: tuple[tuple[str, str], ...]
    writes: tuple[str, ...]


def wire(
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


def run(steps: Sequence[Step], inputs: Mapping[str, Any], outputs: Collection[str]) -> Signals:
    """Run the steps that `outputs` depend on and that `inputs` do not make needless."""
    signals = as_tensors(inputs)
    needed, wanted = [], set(outputs) - set(signals)
    for step in reversed(steps):
        if wanted.intersection(step.writes):
            needed.append(step)
            wanted = (wanted - set(step.writes)) | (_reads([step]) - set(signals))
    if wanted:
        known = ", ".join(name for step in steps for name in step.writes)
        raise FmgscError(
            f"{sorted(wanted)} is not among the inputs, nor the model's signals: {known}"
        )
    needed.reverse()
    done = 0
    for fusable, group in groupby(needed, _is_fusable):
        run_steps = list(group)
        done += len(run_steps)
        if fusable:
            signals |= _run_fused(run_steps, signals, {*outputs, *_reads(needed[done:])})
        else:
            for step in run_steps:
                _apply(step, partial(_call_layer, step), signals)
    return {name: signals[name] for name in outputs}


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


def _run_fused(steps: list[Step], signals: Signals, wanted: set[str]) -> Signals:
    """One TensorFlow operation for all the steps: no copies between them, and little of the GIL."""
    arguments: Signals = {}
    for step in steps:
        outside = {argument: signals[name] for argument, name in step.reads if name in signals}
        cast = as_tensors(outside)
        arguments |= {name: cast[argument] for argument, name in step.reads if name in signals}
    specs = dict(arguments)
    for step in steps:
        _apply(step, step.layer.compute_output_spec, specs)
    kept = [name for step in steps for name in step.writes if name in wanted]
    # Freeing a signal after its last use lets the next one take its place in the cache.
    expired = [_reads([step]) - _reads(steps[i + 1 :]) - wanted for i, step in enumerate(steps)]

    def fused(**arrays: Any) -> list[Any]:
        for step, names in zip(steps, expired, strict=True):
            _apply(step, step.layer._kernel, arrays)
            for name in names:
                del arrays[name]
        return [arrays[name] for name in kept]

    with tf.name_scope("fused"):
        results = call_numpy(fused, arguments, [specs[name] for name in kept])
    return dict(zip(kept, results, strict=True))
