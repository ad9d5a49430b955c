"""Result columns as curves, one for each scheme and each value of the other swept keys."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, MaxNLocator

from fmgsc_link._common import FmgscError
from fmgsc_link._report.style import COLORS, axis_label, curve_style, finish
from fmgsc_link._report.summary import curve_name, most_unequal
from fmgsc_link._report.tables import swept_keys
from fmgsc_link._results.charts import Chart

Style = dict[str, Any]
_UNDER_LIMIT_DB, _MOST_TICKS = 25, 12
_MEASURED_BY = {"rate_gap": "rate", "papr_mean_db": "papr", "ber": "link", "throughput": "link"}


@dataclass(frozen=True)
class Curves:
    """Rows to draw.

    Attributes:
        table: The rows, with the columns `admissible`, `fixed` and `breaks_limit` added.
        swept: The coordinates, the SNR or Eb/N0 first.
        looks: For each scheme of the whole result, so that it looks the same in every figure.
        style: The user's arguments for the lines.
    """

    table: pd.DataFrame
    swept: list[str]
    looks: Mapping[str, tuple[int, int | None]]
    style: Style = field(default_factory=dict)

    def where(self, values: Mapping[str, Any]) -> "Curves":
        """The rows with these values. A name that is no column but a line's property is style."""
        table = self.table
        style = dict(self.style)
        for column, wanted in values.items():
            if column not in table and hasattr(Line2D, f"set_{column}"):
                style |= normalize_kwargs({column: wanted}, Line2D)
                continue
            self.require(column)
            table = table[table[column].isin(wanted if isinstance(wanted, list) else [wanted])]
            if table.empty:
                known = self.table[column].drop_duplicates().tolist()
                raise FmgscError(f"no row has {column} = {wanted!r}; the values are {known}")
        return replace(self, table=table, style=style)

    def require(self, column: str) -> None:
        if column not in self.table or self.table[column].isna().all():
            known = self.table.drop(
                columns=["admissible", "fixed", "breaks_limit"], errors="ignore"
            ).dropna(axis=1, how="all")
            hint = f"they have {list(known)}"
            if str(column).lower() in known:
                hint = f"did you mean '{column.lower()}'?"
            elif column in _MEASURED_BY:
                hint = f'they need "{_MEASURED_BY[column]}" in measure'
            raise FmgscError(f"these results have no values of '{column}'; {hint}")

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
        return replace(self, table=self.table.assign(rate_relative=lead))

    def default_x(self) -> str:
        return (self.varying() or self.swept)[0]

    def along(self, ax: Axes, x: str | None) -> Iterator[tuple[pd.DataFrame, Style]]:
        """Each curve's rows, and its label and look. Without `x`, each row is a curve."""
        along = self.swept[0] if x in ("snr_db", "ebno_db") else x
        others = [name for name in self.varying() if name != along]
        groups = self.table.groupby(["scheme", *others], sort=False, dropna=False)
        drawn = [line for line in ax.get_lines() if line.get_gid() == "named"]
        for i, (key, rows) in enumerate(groups):
            label = curve_name(rows.iloc[0], others).replace("groups=", "K=")
            style = curve_style(*self.looks[str(key[0])])
            if others or any(line.get_color() == style["color"] for line in drawn):
                other = curve_style(i + len(drawn))
                names = ["color", "linestyle"] + ["marker"] * (
                    len(groups) + len(drawn) > len(COLORS)
                )
                style |= {name: other[name] for name in names}
            if "label" in self.style and len(groups) > 1:
                label = f"{self.style['label']}: {label}"
            else:
                label = self.style.get("label", label)
            if x and x != "groups" and rows[x].isna().all():  # It is the same at all values of x.
                rows = pd.concat([rows.assign(**{x: at}) for at in self.table[x].dropna().unique()])
            yield (
                rows.sort_values(x) if x else rows,
                style | self.style | {"label": label, "gid": "named"},
            )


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
    elif (rows[x].dropna() % 1 == 0).all() and not x.endswith("_db"):  # Counts, such as antennas.
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if y == "throughput_bps":
        ax.yaxis.set_major_formatter(EngFormatter())
    return finish(ax, axis_label(x), axis_label(y))


def _with_verdicts(ax: Axes, rows: pd.DataFrame, x: str, y: str, style: Style) -> None:
    """A throughput's marker is hollow where the point misses its target. No other is hollow."""
    good = (rows["admissible"] | rows["fixed"]).to_numpy() | (not y.startswith("throughput"))
    marked: Style = {} if good.all() else {"markevery": list(good)}
    ax.plot(rows[x], rows[y], **marked | style)
    if not good.all():
        hollow: Style = {"linestyle": "none", "markerfacecolor": "white", "gid": None, "label": "_"}
        ax.plot(rows[x][~good], rows[y][~good], **style | hollow)
        limit = " or breaks a limit" * bool(rows["aclr_db"].notna().any())
        _key(ax, f"hollow: misses the target{limit}", marker="o", markerfacecolor="white")
    _band(ax, rows, x, y, style["color"])


