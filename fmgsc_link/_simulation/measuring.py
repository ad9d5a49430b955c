"""One chunk of work: some draws of a task, frame by frame, handed to each of its parts in turn."""

from dataclasses import replace

from fmgsc_link._common import LINK_REVISION, Array, FmgscError
from fmgsc_link._results.counts import WEIGHT, Counts
from fmgsc_link._simulation.draws import drawn, loaded, spans
from fmgsc_link._simulation.task import Task
from fmgsc_link.parts._draws import Draws
from fmgsc_link.parts._probing import count_evm


def measure(task: Task, start: int, stop: int) -> Counts:
    """The counts of draws `start` to `stop`. They depend on nothing but the arguments."""
    if task.revision != LINK_REVISION:
        raise FmgscError("a worker has another release of fmgsc-link than the client")
    counts = Counts()
    for span in spans(task, start, stop):
        counts.add((_sequence if task.setup.schedule.is_sequence else _one_frame)(task, *span))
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
    frames, period_ms, settling = task.setup.schedule
    period = (period_ms or 0.0) * 1e-3 * task.setup.sample_rate_hz  # In samples.
    first = before = drawn(task, start, stop)
    sums: dict[str, tuple[Array, bool]] = {}
    for frame in range(settling + frames):
        draws = drawn(task, start, stop, frame * period)
        draws.weights = first.weights
        draws.frame_number = frame
        draws.margin_db, draws.memory = before.margin_db, before.memory
        draws._sums = {}
        counts = _measured(before := draws)
        if frame >= settling:
            first._counts.add(replace(counts, draws=0))
            for name, (pairs, keep) in draws._sums.items():
                sums[name] = pairs + sums.get(name, [0])[0], keep
    if first.weights is not None:
        first.count(WEIGHT, first.weights)
    for name, (pairs, keep) in sums.items():
        first.count(name, *pairs, keep=keep)
    return first._counts
