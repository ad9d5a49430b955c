"""Results as text: for a reader, and for a spreadsheet."""

from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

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
        shown["SNR dB" if name == "snr_db" else name] = text(name, "g")
    has_link = table["ber"].notna().any()
    for column, (title, form) in _SHOWN.items():
        if table[column].notna().any() and (wide or not has_link or column != "rate_quantized"):
            shown[title] = text(column, form)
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
        shown["draws"], shown["stopped by"] = text("realizations", ".0f"), table["stop_reason"]
    return shown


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