def plot_column(curves: Curves, ax: Axes, x: str, y: str) -> Axes:
    """Any column, with its interval if it has one."""
    for i, (rows, style) in enumerate(curves.along(ax, x)):
        if "markersize" not in curves.style:  # Smaller ones stay visible where they coincide.
            style["markersize"] *= max(1.5 - 0.2 * i, 0.8)
        _with_verdicts(ax, rows, x, y, style)
    return _finish(ax, x, y, curves.table)


def plot_throughput(curves: Curves, ax: Axes, x: str) -> Axes:
    """Delivered beside predicted."""
    predictions: list[object] = []
    for rows, style in curves.along(ax, x):
        predicted = rows["rate_gap"].round(1).tolist(), style["color"]
        if rows["rate_gap"].notna().any() and predicted not in predictions:
            predictions.append(predicted)
            look: Style = {"linestyle": ":"}
            if len(rows) == 1:  # A line through one point would not show.
                look = {"linestyle": "none", "marker": "_", "markersize": 14}
            ax.plot(rows[x], rows["rate_gap"], color=style["color"], lw=style["linewidth"], **look)
            _key(ax, "predicted by the gap formula", **look)
        _with_verdicts(ax, rows, x, "throughput", style)
    ax.set_ylim(0, 1.05 * ax.dataLim.ymax or 1)
    return _finish(ax, x, "throughput", curves.table)


def plot_error_rate(curves: Curves, ax: Axes, x: str, y: str, theory: Callable[[int], Any]) -> Axes:
    """`theory` gives, for a row's index, None or a closed form's name and function."""
    ax.set_yscale("log")
    for rows, style in curves.along(ax, x):
        seen, clean = rows[rows[y] > 0], rows[rows[y] == 0]
        ax.plot(rows[x], rows[y].where(rows[y] > 0), **style)
        # An interval that rests on one or two errors reaches far down; it must not set the scale.
        seen = seen.assign(**{f"{y}_low": np.maximum(seen[f"{y}_low"], seen[y] / 30)})
        _band(ax, seen, x, y, style["color"])
        if len(clean):
            ax.plot(
                clean[x],
                clean[f"{y}_high"],
                "v",
                color=style["color"],
                markersize=style["markersize"],
            )
            _key(ax, f"no {'outage' if y == 'outage' else 'errors'}: 95% upper bound", marker="v")
        if (
            y == "ber"
            and x in ("snr_db", "ebno_db")
            and len(seen)
            and (form := theory(rows.index[0]))
        ):
            fine = np.linspace(rows[x].min(), rows[x].max(), 100)
            values = form[1](fine + rows["snr_db"].iloc[0] - rows[x].iloc[0])
            shown = (values < 0.5) & (values > seen[y].min() / 3)
            look: Style = {
                "color": "0.6",
                "linestyle": "-" if "closed" in form[0] else "-.",
                "linewidth": 0.8,
            }
            ax.plot(fine[shown], values[shown], **look, zorder=2.1, label=form[0])
    if y != "outage" and (pair := most_unequal(curves.table, curves.swept)) is not None:
        least, most = pair["rate_sent"]
        _key(ax, f"unequal rates: {least:.2f} to {most:.2f} bit/s/Hz")
    # A fixed order aims at no target, so its line is drawn only where the curves reach it.
    targets = curves.table.get(f"target_{y}", curves.table[y] * np.nan)
    aimed = ~curves.table["fixed"] | (targets >= curves.table[y][curves.table[y] > 0].min())
    for target in targets[aimed].dropna().unique():
        ax.axhline(target, color="0.35", linestyle=":", linewidth=1.2, label=f"target {target:g}")
    return _finish(ax, x, y, curves.table)


def plot_tradeoff(curves: Curves, ax: Axes, y: str) -> Axes:
    """Rate against mean PAPR, along the swept groups if there are any."""
    along = "groups" if "groups" in curves.varying() else None
    for number, (rows, style) in enumerate(curves.along(ax, along)):
        lone: Style = {"linestyle": "none", "markersize": 1.4 * style["markersize"]}
        lone["marker"] = curve_style(number)["marker"]  # A point has no dashes to tell variants by.
        _with_verdicts(
            ax,
            rows,
            "papr_mean_db",
            y,
            style | (lone if len(rows) == 1 else {}) | curves.style | {"label": style["label"]},
        )
        for i, (_, row) in enumerate(rows.iterrows() if len(rows) > 1 else ()):
            place = (row["papr_mean_db"], row[y])
            text = "K=" * (i == 0) + f"{row['groups']:g}"
            ax.annotate(text, place, xytext=(4, -12), textcoords="offset points", fontsize="small")
    ax.margins(0.08)
    return finish(ax, axis_label("papr_mean_db"), axis_label(y))


