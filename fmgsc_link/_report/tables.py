"""Results as text: for a reader, and for a spreadsheet."""

import re
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from fmgsc_link._report.style import axis_label

_SHOWN = {
    "rate_gap": ("predicted", ".3f"),
    "rate_quantized": ("quantised", ".3f"),
    "rate_sent": ("sent", ".3f"),
    "throughput": ("throughput", ".3f"),
    "ber": ("BER", ".1e"),
    "papr_mean_db": ("PAPR dB", ".2f"),
    "aclr_db": ("ACLR dB", ".1f"),
}


def readable(
    table: pd.DataFrame, swept: list[str], metrics: list[str], *, wide: bool
) -> pd.DataFrame:
    """The main columns as strings. A point without errors shows its upper bound."""

    def text(column: str, form: str) -> "pd.Series[str]":
        return table[column].map(lambda x: "" if pd.isna(x) else format(x, form)).astype(str)

    shown = pd.DataFrame({"scheme": table["scheme"]})
    for name in swept:
        shown[{"snr_db": "SNR dB", "ebno_db": "Eb/N0 dB"}.get(name, name)] = text(name, "g")
    has_link = table["ber"].notna().any()
    for column, (title, form) in _SHOWN.items():
        if table[column].notna().any() and (wide or not has_link or column != "rate_quantized"):
            shown[title] = text(column, form)
    if table["target_bler"].notna().any():
        shown["BLER"] = text("bler", ".1e")
    if "margin_db" not in swept and table["margin_db"].notna().any():
        shown["margin dB"] = text("margin_db", "g")
    for name in metrics:
        shown[name] = text(name, ".4g")
    if has_link:
        shown["BER"] = shown["BER"].where(table["ber"] != 0, "<" + text("ber_high", ".1e"))
    if wide:
        if has_link:
            interval = text("ber_low", ".1e") + " to " + text("ber_high", ".1e")
            shown.insert(
                list(shown).index("BER") + 1, "95% interval", interval.where(table["ber"] > 0, "")
            )
        shown["draws"] = text("realizations", ".0f")
        shown["stopped by"] = table["stop_reason"]
    return shown


def latex(table: pd.DataFrame, rows: list[str], x: str, y: str, form: str) -> str:
    """An error rate of 0 is shown as its upper bound."""

    def cell(row: Any) -> str:
        is_bound = y in ("ber", "bler") and row[y] == 0
        text = format(
            row[f"{y}_high" if is_bound else y],
            ".1e" if y in ("ber", "bler") and form == ".2f" else form,
        )
        text = re.sub(r"e([-+])0*(\d+)", lambda m: rf" \times 10^{{{m[1].strip('+')}{m[2]}}}", text)
        return "" if pd.isna(row[y]) else f"${'<' * is_bound}{text}$"

    cells = table.assign(cell=[cell(row) for _, row in table.iterrows()])
    wide = cells.pivot(index=rows, columns=x, values="cell").fillna("")
    wide = wide.loc[list(dict.fromkeys(table["scheme"]))]
    wide = wide.rename_axis(index=["", *map(axis_label, rows[1:])], columns=axis_label(x))
    styled = wide.style.format_index(escape="latex").format_index("{:g}", axis=1)
    return str(styled.to_latex(hrules=True, column_format="l" * len(rows) + "r" * wide.shape[1]))


def to_csv(table: pd.DataFrame) -> bytes:
    """A label that a spreadsheet would take for a formula gets an apostrophe before it."""
    if "scheme" in table:
        table = table.assign(scheme=table["scheme"].str.replace(r"^(?=[-=+@])", "'", regex=True))
    return table.to_csv(index=False, float_format="%.12g", lineterminator="\n").encode()


def calibration_table(entries: list[dict[str, Any]]) -> pd.DataFrame:
    """Thresholds with their spectral efficiency, and their gap to the capacity at it."""
    table = pd.DataFrame(entries)
    if entries:
        table["efficiency"] = [
            e["bits_per_symbol"] * float(Fraction(e["code_rate"])) for e in entries
        ]
        table["gap_db"] = table["threshold_db"] - 10 * np.log10(2 ** table["efficiency"] - 1)
    return table
