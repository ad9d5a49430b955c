"""Draws of a task: their channels, their allocation, and their way through the link."""

from collections.abc import Mapping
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


def spans(task: Task, start: int, stop: int) -> list[tuple[int, int]]:
    """The draws in pieces whose channels fit into memory."""
    step = draws_at_once(task.setup.antenna_pairs, max(task.setup.subcarriers, task.taps))
    return [(first, min(first + step, stop)) for first in range(start, stop, step)]


def drawn(task: Task, start: int, stop: int) -> Draws:
    """The first frame of these draws, with its channels alone."""
    process = ChannelProcess(task.channel, task.setup["seed"], start, stop - start)
    return Draws(task.setup, process, task.modes, LinkOf(task))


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


def inputs_of(draws: Draws, span: slice, blocks: int, purpose: int = 0) -> dict[str, Any]:
    """The link's inputs for some of the draws."""
    setup, grid = draws.setup, draws.grid
    inputs = link_inputs(
        grid.with_guards(draws.allocation[span]).frame(setup.code, blocks),
        draws.taps[span],
        draws.response[span],
        setup.white_noise * grid.signal_scale,
        (setup["seed"], purpose, draws.first + span.start),
        setup["backend"],
    )
    if draws.impairment is not None:
        gain, pilot_gain, distortion = (values[span] for values in draws.impairment)
        scale = grid.signal_scale / grid.transmit_antennas  # Each antenna has its own distortion.
        inputs["gain"] = plain(gain / pilot_gain, np.complex64)
        inputs["distortion"] = plain(distortion / squared(pilot_gain) * scale, np.float32)

    def with_guards(powers: float | Array) -> Array:
        values = np.zeros((len(inputs["taps"]), grid.subcarriers), np.float32)
        on_band = np.broadcast_to(powers, (len(draws), len(grid.band)))
        values[:, grid.band] = on_band[span] * grid.signal_scale
        return values

    if _has_interference(draws):
        inputs["interference"] = with_guards(draws.interference)[:, None, None]
    if setup.has_coloured_noise:
        inputs["coloured_noise"] = with_guards(draws.coloured_noise)
    for part in setup.parts.values():
        inputs |= part.inputs(draws, span, blocks)
    return inputs | {name: values[span] for name, values in draws.inputs.items()}


def _has_interference(draws: Draws) -> bool:
    return draws.truth.interference.size > 1 or bool(draws.truth.interference.any())


def _adds_inputs(draws: Draws) -> bool:
    by_parts = any(type(part).inputs is not Part.inputs for part in draws.setup.parts.values())
    is_coloured = _has_interference(draws) or draws.setup.has_coloured_noise
    return by_parts or is_coloured or bool(draws.inputs)


class LinkOf(NamedTuple):
    """Sends draws through a task's Keras model, which is made when it is first needed."""

    task: Task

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
        from fmgsc_link._simulation import links

        link = links.link_for(self.task)
        one = inputs_of(draws, slice(0, 1), blocks, purpose) if _adds_inputs(draws) else {}
        shaped = links.is_oversampled(link, dict.fromkeys([*(one or INPUTS), *given]), outputs)
        step = call_draws(self.task, blocks, shaped)
        if extra := sum(np.asarray(one[name]).nbytes for name in one.keys() - INPUTS):
            step = min(step, max(_INPUT_BYTES // extra, 1))
        calls = 1 if given else -(-len(draws) // step)
        step = -(-len(draws) // calls)  # Of one size, so that none is mostly Python.
        for first in range(0, len(draws), step):
            span = slice(first, min(first + step, len(draws)))
            inputs = inputs_of(draws, span, blocks, purpose) | dict(given)
            inputs["frame"] = TrustedFrame(*inputs["frame"])
            yield span, inputs | (links.call(link, inputs, outputs) if outputs else {})