def _few_markers(curve: int) -> Style:
    """For a dense curve. Each curve has them at other places."""
    return {"markevery": (0.02 * curve % 0.12, 0.12)}


def plot_distribution(
    curves: Curves, ax: Axes, data: pd.DataFrame, x: str, y: str, labels: tuple[str, str]
) -> Axes:
    """A curve for each row of the table, from the rows of `data` that carry its index."""
    for i, (rows, style) in enumerate(curves.along(ax, None)):
        points = data[data.index == rows.index[0]]
        ax.plot(points[x], points[y], **_few_markers(i) | style)
    return finish(ax, *labels)


def plot_gap(calibration: pd.DataFrame, ax: Axes, assumed_db: list[float]) -> Axes:
    """The measured gap of each order and code rate, against its spectral efficiency."""
    names = ["code", "codeword_bits", "interleaver", "target_ber", "target_bler"]
    names = [x for x in names if x == "code" or (x in calibration and calibration[x].nunique() > 1)]
    groups = calibration.groupby([*names, "code_rate"], sort=False, dropna=False)
    for i, (key, rows) in enumerate(groups):
        label = f"{', '.join(str(part) for part in key[:-1] if pd.notna(part))}, rate {key[-1]}"
        ax.plot(rows["efficiency"], rows["gap_db"], label=label, **curve_style(i))
    for gap_db in assumed_db:
        ax.axhline(gap_db, color="0.35", linestyle=":", label=f"assumed gap, {gap_db:g} dB")
    return finish(ax, "Spectral efficiency (bit/s/Hz)", "Measured gap to capacity (dB)")


def plot_charts(curves: Curves, ax: Axes, charts: Mapping[int, Chart]) -> Axes:
    """The chart of each row that has one, with its limit."""
    drawn = [
        (charts[rows.index[0]], style)
        for rows, style in curves.along(ax, None)
        if rows.index[0] in charts
    ]
    for i, (chart, style) in enumerate(drawn):
        ax.plot(chart.x, chart.y, **_few_markers(i) | style)
        for edge in chart.edges:
            ax.axvline(edge, color="0.6", linewidth=0.8)
    if limited := [chart for chart, _ in drawn if np.isfinite(chart.limit).any()]:
        for chart in limited:
            ax.plot(chart.x, chart.limit, color="0.2", linestyle=":", linewidth=1.6, label="limit")
        lowest = min(np.nanmin(chart.limit) for chart in limited)
        ax.set_ylim(bottom=max(ax.get_ylim()[0], lowest - _UNDER_LIMIT_DB))
    return finish(ax, drawn[0][0].x_label, drawn[0][0].y_label)


def plot_map(curves: Curves, ax: Axes, x: str, y: str, z: str, span: tuple[float, float]) -> Axes:
    """A cell for each pair of swept values, in the colour of `z`, on a scale of this `span`."""
    cells = curves.table.pivot(index=y, columns=x, values=z).astype(float)
    image = ax.pcolormesh(cells.to_numpy(), vmin=span[0], vmax=span[1], cmap="viridis")
    for axis, values in (ax.xaxis, cells.columns), (ax.yaxis, cells.index):
        places = np.arange(len(values))[:: -(-len(values) // _MOST_TICKS)]
        axis.set_ticks(places + 0.5, [f"{value:g}" for value in values[places]])
    ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=axis_label(z))
    ax.set(xlabel=axis_label(x), ylabel=axis_label(y))
    return ax


def plot_net_gain(table: pd.DataFrame, ax: Axes) -> Axes:
    """A row for each curve: bars for the two gains, and their sum with its interval."""
    keys = [key for key in swept_keys(table) if table[key].nunique() > 1]
    names = [curve_name(row, keys) for _, row in table.iterrows()]
    places = np.arange(len(table))
    ax.barh(places - 0.18, table["power_gain_db"], 0.36, color=COLORS[6], label="power gain")
    ax.barh(places + 0.18, table["snr_gain_db"], 0.36, color=COLORS[5], label="SNR gain")
    ax.hlines(places, table["net_gain_db_low"], table["net_gain_db_high"], color="k")
    ax.plot(table["net_gain_db"], places, "D", color="k", markersize=5, label="net gain")
    ax.axvline(0, color="0.35", linewidth=0.8)
    ax.set_yticks(places, names, parse_math=False, fontsize="small")
    ax.set(xlabel="Gain (dB)", ylim=(len(table) - 0.4, -0.6))
    ax.set_title(table.attrs["title"], fontsize="medium", parse_math=False)
    ax.grid(True, axis="x", color="0.88", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.legend(fontsize="small")
    return ax
