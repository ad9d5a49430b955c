"""Tables of text as MATLAB, NumPy and spreadsheets write them."""

import cmath
import csv
import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._files.content import Layout
from fmgsc_link._files.names import kind_of
from fmgsc_link._text import parse_complex

_SPREADSHEET_ERROR = r"#(N/A|NV|[A-Z/0]+[!?])|^#{3,}[;,]"
_UNIT = r"[\[(]?\s*(|-+|dbm?|deg\w*|°|rad\w*|[pnuµμm]?s|[kmg]?hz|"
_UNIT += r"samples?|lin\w*|a\.?u\.?|m?[vw]|#)\s*[\])]?"
_QUANTITY = r"(?i)\b(db|phase|angle|deg|mag|magnitude|power|delays?|freq|frequency)\b"


class Row(NamedTuple):
    line: int
    cells: list[str]


class Table(NamedTuple):
    """Cells under their names, if they have any. A row's `line` is negative for a comment."""

    header: list[str]
    rows: list[Row]
    comma: bool  # Whether that is the decimal mark.

    @classmethod
    def of_text(cls, text: str, layout: Layout) -> Self:
        try:
            return cls.of_rows(_split(text, layout), layout)
        except csv.Error as error:
            raise FmgscError(str(error)) from None

    @classmethod
    def of_rows(cls, rows: list[Row], layout: Layout) -> Self:
        if not rows:
            raise FmgscError("the file is empty")
        rows = _drop_empty_columns(rows)
        while rows[1:] and _is_footer(rows[-1]):
            rows.pop()
        comma = _decimal_comma(rows, layout.take("decimal"))
        return cls(*_find_header(rows, comma, layout), comma)

    def numbers(self, columns: Sequence[int] | None = None) -> Array:
        """These columns, or all, as a matrix that is real unless a cell is written as complex."""
        width = len(self.header or self.rows[0].cells)
        columns = range(width) if columns is None else columns
        for row in self.rows:
            if not max(columns) < len(row.cells) <= width:
                under = f"{len(self.header)} names" if row is self.rows[0] else ""
                cause = (
                    f" under {under}" if under else f", but line {self.rows[0].line} has {width}"
                )
                raise FmgscError(f"line {row.line}: {len(row.cells)} values{cause}")
        values = np.array([[_number(row, i, self.comma) for i in columns] for row in self.rows])
        return values if any(map(self.is_complex, columns)) else values.real

    def without_missing(self, is_missing: Callable[[Iterable[bool]], bool]) -> Self:
        """Without the rows in which `any`, or `all`, of the cells are NaN or −∞."""
        marks = (
            [re.fullmatch(r"(?i)nan|-inf\w*", x) is not None for x in row.cells]
            for row in self.rows
        )
        kept = [row for row, some in zip(self.rows, marks, strict=True) if not is_missing(some)]
        return self._replace(rows=kept or self.rows)

    def has_clock_times(self, column: int) -> bool:
        """Whether a column holds dates or times of day, which cannot be delays."""
        clock = r"\d:\d\d|\d([-/.])\d+\1\d"
        return all(re.search(clock, "".join(row.cells[column : column + 1])) for row in self.rows)

    def is_complex(self, column: int) -> bool:
        cells = (row.cells[column] for row in self.rows if column < len(row.cells))
        return any(re.search(r"[\d.\s*][ijIJ]\)?$", cell) for cell in cells)


def _split(text: str, layout: Layout) -> list[Row]:
    """The rows that hold anything."""
    decimal = layout.take("decimal")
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
    rows: list[Row] = []
    for number, line in lines:
        is_comment = bool(re.match(r"\s*[#%]", line)) and not re.search(_SPREADSHEET_ERROR, line)
        if is_comment and (rows and _is_data(rows[-1], "," in "".join(rows[-1].cells))):
            continue
        line = line.lstrip("#% ") if is_comment and line[1:2] != delimiter else line
        if delimiter is None:
            # "1 + 2i" is one number, and "1 -2" are two. A unit in brackets is part of a name.
            joined = re.sub(r"\s+([-+−])\s+", r"\1", line) if re.search(r"\d", line) else line
            joined = (
                re.sub(r"(?<=[^\W\d])\s+(?=[\[(][^\W\d])", "", joined)
                if not re.search(r"\d", line)
                else joined
            )
            cells = [cell.strip('"') for cell in joined.split()]
        else:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        cells = [cell.strip().strip("'") for cell in cells]
        rows.append(Row(-number if is_comment else number, cells))
    return (
        rows
        if delimiter in (",", ";", "|") or layout.keys.get("columns") == "values"
        else _joined(rows)
    )


