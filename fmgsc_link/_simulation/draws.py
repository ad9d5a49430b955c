"""Draws of a task: their channels, their allocation, and their way through the link."""

import weakref
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import plain, squared
from fmgsc_link._link.frame import TrustedFrame
from fmgsc_link._link.inputs import link_inputs
from fmgsc_link._link.stages import INPUTS
from fmgsc_link._simulation.execution.batches import call_draws
from fmgsc_link._simulation.task import Task
from fmgsc_link.parts import ChannelProcess, Draws, Part
from fmgsc_link.parts._draws import Batches
from fmgsc_link.parts._sources import draws_at_once

_INPUT_BYTES = 1 << 26  # The most that the parts' own inputs take in a batch.
_BEFORE_NOISE = ("bits", "symbols", "faded")
_INPUT_SIZES = weakref.WeakKeyDictionary[Task, dict[int, dict[str, dict[str, int]]]]()


def spans(task: Task, start: int, stop: int) -> list[tuple[int, int]]:
    """The draws in pieces whose channels fit into memory."""
    step = draws_at_once(task.setup.antenna_pairs, max(task.setup.subcarriers, task.taps))
    if task.family:  # Its points keep the signal of one call of the link for each other.
        step = min(step, call_draws(task, task.setup.blocks, shaped=True))
    return [(first, min(first + step, stop)) for first in range(start, stop, step)]


def drawn(task: Task, start: int, stop: int, shared: dict[str, Any] | None = None) -> Draws:
    """The first frame of these draws, with its channels alone.

    The first point of a `family` leaves its channels and its signals in `shared` for the others.
    """
    process = ChannelProcess(task.channel, task.setup["seed"], start, stop - start)
    process = process if shared is None else shared.setdefault("process", process)
    return Draws(task.setup, process, task.modes, LinkOf(task, shared))


def planned(draws: Draws) -> Draws:
    """The draws with their first allocation, on what the parts let the transmitter know."""
    for part in draws.setup.parts.values():
        part.before_allocation(draws)
    draws.allocate()
    return draws


def loaded(draws: Draws) -> Draws:
    """The draws as they are sent."""
    for part in planned(draws).setup.parts.values():
        part.after_allocation(draws)
    return draws


def inputs_of(
    draws: Draws, span: slice, blocks: int, purpose: int = 0, parts: Iterable[Part] | None = None
) -> dict[str, Any]:
    """The link's inputs for some of the draws, with those of these parts, or else of all."""
    setup, grid = draws.setup, draws.grid
    inputs = link_inputs(
        grid.with_guards(draws.allocation[span]).frame(setup.code, blocks),
        draws.taps[span],
        draws.response[span],
        setup.white_noise * grid.signal_scale,
        (setup["seed"], purpose, draws.first + span.start),
        setup["backend"],
    )

    def with_guards(values: float | Array) -> Array:
        wide = np.zeros((len(inputs["taps"]), grid.subcarriers), np.result_type(values, np.float32))
        wide[:, grid.band] = np.broadcast_to(values, (len(draws), len(grid.band)))[span]
        return wide

    def as_input(values: Array, dtype: type) -> Array:
        return plain(values[span, 0] if values.shape[1] == 1 else with_guards(values), dtype)

    def as_noise(powers: float | Array) -> Array:
        return plain(with_guards(powers) * grid.signal_scale, np.float32)

    if draws.impairment is not None:
        gain, pilot_gain, distortion = draws.impairment.each
        scale = grid.signal_scale / grid.transmit_antennas  # Each antenna has its own distortion.
        inputs["gain"] = as_input(gain / pilot_gain, np.complex64)
        inputs["distortion"] = as_input(distortion / squared(pilot_gain) * scale, np.float32)
    if _has_interference(draws):
        inputs["interference"] = as_noise(draws.interference)[:, None, None]
    if setup.has_coloured_noise:
        inputs["coloured_noise"] = as_noise(draws.coloured_noise)
    for part in setup.parts.values() if parts is None else parts:
        inputs |= part.inputs(draws, span, blocks)
    return inputs | {name: values[span] for name, values in draws.inputs.items()}


def _has_interference(draws: Draws) -> bool:
    return draws.truth.interference.size > 1 or bool(draws.truth.interference.any())


def _inputs_by_part(task: Task, draws: Draws, blocks: int) -> dict[str, dict[str, int]]:
    """For each part that adds inputs, their names and their bytes for one draw."""
    known = _INPUT_SIZES.setdefault(task, {})
    if blocks not in known:
        added = {k: x.inputs(draws, slice(0, 1), blocks) for k, x in draws.setup.parts.items()}
        known[blocks] = {
            kind: {name: np.asarray(values).nbytes for name, values in some.items()}
            for kind, some in added.items()
            if some
        }
    return known[blocks]


class LinkOf(NamedTuple):
    """Sends draws through a task's Keras model, which is made when it is first needed."""

    task: Task
    shared: dict[str, Any] | None = None

    def signals(self) -> list[str]:
        from fmgsc_link._simulation import links

        return links.link_for(self.task).diagram.names()

    def send(
        self,
        draws: Draws,
        blocks: int,
        outputs: tuple[str, ...],
        purpose: int,
        given: Mapping[str, Array],
    ) -> Batches:
        if self.shared is None or purpose or given or "bit_errors" not in outputs:
            yield from self._send(draws, blocks, outputs, purpose, given, at_once=bool(given))
            return
        known = self.shared.setdefault("signals", {})
        wanted = outputs if known else (*outputs, *_BEFORE_NOISE)
        span, signals = next(self._send(draws, blocks, wanted, purpose, known, at_once=True))
        known |= {name: signals[name] for name in _BEFORE_NOISE}
        yield span, signals

    def _send(
        self,
        draws: Draws,
        blocks: int,
        outputs: tuple[str, ...],
        purpose: int,
        given: Mapping[str, Array],
        at_once: bool,
    ) -> Batches:
        from fmgsc_link._simulation import links
        from fmgsc_link.models._step import signals_read

        link = links.link_for(self.task)
        added = _inputs_by_part(self.task, draws, blocks)
        sizes = {name: size for some in added.values() for name, size in some.items()}
        sizes |= {name: values[0].nbytes for name, values in draws.inputs.items()}
        noises = {
            "interference": _has_interference(draws),
            "coloured_noise": draws.setup.has_coloured_noise,
        }
        sizes |= {name: 4 * draws.grid.subcarriers for name, is_there in noises.items() if is_there}
        route = links.route_of(link, dict.fromkeys([*INPUTS, *sizes, *given]), outputs)
        read = signals_read(route.steps) | {*outputs}
        skips_channel = outputs and "taps" not in read  # Then that need not be moved.
        parts = [
            part
            for kind, part in draws.setup.parts.items()
            if not skips_channel or kind not in added or read & added[kind].keys()
        ]
        step = call_draws(self.task, blocks, links.is_oversampled(route))
        step = min(step, max(_INPUT_BYTES // max(sum(sizes.values()), 1), 1))
        calls = 1 if at_once else -(-len(draws) // step)
        step = -(-len(draws) // calls)  # Of one size, so that none is mostly Python.
        for first in range(0, len(draws), step):
            span = slice(first, min(first + step, len(draws)))
            inputs = inputs_of(draws, span, blocks, purpose, parts) | dict(given)
            inputs["frame"] = TrustedFrame(*inputs["frame"])
            yield span, inputs | (links.call(link, inputs, outputs) if outputs else {})
