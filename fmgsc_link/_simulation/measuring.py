"""One chunk of work: some draws of a task, frame by frame, handed to each of its parts in turn."""

from collections.abc import Sequence
from typing import Any

from fmgsc_link._common import LINK_REVISION, FmgscError
from fmgsc_link._results.counts import Counts, Ledger
from fmgsc_link._simulation.audit.checks import audit
from fmgsc_link._simulation.draws import drawn, loaded, spans
from fmgsc_link._simulation.task import Task
from fmgsc_link.parts import Draws
from fmgsc_link.parts._probing import count_evm


def compute(task: Task, start: int, stop: int) -> Counts:
    """One chunk of a task."""
    return (audit if task.audited else measure)(task, start, stop)


def compute_family(tasks: Sequence[Task], start: int, stop: int) -> list[Counts]:
    """The same chunk of each task of a `family`, whose signal and channel are made only once."""
    totals = [Counts() for _ in tasks]
    for span in spans(tasks[0], start, stop):
        shared: dict[str, Any] = {}
        for task, total in zip(tasks, totals, strict=True):
            total.add(measure(task, *span, shared))
    return totals


def measure(task: Task, start: int, stop: int, shared: dict[str, Any] | None = None) -> Counts:
    """The counts of draws `start` to `stop`. They depend on nothing but the task and those."""
    if task.revision != LINK_REVISION:
        raise FmgscError("a worker has another release of fmgsc-link than the client")
    counts = Counts()
    for span in spans(task, start, stop):
        counts.add(_over_frames(drawn(task, *span, shared)))
    return counts


def _over_frames(draws: Draws) -> Counts:
    frames, _, settling = draws.setup.schedule
    total = Ledger(draws.first, len(draws), draws.weights)
    for frame in range(settling + frames):
        draws = draws.next_frame() if frame else draws
        for part in loaded(draws).setup.parts.values():
            part.measure(draws)
        count_evm(draws)
        if frame >= settling:
            total.add(draws.ledger)
    return total.closed()
