"""Writes what derives from a folder's store: `results.csv`, the figures and `report.html`."""

import base64
import io
import json
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fmgsc_link._common import dotted, warn
from fmgsc_link._report.results import Results
from fmgsc_link._report.style import axis_label
from fmgsc_link._report.tables import to_csv
from fmgsc_link._results.store import Run, Store
from fmgsc_link._text import write_atomically

_TABLES = ("results.csv", "calibration.csv", "report.html")
_FIGURES = {
    "throughput": "throughput",
    "ber": "ber",
    "rate": "rate_gap",
    "rate_quantized": "rate_quantized",
    "papr": "papr_mean_db",
    "aclr": "aclr_db",
    "evm": "evm_db",
}
_OTHER_FIGURES = ("rate_relative", "papr_ccdf", "tradeoff", "spectrum", "gap")
_MAX_CURVES = 24


def _figures(results: Results) -> Iterator[tuple[str, Callable[[Axes], Axes]]]:
    """Each measured column against each swept key, the other keys at a middle value if need be."""
    table = results.table[results.table["realizations"] > 0]
    varying = results._curves().varying()
    if table.empty:
        return

    def middle(names: list[str]) -> dict[str, Any]:
        values = {name: sorted(set(table[name].dropna())) for name in names}
        return {name: options[len(options) // 2] for name, options in values.items() if options}

    def titled(plot: Callable[..., Axes], where: dict[str, Any], ax: Axes) -> Axes:
        title = ", ".join(f"{axis_label(name)}: {value:g}" for name, value in where.items())
        plot(ax, **where).set_title(title or ax.get_title(), fontsize="medium")
        return ax

    for i, x in enumerate(varying or ["snr_db"]):
        others = [name for name in varying if name != x]
        crowded = len(table.drop_duplicates(["scheme", *others])) > _MAX_CURVES // 2
        where = middle(others) if crowded else {}
        for name, column in (_FIGURES | {f"metric_{own}": own for own in results._metrics}).items():
            if results._curves().where(where).table[column].notna().any():
                plot = (
                    results.plot_throughput
                    if name == "throughput"
                    else partial(results.plot, column)
                )
                yield name + f"_vs_{x}" * bool(i), partial(titled, partial(plot, x=x), where)
    same_draws = results.table["realizations"].nunique() == 1 and table["bits"].isna().all()
    if same_draws and table["rate_gap"].notna().any() and table["scheme"].nunique() > 1:
        relative = partial(results.plot_rate, relative=True)
        yield "rate_relative", partial(titled, relative, middle(varying[1:]))
    # Holding the groups at one value would drop SC-FDE and OFDM, which have their own.
    held = middle([name for name in varying if name != "groups"])
    crowded = len(results._curves().where(held).table) > _MAX_CURVES // 2
    one_each = middle(varying) if crowded else held
    shown = results._curves().where(one_each).table
    if shown["papr_mean_db"].notna().any():
        yield "papr_ccdf", partial(titled, results.plot_papr_ccdf, one_each)
        if shown["rate_gap"].notna().any():
            yield "tradeoff", partial(titled, results.plot_tradeoff, held)
    if shown["aclr_db"].notna().any():
        yield "spectrum", partial(titled, results.plot_spectrum, one_each)
    if not results.calibration.empty:
        yield "gap", results.plot_gap


def _render(plot: Callable[[Axes], Axes]) -> dict[str, bytes]:
    figure = Figure(figsize=(6.4, 4.4), layout="constrained")
    legend = plot(figure.add_subplot()).get_legend()
    if legend is not None and not legend.get_frame_on():  # It stands below the axes.
        figure.set_figheight(4.6 + 0.1 * min(len(legend.get_texts()), 2 * _MAX_CURVES))
    files = {}
    for form, extra in ("png", {"Software": None}), ("pdf", {"CreationDate": None}):
        content = io.BytesIO()
        with warnings.catch_warnings():  # A glyph that the font lacks shows as a box.
            warnings.simplefilter("ignore", UserWarning)
            figure.savefig(content, format=form, dpi=150, metadata=extra)
        figure.set_layout_engine("none")
        files[form] = content.getvalue()
    return files


def write_folder(results: Results, folder: Path) -> None:
    """Write the tables first: they are the part that must not be lost."""
    write_atomically(folder / "results.csv", to_csv(results.table))
    if not results.calibration.empty:
        write_atomically(folder / "calibration.csv", to_csv(results.calibration))
    images = {}
    for name, plot in _figures(results):
        files = _render(plot)
        images[name] = base64.b64encode(files["png"]).decode()
        for form, content in files.items():
            write_atomically(folder / f"{name}.{form}", content)
    run = results._run
    template = (Path(__file__).parent / "report.html.jinja").read_text(encoding="utf-8")
    page = (
        jinja2.Environment(autoescape=True)
        .from_string(template)
        .render(
            run=run,
            description=run.records[0].settings["description"],
            summary=results.summary(),
            images=images,
            table=results._readable(wide=True),
            everything=results.table.dropna(axis=1, how="all").to_html(
                index=False, na_rep="", border=0, float_format="{:.4g}".format
            ),
            settings=_settings(run),
        )
    )
    write_atomically(folder / "report.html", page.encode())


def _settings(run: Run) -> dict[str, dict[str, str]]:
    """For each key, the schemes that have each of its values; no scheme is named if all agree."""
    values: dict[str, dict[str, dict[str, None]]] = {}
    for record in run.records:
        for key, value in (dotted(record.settings) | {"waveform.blocks": record.blocks}).items():
            if value is not None and key not in ("description", "scheme.label", *record.idle_keys):
                text = json.dumps(value, ensure_ascii=False)
                values.setdefault(key, {}).setdefault(record.label, {})[text] = None
    everyone = len({record.label for record in run.records})
    settings = {}
    for key, by_label in values.items():
        labels: dict[str, list[str]] = {}
        for label, texts in by_label.items():
            labels.setdefault(", ".join(texts), []).append(label)
        settings[key] = {
            text: "; ".join(who) * (len(who) < everyone) for text, who in labels.items()
        }
    return settings


def begin_run(run: Run, store: Store, folder: Path | None) -> None:
    """Note a run in its store, once any other results are out of its way."""
    if folder and (moved := _set_aside(folder, store, run)):
        warn(f"{folder} held results of other settings; they are kept in {moved}")
    store.add_run(run)


def _set_aside(folder: Path, store: Store, run: Run) -> Path | None:
    """Move earlier results away if the new run would not contain them. Returns where they went."""
    stems = (*_FIGURES, *_OTHER_FIGURES)
    files = [
        path
        for path in folder.iterdir()
        if path.name in _TABLES
        or (path.suffix in (".png", ".pdf") and path.stem.partition("_vs_")[0] in stems)
        or (path.suffix in (".png", ".pdf") and path.name.startswith("metric_"))
    ]
    if store.runs():
        kept = {(r.label, r.plan.key): r.plan for r in run.records}
        for earlier in store.run().records:
            old, new = earlier.plan, kept.get((earlier.label, earlier.plan.key))
            limits = ("realizations", "min_errors", "max_bits")
            if (
                new is None
                or earlier.pooled
                or any(getattr(new, name) < getattr(old, name) for name in limits)
            ):
                break
        else:
            return None
    if not files:
        return None
    target, copy = folder / "earlier" / f"run-{store.runs()}", 1
    while target.exists():
        target, copy = target.with_name(f"run-{store.runs()}-{copy}"), copy + 1
    target.mkdir(parents=True)
    for path in files:
        path.rename(target / path.name)
    return target
