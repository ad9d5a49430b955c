"""Runs the steps that some outputs depend on."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property, partial
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from fmgsc_link._common import USERS_CODE, FmgscError
from fmgsc_link._compute.framework import tf
from fmgsc_link._layers.arguments import as_tensor
from fmgsc_link.models._function import Function
from fmgsc_link.models._fusion import Fused, is_fusable, is_stock
from fmgsc_link.models._step import Signals, Step, apply, signals_read
from fmgsc_link.models._tracing import Traced


class Route:
    """The steps that some outputs depend on, and that the given inputs do not make needless."""

    def __init__(self, steps: Sequence[Step], inputs: Collection[str], outputs: Collection[str]):
        self._outputs = set(outputs)
        self.steps = list[Step]()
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
            plain = (name for step in steps for name in step.writes if "@" not in name)
            askers = [step.name for step in self.steps if wanted & signals_read([step])]
            asker = f"the layer for '{askers[0]}' asks for " if askers else ""
            raise FmgscError(
                f"{asker}{sorted(wanted)}{', which' * bool(asker)} is neither an input nor one of "
                f"these signals: {', '.join(plain)}"
            )
        self._groups = _grouped(self.steps, self._outputs)

    def __call__(self, inputs: Mapping[str, Any]) -> Signals:
        """The outputs as tensors."""
        signals = _run(self._groups, inputs)
        return {name: signals[name] for name in self._outputs}

    def on_arrays(self, inputs: Mapping[str, Any]) -> Signals:
        """The outputs as arrays, for the Monte Carlo. Many threads may call this at once."""
        signals = dict(inputs)
        last = max((i for i, x in enumerate(self.segments) if isinstance(x, Step)), default=-1)
        made = set[str]()  # By the kernels that ran last.
        with ExitStack() as held:
            for i, segment in enumerate(self.segments):
                if isinstance(segment, Step):  # Functions may share state, so none is let between.
                    held.enter_context(USERS_CODE)
                    layer, is_spare = segment.layer, self._is_spare(segment, made, signals)
                    function = layer.in_place if is_spare else layer.on_arrays
                    apply(segment, partial(call_by_name, function), signals)
                else:
                    signals |= (results := segment.on_arrays(signals))
                made = set(results) if isinstance(segment, Fused) else set()
                if i == last:
                    held.close()
        return {name: signals[name] for name in self._outputs}

    def _is_spare(self, step: Step, made: set[str], signals: Signals) -> bool:
        """Whether the step's first argument is new from the kernels, and needed by nothing else."""
        (_, name), *others = step.reads
        later = signals_read(self.steps[self.steps.index(step) + 1 :])
        if name not in made or name in self._outputs | later | {signal for _, signal in others}:
            return False
        rest = (x for other, x in signals.items() if other != name and isinstance(x, np.ndarray))
        first = signals[name]
        return first.flags.writeable and not any(np.may_share_memory(first, x) for x in rest)

    @cached_property
    def segments(self) -> list[Fused | Traced | Step]:
        """How the Monte Carlo runs the steps: as kernels, as a graph, or as a user's function.

        Between two functions, one graph runs from the first TensorFlow layer to the last.
        """
        segments = list[Fused | Traced | Step]()
        start = 0
        for is_function, group in groupby(self.steps, lambda x: isinstance(x.layer, Function)):
            end = start + len(members := list(group))
            others = [i for i, step in enumerate(members, start) if not is_fusable(step)]
            cuts = [start, others[0], others[-1] + 1, end] if others else [start, end]
            for first, stop in () if is_function else pairwise(cuts):
                steps = self.steps[first:stop]
                later = self._outputs | signals_read(self.steps[stop:])
                if steps:
                    segments.append((Fused if is_fusable(steps[0]) else _as_graph)(steps, later))
            segments += members if is_function else []
            start = end
        return segments


def _grouped(steps: list[Step], wanted: set[str]) -> list[Fused | Step]:
    groups = list[Fused | Step]()
    done = 0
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


def _as_graph(steps: list[Step], wanted: set[str]) -> Traced:
    groups = _grouped(steps, wanted)
    written = {name for step in steps for name in step.writes}

    def run(inputs: Signals) -> Signals:
        signals = _run(groups, inputs)
        return {name: signals[name] for name in wanted & written}

    own = list(dict.fromkeys(step.name for step in steps if not is_stock(step.layer)))
    xla = not own and not any(isinstance(group, Fused) for group in groups)
    return Traced(steps, run, own, xla)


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
