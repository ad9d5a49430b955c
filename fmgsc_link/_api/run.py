"""`run` and `calibrate`."""

import os
import platform
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from fmgsc_link._common import FmgscError, warn
from fmgsc_link._report.folder import set_aside, write_folder
from fmgsc_link._report.results import Results
from fmgsc_link._report.tables import calibration_table
from fmgsc_link._results.store import Run, open_store
from fmgsc_link._scenario.expand import Point
from fmgsc_link._scenario.scenario import Scenario, as_scenario
from fmgsc_link._simulation import tables
from fmgsc_link._simulation.calibration import Calibrator
from fmgsc_link._simulation.executors import open_executor
from fmgsc_link._simulation.progress import progress_bar
from fmgsc_link._simulation.schedule import complete
from fmgsc_link._simulation.task import NO_LAYERS, OwnLayers, Task

Source = Scenario | str | os.PathLike[str]
Folder = str | os.PathLike[str]

_PACKAGES = ("fmgsc-link", "numpy", "scipy", "numba", "tensorflow", "keras", "sionna")


def run(
    scenario: Source,
    *,
    out: Folder | None = None,
    overrides: Mapping[str, Any] | None = None,
    layers: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Results:
    """Run a scenario. Interrupting it gives a warning and the results so far.

    Args:
        scenario: A `Scenario`, a file, or the name of a shipped one.
        out: A folder to keep counts, tables and figures in, and to resume from. Without it,
            nothing is written.
        overrides: Dotted keys to change, as by `--set`.
        layers: Your own Keras layers by stage, as for `models.Link`. They serve every scheme.
        workers: Threads to use; all cores by default. The counts do not depend on it.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: Whether to show a progress bar in a terminal or notebook.

    >>> flat = Scenario(snr_db=15, channel={"model": "awgn"}, scheme={"type": "ofdm"})
    >>> run(flat, overrides={"measure": ["rate"]}).table["rate_gap"].round(2).tolist()
    [3.6]
    """
    loaded = as_scenario(scenario, overrides)
    results, _ = execute(loaded, out, layers, workers, scheduler, progress)
    return results


def execute(
    scenario: Scenario,
    out: Folder | None,
    layers: Mapping[str, Any] | None,
    workers: int | None,
    scheduler: str | None,
    progress: bool,
) -> tuple[Results, int]:
    """`run`, and the number of draws that had to be computed."""
    folder = None if out is None else Path(out)
    if layers and scheduler is not None:
        raise FmgscError("your own layers run on local workers only, not with a scheduler")
    for text in scenario.warnings:
        warn(text)
    own, computed = own_layers(scenario, scenario._points[0], layers), 0
    with open_executor(workers, scheduler) as executor, open_store(folder) as store:
        with progress_bar(progress) as report:
            calibrator = Calibrator(executor, report, own)
            tasks = [make_task(scenario, point, own, calibrator) for point in scenario._points]
            record = Run(
                name=scenario.name,
                scenario=scenario.to_dict(),
                records=[task.record(p) for task, p in zip(tasks, scenario._points, strict=True)],
                warnings=scenario.warnings,
                calibration=_used_entries(calibrator),
                layers=dict(own.fingerprints),
                versions=_versions(),
            )
            if folder and (moved := set_aside(folder, store, record)):
                warn(f"{folder} held results of other settings; they are kept in {moved}")
            store.add_run(record)
            try:
                computed = complete(tasks, executor, store, report)
            except KeyboardInterrupt:
                warn("interrupted: the results are incomplete")
        results = Results(record, store)
        if folder:
            write_folder(results, folder)
    return results, computed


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
        calibrator = Calibrator(executor, report, NO_LAYERS, fresh)
        for point in loaded._points:
            if point.settings.adaptation.target_ber < 1e-9:
                raise FmgscError(f"{loaded.name}: adaptation.target_ber: too low to measure")
            calibrator.thresholds(point.settings)
    thresholds = calibration_table(_used_entries(calibrator))
    files = [
        str(table.save(Path(out)) if out is not None else tables.location(table))
        for table in calibrator.tables.values()
    ]
    thresholds.attrs = {"files": files, "measured": calibrator.measured}
    return thresholds


def own_layers(scenario: Scenario, point: Point, layers: Mapping[str, Any] | None) -> OwnLayers:
    """The user's layers, tried once on the point's link."""
    if not layers:
        return NO_LAYERS
    if point.settings.measure == ("rate",):
        raise FmgscError('your layers would not be used: add "link" or "papr" to measure')
    from fmgsc_link._simulation.trial import try_layers

    return try_layers(layers, Task(point.settings, scenario._source(point)))


def make_task(scenario: Scenario, point: Point, own: OwnLayers, calibrator: Calibrator) -> Task:
    """The point's task, calibrated if its rule needs that."""
    calibrated = point.settings.adaptation.rule == "calibrated"
    thresholds = calibrator.thresholds(point.settings) if calibrated else None
    return Task(point.settings, scenario._source(point), thresholds, own)


def _used_entries(calibrator: Calibrator) -> list[dict[str, Any]]:
    entries = []
    for (name, _, _), entry in calibrator.used.items():
        link = calibrator.tables[name].link
        code = f"({', '.join(link['generators'])})" if link["generators"] else "uncoded"
        described = {key: link[key] for key in ("codeword_bits", "interleaver", "target_ber")}
        entries.append({"code": code, **described, **entry.model_dump()})
    return entries


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _PACKAGES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "unknown"
    return versions
