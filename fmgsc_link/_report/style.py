"""How curves and axes look. Nothing here changes matplotlib's global settings."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes

# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers and dashes carry the
# same information for greyscale.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
MARKERS = ("o", "s", "^", "D", "P", "X", "*", "<", ">", "h", "p")
DASHES: tuple[Any, ...] = ("-", (0, (5, 2)), (0, (6, 1.5, 1.5, 1.5)), (0, (2, 1)))

_RATE = "(bit/s/Hz)"
AXIS_LABELS = {
    "snr_db": "SNR (dB)",
    "rate_gap": f"Predicted rate {_RATE}",
    "rate_quantized": f"Predicted rate, quantised {_RATE}",
    "rate_relative": "Predicted rate over that of the first scheme (%)",
    "rate_sent": f"Rate sent {_RATE}",
    "throughput": f"Throughput {_RATE}",
    "throughput_net": f"Net throughput {_RATE}",
    "ber": "Bit error rate",
    "bler": "Codeword error rate",
    "papr_mean_db": "Mean PAPR (dB)",
    "aclr_db": "ACLR (dB)",
    "evm_db": "EVM (dB)",
    "backoff_db": "Input back-off (dB)",
    "groups": "Groups K",
    "decay": "Decay of the delay profile (samples)",
}
_UNITS = {"db": "dB", "kmh": "km/h", "ms": "ms", "ns": "ns", "hz": "Hz"}


def axis_label(column: str) -> str:
    """A column's name in words, with its unit."""
    name, _, unit = column.rpartition("_")
    words = f"{name.capitalize()} ({_UNITS[unit]})" if unit in _UNITS else column.capitalize()
    return AXIS_LABELS.get(column, words.replace("_", " "))


def curve_styles(families: Sequence[object], taken: int = 0) -> list[dict[str, Any]]:
    """A look for each curve. Variants of a few schemes keep the scheme's colour and marker."""
    kinds = list(dict.fromkeys(families))
    shared = len(kinds) > 1 and 1 < max(map(families.count, kinds)) <= len(DASHES)
    styles = []
    for i, family in enumerate(families):
        look = taken + (kinds.index(family) if shared else i)
        dash = list(families[:i]).count(family) if shared else look
        color, marker = COLORS[look % len(COLORS)], MARKERS[look % len(MARKERS)]
        styles.append({"color": color, "marker": marker, "linestyle": DASHES[dash % len(DASHES)]})
    return [style | {"markersize": 5, "linewidth": 1.4} for style in styles]


def axes_or_new(ax: Axes | None) -> Axes:
    """The given axes, or those of a new pyplot figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # Chooses a back end, so only when a window may be wanted.

    return plt.subplots(layout="constrained")[1]


def finish(ax: Axes, x: str, y: str) -> Axes:
    """Labels, grid and legend. Legend entries stay text, whatever `$` or `_` they hold."""
    ax.set(xlabel=x, ylabel=y)
    ax.grid(True, color="0.88", linewidth=0.6)
    ax.set_axisbelow(True)
    lines = {str(line.get_label()): line for line in ax.get_lines()}
    lines = {
        label: line for label, line in lines.items() if line.get_gid() == "named" or label[0] != "_"
    }
    if lines:
        outside: dict[str, Any] = {
            "loc": "upper center",
            "bbox_to_anchor": (0.5, -0.16),
            "ncols": 2,
        }
        placing = outside | {"frameon": False} if len(lines) > 6 else {}
        legend = ax.legend(
            lines.values(), [" "] * len(lines), fontsize="small", handlelength=3.2, **placing
        )
        for text, label in zip(legend.get_texts(), lines, strict=True):
            text.set(text=label, parse_math=False, usetex=False)
    return ax
