"""Channel CSV files as MATLAB, NumPy and spreadsheets write them."""

import cmath
import csv
import re
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fmgsc_link._channels.files.arrays import MAX_FILE_BYTES, Layout
from fmgsc_link._common import Array, FmgscError
from fmgsc_link._text import parse_complex, read_text

_SPREADSHEET_ERROR = r"#(N/A|NV|[A-Z/0]+[!?])|^#{3,}[;,]"
_REAL = r"(?<![a-z])(re|real|i)(?![a-z])"
_IMAGINARY = r"(?<![a-z])(im|imag|imaginary|q)(?![a-z])"
_TAP, _TONE = r"taps?|lag|delay|sample|l", r"subcarrier|tone|bin"
_DRAW = r"draw|realization|realisation|snapshot|trial"
_NOTES = r"notes?|comments?|remarks?|labels?|description"
_COUNTER = r"|#|n|k|no|nr|id|idx|index|unnamed:? 0"
_OTHER_QUANTITY = (
    r"(?<![a-z])(mag|magnitude|abs|phase|angle|db|power|freq|frequency|hz|time|[nuµm]s)(?![a-z])"
)


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_table(path: Path, layout: Layout) -> tuple[Array, Layout]:
    """The numbers as a matrix, and the layout with what the header adds to it."""
    text = read_text(path, MAX_FILE_BYTES)
    try:
        rows, comma = _split(text, layout.decimal)
        header, rows = _find_header(rows, comma)
        values = np.array([_parse_row(row, rows[0], comma) for row in rows])
        if not any(re.search(r"[ij]", cell.lower()) for row in rows for cell in row.cells):
            values = values.real
        return _apply_header(values, header, layout)
    except (FmgscError, csv.Error) as error:
        raise FmgscError(f"{path}: {error}") from None


