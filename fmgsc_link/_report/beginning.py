"""Begins a run in a folder that may hold the results of other settings."""

from contextlib import suppress
from pathlib import Path

from fmgsc_link._common import FmgscError, warn
from fmgsc_link._report.figures import TEXTS
from fmgsc_link._results.store import Run, Store
from fmgsc_link._text import within

_TABLES = ("results.csv", "calibration.csv", "report.html")


def begin_run(run: Run, store: Store, folder: Path | None) -> None:
    """Note a run in its store, once any other results are out of its way."""
    if folder and (moved := _set_aside(folder, store, run)):
        warn(f"{folder} held results of other settings or formulas; they are kept in {moved}")
    store.add_run(run)


def _set_aside(folder: Path, store: Store, run: Run) -> Path | None:
    """Move earlier results away if the new run would not contain them. Returns where they went."""
    files = [
        path
        for path in folder.iterdir()
        if path.name in _TABLES
        or (path.suffix in (".png", ".pdf") and path.stem.partition("_vs_")[0] in TEXTS)
        or (path.suffix in (".png", ".pdf") and path.name.startswith("metric_"))
    ]
    with suppress(FmgscError):  # There may be no earlier run, or its record may be damaged.
        kept = {(r.label, r.plan.key): r.plan for r in run.records}
        for earlier in store.run().records:
            old = earlier.plan
            new = kept.get((earlier.label, earlier.plan.key))
            limits = ("realizations", "min_errors", "max_bits")
            if (
                new is None
                or earlier.pooled
                or any(getattr(new, name) < getattr(old, name) for name in limits)
                or old.precision not in (None, new.precision)
            ):
                break
        else:
            return None
    if not files:
        return None
    target = within(folder, f"earlier/run-{store.runs()}")
    copy = 1
    while target.exists():
        target = target.with_name(f"run-{store.runs()}-{copy}")
        copy = copy + 1
    target.mkdir(parents=True)
    for path in files:
        path.rename(target / path.name)
    return target
