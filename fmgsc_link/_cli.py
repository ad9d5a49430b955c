"""The `fmgsc` command. Each subcommand imports only what it needs, so that help comes at once."""

import atexit
import gc
import os
import sys
import textwrap
import time
import tomllib
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from fmgsc_link import __version__
from fmgsc_link._common import FmgscError, FmgscWarning
from fmgsc_link._text import printable, within, write_atomically

if TYPE_CHECKING:
    import pandas as pd

    from fmgsc_link import Results, Scenario
    from fmgsc_link._scenario.expand import Point

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Source = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO", help="A TOML file, a result folder, or a name from 'fmgsc list'."
    ),
]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, such as channel.decay=2."),
]
Plugins = Annotated[
    list[Path] | None,
    typer.Option(
        "--plugin", metavar="FILE", help="Run a Python file that registers your own parts."
    ),
]
Full = Annotated[bool, typer.Option("--full", help="Print every point, and every note.")]
Workers = Annotated[int | None, typer.Option(help="Threads to use. Default: all cores.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask scheduler at this address.")
]


def _version(wanted: bool) -> None:
    if wanted:
        print(f"fmgsc-link {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Link-level simulation of FMG-SC, OFDM and SC-FDE. Start with 'fmgsc run quickstart'."""


@app.command()
def run(
    source: Source,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Result folder. Default: results/NAME, or the one given."),
    ] = None,
    changes: Changes = None,
    plugins: Plugins = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    reuse: Annotated[
        bool,
        typer.Option("--reuse", help="Reuse your own code's counts: nothing it reads has changed."),
    ] = False,
    full: Full = False,
) -> None:
    """Run a scenario, or resume it, and write tables and figures."""
    scenario = _load(source, changes, plugins)
    started = time.monotonic()
    from fmgsc_link._api.run import execute
    from fmgsc_link._helpers import start_helper
    from fmgsc_link._simulation.execution.executors import available_cores

    folder = out or scenario.stored_in or Path("results", scenario.name)
    # A plugin may have changed how figures look, which another process would not know.
    helps = available_cores() > 1 and workers != 1 and not plugins
    assistant = start_helper("fmgsc_link._report.assistant") if helps else None
    results, computed = execute(scenario, folder, workers, scheduler, True, reuse, assistant)
    _show(results, full)
    if results.complete:
        work = (
            f"Computed {computed:,} draws" if computed else "All draws were stored already; ended"
        )
        print(f"\n{work} in {time.monotonic() - started:.0f} s.")
    print(f"Results, figures and report.html are in {folder}")
    raise typer.Exit(0 if results.complete else 130)


@app.command()
def check(
    source: Source,
    changes: Changes = None,
    plugins: Plugins = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the channel, noise and mask into a PNG or PDF."),
    ] = None,
    verbose: Annotated[
        bool, typer.Option("--verbose", help="Say how each link will run, and what slows it.")
    ] = False,
) -> None:
    """Check a scenario, and say what was understood of its files, without running it."""
    if plot and plot.suffix.lower() not in (".png", ".pdf"):
        raise FmgscError(f"--plot {plot}: the name must end in .png or .pdf")
    scenario = _load(source, changes, plugins)
    from fmgsc_link._simulation.calibration.calibrator import unknown_thresholds
    from fmgsc_link._simulation.channel_facts import distinct_channels

    for warning in scenario.warnings:
        _warn(warning)
    if any(x.setup.has_own_code for x in scenario.points):
        from fmgsc_link._simulation.explaining import check_links

        check_links(scenario)
    print(f"{source} is valid: {len(scenario)} point{'s' * (len(scenario) > 1)}.")
    explained = dict[tuple[str, ...], str]()
    for label in scenario.labels:
        points = scenario.select(label, None)
        setup = points[0].setup
        rule = setup["adaptation.rule"] or setup["scheme.allocation"]
        count = f"{len(points)} point{'s' * (len(points) > 1)}"
        print(f"  {label}: {count}, rule {rule}, {setup.blocks} blocks a draw")
        lengths = " to ".join(map(str, sorted({min(setup.code.lengths), max(setup.code.lengths)})))
        print(f"    its code has (n, k) = ({lengths}, {setup.code.codeword_bits})")
        if verbose:
            _explain(label, points, explained)
    if unknown := unknown_thresholds(point.setup for point in scenario.points):
        print(f"  A run will first measure {unknown} thresholds, which takes long at a low target.")
    channels = distinct_channels(point.setup for point in scenario.points)
    print(*dict.fromkeys(f"  {facts['text']}" for facts in channels), sep="\n")
    setups = (point.setup for point in scenario.points)
    readings = (
        x for setup in setups for part in setup.parts.values() for x in part.readings(setup)
    )
    for name, text in dict.fromkeys(readings):
        print(printable(f"  {name}: {text}"))
    if plot:
        from fmgsc_link._report.figures import channel_panels, render

        form = plot.suffix.lower()[1:]
        write_atomically(plot, render(channel_panels(channels), [form])[form])


