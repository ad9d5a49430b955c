"""Result columns as curves, one for each scheme and each value of the other swept keys."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fmgsc_link._common import FmgscError
from fmgsc_link._report.style import DASHES, axis_label, curve_styles, finish

Style = dict[str, Any]


@dataclass(frozen=True)
class Curves:
    """Rows to draw. `swept` names the coordinates; schemes of one family look alike."""

    table: pd.DataFrame
    swept: list[str]
    families: Mapping[str, object]

    def where(self, values: Mapping[str, Any]) -> "Curves":
        table = self.table
        for column, wanted in values.items():
            self.require(column)
            table = table[table[column].isin(wanted if isinstance(wanted, list) else [wanted])]
            if table.empty:
                known = self.table[column].drop_duplicates().tolist()
                raise FmgscError(f"no row has {column} = {wanted!r}; the values are {known}")
        return Curves(table, self.swept, self.families)

    def require(self, column: str) -> None:
        if column not in self.table or self.table[column].isna().all():
            known = [name for name in self.table if self.table[name].notna().any()]
            raise FmgscError(f"these results have no values of '{column}'; they have {known}")

    def varying(self) -> list[str]:
        """The coordinates that change within a scheme, the SNR first."""
        spread = self.table.groupby("scheme")[self.swept].nunique().max()
        return [name for name in self.swept if spread[name] > 1]

    def relative(self) -> "Curves":
        """Adds each row's lead over the first scheme at the same point."""
        if self.table["realizations"].nunique() > 1:  # The difference would drown small leads.
            raise FmgscError(
                "a relative rate needs the same draws in all rows: set stop.max_bits = 0"
            )
        shared = [self.table[name] for name in self.swept if name != "groups"]
        first = self.table["rate_gap"].groupby(shared, dropna=False).transform("first")
        lead = 100 * (self.table["rate_gap"] / first - 1)
        return Curves(self.table.assign(rate_relative=lead), self.swept, self.families)

    def default_x(self) -> str:
        return (self.varying() or ["snr_db"])[0]

    def along(self, ax: Axes, x: str | None) -> Iterator[tuple[str, pd.DataFrame, Style]]:
        """Each curve's name, rows and look. Without `x`, each row is a curve."""
        others = [name for name in self.varying() if name != x]
        groups = list(self.table.groupby(["scheme", *others], sort=False, dropna=False))
        taken = len({str(line.get_color()) for line in ax.get_lines() if line.get_gid() == "named"})
        styles = curve_styles([self.families[str(key[0])] for key, _ in groups], taken)
        for (key, rows), style in zip(groups, styles, strict=True):
            details = [f"{name}={value:g}" for name, value in zip(others, key[1:], strict=True)]
            name = ", ".join([str(key[0]), *details]).replace("groups=", "K=")
            yield name, rows.sort_values(x) if x else rows, style | {"gid": "named"}


def _band(ax: Axes, rows: pd.DataFrame, x: str, y: str, color: str) -> None:
    if f"{y}_low" in rows:
        limits = rows[f"{y}_low"], rows[f"{y}_high"]
        ax.vlines(rows[x], *limits, color=color, linewidth=1, zorder=1.9)


def _key(ax: Axes, label: str, **style: Any) -> None:
    plain: Style = {"color": "0.35", "linestyle": "none", "markersize": 5}
    ax.plot([], [], **plain | style, label=label)


def _finish(ax: Axes, x: str, y: str, rows: pd.DataFrame) -> Axes:
    if x == "groups" and rows[x].max() >= 16:
        ax.set_xscale("log", base=2)
        ax.xaxis.set_major_formatter("{x:g}")
    return finish(ax, axis_label(x), axis_label(y))


def plot_column(curves: Curves, ax: Axes, x: str, y: str) -> Axes:
    """Any column, with its interval if it has one."""
    if y in ("ber", "bler"):
        return _plot_error_rate(curves, ax, x, y)
    for i, (name, rows, style) in enumerate(curves.along(ax, x)):
        # Hollow markers that shrink keep curves visible where they coincide.
        style |= {"markerfacecolor": "none", "markersize": max(9 - 1.2 * i, 4)}
        ax.plot(rows[x], rows[y], label=name, **style)
        _band(ax, rows, x, y, style["color"])
    return _finish(ax, x, y, curves.table)


