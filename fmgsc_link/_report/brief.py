"""The answer of a run in a few lines: a small table, and what it means."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fmgsc_link._report.asked import lead_table
from fmgsc_link._report.curves import Curves
from fmgsc_link._report.required import required
from fmgsc_link._report.style import axis_label, drawn_columns, name_and_unit
from fmgsc_link._report.summary import curve_name, targeted_rate
from fmgsc_link._results.intervals import ERROR_RATES, misses_target

if TYPE_CHECKING:
    from fmgsc_link._report.results import Results

_MOST_COLUMNS = 4
_MOST_ROWS = 24


def middle(table: pd.DataFrame, names: Iterable[str]) -> dict[str, Any]:
    """The middle value of each of these columns, among the rows that have those before.

    Only the values that most schemes share count, since a search gives each scheme its own SNRs.
    """
    found = {}
    for name in names:
        schemes = table["scheme"].groupby(table[name]).nunique()
        if options := schemes.index[schemes == schemes.max()].tolist():
            found[name] = options[len(options) // 2]
            table = table[table[name].isna() | (table[name] == found[name])]
    return found


def _lead(table: pd.DataFrame) -> str | None:
    """The column that the run is about."""
    names = ["bler" if table["target_bler"].notna().all() else "ber"] * bool(table["fixed"].all())
    names += ["throughput", *drawn_columns(table, "curve")]
    return next((x for x in (*names, "rate_gap", "papr_mean_db") if table[x].notna().any()), None)


def _few(values: "pd.Series[float]") -> list[float]:
    levels = sorted(set(values.dropna()))
    return [
        levels[round(i)] for i in np.linspace(0, len(levels) - 1, min(len(levels), _MOST_COLUMNS))
    ]


def brief_table(curves: Curves) -> tuple[str, pd.DataFrame] | None:
    """A heading, and each curve's values at a few places; None if the full table is short."""
    x, y = curves.default_x(), _lead(curves.table)
    if y is None or len(curves.table) <= _MOST_ROWS:
        return None
    others = [name for name in curves.varying() if name != x]
    rows = dict[str, dict[str, str]]()
    held = (
        middle(curves.table, others)
        if len(curves.table.drop_duplicates(["scheme", *others])) > _MOST_ROWS
        else {}
    )
    table = curves.where(held).table
    levels = _few(table[x])
    unit = " dB" * x.endswith("_db")
    paprs = dict[str, str]()
    place = levels[len(levels) // 2] if levels else None
    for _, row in table[table[x].isin(levels)].iterrows():
        label = curve_name(row, others)
        rows.setdefault(label, {})[f"{row[x]:g}{unit}"] = _cell(row, y)
        if y in ("throughput", "rate_gap") and row[x] == place and pd.notna(row["papr_mean_db"]):
            paprs[label] = f"{row['papr_mean_db']:.1f}"
    heading = axis_label(y)
    if y == "throughput":
        heading = (
            "Predicted / delivered throughput" if table["rate_gap"].notna().any() else "Throughput"
        )
        heading += " (bit/s/Hz)"
    cells = pd.DataFrame.from_dict(rows, orient="index")
    heading += f", by {axis_label(x)}"
    if paprs:
        cells["PAPR"] = pd.Series(paprs)
        heading += f"; mean PAPR (dB) at {place:g}{unit}"
    return heading, cells.fillna("").reset_index(names="scheme")


def _cell(row: Any, y: str) -> str:
    if pd.isna(row[y]):
        return ""
    if y in ERROR_RATES:
        return f"{row[y]:.1e}" if row[y] else f"<{row[f'{y}_high']:.1e}"
    if y != "throughput":
        return f"{row[y]:.2f}"
    return (
        f"{row['rate_gap']:.2f} / " * bool(pd.notna(row["rate_gap"]))
        + f"{row[y]:.2f}"
        + " *"[bool(misses_target(row))]
    )


def _trade(results: "Results", rows: pd.DataFrame, where: str) -> list[str]:
    """What the best FMG-SC of these rows gains over SC-FDE and gives up to OFDM."""
    kinds = [str(results.record.records[i].settings["scheme"]["type"]) for i in rows.index]
    best = rows.assign(kind=kinds).sort_values("throughput").groupby("kind").last()
    if not {"fmg-sc", "sc-fde", "ofdm"} <= {*best.index} or best["fixed"].any():
        return []
    ours, single, multi = (best.loc[kind].to_dict() for kind in ("fmg-sc", "sc-fde", "ofdm"))
    gains = [
        required(results, "throughput", ours["throughput"], other["scheme"])
        .set_index("scheme")["gain_db"]
        .loc[ours["scheme"]]
        for other in (single, multi)
    ]
    if not np.isfinite(gains).all():
        return []
    over, under = (f"{abs(x):.1f} dB {'less' if x > 0 else 'more'}" for x in gains)
    sentences = [
        f"At {where}, {ours['scheme']} delivers {ours['throughput']:.2f} bit/s/Hz. For that, it "
        f"needs {over} SNR than SC-FDE, and {under} than OFDM."
    ]
    if pd.notna(ours["papr_mean_db"]):
        sentences.append(
            f"Its mean PAPR is {ours['papr_mean_db']:.1f} dB, against {single['papr_mean_db']:.1f} "
            f"for SC-FDE and {multi['papr_mean_db']:.1f} for OFDM."
        )
    return sentences


def _span(table: pd.DataFrame, column: str, subject: str, unit: str) -> list[str]:
    """A sentence on the least and the most of a column, if it has values."""
    rows = table[table[column].notna()].sort_values(column)
    ends = [f"{row[column]:.1f} {unit} ({row['scheme']})" for _, row in rows.iterrows()]
    text = f"from {ends[0]} to {ends[-1]}" if ends[1:] else "".join(ends)
    return [f"{subject} {text}."] if ends else []


def answer(results: "Results") -> list[str]:
    """A few sentences on who does best in the middle of the sweep, and on the target."""
    curves = results.curves()
    x = curves.default_x()
    y = _lead(curves.table)
    table = curves.table
    if y is None or table[x].isna().all():
        return []
    if (asked := lead_table(results)) is not None:
        column = next(name for name in ("net_gain_db", curves.swept[0]) if name in asked)
        if sentences := _span(
            asked, column, f"{asked.attrs['title'].partition(', and')[0]}:", "dB"
        ):
            return sentences
    if y in drawn_columns(table, "curve"):
        name, unit = name_and_unit(y)
        return _span(table, y, f"The {name.lower()}:", unit)
    levels = _few(table[x])
    place = middle(table, [name for name in curves.varying() if name not in (x, "groups")])
    place = {x: levels[len(levels) // 2]} | place
    where = " and ".join(
        f"{v:g} dB" if k == curves.swept[0] else f"{k} = {v:g}" for k, v in place.items()
    )
    here = table[(table[list(place)] == pd.Series(place)).all(axis=1) & table[y].notna()]
    missed = table[misses_target(table) & ~table["fixed"]]
    sentences = []
    good = here.drop(missed.index, errors="ignore") if y == "throughput" else here
    is_by_snr = y == "throughput" and curves.varying() == curves.swept[:1] and len(good) > 2
    if is_by_snr and (sentences := _trade(results, good, where)):
        if (predicted := good["rate_gap"].sum()) > 0:
            share = good["throughput"].sum() / predicted
            who = "The schemes that hold their target"
            sentences.append(f"{who} deliver {share:.0%} of what the gap formula predicts.")
    elif len(good):
        rows = good.sort_values(y, ascending=y in (*ERROR_RATES, "papr_mean_db")).iloc[
            [0, -1][: len(good)]
        ]
        values = [
            _cell(row, y) if y in ERROR_RATES else f"{row[y]:.2f}" for _, row in rows.iterrows()
        ]
        ends = " to ".join(
            f"{value} ({label})" for value, label in zip(values, rows["scheme"], strict=True)
        )
        among = " with no miss of the target" * (len(good) < len(here))
        what = {
            "throughput": "throughput in bit/s/Hz",
            "ber": "BER",
            "bler": "BLER",
            "rate_gap": "predicted rate in bit/s/Hz",
        }
        verb = "runs from" if len(good) > 1 else "is"
        sentences.append(f"At {where}, the {what.get(y, 'mean PAPR in dB')}{among} {verb} {ends}.")
        shares = (good["throughput"] / good["rate_gap"].where(good["rate_gap"] > 0)).dropna()
        if y == "throughput" and len(shares):
            span = " to ".join(
                dict.fromkeys(f"{share:.0%}" for share in (shares.min(), shares.max()))
            )
            sentences.append(f"That is {span} of what the gap formula predicts.")
    if len(missed):
        rate = targeted_rate(missed)
        sentences.append(
            f"{missed['scheme'].nunique()} of the {table['scheme'].nunique()} schemes miss "
            f"their target error rate at some points (*), with a {rate.upper()} of up to "
            f"{missed[rate].max():.0e}; only right codewords count as delivered."
        )
    return sentences
