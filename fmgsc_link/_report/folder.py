"""Writes what derives from a folder's store: `results.csv`, the figures and `report.html`."""

import base64
import json
import os
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import jinja2

from fmgsc_link._common import dotted
from fmgsc_link._report.asked import shown_tables
from fmgsc_link._report.brief import answer, brief_table
from fmgsc_link._report.figures import Sketch, figures_of, render
from fmgsc_link._report.tables import to_csv
from fmgsc_link._results.store import Run
from fmgsc_link._text import write_atomically

if TYPE_CHECKING:
    from fmgsc_link._report.results import Results


def save(sketch: Sketch, folder: Path) -> None:
    """Write a figure in each form."""
    for form, content in render(sketch.panels).items():
        write_atomically(folder / f"{sketch.name}.{form}", content)


def write_folder(
    results: "Results", folder: Path, assistant: "subprocess.Popen[bytes] | None" = None
) -> None:
    """Write the tables first: they are the part that must not be lost."""
    write_atomically(folder / "results.csv", to_csv(results.table))
    if not results.calibration.empty:
        write_atomically(folder / "calibration.csv", to_csv(results.calibration))
    sketches = list(figures_of(results))
    if assistant and assistant.stdin:
        with suppress(OSError), assistant.stdin:
            assistant.stdin.write(os.fsencode(folder))
    for sketch in sketches[::2]:
        save(sketch, folder)
    for sketch in sketches[1::2] if assistant is None or assistant.wait() else ():
        save(sketch, folder)
    shown = [
        (x, base64.b64encode((folder / f"{x.name}.png").read_bytes()).decode()) for x in sketches
    ]
    run = results.record
    template = (Path(__file__).parent / "report.html.jinja").read_text(encoding="utf-8")
    page = (
        jinja2.Environment(autoescape=True)
        .from_string(template)
        .render(
            run=run,
            description=run.records[0].settings["description"],
            summary=results.summary(),
            figures=shown,
            answer=answer(results),
            brief=brief_table(results.curves()),
            required=list(shown_tables(results)),
            table=results.readable(wide=True),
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
