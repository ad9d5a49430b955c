"""Draws of a task: their channels, their allocation, and their way through the link."""

import copy
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.buffers import plain, squared
from fmgsc_link._link.band import band_gains, widened
from fmgsc_link._link.frame import TrustedFrame
from fmgsc_link._link.inputs import link_inputs
from fmgsc_link._link.response import frequency_response
from fmgsc_link._link.stages import INPUTS
from fmgsc_link._results.counts import Counts
from fmgsc_link._simulation.execution.batches import call_draws
from fmgsc_link._simulation.task import Task
from fmgsc_link.parts._draws import Batches, Draws
from fmgsc_link.parts._part import Part, numbers, role_of
from fmgsc_link.parts._sources import draws_at_once

_INPUT_BYTES = 1 << 26  # The most that the parts' own inputs take in a batch.


def allocated(task: Task, start: int, stop: int) -> Draws:
    """The channels, and the allocation on them as they are known, with no link run yet."""
    draws = drawn(task, start, stop)
    draws.allocate()
    return draws


def planned(task: Task, start: int, stop: int) -> Draws:
    """The draws with their first allocation, on what the parts let the transmitter know."""
    return _planned(drawn(task, start, stop))


def _planned(draws: Draws) -> Draws:
    for part in draws.setup.parts.values():
        part.before_allocation(draws)
    draws._before_loading = draws.interference
    draws.allocate()
    return draws


def prepare(task: Task, start: int, stop: int) -> Draws:
    """The draws as they are sent."""
    return loaded(drawn(task, start, stop))


def loaded(draws: Draws) -> Draws:
    """`prepare`, for channels that are drawn."""
    for part in _planned(draws).setup.parts.values():
        part.after_allocation(draws)
    return draws


def spans(task: Task, start: int, stop: int) -> list[tuple[int, int]]:
    """The draws in pieces whose channels fit into memory."""
    step = draws_at_once(task.setup._pairs, max(task.setup.subcarriers, task.taps))
    return [(first, min(first + step, stop)) for first in range(start, stop, step)]


def drawn(task: Task, start: int, stop: int, time: float = 0.0) -> Draws:
    """The channels alone, so many samples into their draws."""
    source = task.channel.later(time) if time else task.channel
    setup = task.setup._on(source) if time else task.setup
    noise = setup._white_noise
    taps, earlier = source.draw(setup["seed"], start, stop)
    response = frequency_response(taps, setup.subcarriers)
    before = response if earlier is taps else frequency_response(earlier, setup.subcarriers)
    gains = band_gains(response, setup.band)
    known = gains if earlier is taps else band_gains(before, setup.band)
    channel = taps, earlier, response, gains, noise, known, noise
    draws = Draws(setup, start, task.modes, *channel, partial(_send, task), Counts(stop - start))
    draws._signals = partial(_signals, task)
    draws._later = partial(drawn, task)
    draws._time = time
    draws._known_response = before
    draws.weights = task.proposal.weights(gains) if task.proposal and not time else None
    if setup._noise_shape is not None:
        above = (setup.noise_variance * setup._noise_shape - noise).clip(0)
        draws.interference = draws._coloured = np.broadcast_to(above, gains.shape)
    for part in setup._hardware:
        if (power := part.interference_on(draws)) is not None:
            power = _as_power(power, role_of(part), gains.shape)
            draws.interference = draws.interference + power
            draws._coloured = draws._coloured + power * (not part.interferes_itself)
    return draws


def _as_power(values: Array, role: str, shape: tuple[int, ...]) -> Array:
    power = numbers(values, role, None, "biuf", "a power of interference")
    if power.shape not in ((), shape[1:], (shape[0], 1), shape) or (power < 0).any():
        raise FmgscError(f"{role} must return powers from 0 that fit [draws, N], {list(shape)}")
    return np.broadcast_to(power, shape)


def _signals(task: Task) -> list[str]:
    from fmgsc_link._simulation import links

    return links.link_for(task)._diagram.names()


def sent_by(task: Task, draws: Draws) -> Draws:
    """The same draws and allocation, for the link of another task."""
    other = copy.copy(draws)
    other.setup = task.setup
    other._send = partial(_send, task)
    return other


def inputs_of(draws: Draws, part: slice, blocks: int, purpose: int = 0) -> dict[str, Any]:
    """The link's inputs for some of the draws."""
    setup = draws.setup
    boost, places = setup._boost, setup.subcarriers * setup.spatial_streams
    inputs = link_inputs(
        widened(draws.allocation[part], setup._places, places).frame(setup.code, blocks),
        draws.taps[part],
        draws.response[part],
        setup._white_noise * boost,
        (setup["seed"], purpose, draws.first + part.start),
        setup["backend"],
    )
    if draws.impairment is not None:
        gain, pilot_gain, distortion = (values[part] for values in draws.impairment)
        inputs["gain"] = plain(gain / pilot_gain, np.complex64)
        inputs["distortion"] = plain(
            distortion / squared(pilot_gain) * (boost / setup.transmit_antennas), np.float32
        )

    def on_all(powers: float | Array) -> Array:
        values = np.zeros((len(inputs["taps"]), setup.subcarriers), np.float32)
        values[:, setup.band] = np.broadcast_to(powers, draws.gains.shape)[part] * boost
        return values

    if np.ndim(draws.interference):
        inputs["interference"] = on_all(draws.interference)[:, None, None]
    if setup._has_coloured_noise:
        inputs["coloured_noise"] = on_all(draws._coloured)
    for one in setup.parts.values():
        inputs |= one.inputs(draws, part, blocks)
    return inputs


def _adds_inputs(draws: Draws) -> bool:
    adds = (type(part).inputs is not Part.inputs for part in draws.setup.parts.values())
    return any(adds) or np.ndim(draws.interference) > 0 or draws.setup._has_coloured_noise


def _send(
    task: Task,
    draws: Draws,
    blocks: int,
    outputs: tuple[str, ...],
    purpose: int,
    given: Mapping[str, Array],
) -> Batches:
    from fmgsc_link._simulation import links

    link = links.link_for(task)
    one = inputs_of(draws, slice(0, 1), blocks, purpose) if _adds_inputs(draws) else {}
    shaped = links.is_oversampled(link, dict.fromkeys(one or INPUTS), outputs)
    step = call_draws(task, blocks, shaped)
    if extra := sum(np.asarray(one[name]).nbytes for name in one.keys() - INPUTS):
        step = min(step, max(_INPUT_BYTES // extra, 1))
    calls = 1 if given else -(-len(draws.taps) // step)
    step = -(-len(draws.taps) // calls)  # Of one size, so that none is mostly Python.
    for first in range(0, len(draws.taps), step):
        part = slice(first, min(first + step, len(draws.taps)))
        inputs = inputs_of(draws, part, blocks, purpose) | dict(given)
        inputs["frame"] = TrustedFrame(*inputs["frame"])
        yield part, inputs | (links.call(link, inputs, outputs) if outputs else {})
