"""Neighbouring Numba layers as one operation."""

from collections.abc import Callable
from functools import partial
from itertools import groupby, pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from fmgsc_link._compute.framework import tf
from fmgsc_link._compute.graph import call_numpy, refuse_gradient
from fmgsc_link._compute.slicing import Chain, start_of
from fmgsc_link._link.arguments import as_array, as_tensor
from fmgsc_link._link.layer import (
    Stage,
    check_arguments,
    kernel_of,
    parameters_of,
    run_kernel,
    settings_of,
)
from fmgsc_link.models._step import Signals, Step, apply, signals_read

# The signals of a slice of draws take about this much, which fits a second-level cache.
SLICE_BYTES = 1 << 19


def is_fusable(step: Step) -> bool:
    """A Numba layer whose `call` no subclass has changed does just what its kernel does."""
    layer = step.layer
    return isinstance(layer, Stage) and layer.backend == "numba" and is_stock(layer)


def is_stock(layer: Any) -> bool:
    """Whether the layer's `call` is that of a built-in one."""
    return isinstance(layer, Stage) and type(layer).call.__module__.startswith("fmgsc_link.")


class _Call(NamedTuple):
    """A step as a function on arrays."""

    step: Step
    function: Callable[..., Any]
    kernel: Callable[..., Any]  # It tells whether the call may join a chain, and work in place.

    @classmethod
    def of(cls, step: Step) -> Self:
        return cls(
            step,
            lambda options, **arrays: run_kernel(step.layer, arrays, **options),
            kernel_of(step.layer),
        )

    @property
    def chains(self) -> bool:
        return getattr(self.kernel, "chains", False)


def _with_shortcuts(steps: list[Step], wanted: set[str]) -> list[_Call]:
    """Take each shortcut that leaves out no signal that is needed."""
    calls: list[_Call] = []
    for end, step in enumerate(steps, 1):
        calls.append(_Call.of(step))
        short = getattr(calls[-1].kernel, "shortcut", None)
        if (
            short is None
            or tuple(call.kernel for call in calls[-len(short.replaced) :]) != short.replaced
        ):
            continue
        row = steps[end - len(short.replaced) : end]
        inner = {name for member in row[:-1] for name in member.writes}
        in_series = all(b.reads[0][1] in a.writes for a, b in pairwise(row))
        settings = settings_of(step.layer) | short.settings
        agree = all(
            settings.get(k, v) == v for member in row for k, v in settings_of(member.layer).items()
        )
        if in_series and agree and inner.isdisjoint(wanted | signals_read(steps[end:])):
            joint = step._replace(reads=row[0].reads)
            calls[-len(row) :] = [
                _Call(joint, partial(_run_shortcut, short.kernel, row), short.kernel)
            ]
    return calls


def _run_shortcut(kernel: Callable[..., Any], row: list[Step], _: object, **arrays: Any) -> Any:
    check_arguments(row[0].layer, arrays)
    settings = {name: value for step in row for name, value in settings_of(step.layer).items()}
    return kernel(**arrays, **{k: v for k, v in settings.items() if k in parameters_of(kernel)})


class _Span:
    """Steps in a row that either all join one chain of kernels, or all run at once."""

    def __init__(self, calls: list[_Call], chains: bool, later: set[str], own: set[str]) -> None:
        """`later` has the signals that are needed afterwards, and `own` those free to overwrite."""
        steps = [call.step for call in calls]
        self._chains, self._written = chains, {name for step in steps for name in step.writes}
        self._expired = (signals_read(steps) | self._written) - later
        self._order = []
        for i, (step, function, kernel) in enumerate(calls):
            spare = step.reads[0][1] in own - later - signals_read(steps[i + 1 :])
            options = {"in_place": True} if spare and "in_place" in parameters_of(kernel) else {}
            self._order.append((step, partial(function, options)))

    def __call__(self, arrays: Signals) -> None:
        if self._chains:
            with Chain() as chain:
                self._apply(arrays)
            self._finish(chain, arrays)
        else:
            self._apply(arrays)
        for name in self._expired:  # A freed buffer is the first to be used again.
            del arrays[name]

    def _apply(self, arrays: Signals) -> None:
        for step, function in self._order:
            apply(step, function, arrays)

    def _finish(self, chain: Chain, arrays: Signals) -> None:
        inner = {step.writes[0] for step, _ in self._order} & self._expired
        sizes = {start_of(arrays[name]): arrays[name].nbytes for name in self._written}
        outer = {start_of(a) for n, a in arrays.items() if n not in inner and n != "frame"}
        frame = arrays.get("frame")
        draws = len(frame.labels if frame else arrays[self._order[0][0].reads[0][1]])
        step = max(SLICE_BYTES * draws // max(sum(sizes.values()), 1), 1)
        rows = ends = np.append(np.arange(0, draws, step), draws)
        if frame:  # The rows that pad a frame for XLA come last, and count as the last draw's.
            rows = np.searchsorted(np.maximum.accumulate(frame.draw), ends)
        chain.run(np.array([ends, rows]), sizes.keys() - outer)


class Fused:
    """Runs the layers' kernels with no copies between them, and with little of the GIL."""

    def __init__(self, steps: list[Step], wanted: set[str]) -> None:
        self._steps = steps
        written = [name for step in steps for name in step.writes]
        self._kept = [name for name in written if name in wanted]
        # The signals from outside, each with the argument whose name tells its type.
        self._takes = {
            s: argument for step in steps for argument, s in step.reads if s not in written
        }
        calls, done, self._spans = _with_shortcuts(steps, wanted), 0, list[_Span]()
        for chains, group in groupby(calls, lambda call: call.chains):
            members = list(group)
            done += len(members)
            later = wanted | signals_read(call.step for call in calls[done:])
            self._spans.append(_Span(members, chains, later, set(written)))

    def __call__(self, signals: Signals) -> Signals:
        given = {name: signals[name] for name in self._takes}
        if tf.executing_eagerly():
            results = [tf.constant(array) for array in self._kernels(**given)]
        else:
            given = {name: as_tensor(kind, given[name]) for name, kind in self._takes.items()}
            specs = dict(given)
            for step in self._steps:
                apply(step, partial(_output_spec, step.layer), specs)
            results = call_numpy(self._kernels, given, [specs[name] for name in self._kept])
        return dict(zip(self._kept, refuse_gradient(given, results), strict=True))

    def _kernels(self, **given: Any) -> list[Any]:
        arrays = {name: as_array(kind, given[name]) for name, kind in self._takes.items()}
        for span in self._spans:
            span(arrays)
        return [arrays[name] for name in self._kept]


def _output_spec(layer: Stage, /, **arguments: Any) -> Any:
    check_arguments(layer, arguments)
    return layer.compute_output_spec(**arguments)
