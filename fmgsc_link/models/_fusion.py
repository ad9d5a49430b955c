"""Neighbouring Numba layers as one operation."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import nullcontext
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from fmgsc_link._compute.framework import tf
from fmgsc_link._compute.graph import call_numpy, refuse_gradient
from fmgsc_link._compute.slicing import Chain, start_of
from fmgsc_link._layers.arguments import as_array, as_tensor
from fmgsc_link._layers.stage import (
    Stage,
)
from fmgsc_link.models._shortcuts import Row, rows_of, taken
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
    kernel: Callable[..., Any]  # It tells whether the call may join a chain.

    @property
    def chains(self) -> bool:
        return getattr(self.kernel, "chains", False)


def _calls(steps: list[Step], rows: Iterable[Row]) -> list[_Call]:
    """The steps, with one call in place of each row."""
    calls = {
        step.writes: _Call(step, partial(_run_step, step.layer), step.layer.array_function)
        for step in steps
    }
    for row in rows:
        calls[row.steps[-1].writes] = _Call(row.step, row.run, row.short.kernel)
        for step in row.steps[:-1]:
            del calls[step.writes]
    return list(calls.values())


def _run_step(layer: Stage, /, **arrays: Any) -> Any:
    return layer.run_kernel(arrays)


class _Span:
    """Steps in a row that either all join one chain of kernels, or all run at once."""

    def __init__(self, calls: list[_Call], chains: bool, later: set[str]) -> None:
        """`later` has the signals that are needed afterwards."""
        steps = [call.step for call in calls]
        self._calls = calls
        self._chains = chains
        self._written = {name for step in steps for name in step.writes}
        self._expired = (signals_read(steps) | self._written) - later
        put_off = [call for call in calls if not hasattr(call.kernel, "is_immediate")]
        self._inner = {call.step.writes[0] for call in put_off} & self._expired
        self._sliced = {name for call in put_off for name in call.step.writes}

    def __call__(self, arrays: Signals) -> None:
        with Chain() if self._chains else nullcontext() as chain:
            for call in self._calls:
                apply(call.step, call.function, arrays)
        if chain and chain.calls:
            self._finish(chain, arrays)
        for name in self._expired:  # A freed buffer is the first to be used again.
            del arrays[name]

    def _finish(self, chain: Chain, arrays: Signals) -> None:
        sizes = {start_of(arrays[name]): arrays[name].nbytes for name in self._sliced}
        outer = {start_of(a) for n, a in arrays.items() if n not in self._inner and n != "frame"}
        frame = arrays.get("frame")
        draws = len(frame.labels if frame else arrays[self._calls[0].step.reads[0][1]])
        step = max(SLICE_BYTES * draws // max(sum(sizes.values()), 1), 1)
        rows = ends = np.append(np.arange(0, draws, step), draws)
        if frame:  # The rows that pad a frame for XLA come last, and count as the last draw's.
            rows = np.searchsorted(np.maximum.accumulate(frame.draw), ends)
        chain.run(np.array([ends, rows]), sizes.keys() - outer)


class Fused:
    """Runs the layers' kernels with no copies between them, and with little of the GIL."""

    def __init__(self, steps: list[Step], wanted: set[str]) -> None:
        self.steps = steps
        written = [name for step in steps for name in step.writes]
        self._kept = [name for name in written if name in wanted]
        # The signals from outside, each with the argument whose name tells its type.
        self._takes = {
            s: argument for step in steps for argument, s in step.reads if s not in written
        }
        self._wanted = wanted
        self.rows = rows_of(steps, wanted)
        self._spans: dict[tuple[Row, ...], list[_Span]] = {}

    def _spans_with(self, rows: tuple[Row, ...]) -> Iterator[_Span]:
        calls = _calls(self.steps, rows)
        done = 0
        for chains, group in groupby(calls, lambda call: call.chains):
            members = list(group)
            done += len(members)
            later = self._wanted | signals_read(call.step for call in calls[done:])
            yield _Span(members, chains, later)

    def on_arrays(self, signals: Mapping[str, Any]) -> Signals:
        """The results as the kernels leave them. Tensors would take three copies."""
        results = self._kernels(**{name: signals[name] for name in self._takes})
        return dict(zip(self._kept, results, strict=True))

    def __call__(self, signals: Signals) -> Signals:
        given = {name: signals[name] for name in self._takes}
        if tf.executing_eagerly():
            results = [tf.constant(array) for array in self._kernels(**given)]
        else:
            given = {name: as_tensor(kind, given[name]) for name, kind in self._takes.items()}
            specs = dict(given)
            for step in self.steps:
                apply(step, partial(_output_spec, step.layer), specs)
            results = call_numpy(self._kernels, given, [specs[name] for name in self._kept])
        return dict(zip(self._kept, refuse_gradient(given, results), strict=True))

    def _kernels(self, **given: Any) -> list[Any]:
        arrays = {name: as_array(kind, given[name]) for name, kind in self._takes.items()}
        rows = taken(self.rows, arrays)
        if rows not in self._spans:
            self._spans[rows] = list(self._spans_with(rows))
        for span in self._spans[rows]:
            span(arrays)
        return [arrays[name] for name in self._kept]


def _output_spec(layer: Stage, /, **arguments: Any) -> Any:
    layer.check(arguments)
    return layer.compute_output_spec(**arguments)
