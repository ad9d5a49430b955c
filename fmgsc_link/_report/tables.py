"""Results as text: for a reader, and for a spreadsheet."""

import re
from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from typing import Any

import pandas as pd

from fmgsc_link._common import FmgscError
from fmgsc_link._link.sinr import capacity_snr_db
from fmgsc_link._report.style import axis_label
from fmgsc_link._results.intervals import ERROR_RATES
from fmgsc_link._scenario.catalog import part_columns

_SHOWN = {
    "rate_gap": ("predicted", ".3f"),
    "rate_quantized": ("quantised", ".3f"),
    "rate_sent": ("sent", ".3f"),
    "throughput": ("throughput", ".3f"),
    "ber": ("BER", ".1e"),
    "papr_mean_db": ("PAPR dB", ".2f"),
    "aclr_db": ("ACLR dB", ".1f"),
}
GAINS = {
    "power_gain_db": "power gain dB",
    "snr_gain_db": "SNR gain dB",
    "net_gain_db": "net gain dB",
}


def _cells(table: pd.DataFrame, column: str, form: str) -> "pd.Series[str]":
    """A column in this format, and empty where it has no value."""
    return table[column].map(lambda x: "" if pd.isna(x) else format(x, form)).astype(str)


def readable(
    table: pd.DataFrame, swept: list[str], metrics: list[str], *, wide: bool
) -> pd.DataFrame:
    """The main columns as strings. A point without errors shows its upper bound."""

    text = partial(_cells, table)
    shown = pd.DataFrame({"scheme": table["scheme"]})
    for name in swept:
        shown[{"snr_db": "SNR dB", "ebno_db": "Eb/N0 dB"}.get(name, name)] = text(name, "g")
    has_link = table["ber"].notna().any()
    of_parts = {name: (x.heading, x.form) for name, x in part_columns().items() if x.heading}
    for column, (title, form) in (_SHOWN | of_parts).items():
        if (
            column in table
            and column not in swept
            and table[column].notna().any()
            and (wide or not has_link or column != "rate_quantized")
        ):
            shown[title] = text(column, form)
    if table["target_bler"].notna().any():
        shown["BLER"] = text("bler", ".1e")
    if "margin_db" not in swept and table["margin_db"].notna().any():
        shown["margin dB"] = text("margin_db", "g")
    for name in (name for name in metrics if name not in of_parts):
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
        is_bound = y in ERROR_RATES and row[y] == 0
        text = format(
            row[f"{y}_high" if is_bound else y],
            ".1e" if y in ERROR_RATES and form == ".2f" else form,
        )
        text = re.sub(r"e([-+])0*(\d+)", lambda m: rf" \times 10^{{{m[1].strip('+')}{m[2]}}}", text)
        return "" if pd.isna(row[y]) else f"${'<' * is_bound}{text}$"

    cells = table.assign(cell=[cell(row) for _, row in table.iterrows()])
    wide = cells.pivot(index=rows, columns=x, values="cell").fillna("")
    wide = wide.loc[list(dict.fromkeys(table["scheme"]))]
    *titles, over = (_escaped(axis_label(name)) for name in (*rows[1:], x))
    wide = wide.rename_axis(index=[_escaped(axis_label(y)), *titles], columns=over)
    styled = wide.style.format_index(_heading).format_index(_heading, axis=1)
    return str(styled.to_latex(hrules=True, column_format="l" * len(rows) + "r" * wide.shape[1]))


def _heading(value: Any) -> str:
    """A scheme's label, or the value of a swept key."""
    return _escaped(value) if isinstance(value, str) else f"{value:.12g}"


def with_notes(tabular: str, notes: Sequence[str]) -> str:
    """The `tabular` with a line for each note below its last rule."""
    columns = len(re.findall(r"tabular\}\{(\w+)", tabular)[0])
    lines = [
        rf"\multicolumn{{{columns}}}{{p{{0.8\linewidth}}}}{{\footnotesize {_escaped(note)}}} \\"
        for note in notes
    ]
    return tabular.replace(r"\end{tabular}", "\n".join([*lines, r"\end{tabular}"]))


def _escaped(text: str) -> str:
    words = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    return re.sub(r"[\\~^&%$#_{}]", lambda m: words.get(m[0], "\\" + m[0]), text)


def sentence(note: str) -> str:
    """A warning's text with a capital, unless it starts with a label, and a full stop."""
    return re.sub("^the ", "The ", note) + "."


def swept_keys(table: pd.DataFrame) -> list[str]:
    """Those of a table from `required_snr` or `net_gain`. They stand before its results."""
    first_result = "snr_db" if "snr_db" in table else next(iter(GAINS))
    return list(table.columns[1 : list(table).index(first_result)])


def readable_required(table: pd.DataFrame, form: str = ".2f") -> pd.DataFrame:
    """A table from `required_snr` or `net_gain` as strings, with a column for each interval."""
    if "scheme" not in table or not {"snr_db_low", "net_gain_db"} & {*table}:
        raise FmgscError("the table must be one that required_snr or net_gain has returned")

    text = partial(_cells, table.select_dtypes("number") + 0.0)  # No sign stands before a zero.
    cells = [("scheme", table["scheme"]), *((name, text(name, "g")) for name in swept_keys(table))]
    axis = ("ebno_db", "Eb/N0 dB") if "ebno_db" in table else ("snr_db", "SNR dB")
    for name, title in axis, ("gain_db", "gain dB"), *GAINS.items():
        if name in table:
            low, high = (text(f"{name}_{end}", form) for end in ("low", "high"))
            interval = (low + " to " + high).where(table[f"{name}_low"] < table[f"{name}_high"], "")
            cells += [(title, text(name, form)), ("95% interval", interval)]
    return pd.concat([values.rename(title) for title, values in cells], axis=1)


def required_latex(table: pd.DataFrame, form: str) -> str:
    """`readable_required` for booktabs."""
    cells = readable_required(table, form)

    def numbers(cell: str) -> str:
        return re.sub(r"[^ ]*\d[^ ]*|-?inf", r"$\g<0>$", cell).replace("inf", r"\infty")

    titles = [title.replace(" dB", " (dB)") for title in cells.columns[1:]]
    rows = [[_escaped(label), *map(numbers, rest)] for label, *rest in cells.to_numpy()]
    head, *body = (" & ".join(row) + r" \\" for row in (["", *map(_escaped, titles)], *rows))
    lines = [rf"\begin{{tabular}}{{l{'r' * len(titles)}}}", r"\toprule", head, r"\midrule", *body]
    tabular = "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])
    return with_notes(tabular, [sentence(note) for note in table.attrs.get("caveats", [])])


def to_csv(table: pd.DataFrame) -> bytes:
    """Text that a spreadsheet would take for a formula gets an apostrophe before it."""

    def as_text(cell: Any) -> Any:
        return re.sub(r"^(?=\s*[-=+@])", "'", cell) if isinstance(cell, str) else cell

    texts = table.select_dtypes(exclude="number").columns
    table = table.assign(**{name: table[name].map(as_text) for name in texts})
    table = table.rename(columns=as_text)
    return table.to_csv(index=False, float_format="%.12g", lineterminator="\n").encode()


def calibration_table(entries: list[dict[str, Any]]) -> pd.DataFrame:
    """Thresholds with their spectral efficiency, and their gap to the capacity at it."""
    table = pd.DataFrame(entries)
    if entries:
        table["efficiency"] = [
            e["bits_per_symbol"] * float(Fraction(e["code_rate"])) for e in entries
        ]
        table["gap_db"] = table["threshold_db"] - capacity_snr_db(table["efficiency"])
    return table
