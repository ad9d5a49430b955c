"""Runs the steps that some outputs depend on."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import groupby
from typing import Any

from fmgsc_link._common import FmgscError
from fmgsc_link._compute.framework import tf
from fmgsc_link._link.arguments import as_tensor
from fmgsc_link.models._fusion import Fused, is_fusable, is_stock
from fmgsc_link.models._step import Signals, Step, apply, signals_read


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
        self._groups, done = list[Fused | Step](), 0
        for fusable, group in groupby(self.steps, is_fusable):
            members = list(group)
            done += len(members)
            later = self._outputs | signals_read(self.steps[done:])
            self._groups += [Fused(members, later)] if fusable else members

    @property
    def is_all_numba(self) -> bool:
        """If so, a graph would be one operation, and tracing it would only add its overhead."""
        return all(isinstance(group, Fused) for group in self._groups)

    def __call__(self, inputs: Mapping[str, Any], as_arrays: bool = False) -> Signals:
        """`as_arrays` leaves the outputs as arrays if all layers are Numba's."""
        signals = dict(inputs)
        if not self.is_all_numba:
            signals = {name: as_tensor(name, value) for name, value in inputs.items()}
        for group in self._groups:
            if isinstance(group, Fused):
                run = group.on_arrays if as_arrays and self.is_all_numba else group
                signals |= run(signals)
            else:
                apply(group, partial(_call_layer, group.layer), signals)
        return {name: signals[name] for name in self._outputs}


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