def plot_throughput(curves: Curves, ax: Axes, x: str, admissible: "pd.Series[bool]") -> Axes:
    """Delivered beside predicted. Points that are not `admissible` are hollow."""
    predictions: list[object] = []
    for name, rows, style in curves.along(ax, x):
        predicted = rows["rate_gap"].to_numpy()
        family = curves.families[rows["scheme"].iloc[0]]
        if np.isfinite(predicted).any() and (family, style["color"]) not in predictions:
            predictions.append((family, style["color"]))
            faint: Style = {
                "linestyle": ":",
                "linewidth": 1.2,
                "markersize": 3,
                "alpha": 0.65,
                "gid": None,
            }
            ax.plot(rows[x], predicted, **style | faint)
        good = admissible[rows.index].to_numpy()
        ax.plot(rows[x], rows["throughput"], label=name, markevery=list(good), **style)
        hollow: Style = style | {"linestyle": "none", "markerfacecolor": "white", "gid": None}
        ax.plot(rows[x][~good], rows["throughput"][~good], **hollow)
        _band(ax, rows, x, "throughput", style["color"])
    if predictions:
        _key(ax, "predicted by the gap formula", linestyle=":")
    if not admissible[curves.table.index].all():
        limit = " or the ACLR limit" if curves.table["aclr_db"].notna().any() else ""
        _key(ax, f"hollow: misses the target BER{limit}", marker="o", markerfacecolor="white")
    ax.set_ylim(bottom=0)
    return _finish(ax, x, "throughput", curves.table)


def _plot_error_rate(curves: Curves, ax: Axes, x: str, y: str) -> Axes:
    ax.set_yscale("log")
    for name, rows, style in curves.along(ax, x):
        seen, clean = rows[rows[y] > 0], rows[rows[y] == 0]
        ax.plot(rows[x], rows[y].where(rows[y] > 0), label=name, **style)
        # An interval that rests on one or two errors reaches far down; it must not set the scale.
        seen = seen.assign(**{f"{y}_low": np.maximum(seen[f"{y}_low"], seen[y] / 30)})
        _band(ax, seen, x, y, style["color"])
        ax.plot(
            clean[x],
            clean[f"{y}_high"],
            "v",
            color=style["color"],
            markerfacecolor="none",
            markersize=7,
        )
    if (curves.table[y] == 0).any():
        _key(ax, "no errors: 95% upper bound", marker="v", markerfacecolor="none")
    for target in curves.table["target_ber"].dropna().unique() if y == "ber" else ():
        ax.axhline(target, color="0.35", linestyle=":", linewidth=1.2, label=f"target {target:g}")
    return _finish(ax, x, y, curves.table)


def plot_tradeoff(curves: Curves, ax: Axes, y: str) -> Axes:
    """Rate against mean PAPR, along the swept groups if there are any."""
    along = "groups" if "groups" in curves.varying() else None
    for name, rows, style in curves.along(ax, along):
        line: Style = {} if len(rows) > 1 else {"linestyle": "none", "markersize": 7}
        if line:  # A lone marker has no dashes to tell it from its scheme's other variants.
            line["fillstyle"] = ("full", "none", "left", "top")[DASHES.index(style["linestyle"])]
        ax.plot(rows["papr_mean_db"], rows[y], label=name, **style | line)
        _band(ax, rows, "papr_mean_db", y, style["color"])
        marked = rows if len(rows) > 1 else rows[:0]
        for i, (_, row) in enumerate(marked.iterrows()):
            place = row["papr_mean_db"], row[y]
            text = "K=" * (i == 0) + f"{row['groups']:g}"
            ax.annotate(text, place, xytext=(4, -12), textcoords="offset points", fontsize=8)
    ax.margins(0.08)
    return finish(ax, axis_label("papr_mean_db"), axis_label(y))


def plot_distribution(
    curves: Curves, ax: Axes, data: pd.DataFrame, x: str, y: str, labels: tuple[str, str]
) -> Axes:
    """A curve for each row of the table, from the rows of `data` that carry its index."""
    for i, (name, rows, style) in enumerate(curves.along(ax, None)):
        points = data[data.index == rows.index[0]]
        spacing: Style = {"markevery": (0.02 * i % 0.12, 0.12), "markerfacecolor": "none"}
        ax.plot(points[x], points[y], label=name, **style | spacing)
    return finish(ax, *labels)


def plot_gap(calibration: pd.DataFrame, ax: Axes, assumed_db: list[float]) -> Axes:
    """The measured gap of each order and code rate, against its spectral efficiency."""
    names = ["code", "codeword_bits", "interleaver", "target_ber"]
    names = [name for name in names if name == "code" or calibration[name].nunique() > 1]
    groups = list(calibration.groupby([*names, "code_rate"], sort=False, dropna=False))
    for (key, rows), style in zip(groups, curve_styles(range(len(groups))), strict=True):
        label = f"{', '.join(map(str, key[:-1]))}, rate {key[-1]}"
        ax.plot(rows["efficiency"], rows["gap_db"], label=label, markerfacecolor="none", **style)
    for gap_db in assumed_db:
        ax.axhline(gap_db, color="0.35", linestyle=":", label=f"assumed gap, {gap_db:g} dB")
    return finish(ax, "Spectral efficiency (bit/s/Hz)", "Measured gap to capacity (dB)")