@app.command()
def new(path: Annotated[Path, typer.Argument(metavar="FILE")] = Path("study.toml")) -> None:
    """Write a commented scenario to start from."""
    if path.exists():
        raise FmgscError(f"{path}: exists already; give another name")
    write_atomically(path, (Path(__file__).parent / "template.toml").read_bytes())
    print(f"Wrote {path}. Edit it, and then: fmgsc run {path}")


@app.command("list")
def list_scenarios() -> None:
    """List the scenarios that come with the package."""
    folder = Path(__file__).parent / "scenarios"
    for path in sorted(folder.glob("*.toml")):
        print(f"{path.stem:18}{tomllib.loads(path.read_text(encoding='utf-8'))['description']}")
    print(f"\nRun one by its name, or copy it from {folder}")


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")],
    number: Annotated[
        int | None,
        typer.Option("--run", metavar="N", help="Redraw an earlier run, into DIR/earlier/run-N."),
    ] = None,
    full: Full = False,
) -> None:
    """Redraw the tables, figures and HTML page of a result folder."""
    from fmgsc_link._report.folder import write_folder
    from fmgsc_link._report.results import Results

    results = Results.load(folder, number)
    target = folder if number is None else within(folder, f"earlier/run-{number}")
    write_folder(results, target)
    _show(results, full)
    print(f"\nResults, figures and report.html are in {target}")


@app.command()
def merge(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Result folders.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")] = Path(
        "results/merged"
    ),
    full: Full = False,
) -> None:
    """Join result folders: new curves side by side, and other seeds pooled."""
    from fmgsc_link._report.results import Results

    _show(Results.merge(folders, out), full)
    print(f"\nResults, figures and report.html are in {out}")


@app.command()
def calibrate(
    source: Source,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write the tables to this folder.")
    ] = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Measure known thresholds anew.")] = False,
    changes: Changes = None,
    plugins: Plugins = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Measure the SINR that each QAM order and code rate needs for the target BER."""
    scenario = _load(source, changes, plugins)
    from fmgsc_link._api.run import calibrate as measure

    found = measure(scenario, out=out, fresh=fresh, workers=workers, scheduler=scheduler)
    targets = [
        name
        for name in ("target_ber", "target_bler")
        if name in found and found[name].notna().any()
    ]
    found = found.astype(dict.fromkeys(targets, float))
    forms = {"code": "", **dict.fromkeys(targets, "g"), "code_rate": "", "bits_per_symbol": "d"}
    forms |= {"threshold_db": ".2f", "gap_db": ".2f", "ber_high": ".1e", "bits": ".1e"}
    _table(found[list(forms)].apply(lambda column: column.map(f"{{:{forms[column.name]}}}".format)))
    print(f"Measured {found.attrs['measured']} of {len(found)} thresholds; any others were known.")
    print("\n".join(f"Table: {path}" for path in found.attrs["files"]))


@app.command()
def export(
    source: Source,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Folder. Default: recordings/NAME.")
    ] = None,
    scheme: Annotated[str | None, typer.Option(metavar="LABEL", help="Only this scheme.")] = None,
    snr_db: Annotated[float | None, typer.Option(help="SNR to load for. Default: highest.")] = None,
    draw: Annotated[int, typer.Option(help="The channel draw to load for.")] = 0,
    changes: Changes = None,
    plugins: Plugins = None,
) -> None:
    """Write each scheme's transmit waveform as a SigMF recording."""
    scenario = _load(source, changes, plugins)
    from fmgsc_link._api.recording import export as write

    folder = out or Path("recordings", scenario.name)
    for path in write(scenario, folder, scheme=scheme, snr_db=snr_db, draw=draw):
        print(path)


