"""A scenario on its way to counts: its tasks, the order in which they run, and its record."""

import platform
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import cache
from importlib import metadata
from typing import Any

from fmgsc_link._common import as_json, warn
from fmgsc_link._results.counts import Counts
from fmgsc_link._results.store import Run, Store, open_store
from fmgsc_link._scenario.expand import Point
from fmgsc_link._scenario.scenario import Scenario
from fmgsc_link._simulation.audit.verdicts import audit_warnings
from fmgsc_link._simulation.calibration.calibrator import Calibrator
from fmgsc_link._simulation.calibration.margin import needs_margin, with_margin
from fmgsc_link._simulation.channel_facts import distinct_channels
from fmgsc_link._simulation.draws import drawn, loaded
from fmgsc_link._simulation.ebno import at_ebno
from fmgsc_link._simulation.execution.executors import Executor
from fmgsc_link._simulation.execution.progress import Report
from fmgsc_link._simulation.execution.schedule import complete, trial_counts
from fmgsc_link._simulation.own_code.checker import OwnCodeChecker
from fmgsc_link._simulation.own_code.identity import HOW_TO_REUSE, past_stale_counts
from fmgsc_link._simulation.snr_search import searches_of, steers
from fmgsc_link._simulation.task import Task, link_alone, with_setup, with_values
from fmgsc_link.parts import Bench, Draws, Setup

_BENCH_SEED = 0xBE9C4
_PACKAGES = ("fmgsc-link", "numpy", "scipy", "numba", "tensorflow", "keras", "sionna")


class Study:
    """Call `prepare`, then go through `rounds`. `computed` counts the draws not stored before."""

    def __init__(
        self,
        scenario: Scenario,
        executor: Executor,
        store: Store,
        report: Report,
        reuse: bool = False,
    ) -> None:
        self._scenario = scenario
        self._store = store
        self._means = executor, store, report
        self._calibrator = Calibrator(executor, report, OwnCodeChecker(reuse))
        self._plain: dict[int, Task] = {}  # For each given point, before its parts tune it.
        self._tasks: list[Task] = []  # Those that are running.
        self._findings: list[str] = []
        self._bench_memory: dict[object, Any] = {}
        self._searches = searches_of(scenario.points)
        self._is_steered = any(steers(point.setup) for point in scenario.points)
        self.computed = 0

    def prepare(self) -> list[str]:
        """Make the first tasks, and audit the links. Returns the audit's warnings."""
        points = self._scenario.points
        self._plain = {id(point): self._plain_task(point) for point in points}
        self._findings = audit_warnings(points, list(self._plain.values()), *self._means)
        self._tasks = self._next() if self._is_steered else [self._task(x) for x in points]
        is_anew = any(x.generation > 1 and not x.own.is_vouched for x in self._tasks)
        if is_anew or self._calibrator.passed_over:
            warn(f"what was stored for your own code is kept, but computed anew. {HOW_TO_REUSE}")
        while self._is_steered and self._tasks and all(map(self._is_stored, self._tasks)):
            self._tasks = self._next()  # A search that resumes starts where it was.
        return self._findings

    def _is_stored(self, task: Task) -> bool:
        return self._store.tally(task.plan).stop_reason is not None

    def rounds(self) -> Iterator[Run]:
        """Run the tasks, and any that their results call for. Yields the record when it changes."""
        while self._tasks:
            self.computed += complete(self._tasks, *self._means)
            if not self._is_steered:
                return
            self._tasks = self._next()
            yield self.record()

    def _plain_task(self, point: Point) -> Task:
        task = make_task(point.setup, self._calibrator, self._store, self._bench_memory)
        return past_stale_counts(task, self._store)

    def _task(self, point: Point) -> Task:
        return tuned(self._plain.get(id(point)) or self._plain_task(point), *self._means)

    def _next(self) -> list[Task]:
        tasks = []
        for search in self._searches:
            points = search.next_points(lambda task: self._store.tally(task.plan).counts)
            for snr_db, point in points.items():
                tasks.append(self._task(point))
                search.chosen[snr_db] = point, tasks[-1]
        return tasks

    def record(self) -> Run:
        """The run, with the points that it has so far."""
        scenario = self._scenario
        if self._is_steered:
            records = [record for search in self._searches for record in search.records()]
        else:
            records = [x.record(p) for x, p in zip(self._tasks, scenario.points, strict=True)]
        tasks = self._plain.values()
        return Run(
            name=scenario.name,
            scenario=as_json(scenario.to_dict()),
            records=records,
            warnings=scenario.warnings + self._findings,
            calibration=self._calibrator.entries(),
            layers={
                role: name.partition(" +")[0] for x in tasks for role, name in x.own.names.items()
            },
            versions=dict(_versions()),
            is_open=self._is_steered and bool(self._tasks),
            channels=distinct_channels(
                task.setup
                for task in tasks
                if "channel.model" in task.setup.given and task.channel.power_profile[1:].any()
            ),
        )


def make_task(
    setup: Setup,
    calibrator: Calibrator,
    store: Store | None = None,
    bench_memory: dict[object, Any] | None = None,
) -> Task:
    """The point's task: calibrated, with the user's parts tried, prepared, and with its margin.

    A study, which wants nothing but counts, gives the memory that its points share.
    """
    thresholds = calibrator.thresholds(setup) if setup.rule.calibrated else None
    plain = Task(setup, setup.channel, thresholds)
    is_auto = setup["adaptation.margin_db"] == "auto"
    plain = with_values(plain, {"adaptation.margin_db": 0.0}) if is_auto else plain
    plain = calibrator.checker.checked(plain)
    task = _prepared(plain, bench_memory)
    if not (is_auto or needs_margin(task)):
        return task if setup["ebno_db"] is None else at_ebno(task)
    with nullcontext(store) if store else open_store(None) as trials:
        task = with_margin(task, calibrator.executor, trials, calibrator.report, is_auto)
    if (margin_db := task.setup["adaptation.margin_db"]) and task.setup.findings:
        # The margin changes what is sent, and so what the parts find.
        again = _prepared(with_values(plain, {"adaptation.margin_db": margin_db}), bench_memory)
        return replace(again, margin_db=task.margin_db)
    return task


def _prepared(task: Task, memory: dict[object, Any] | None) -> Task:
    """See `Part.prepared`."""

    def draws(variant: Setup, count: int) -> Draws:
        return loaded(drawn(with_setup(task, variant.changed({"seed": _BENCH_SEED})), 0, count))

    bench = Bench(draws, memory is not None, {} if memory is None else memory)
    setup = task.setup
    for part in task.setup.parts.values():
        setup = part.prepared(setup, bench)
    return task if setup is task.setup else with_setup(task, setup)


def tuned(task: Task, executor: Executor, store: Store, report: Report) -> Task:
    """The task as its parts want it after their trials; see `Part.tuned`."""

    def trial(variant: Setup) -> Counts:
        tried = past_stale_counts(link_alone(with_setup(task, variant)), store)
        return trial_counts(tried, executor, store, report, "Tuning the link")

    setup = task.setup
    for part in task.setup.parts.values():
        setup = part.tuned(setup, trial)
    return task if setup is task.setup else past_stale_counts(with_setup(task, setup), store)


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _PACKAGES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "unknown"
    return versions