def _split(text: str, decimal: str | None) -> tuple[list[_Row], bool]:
    """The rows that hold anything, and whether their decimal mark is a comma."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(" \t,;|\"'\xa0")]
    lines = [(n, line) for n, line in lines if not re.fullmatch(r'"?sep=."?\s*', line, re.I)]
    numeric = [
        line for _, line in lines if re.fullmatch(r"[-+−–\d\s.,;|()\"'eEijIJ*]*\d.{0,4}", line)
    ]
    if not lines:
        raise FmgscError("the file is empty")
    numeric = numeric or [line for _, line in lines]
    sample = "\n".join(re.sub(r'"[^"]*"', "0", line).strip() for line in numeric[:100])
    marks = ";\t|" if decimal == "comma" or _commas_are_decimal(sample) else ";\t|,"
    delimiter = next((mark for mark in marks if mark in sample), None)
    rows: list[_Row] = []
    for number, line in lines:
        is_comment = bool(re.match(r"\s*[#%]", line)) and not re.search(_SPREADSHEET_ERROR, line)
        if is_comment and (rows and _is_data(rows[-1], "," in "".join(rows[-1].cells))):
            continue
        line = line.lstrip("#% ") if is_comment and line[1:2] != delimiter else line
        if delimiter is None:
            # "1 + 2i" is one number, and "1 +2i" or "1 -2" are two.
            joined = re.sub(r"\s+([-+−])\s+", r"\1", line) if re.search(r"\d", line) else line
            cells = [cell.strip('"') for cell in joined.split()]
        else:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        cells = [cell.strip().strip("'") for cell in cells]
        rows.append(_Row(-number if is_comment else number, cells))
    rows = _drop_unused_columns(rows)
    return rows, _decimal_comma(rows, decimal)


def _commas_are_decimal(sample: str) -> bool:
    """In "0,8+0,1i", splitting at the commas would leave "8+0", which is no number."""
    return bool(re.search(r",\d+(?:[eE][-+]?\d+)?\s*[-+]\s*\d+,\d", sample)) and "." not in sample


def _drop_unused_columns(rows: list[_Row]) -> list[_Row]:
    """Columns that are empty, and columns of notes under a header that says so."""
    filled = {i for row in rows for i, cell in enumerate(row.cells) if cell}
    for row in takewhile(lambda row: not _is_data(row, comma=False), rows[:100]):
        filled -= {
            i for i, cell in enumerate(row.cells[1:], 1) if re.fullmatch(_NOTES, cell.lower())
        }
    trimmed = []
    for row in rows:
        cells = [cell for i, cell in enumerate(row.cells) if i in filled]
        while cells and not cells[-1]:
            cells.pop()
        trimmed.append(_Row(row.line, cells))
    return trimmed


def _decimal_comma(rows: list[_Row], decimal: str | None) -> bool:
    if decimal is not None:
        return decimal == "comma"
    cells = [(row.line, cell) for row in rows if row.line > 0 for cell in row.cells]
    commas = [(n, c) for n, c in cells if "," in c and _parse(c, True) is not None]
    points = [(n, c) for n, c in cells if "." in c and _parse(c, False) is not None]
    grouped = all(re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", cell) for _, cell in commas)
    if commas and (points or grouped):
        line, cell = commas[0]
        raise FmgscError(
            f"line {line}: the comma in {cell!r} may or may not be a decimal mark; set "
            'channel.decimal to "comma" or "point", and use that mark throughout'
        )
    return bool(commas)


def _parse(cell: str, comma: bool) -> complex | None:
    if comma and "." in cell:
        return None
    return parse_complex(cell.replace(",", ".") if comma else cell)


def _is_data(row: _Row, comma: bool) -> bool:
    return row.line > 0 and any(_parse(cell, comma) is not None for cell in row.cells)


def _find_header(rows: list[_Row], comma: bool) -> tuple[list[str], list[_Row]]:
    """The column names, if there are any, and the data. Titles above them are passed over."""
    first, width = 0, len(rows[-1].cells)
    while first < len(rows) and _is_title(rows[first], width, comma):
        first += 1
    data = [row for row in rows[first:] if row.line > 0]
    if not data:
        raise FmgscError(f"line {abs(rows[-1].line)}: no row of numbers")
    width = len(data[0].cells)
    above = [row.cells for row in rows[:first] if len(row.cells) == width]
    for row in rows[:first][-1:] if not above else ():
        if any(re.fullmatch(_IMAGINARY, cell.lower()) for cell in row.cells[1:]) and row.line > 0:
            raise FmgscError(f"line {data[0].line}: {width} values under {len(row.cells)} names")
    counting = [str(i) for i in range(width)]
    if data[0].cells == ["", *counting[:-1]] and len(data) > 1:  # As pandas writes a matrix.
        return ["", *(f"column {i}" for i in counting[:-1])], data[1:]
    fractions = any(not cell.lstrip("-").isdecimal() for row in data[1:2] for cell in row.cells)
    if data[0].cells == counting and fractions and not above:
        raise FmgscError(
            f"line {data[0].line}: this may be column numbers or a row of data; remove the line, "
            "or write its numbers with a decimal mark"
        )
    return [cell.lower() for cell in above[-1]] if above else [], data


def _is_title(row: _Row, width: int, comma: bool) -> bool:
    """A line of words. One that may be a damaged row of numbers is not passed over."""
    if row.line < 0:
        return True
    words = re.findall(r"[^\W\d_]{2,}", " ".join(row.cells))
    if _is_data(row, comma):
        numbers = sum(_parse(cell, comma) is not None for cell in row.cells)
        is_pandas = row.cells[0] == "" or numbers == len(row.cells)
        return not is_pandas and len(words) >= (
            1 if len(row.cells) != width and _are_whole(row) else 3
        )
    damaged = r"#.*|n/?a|null|none|-+|\?+|\W*\d\S*|\W*\w*\W*\d*[.,]\d\S*"
    return not all(re.fullmatch(damaged, cell, re.I) for cell in row.cells if cell)


def _are_whole(row: _Row) -> bool:
    return not any(re.search(r"\d[.,]\d", cell) for cell in row.cells)


def _parse_row(row: _Row, first: _Row, comma: bool) -> list[complex]:
    values = []
    for column, cell in enumerate(row.cells, 1):
        value = _parse(cell, comma)
        if value is None or not cmath.isfinite(value):
            cause = f"{cell!r:.40} is not a finite number" if cell else "the cell is empty"
            raise FmgscError(f"line {row.line}, column {column}: {cause}")
        values.append(value)
    if len(values) != len(first.cells):
        raise FmgscError(
            f"line {row.line}: {len(values)} values, but line {first.line} has {len(first.cells)}"
        )
    return values


def _apply_header(values: Array, header: list[str], layout: Layout) -> tuple[Array, Layout]:
    """Drop a counting column, pair real and imaginary columns, and learn what the rows are."""
    names = [re.sub(r"[\s_]+", " ", name) for name in header]
    hints: dict[str, str] = {}
    for name in names if values.shape[1] > 1 else ():
        if re.search(_OTHER_QUANTITY, name):
            raise FmgscError(
                f"column {name!r} is not a complex gain; keep only the gains, one sample or one "
                "subcarrier apart, as complex numbers or as real and imaginary parts"
            )
    counters = [
        i
        for i, name in enumerate(names)
        if re.fullmatch(rf"({_TAP}|{_TONE}|{_DRAW})( index| number| no)?|{_COUNTER}", name)
    ]
    if counters and len(names) > 1:
        name, column = names[counters[0]], values[:, counters[0]]
        if len(counters) > 1 or (np.diff(column) != 1).any() or column[0].real % 1:
            raise FmgscError(
                f"column {name!r} must be the only counter, and count up in steps of 1"
            )
        if re.match(_TONE, name):
            hints["domain"] = "frequency-centered" if column[0].real < 0 else "frequency"
        elif re.match(rf"({_TAP})\b", name):
            hints["domain"] = "time"
        if hints or re.match(_DRAW, name):
            hints["draws"] = "columns" if hints else "rows"
        values = np.delete(values, names.index(name), axis=1)
        names.remove(name)
    real = [i for i, name in enumerate(names) if re.search(_REAL, name)]
    imaginary = [i for i, name in enumerate(names) if re.search(_IMAGINARY, name)]
    if imaginary and not np.iscomplexobj(values):
        paired = len(real) == len(imaginary) and sorted(real + imaginary) == list(range(len(names)))
        if not paired or layout.columns == "values":
            raise FmgscError(
                f"the header names real and imaginary parts, but they do not pair: {names}"
            )
        values, layout = values[:, real] + 1j * values[:, imaginary], layout._replace(columns=None)
    elif names and all(re.match(rf"({_DRAW}) ?\d", name) for name in names):
        hints["draws"] = "columns"
    elif names and all(re.match(rf"({_TAP}) ?\d", name) for name in names):
        hints |= {"draws": "rows", "domain": "time"}
    for key, value in hints.items():
        if getattr(layout, key) is None:
            layout = layout._replace(**{key: value})
    return values, layout
