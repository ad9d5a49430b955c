"""One chunk of work: some draws of a task, frame by frame, handed to each of its parts in turn."""

from dataclasses import replace

import numpy as np

from fmgsc_link._common import LINK_REVISION, Array, FmgscError
from fmgsc_link._results.counts import WEIGHT, Counts
from fmgsc_link._simulation.draws import drawn, loaded, spans
from fmgsc_link._simulation.task import Task
from fmgsc_link.parts._draws import Draws
from fmgsc_link.parts._probing import count_evm
from fmgsc_link.parts._setup import MOST_SETTLING_FRAMES

_STEP_DB, _SETTLING_STEP_DB = 0.5, 1.5  # By which the outer loop raises the margin for an error.
_MOST_STEERING_DB = 30


def measure(task: Task, start: int, stop: int) -> Counts:
    """The counts of draws `start` to `stop`. They depend on nothing but the arguments."""
    if task.revision != LINK_REVISION:
        raise FmgscError("a worker has another release of fmgsc-link than the client")
    counts = Counts()
    for span in spans(task, start, stop):
        counts.add((_sequence if task.setup._is_sequence else _one_frame)(task, *span))
    return counts


def _measured(draws: Draws) -> Counts:
    for part in loaded(draws).setup.parts.values():
        part.measure(draws)
    count_evm(draws)
    return draws._counts


def _one_frame(task: Task, start: int, stop: int) -> Counts:
    draws = drawn(task, start, stop)
    if draws.weights is not None:
        draws.count(WEIGHT, draws.weights)
    return _measured(draws)


def _sequence(task: Task, start: int, stop: int) -> Counts:
    """A draw stays the unit of the intervals, so its frames' values are added before they count."""
    setup = task.setup
    first = drawn(task, start, stop)
    settling = min(setup._frames_to_settle, MOST_SETTLING_FRAMES)
    steering_db = np.zeros((stop - start, 1))
    sums: dict[str, tuple[Array, bool]] = {}
    for frame in range(settling + setup._frames):
        draws = drawn(task, start, stop, frame * setup._period)
        draws.weights = first.weights
        draws._frame = frame
        draws._steering_db = steering_db
        draws._sums = {}
        draws._carried = first._carried
        counts = _measured(draws)
        if setup._timing("outer_loop"):
            step_db = _SETTLING_STEP_DB if frame < settling else _STEP_DB
            steering_db = _steered(steering_db, draws._sums["bler"][0], setup.target[1], step_db)
        if frame >= settling:
            first._counts.add(replace(counts, draws=0))
            for name, (pairs, keep) in draws._sums.items():
                sums[name] = pairs + sums.get(name, [0])[0], keep
    if first.weights is not None:
        first.count(WEIGHT, first.weights)
    for name, (pairs, keep) in sums.items():
        first.count(name, *pairs, keep=keep)
    return first._counts


def _steered(steering_db: Array, errors: Array, target: float, step_db: float) -> Array:
    """Up a step for a frame of wrong codewords, and down by target / (1 − target) of it for right.

    It rests where the BLER is the target. See Sampath, Kumar and Holtzman, "On setting reverse link
    target SIR in a CDMA system", VTC 1997. A frame that sends nothing draws the margin back to 0.
    """
    wrong, sent = errors[:, :, None]
    change = step_db * (wrong / np.maximum(sent, 1) - target) / (1 - target)
    steered = np.where((sent > 0) | (steering_db > 0), steering_db + change, steering_db)
    return np.asarray(steered.clip(-_MOST_STEERING_DB, _MOST_STEERING_DB))