def _joined(rows: list[Row]) -> list[Row]:
    """If every second cell is a signed imaginary part, as in "1 +2j 3 -4j", join the pairs."""
    data = [row for row in rows if _is_data(row, comma=False)]
    for row in data:
        signed = all(
            re.fullmatch(r"[-+−][\d.]+([eE][-+]?\d+)?[ij]\)?", cell) for cell in row.cells[1::2]
        )
        if len(row.cells) % 2 or not signed or re.search("[ij]", "".join(row.cells[::2])):
            return rows
    for row in data:
        row.cells[:] = map("".join, zip(row.cells[::2], row.cells[1::2], strict=True))
    return rows


def _commas_are_decimal(sample: str) -> bool:
    """In "0,8+0,1i", splitting at the commas would leave "8+0", which is no number."""
    return bool(re.search(r",\d+(?:[eE][-+]?\d+)? *[-+] *\d+,\d", sample)) and "." not in sample


def _drop_empty_columns(rows: list[Row]) -> list[Row]:
    filled = {i for row in rows for i, cell in enumerate(row.cells) if cell}
    trimmed = []
    for row in rows:
        cells = [cell for i, cell in enumerate(row.cells) if i in filled]
        while cells and not cells[-1]:
            cells.pop()
        trimmed.append(Row(row.line, cells))
    return trimmed


def _decimal_comma(rows: list[Row], decimal: str | None) -> bool:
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


def _is_data(row: Row, comma: bool) -> bool:
    return row.line > 0 and any(_parse(cell, comma) is not None for cell in row.cells)


def _find_header(rows: list[Row], comma: bool, layout: Layout) -> tuple[list[str], list[Row]]:
    """The column names, if there are any, and the data. Titles above them are passed over."""
    first = 0
    width = len(rows[-1].cells)
    while first < len(rows) and (
        _is_title(rows[first], width, comma) or (first and _is_units(rows[first]))
    ):
        first += 1
    data = [row for row in rows[first:] if row.line > 0]
    titles = rows[:first]
    if not data:
        raise FmgscError(f"line {abs(rows[-1].line)}: no row of numbers")
    if (
        len(titles) > 1
        and _is_units(titles[-1])
        and len(titles[-1].cells) <= len(titles[-2].cells) == len(data[0].cells)
    ):
        pairs = itertools.zip_longest(titles[-2].cells, titles.pop().cells, fillvalue="")
        titles[-1] = titles[-1]._replace(cells=[f"{name} {unit}".strip() for name, unit in pairs])
    width = len(data[0].cells)
    above = [row.cells for row in titles if len(row.cells) == width]
    for row in titles[-1:]:
        spare = row.cells[width:]  # Names over empty columns.
        if spare and row.line > 0 and any(kind_of(cell) for cell in row.cells[1:]):
            above = [row.cells]
        elif (
            not above
            and not layout.keys.get("columns")
            and re.search(_QUANTITY, " ".join(row.cells))
        ):
            layout.notes.append(
                f"line {abs(row.line)} is passed over, as it has no name for each column; the "
                "values are taken as plain gains"
            )
    counting = [str(i) for i in range(width)]
    if data[0].cells == ["", *counting[:-1]] and len(data) > 1:  # As pandas writes a matrix.
        return ["", *(f"column {i}" for i in counting[:-1])], data[1:]
    fractions = any(not cell.lstrip("-").isdecimal() for row in data[1:2] for cell in row.cells)
    if data[0].cells == counting and fractions and not above:
        raise FmgscError(
            f"line {data[0].line}: this may be column numbers or a row of data; remove the line, "
            "or write its numbers with a decimal mark"
        )
    return above[-1] if above else [], data


def _is_footer(row: Row) -> bool:
    """The mark that an instrument ends its data with, or a last comment."""
    mark = r"\W*(end|eof)(\W?(of)?\W?\w*data|\W?(of)?\W?file)?\W*|!.*"
    return bool(re.fullmatch(mark, " ".join(row.cells).replace("_", " "), re.I))


def _is_units(row: Row) -> bool:
    return all(re.fullmatch(_UNIT, cell.lower()) for cell in row.cells)


def _is_title(row: Row, width: int, comma: bool) -> bool:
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


def _are_whole(row: Row) -> bool:
    return not any(re.search(r"\d[.,]\d", cell) for cell in row.cells)


def _number(row: Row, column: int, comma: bool) -> complex:
    cell = row.cells[column]
    value = _parse(cell, comma)
    if value is None or not cmath.isfinite(value):
        cause = f"{cell!r:.40} is not a finite number" if cell else "the cell is empty"
        raise FmgscError(f"line {row.line}, column {column + 1}: {cause}")
    return value
