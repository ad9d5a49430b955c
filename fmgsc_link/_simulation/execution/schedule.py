"""Hands out chunks until every task has met its stop rule."""

from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass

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

    def batches_left(self) -> float:
        return (self.expected - self.tally.counts.draws) / self.tally.plan.batch


def complete(tasks: Sequence[Task], executor: Executor, store: Store, report: Report) -> int:
    """Compute what the store lacks of these tasks. Returns the number of draws that took."""
    plans = {task.plan: task for task in tasks}
    tallies = [store.tally(plan) for plan in plans]
    jobs = [_Job(plans[t.plan], t, t.counts.draws) for t in tallies if t.stop_reason is None]
    running: dict[Future[Counts], tuple[_Job, int]] = {}
    computed = 0
    batches = 0.0
    for job in jobs:
        job.estimate()
    try:
        while jobs:
            workers = executor.workers()
            for job in sorted(jobs, key=_Job.is_running_on):
                while len(running) <= 2 * workers and job.is_wanted():
                    _issue(job, executor, store, running)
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
                job, start = running.pop(future)
                counts = _result(future, executor)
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


def _issue(
    job: _Job, executor: Executor, store: Store, running: dict[Future[Counts], tuple[_Job, int]]
) -> None:
    plan, start = job.tally.plan, job.issued
    stored = store.chunk(plan.key, start, plan.next_stop(start))
    if stored is None:
        job.issued = plan.joined_end(start, chunk_draws(job.task))
        running[executor.submit(job.task, start, job.issued)] = job, start
    else:
        job.issued += stored.draws
        job.add(start, stored)


def _result(future: Future[Counts], executor: Executor) -> Counts:
    try:
        return future.result()
    except FmgscError:
        raise
    except Exception as error:
        raise executor.explain(error) from error.__cause__
