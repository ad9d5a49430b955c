"""`run` and `calibrate`."""

import os
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from fmgsc_link._common import FmgscError, warn
from fmgsc_link._report.beginning import begin_run
from fmgsc_link._report.folder import write_folder
from fmgsc_link._report.reproducing import scenario_kept
from fmgsc_link._report.results import Results
from fmgsc_link._report.tables import calibration_table
from fmgsc_link._results.store import open_store
from fmgsc_link._scenario.rules import LEAST_TARGET, TOO_LOW
from fmgsc_link._scenario.scenario import Scenario, as_scenario
from fmgsc_link._simulation.calibration import tables
from fmgsc_link._simulation.calibration.calibrator import Calibrator
from fmgsc_link._simulation.execution import head_start
from fmgsc_link._simulation.execution.executors import open_executor
from fmgsc_link._simulation.execution.progress import progress_bar
from fmgsc_link._simulation.study import Study

Source = Scenario | str | os.PathLike[str]
Folder = str | os.PathLike[str]

_INTERRUPTED = "interrupted before any results; the thresholds that were measured are kept"


def run(
    scenario: Source,
    *,
    out: Folder | None = None,
    overrides: Mapping[str, Any] | None = None,
    layers: Mapping[str, Any] | None = None,
    metrics: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    reuse: bool = False,
) -> Results:
    """Run a scenario. Interrupting it gives a warning and the results so far.

    Args:
        scenario: A `Scenario`, a file, a result folder, or the name of a shipped one.
        out: A folder to keep counts, tables and figures in, and to resume from. Without it,
            nothing is written.
        overrides: Dotted keys to change, as by `--set`.
        layers: Your own Keras layers by place, as for `models.Link`. They serve every scheme that
            has no layer of its own in that place.
        metrics: Functions by name. Each takes the link's inputs and signals by name, as arrays,
            and returns a value for each draw. It gives the columns NAME, NAME_low and NAME_high.
        workers: Threads to use; all cores by default. The counts do not depend on it.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: Whether to show a progress bar in a terminal or notebook.
        reuse: Vouch that no file or other state that your own code reads has changed, so that its
            stored counts and thresholds are reused if its source and weights are the same.

    >>> flat = Scenario(snr_db=15, channel={"model": "awgn"}, scheme={"type": "ofdm"})
    >>> run(flat, overrides={"measure": ["rate"]}).table["rate_gap"].round(2).tolist()
    [3.6]
    """
    loaded = as_scenario(scenario, overrides).with_own(layers, metrics)
    return execute(loaded, out, workers, scheduler, progress, reuse)[0]


def execute(
    scenario: Scenario,
    out: Folder | None,
    workers: int | None,
    scheduler: str | None,
    progress: bool,
    reuse: bool = False,
    assistant: "subprocess.Popen[bytes] | None" = None,
) -> tuple[Results, int]:
    """`run`, and the number of draws that had to be computed."""
    folder = None if out is None else Path(out)
    for text in scenario.warnings:
        warn(text)
    with open_executor(workers, scheduler) as executor, open_store(folder) as store:
        sends = any(p.setup["backend"] == "numba" and p.setup.has_signal for p in scenario.points)
        if sends and scheduler is None and workers != 1:
            head_start.start()
        with progress_bar(progress) as report:
            study = Study(scenario, executor, store, report, reuse)
            try:
                with scenario_kept(scenario, folder):
                    findings = study.prepare()
            except KeyboardInterrupt:
                warn(_INTERRUPTED)
                raise
            for text in findings:
                warn(text)
            begin_run(record := study.record(), store, folder)
            try:
                for record in study.rounds():  # So that a killed search can be reported too.
                    store.add_run(record)
            except KeyboardInterrupt:
                warn("interrupted: the results are incomplete")
        results = Results(record, store)
        if folder:
            write_folder(results, folder, assistant)
    for text in results.few_weights():
        warn(f"with importance sampling {text}")
    return results, study.computed


def calibrate(
    scenario: Source,
    *,
    out: Folder | None = None,
    overrides: Mapping[str, Any] | None = None,
    fresh: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """The SINR that each order and code rate of a scenario needs for its target BER.

    Thresholds that no matching table has are measured and cached; with `fresh`, all are. `out`
    gets a copy of each table. The other arguments are those of `run`.

    Returns:
        One row for each threshold, with its counts and its gap to capacity. `attrs["files"]`
        lists the tables, and `attrs["measured"]` counts the thresholds that were measured now.
    """
    loaded = as_scenario(scenario, overrides)
    with open_executor(workers, scheduler) as executor, progress_bar(progress) as report:
        calibrator = Calibrator(executor, report, fresh=fresh)
        for point in loaded.points:
            if point.setup.target[1] < LEAST_TARGET:
                raise FmgscError(f"{loaded.name}: adaptation.target_ber: {TOO_LOW}")
            try:
                calibrator.thresholds(point.setup)
            except KeyboardInterrupt:
                warn(_INTERRUPTED)
                raise
    thresholds = calibration_table(calibrator.entries())
    files = [
        str(table.save(Path(out)) if out is not None else tables.location(table))
        for table in calibrator.tables.values()
    ]
    thresholds.attrs = {"files": files, "measured": calibrator.measured}
    return thresholds
