"""The tables of required SNRs and net gains that a scenario asks for."""

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

import pandas as pd

from fmgsc_link._common import FmgscError, dotted
from fmgsc_link._report.net_gain import has_powers, net_gains
from fmgsc_link._report.required import required
from fmgsc_link._report.summary import targeted_rate
from fmgsc_link._report.tables import readable_required, sentence
from fmgsc_link._scenario.stopping import required_levels

if TYPE_CHECKING:
    from fmgsc_link._report.results import Results


def lead_table(results: "Results") -> pd.DataFrame | None:
    """The one that answers `[required_snr]`: its first net gains, or else its first SNRs."""
    if not list(required_levels(dotted(results.record.records[0].settings))):
        return None
    tables = list(asked_for(results))
    return next((x for x in tables if "net_gain_db" in x), next(iter(tables), None))


def shown_tables(results: "Results") -> Iterator[tuple[str, pd.DataFrame, list[str]]]:
    """For the terminal and the report: a title, the cells, and the sentences below them."""
    for table in asked_for(results):
        notes = [sentence(note) for note in (*table.attrs["notes"], *table.attrs["caveats"])]
        yield table.attrs["title"], readable_required(table), notes


def asked_for(results: "Results") -> Iterator[pd.DataFrame]:
    """The tables of `[required_snr]`; without it, that of the fixed links that cross the target."""
    values = dotted(results.record.records[0].settings)
    table = results.curves().table
    levels = [(y, level) for y, level in required_levels(values) if table[y].notna().any()]
    baseline = values.get("required_snr.baseline")
    for y, level in levels:
        yield required(results, y, level, baseline)
        if baseline and has_powers(results):
            with suppress(FmgscError):  # The curves may differ in their bandwidth.
                yield net_gains(results, y, level, baseline)
    y = targeted_rate(table)
    targets = table[f"target_{y}"].unique()
    if not levels and table["fixed"].all() and len(targets) == 1 and table[y].notna().any():
        frame = required(results, y, targets[0], None)
        if (has_value := frame["snr_db"].notna()).any():
            left_out = (
                f"the points give no such SNR for {(~has_value).sum()} of the {len(frame)} curves; "
                f"{y} = {targets[0]:g} under [required_snr] says why"
            )
            frame.attrs["notes"] = [] if has_value.all() else [left_out]
            yield frame[has_value]
