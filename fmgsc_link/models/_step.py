"""A layer in its place between the signals of a model."""

from collections import UserDict
from collections.abc import Callable, Collection, Iterable
from typing import Any, NamedTuple

from fmgsc_link._common import FmgscError

Signals = dict[str, Any]


class Arrays(UserDict[str, Any]):
    """Inputs for which a link runs as the Monte Carlo needs it, and returns arrays.

    Keras inspects every array of a dict, several times and under the GIL, but not these.
    """


class Step(NamedTuple):
    """One layer: the signal behind each of its arguments, and the signals that it gives."""

    name: str
    layer: Any
    reads: tuple[tuple[str, str], ...]
    writes: tuple[str, ...]
    optional: tuple[str, ...] = ()  # Arguments that get the input of their name, if there is one.

    def with_inputs(self, inputs: Collection[str]) -> "Step":
        """The step with those of its optional arguments bound that are among the inputs."""
        return self._replace(
            reads=(*self.reads, *((x, x) for x in self.optional if x in inputs)), optional=()
        )


def signals_read(steps: Iterable[Step]) -> set[str]:
    return {signal for step in steps for _, signal in step.reads}


def apply(step: Step, function: Callable[..., Any], signals: Signals) -> None:
    result = function(**{argument: signals[signal] for argument, signal in step.reads})
    results = result if isinstance(result, tuple | list) else [result]
    if len(results) != len(step.writes):
        raise FmgscError(f"the layer for '{step.name}' must return {' and '.join(step.writes)}")
    signals.update(zip(step.writes, results, strict=True))
