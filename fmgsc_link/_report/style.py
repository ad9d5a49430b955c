"""How curves and axes look. What the user has set in matplotlib's rcParams comes first."""

import itertools
from collections.abc import Mapping
from typing import Any

import matplotlib as mpl
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from fmgsc_link._common import FmgscError
from fmgsc_link._results.charts import Column
from fmgsc_link._scenario.catalog import part_columns

# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers and dashes carry the
# same information for greyscale.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
MARKERS = ("o", "s", "^", "D", "P", "X", "*", "<", ">", "h", "p")
DASHES: tuple[Any, ...] = ("-", (0, (5, 2)), (0, (6, 1.5, 1.5, 1.5)), (0, (2, 1)))

TRUETYPE: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}
_NARROW_INCHES, _ROW_INCHES = 4, 0.14  # A narrower figure has no room for a legend in its axes.
_RATE = "(bit/s/Hz)"
AXIS_LABELS = {
    "snr_db": "SNR (dB)",
    "ebno_db": "Eb/N0 (dB)",
    "rate_gap": f"Predicted rate {_RATE}",
    "rate_quantized": f"Predicted rate, quantised {_RATE}",
    "rate_relative": "Predicted rate over that of the first scheme (%)",
    "rate_sent": f"Rate sent {_RATE}",
    "throughput": f"Throughput {_RATE}",
    "throughput_net": f"Net throughput {_RATE}",
    "throughput_bps": "Net throughput (bit/s)",
    "ber": "Bit error rate",
    "bler": "Codeword error rate",
    "doppler_hz": "Largest Doppler shift (Hz)",
    "mcs": "MCS",
    "papr_mean_db": "Mean PAPR (dB)",
    "aclr_db": "ACLR (dB)",
    "evm_db": "EVM (dB)",
    "groups": "Groups K",
    "rate": f"Rate {_RATE}",
    "margin_db": "Margin (dB)",
    "decay": "Decay of the delay profile (samples)",
}
_UNITS = {"db": "dB", "kmh": "km/h", "ms": "ms", "ns": "ns", "hz": "Hz", "m": "m"}


def axis_label(column: str) -> str:
    """A column's name in words, with its unit."""
    if (described := part_columns().get(column)) and described.label:
        return described.label
    name, _, unit = column.rpartition("_")
    words = f"{name.capitalize()} ({_UNITS[unit]})" if unit in _UNITS else column.capitalize()
    return AXIS_LABELS.get(column, words.replace("_", " ").replace(".", " "))


def name_and_unit(column: str) -> tuple[str, str]:
    """The two parts of `axis_label`."""
    name, _, unit = axis_label(column).removesuffix(")").partition(" (")
    return name, unit


def drawn_columns(table: pd.DataFrame, figure: str) -> dict[str, Column]:
    """The columns of the table whose parts ask for this kind of figure."""
    return {name: x for name, x in part_columns().items() if x.figure == figure and name in table}


def held_at(column: str, value: float) -> str:
    """The title for one value of a column, such as "SNR 15 dB"."""
    name, unit = name_and_unit(column)
    return f"{name} {value:g} {unit}".strip()


def preferred(name: str, ours: Any) -> Any:
    """An entry of rcParams, or our own value if the user has left it alone."""
    settings: Any = mpl.rcParams, mpl.rcParamsDefault
    return ours if settings[0][name] == settings[1][name] else settings[0][name]


def curve_style(look: int, variant: int | None = None) -> dict[str, Any]:
    """Number `look` of the colours and markers. Variants of one scheme keep only its colour."""
    colors = preferred("axes.prop_cycle", cycler(color=COLORS)).by_key().get("color", COLORS)
    return {
        "color": colors[look % len(colors)],
        "marker": preferred("lines.marker", MARKERS[(look + 3 * (variant or 0)) % len(MARKERS)]),
        "linestyle": preferred(
            "lines.linestyle", DASHES[(look if variant is None else variant) % len(DASHES)]
        ),
        "markersize": preferred("lines.markersize", 5),
        "linewidth": preferred("lines.linewidth", 1.4),
    }


def looks_of(families: Mapping[str, object]) -> dict[str, tuple[int, int | None]]:
    """The arguments of `curve_style` for each label. A few variants keep their scheme's look."""
    listed = list(families.values())
    kinds = list(dict.fromkeys(listed))
    shared = len(kinds) > 1 and 1 < max(map(listed.count, kinds)) <= len(DASHES)
    return {
        label: (kinds.index(family), listed[:i].count(family)) if shared else (i, None)
        for i, (label, family) in enumerate(families.items())
    }


class PaperFigure(Figure):
    """Saves its text as TrueType, since publishers refuse matplotlib's usual Type 3 fonts."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with mpl.rc_context(TRUETYPE):
            super().savefig(*args, **kwargs)


def axes_or_new(ax: Axes | None) -> Axes:
    """The given axes, or those of a new pyplot figure."""
    if isinstance(ax, Axes):
        return ax
    if ax is not None:
        raise FmgscError(f"ax must be matplotlib axes, not {ax!r:.60}; give the rest by keyword")
    import matplotlib.pyplot as plt  # Chooses a back end, so only when a window may be wanted.

    return plt.subplots(layout="constrained", FigureClass=PaperFigure)[1]


def finish(ax: Axes, x: str, y: str) -> Axes:
    """Labels, grid and legend. Legend entries stay text, whatever `$` or `_` they hold."""
    ax.set(xlabel=x, ylabel=y)
    ax.grid(True, color=preferred("grid.color", "0.88"), linewidth=preferred("grid.linewidth", 0.6))
    ax.set_axisbelow(True)
    curves, keys = {}, {}
    for line in ax.get_lines():
        label = str(line.get_label())
        if line.get_gid() == "named":  # Two results may use one label.
            names = (label + f" ({n})" * (n > 1) for n in itertools.count(1))
            curves[next(name for name in names if name not in curves)] = line
        elif label[:1] != "_":
            keys[label] = line
    if lines := curves | keys:
        placing: dict[str, Any] = {}
        figure = ax.get_figure(root=True)
        is_narrow = figure is not None and figure.get_figwidth() < _NARROW_INCHES
        if len(lines) > 8 or is_narrow:
            placing = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4.2}
            placing |= {
                "ncols": 1 if is_narrow and max(map(len, lines)) > 24 else 2,
                "frameon": False,
            }
        if is_narrow and isinstance(figure, PaperFigure):  # The axes keep their height.
            rows = -(-len(lines) // placing["ncols"])
            figure.set_figheight(mpl.rcParams["figure.figsize"][1] + _ROW_INCHES * rows)
        sizes = {
            "fontsize": preferred("legend.fontsize", "small"),
            "handlelength": preferred("legend.handlelength", 3.2),
        }
        legend = ax.legend(lines.values(), [" "] * len(lines), **sizes, **placing)
        for text, label in zip(legend.get_texts(), lines, strict=True):
            text.set(text=label, parse_math=False, usetex=False)
    return ax
