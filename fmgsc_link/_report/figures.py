"""The figures of a report: which there are, what they say, and how they are split into panels."""

import io
import re
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.layout_engine import ConstrainedLayoutEngine

from fmgsc_link._report.asked import lead_table
from fmgsc_link._report.brief import middle
from fmgsc_link._report.curves import Curves, plot_net_gain
from fmgsc_link._report.style import (
    PaperFigure,
    axis_label,
    curve_style,
    drawn_columns,
    finish,
    held_at,
)
from fmgsc_link._results.charts import SPECTRUM, Chart
from fmgsc_link._text import file_name

if TYPE_CHECKING:
    from fmgsc_link._report.results import Results

Panel = Callable[[Axes], object]
_MOST_CURVES = 6
_MOST_PANELS = 4
_MOST_ROWS = 14

# For each file, a title, and a caption that says how to read the figure.
TEXTS = {
    "net_gain": (
        "Net gain",
        "The extra power that a waveform may send within the limits, less the extra SNR that it "
        "needs. Right of 0 is better than the baseline. Lines are 95% intervals.",
    ),
    "throughput": (
        "Delivered throughput",
        "Only codewords without an error count. A dotted line is the gap formula's "
        "prediction for the curve of its colour. Vertical bars are 95% intervals.",
    ),
    "ber": (
        "Bit error rate",
        "With a fixed order, the BER falls as the SNR rises. An adaptive link spends more "
        "SNR on a higher rate, so its BER has no such waterfall: it should stay under the "
        "dotted target.",
    ),
    "bler": (
        "Codeword error rate",
        "The share of codewords with any error. It should stay under the dotted target.",
    ),
    "tradeoff": (
        "Rate against PAPR",
        "Up and to the left is better: more rate, with lower peaks for the amplifier.",
    ),
    "rate": (
        "Predicted rate",
        "The gap formula on an ideal link, averaged over the draws. No bit was sent for it.",
    ),
    "rate_quantized": (
        "Predicted rate, in steps",
        "The gap formula, rounded down to whole bits a symbol at the code's rate.",
    ),
    "rate_relative": (
        "Predicted rate, relative",
        "Each scheme's lead over the first, on the same draws.",
    ),
    "papr": (
        "Mean PAPR",
        "A block's peak power over its mean power, after pulse shaping. Lower is better.",
    ),
    "papr_ccdf": (
        "Distribution of the PAPR",
        "The share of blocks whose PAPR is above each level. Further left is better.",
    ),
    "aclr": (
        "Leakage into the next channel",
        "The power in the channel over that in its worse neighbour. Higher is better.",
    ),
    "evm": (
        "Distortion by the amplifier",
        "The power of its error over that of the signal. Lower is better.",
    ),
    "spectrum": (
        "Spectrum of the signal that is sent",
        "What lies beside the central band disturbs the neighbouring channels.",
    ),
    "gap": (
        "The code's measured gap",
        "How much more SINR than the capacity each order and code rate needs for the target.",
    ),
    "channel": (
        "The channel",
        "The gain of the first draws over the used subcarriers, and the mean power of any taps.",
    ),
}
_OF_A_METRIC = "The metric's mean over the draws, with its 95% interval."
_LONGEST_NAME = 60  # Of a figure's file. The keys and metrics in it come from the store.
_COLUMNS = {"rate": "rate_gap", "papr": "papr_mean_db", "aclr": "aclr_db", "evm": "evm_db"}


class Sketch(NamedTuple):
    """A figure before it is drawn. `name` is its file's."""

    name: str
    title: str
    caption: str
    panels: list[Panel]


