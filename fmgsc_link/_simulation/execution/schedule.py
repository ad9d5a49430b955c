"""Hands out chunks until every task has met its stop rule."""

from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from typing import Any

from fmgsc_link._common import FmgscError
from fmgsc_link._compute.cache import COMPILED
from fmgsc_link._results.counts import Counts
from fmgsc_link._results.store import Store
from fmgsc_link._results.tally import Tally
from fmgsc_link._simulation.execution.batches import chunk_draws
from fmgsc_link._simulation.execution.executors import Executor
from fmgsc_link._simulation.execution.progress import Report
from fmgsc_link._simulation.task import Task


@dataclass(eq=False)
class _Job:
    task: Task
    tally: Tally
    issued: int
    expected: float = 0.0  # The draws that it will probably have in the end.

    def add(self, start: int, counts: Counts) -> None:
        self.tally.add(start, counts)
        self.estimate()

    def estimate(self) -> None:
        counts = self.tally.counts
        self.expected = max(self.tally.plan.expected_draws(counts), counts.draws + 1)

    def is_wanted(self) -> bool:
        """Whether the next chunk is likely to count. One that does not is stored all the same."""
        return not self.tally.stop_reason and self.issued < self.expected

    def is_running_on(self) -> bool:
        """Such points wait for the first draws of the others, which tell how long all will take."""
        plan = self.tally.plan
        return plan.precision is not None and self.issued >= plan.realizations

    def stored_next(self, store: Store) -> Counts | None:
        """Its next chunk, if the store has that."""
        plan = self.tally.plan
        return store.chunk(plan.key, self.issued, plan.next_stop(self.issued))

    def next_end(self) -> int:
        """Where its next chunk ends, if that has to be computed."""
        return self.tally.plan.joined_end(self.issued, chunk_draws(self.task))

    def batches_left(self) -> float:
        return (self.expected - self.tally.counts.draws) / self.tally.plan.batch


_Running = dict[Future[Any], tuple[list[_Job], int]]  # The jobs of each chunk, and its first draw.


def complete(tasks: Sequence[Task], executor: Executor, store: Store, report: Report) -> int:
    """Compute what the store lacks of these tasks. Returns the number of draws that took."""
    plans = {task.plan: task for task in tasks}
    tallies = [store.tally(plan) for plan in plans]
    jobs = [_Job(plans[t.plan], t, t.counts.draws) for t in tallies if t.stop_reason is None]
    running: _Running = {}
    computed = 0
    batches = 0.0
    for job in jobs:
        job.estimate()
    try:
        while jobs:
            workers = executor.workers()
            for job in sorted(jobs, key=_Job.is_running_on):
                while len(running) <= 2 * workers and job.is_wanted():
                    _issue(job, jobs, executor, store, running)
                if len(running) > 2 * workers:
                    break
            doing = (
                "Simulating"
                if computed
                else "Loading" + f"; {len(COMPILED)} kernels compiled" * bool(COMPILED)
            )
            left = sum(job.batches_left() for job in jobs)
            report(doing if workers else "Waiting for a worker", batches / (batches + left))
            finished, _ = wait(running, timeout=0.25, return_when=FIRST_COMPLETED)
            for future in finished:
                family, start = running.pop(future)
                for job, counts in zip(family, _results(future, executor), strict=True):
                    store.add_chunk(job.tally.plan.key, start, counts)
                    job.add(start, counts)
                    computed += counts.draws
                    batches += counts.draws / job.tally.plan.batch
            if not finished:
                store.flush()
            jobs = [job for job in jobs if job.tally.stop_reason is None]
    finally:
        for future in running:
            future.cancel()
        store.flush()
    return computed


def trial_counts(task: Task, executor: Executor, store: Store, report: Report, what: str) -> Counts:
    """The counts of one task that serves a search. The progress bar says `what` that is."""
    complete([task], executor, store, lambda _, share: report(what, share))
    return store.tally(task.plan).counts


def _issue(
    job: _Job, jobs: list[_Job], executor: Executor, store: Store, running: _Running
) -> None:
    """Submit the job's next chunk, with that of any others of its family that are as far."""
    start = job.issued
    if (stored := job.stored_next(store)) is not None:
        job.issued += stored.draws
        job.add(start, stored)
        return
    end, family = job.next_end(), [job]
    if executor.submit_family and job.task.family:
        level = (x for x in jobs if x.task.family == job.task.family and x.issued == start)
        alike = (x for x in level if x.is_wanted() and x.next_end() == end)
        family = [x for x in alike if x.stored_next(store) is None]
    if executor.submit_family and family[1:]:
        running[executor.submit_family([x.task for x in family], start, end)] = family, start
    else:
        running[executor.submit(job.task, start, end)] = family, start
    for member in family:
        member.issued = end


def _results(future: Future[Any], executor: Executor) -> list[Counts]:
    try:
        result = future.result()
        return result if isinstance(result, list) else [result]
    except FmgscError:
        raise
    except Exception as error:
        raise executor.explain(error) from error.__cause__
