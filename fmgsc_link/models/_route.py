"""Runs the steps that some outputs depend on."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from itertools import groupby
from typing import Any

from fmgsc_link._common import FmgscError
from fmgsc_link._compute.framework import tf
from fmgsc_link._link.arguments import as_tensor
from fmgsc_link.models._fusion import Fused, is_fusable, is_stock
from fmgsc_link.models._step import Signals, Step, apply, signals_read
from fmgsc_link.models._tracing import Traced


class Route:
    """The steps that some outputs depend on, and that the given inputs do not make needless."""

    def __init__(self, steps: Sequence[Step], inputs: Collection[str], outputs: Collection[str]):
        self._outputs, self.steps = set(outputs), list[Step]()
        wanted = self._outputs - set(inputs)
        for step in reversed(steps):
            if wanted.intersection(step.writes):
                if lost := set(inputs).intersection(step.writes):
                    raise FmgscError(
                        f"the stage '{step.name}' must run, and would replace the given "
                        f"{lost.pop()}; give all of {' and '.join(step.writes)}, or none"
                    )
                self.steps.insert(0, step)
                wanted = (wanted - set(step.writes)) | (signals_read([step]) - set(inputs))
        if wanted:
            known = ", ".join(name for step in steps for name in step.writes)
            raise FmgscError(
                f"{sorted(wanted)} is neither an input nor one of these signals: {known}"
            )
        self._groups = _grouped(self.steps, self._outputs)

    def __call__(self, inputs: Mapping[str, Any]) -> Signals:
        """The outputs as tensors."""
        signals = _run(self._groups, inputs)
        return {name: signals[name] for name in self._outputs}

    def on_arrays(self, inputs: Mapping[str, Any]) -> Signals:
        """The outputs as arrays, for the Monte Carlo. Many threads may call this at once."""
        signals = dict(inputs)
        for stretch in self._stretches:
            signals |= stretch(signals)
        return {name: signals[name] for name in self._outputs}

    @cached_property
    def _stretches(self) -> list[Callable[[Signals], Signals]]:
        """One graph from the first TensorFlow layer to the last, with kernels before and behind."""
        others = [i for i, step in enumerate(self.steps) if not is_fusable(step)]
        if not others:
            return [Fused(self.steps, self._outputs).on_arrays]
        first, end = others[0], others[-1] + 1
        before, middle, behind = self.steps[:first], self.steps[first:end], self.steps[end:]
        later = self._outputs | signals_read(behind)
        stretches = [
            before and Fused(before, later | signals_read(middle)).on_arrays,
            _as_graph(middle, later),
            behind and Fused(behind, self._outputs).on_arrays,
        ]
        return [stretch for stretch in stretches if callable(stretch)]


def _grouped(steps: list[Step], wanted: set[str]) -> list[Fused | Step]:
    groups, done = list[Fused | Step](), 0
    for fusable, group in groupby(steps, is_fusable):
        members = list(group)
        done += len(members)
        groups += [Fused(members, wanted | signals_read(steps[done:]))] if fusable else members
    return groups


def _run(groups: list[Fused | Step], inputs: Mapping[str, Any]) -> Signals:
    signals = dict(inputs)
    if not all(isinstance(group, Fused) for group in groups):
        signals = {name: as_tensor(name, value) for name, value in inputs.items()}
    for group in groups:
        if isinstance(group, Fused):
            signals |= group(signals)
        else:
            apply(group, partial(_call_layer, group.layer), signals)
    return signals


def _as_graph(steps: list[Step], wanted: set[str]) -> Callable[[Signals], Signals]:
    groups, written = _grouped(steps, wanted), {name for step in steps for name in step.writes}
    takes = sorted(signals_read(steps) - written)

    def run(inputs: Signals) -> Signals:
        signals = _run(groups, inputs)
        return {name: signals[name] for name in wanted & written}

    own = [step.name for step in steps if not is_stock(step.layer)]
    has_kernels = any(isinstance(group, Fused) for group in groups)
    traced = Traced(run, list(dict.fromkeys(own)), xla=not own and not has_kernels)
    return lambda signals: traced({name: signals[name] for name in takes})


def call_layer(step: Step, signals: Signals) -> Any:
    """What one layer gives for these signals."""
    return call_by_name(
        step.layer, **{key: as_tensor(name, signals[name]) for key, name in step.reads}
    )


def call_by_name(function: Any, /, **arguments: Any) -> Any:
    """Keras wants the first argument by position."""
    first, *_ = arguments
    return function(arguments.pop(first), **arguments)


def _call_layer(layer: Any, /, **arguments: Any) -> Any:
    try:
        return call_by_name(layer, **arguments)
    except TypeError:
        if tf.executing_eagerly():
            raise
    with _autograph(layer):  # It loops or branches on a tensor, as some of Sionna's blocks do.
        return call_by_name(layer, **arguments)


@contextmanager
def _autograph(layer: Any) -> Iterator[None]:
    """Autograph stops at Keras's `__call__`, so it has to start anew in each `call` within."""
    inner = [
        one for one in layer._flatten_layers() if not is_stock(one) and "call" not in vars(one)
    ]
    for one in inner:
        vars(one)["call"] = tf.function(one.call)
    try:
        yield
    finally:
        for one in inner:
            del vars(one)["call"]