def _splits(curves: Curves, x: str | None) -> list[tuple[str, dict[str, Any]]]:
    """Titles and choices of rows, such that no panel has too many curves."""
    table = curves.table
    others = [name for name in curves.varying() if name != x]
    labels = list(dict.fromkeys(table["scheme"]))
    if len(table.drop_duplicates(["scheme", *others])) <= _MOST_CURVES:
        return [("", {})]
    others = [name for name in others if name != "groups" or x is None]
    if (
        others
        and len(labels) <= _MOST_CURVES
        and table[others[0]].nunique() <= _MOST_PANELS
        and table[others[0]].notna().all()
    ):
        places = [
            middle(table, others) | {others[0]: value} for value in sorted(set(table[others[0]]))
        ]
        return [(_title(place), place) for place in places]
    # Holding the groups at one value would drop SC-FDE and OFDM, which have their own.
    held = middle(table, [name for name in others if name != "groups"])
    variants: dict[str, list[str]] = {}
    for label in dict.fromkeys(curves.where(held).table["scheme"]):
        _, comma, variant = label.partition(", ") if "(" in label else label.rpartition(", ")
        variants.setdefault(variant if comma else "", []).append(label)
    if (
        not 1 < len(variants) <= _MOST_PANELS
        or min(map(len, variants.values())) < 2
        or len(labels) <= _MOST_CURVES
    ):
        kept = [label for some in variants.values() for label in some]
        kept.sort(key=labels.index)
        parts = np.array_split(np.arange(len(kept)), -(-len(kept) // _MOST_CURVES))
        return [(_title(held), held | {"scheme": [kept[i] for i in part]}) for part in parts]
    return [
        (", ".join(filter(None, [name, _title(held)])), held | {"scheme": some})
        for name, some in variants.items()
    ]


def _title(place: Mapping[str, Any]) -> str:
    return ", ".join(held_at(name, value) for name, value in place.items())


def _panels(
    curves: Curves, column: str, plot: Callable[..., Axes], x: str | None, fixed: dict[str, Any]
) -> list[Panel]:
    def draw(title: str, where: dict[str, Any], ax: Axes) -> None:
        plot(ax, **fixed | where)
        title = ", ".join(filter(None, [title, _title(fixed)])) or ax.get_title()
        ax.set_title(title, fontsize="medium", parse_math=False)

    curves = curves.where(fixed)
    splits = [(t, w) for t, w in _splits(curves, x) if curves.where(w).table[column].notna().any()]
    shown = {curves.where(w).table[column].to_numpy().tobytes() for _, w in splits}
    if len(shown) == 1 < len(splits):  # As with a prediction, which no loading rule changes.
        splits = splits[:1]
    return [partial(draw, *split) for split in splits]


def _of_parts(results: "Results") -> Iterator[Sketch]:
    """The maps that the parts' columns ask for, and the parts' charts."""
    curves, records = results.curves(), results.record.records
    table, keys = curves.table, [name for name in curves.varying() if name != curves.swept[0]]
    for z, column in drawn_columns(table, "map").items():
        sizes = table[table[z].notna()].groupby("scheme", sort=False)[keys].nunique()
        mapped: Iterable[str] = sizes.index[(sizes > 1).sum(axis=1) == 2] if keys else []
        if maps := [partial(results.plot_map, z, scheme=label) for label in mapped]:
            yield Sketch(f"metric_map_{file_name(z)}", axis_label(z), column.text, list(maps))
    charts = {name: Chart(*x) for record in records for name, x in (record.charts or {}).items()}
    for name, chart in charts.items():
        having = table[[name in (record.charts or ()) for record in records]]
        held = middle(having, [key for key in curves.varying() if having[key].notna().all()])
        having = having[(having[list(held)] == pd.Series(held)).all(axis=1)]
        plot = partial(results.plot_chart, name)
        panels = [
            partial(_titled, plot, _title(held), held | {"scheme": list(labels)})
            for labels in np.array_split(
                having["scheme"].unique(), -(-having["scheme"].nunique() // _MOST_CURVES)
            )
        ]
        yield Sketch(f"metric_{file_name(name)}", chart.title, chart.caption, list(panels))


def _titled(plot: Callable[..., Axes], title: str, where: dict[str, Any], ax: Axes) -> None:
    plot(ax, **where).set_title(title, fontsize="medium", parse_math=False)


def figures_of(results: "Results") -> Iterator[Sketch]:
    """Each measured column against each swept key, and then the figures of single points."""
    curves = results.curves()
    table, varying = curves.table, curves.varying()
    if not table["realizations"].any():
        return
    names = [
        "throughput",
        "ber",
        *["bler"] * bool(table["target_bler"].notna().any()),
        "rate",
        "rate_quantized",
        "papr",
        "aclr",
        "evm",
    ]
    if table["fixed"].all():  # Then the BER is what the run is about.
        names[:2] = "ber", "throughput"
    lead = lead_table(results)
    if lead is not None:  # What was asked for comes first.
        names = list(dict.fromkeys([lead.attrs["y"], *names]))
        if "net_gain_db" in lead:
            yield Sketch("net_gain", *TEXTS["net_gain"], [partial(plot_net_gain, lead)])
    yield from _of_parts(results)
    of_parts = drawn_columns(table, "curve") if len(varying) == 1 and varying != ["snr_db"] else {}
    columns = {name: _COLUMNS.get(name, name) for name in names}
    columns |= {f"metric_{x}": x for x in (*of_parts, *results.metrics)}
    for i, x in enumerate(varying or curves.swept[:1]):
        for name, column in columns.items():
            plot = (
                results.plot_throughput if name == "throughput" else partial(results.plot, column)
            )
            caption = of_parts[column].text if column in of_parts else _OF_A_METRIC
            title, caption = TEXTS.get(name, (axis_label(column), caption))
            if panels := _panels(curves, column, partial(plot, x=x), x, {}):
                yield Sketch(
                    re.sub(r"[^\w.-]", "-", name + f"_vs_{x}" * bool(i))[:_LONGEST_NAME],
                    title + f", by {axis_label(x)}" * bool(i),
                    caption,
                    panels,
                )
    single = middle(table, [name for name in varying if name != "groups"])
    extra = dict[str, list[Panel]]()
    same_draws = table["realizations"].nunique() == 1 and table["bits"].isna().all()
    if same_draws and table["rate_gap"].notna().any() and table["scheme"].nunique() > 1:
        extra["rate_relative"] = [
            partial(results.plot_rate, relative=True, **middle(table, varying[1:]))
        ]
    if table[["rate_gap", "throughput"]].notna().any(axis=None):
        panels = _panels(curves, "papr_mean_db", results.plot_tradeoff, "groups", single)
        if len(panels) > 1 and "groups" not in varying:  # Single points compare best side by side.
            panels = [partial(results.plot_tradeoff, **single)]
        extra["tradeoff"] = panels
    extra["papr_ccdf"] = _panels(curves, "papr_mean_db", results.plot_papr_ccdf, None, single)
    if not any(SPECTRUM in (record.charts or ()) for record in results.record.records):
        extra["spectrum"] = _panels(curves, "aclr_db", results.plot_spectrum, None, single)
    extra["gap"] = [results.plot_gap] * (not results.calibration.empty)
    extra["channel"] = channel_panels(results.record.channels)
    yield from (Sketch(name, *TEXTS[name], panels) for name, panels in extra.items() if panels)


_DEEPEST_DB = 60  # What lies further under a figure's top is drawn there.


def channel_panels(channels: list[dict[str, Any]]) -> list[Panel]:
    """Each channel's profile and response, and any noise shape and mask, from `channel_facts`."""

    def profile(facts: dict[str, Any], ax: Axes) -> None:
        floor = max(min(facts["powers_db"]) - 5, max(facts["powers_db"]) - _DEEPEST_DB)
        ax.stem(
            facts["delays_ns"], np.maximum(facts["powers_db"], floor), bottom=floor, basefmt="none"
        )
        ax.set_ylim(bottom=floor)
        finish(ax, "Delay (ns)", "Mean power (dB)")

    def response(facts: dict[str, Any], ax: Axes) -> None:
        for draw, gains in enumerate(facts["gains_db"]):
            ax.plot(
                facts["subcarriers"], gains, label=f"draw {draw}", markevery=[], **curve_style(draw)
            )
        ax.set_title(textwrap.fill(facts["text"], 60), fontsize="small", parse_math=False)
        finish(ax, "Subcarrier", "Gain (dB)")

    def level(facts: dict[str, Any], name: str, ax: Axes) -> None:
        levels = np.array(facts["levels_db"][name])
        ax.step(facts["subcarriers"], levels.clip(levels.max() - _DEEPEST_DB), where="mid")
        finish(ax, "Subcarrier", f"{name} (dB)")

    return [
        panel
        for facts in channels
        for panel in [partial(response, facts)]
        + [partial(profile, facts)] * facts.get("has_delays", True)
        + [partial(level, facts, name) for name in facts.get("levels_db", ())]
    ]


def render(panels: list[Panel], forms: Iterable[str] = ("png", "pdf")) -> dict[str, bytes]:
    """The figure as files. Panels stand in rows of two; those of one y label share a scale."""
    columns = min(len(panels), 2)
    rows = -(-len(panels) // 2)
    figure = PaperFigure(figsize=(6.4 if columns == 1 else 11, 4.4 * rows), dpi=150)
    figure.set_layout_engine("none")
    for i, panel in enumerate(panels):
        panel(figure.add_subplot(rows, columns, i + 1))
    for ax in (ax for ax in figure.axes if ax.get_ylabel() and ax.get_lines()):
        limits = [
            other.get_ylim() for other in figure.axes if other.get_ylabel() == ax.get_ylabel()
        ]
        ax.set_ylim(np.min(limits), np.max(limits))
    legends = [
        legend for ax in figure.axes if (legend := ax.get_legend()) and not legend.get_frame_on()
    ]
    if legends:  # They stand below the axes.
        figure.set_figheight(rows * (4.6 + 0.1 * min(max(len(x.get_texts()) for x in legends), 48)))
    if (ticks := len(figure.axes[0].get_yticks())) > _MOST_ROWS:  # A row for each curve.
        figure.set_figheight(figure.get_figheight() * ticks / _MOST_ROWS)
    files = {}
    undated = {"png": {"Software": None}, "pdf": {"CreationDate": None}}
    with warnings.catch_warnings():  # A glyph that the font lacks shows as a box.
        warnings.simplefilter("ignore", UserWarning)
        # A figure that had a layout engine of its own would be drawn twice for each file.
        ConstrainedLayoutEngine().execute(figure)
        for form in forms:
            content = io.BytesIO()
            figure.savefig(content, format=form, dpi=150, metadata=undated.get(form))
            files[form] = content.getvalue()
    return files