def _load(source: str, changes: list[str] | None, plugins: list[Path] | None) -> "Scenario":
    from fmgsc_link._scenario.keys import parse_assignment
    from fmgsc_link._scenario.plugins import load_plugin
    from fmgsc_link._scenario.scenario import Scenario

    for path in plugins or []:
        load_plugin(path)
    return Scenario.load(source, dict(map(parse_assignment, changes or [])))


def _explain(label: str, points: "Sequence[Point]", explained: dict[tuple[str, ...], str]) -> None:
    """Once for each link among the points. The SNR does not change a link."""
    from fmgsc_link._simulation.explaining import explain

    settings = {
        ", ".join(f"{k}={v}" for k, v in x.swept.items() if k not in ("snr_db", "ebno_db")): x
        for x in points
    }
    plans = dict[tuple[str, ...], list[str]]()
    for name, point in settings.items():
        plans.setdefault(tuple(explain(point.setup)), []).append(name)
    for lines, names in plans.items():
        heading = [f"With {'; '.join(names)}:"] * (len(plans) > 1)
        first = explained.setdefault(lines, label)
        for line in heading + ([*lines] if first == label else [f"It runs as {first} does."]):
            print(textwrap.fill(line, 100, initial_indent=" " * 4, subsequent_indent=" " * 8))


def _warn(text: str) -> None:
    print(f"Warning: {text}.", file=sys.stderr)


def _table(cells: "pd.DataFrame") -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for i, name in enumerate(cells.columns):
        table.add_column(Text(name), justify="right" if i else "left", no_wrap=True)
    for row in cells.itertuples(index=False):
        table.add_row(*map(Text, row))
    # Wider than any terminal: a long line may wrap, but no digit is ever cut off.
    Console(width=1000).print(table)


def _show(results: "Results", full: bool) -> None:
    from fmgsc_link._report.asked import shown_tables

    _show_points(results, full)
    for title, cells, notes in shown_tables(results):
        print(f"\n{title}\n")
        _table(cells)
        print(*notes, sep="\n", end="\n" * bool(notes))


def _show_points(results: "Results", full: bool) -> None:
    from fmgsc_link._report.brief import answer, brief_table
    from fmgsc_link._report.summary import unequal_rates

    curves, notes = results.curves(), results.summary()
    brief = None if full or not results.complete else brief_table(curves)
    if brief is None:
        _table(results.readable(wide=False))
        print("\nRates are in bit/s/Hz.", *notes, sep="\n")
        return
    print(f"{brief[0]}\n")
    _table(brief[1])
    text = [*answer(results), *unequal_rates(curves.table, curves.varying() or curves.swept)]
    more = f"--full prints all {len(results.table)} points" + ", and the notes on them" * bool(
        notes
    )
    print("", textwrap.fill(" ".join(text), 100, break_on_hyphens=False), f"{more}.", sep="\n")


def main() -> None:
    """Bad input ends with status 2, and an interruption with 130."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    os.environ["KERAS_BACKEND"] = "tensorflow"  # Any other choice is meant for other programs.
    warnings.simplefilter("default", FmgscWarning)
    warnings.showwarning = lambda message, *_, **__: _warn(str(message).rstrip("."))
    # Loading and compiling make millions of objects that last, which the collector would keep
    # searching, and would search once more at the exit.
    gc.set_threshold(3_000_000, 30, 30)
    atexit.register(gc.freeze)
    try:
        app(prog_name="fmgsc")
    except FmgscError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
