"""Neighbouring Numba layers as one operation."""

import inspect
from collections.abc import Callable
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from fmgsc_link._kernels.slicing import Chain, start_of
from fmgsc_link.layers import Deinterleaver, QamDemapper, ViterbiDecoder
from fmgsc_link.layers._framework import tf
from fmgsc_link.layers._joint_decoding import JointDecoding
from fmgsc_link.layers._stage import Stage, as_array, as_tensor, call_numpy, refuse_gradient
from fmgsc_link.models._step import Signals, Step, apply, signals_read

# The signals of a slice of draws take about this much, which fits a second-level cache.
SLICE_BYTES = 1 << 19


def is_fusable(step: Step) -> bool:
    """A Numba layer whose `call` no subclass has changed does just what its kernel does."""
    layer = step.layer
    return isinstance(layer, Stage) and layer.backend == "numba" and _is_ours(type(layer).call)


def _joins_chain(step: Step) -> bool:
    """A subclass's own kernel might read signals that the chain has not yet written."""
    return getattr(step.layer, "_chains", False) and _is_ours(type(step.layer)._kernel)


def _is_ours(method: Callable[..., Any]) -> bool:
    return method.__module__.startswith("fmgsc_link.layers.")


def _join_decoding(steps: list[Step], wanted: set[str]) -> list[Step]:
    """Make demapper, deinterleaver and decoder one step, if nothing needs the LLRs."""
    for i in range(len(steps) - 2):
        first, second, third = three = steps[i : i + 3]
        layers = [step.layer for step in three]
        if list(map(type, layers)) == [QamDemapper, Deinterleaver, ViterbiDecoder]:
            alike = second.layer.code == third.layer.code and second.layer.pattern == "designed"
            if alike and wanted.isdisjoint(first.writes + second.writes):
                joint = third._replace(layer=JointDecoding(*layers), reads=first.reads)
                return [*steps[:i], joint, *steps[i + 3 :]]
    return steps


class _Span:
    """Steps in a row that either all join one chain of kernels, or all run at once."""

    def __init__(self, steps: list[Step], chains: bool, later: set[str], own: set[str]) -> None:
        """`later` has the signals that are needed afterwards, and `own` those free to overwrite."""
        self._chains, self._written = chains, {name for step in steps for name in step.writes}
        self._expired = (signals_read(steps) | self._written) - later
        self._order = []
        for i, step in enumerate(steps):
            spare = step.reads[0][1] in own - later - signals_read(steps[i + 1 :])
            able = "in_place" in inspect.signature(type(step.layer)._kernel).parameters
            self._order.append((step, {"in_place": True} if spare and able else {}))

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
        for step, options in self._order:
            step.layer._check({argument: arrays[signal] for argument, signal in step.reads})
            apply(step, partial(step.layer._kernel, **options), arrays)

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
        steps, done, self._spans = _join_decoding(steps, wanted), 0, list[_Span]()
        for chains, group in groupby(steps, _joins_chain):
            members = list(group)
            done += len(members)
            later = wanted | signals_read(steps[done:])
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
    layer._check(arguments)
    return layer.compute_output_spec(**arguments)
