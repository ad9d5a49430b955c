"""Tables of text: their titles, their header and their numbers."""

import cmath
import csv
import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Self

import clevercsv
import numpy as np

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._files.content import Layout
from fmgsc_link._files.names import kind_of
from fmgsc_link._text import parse_complex

_SAMPLED_LINES = 30
_COMMENT = r"""[\s"']*(?!#(N/A|NV|[A-Z/0]+[!?]|#{2,}[;,]))[#%!]"""  # But no spreadsheet's error.
_FOOTER = r"\W*(end|eof)(\W?(of)?\W?(\w*data|file))?\W*"
_DAMAGED = r"#.*|n/?a|null|none|-+|\?+|\W*\d\S*|\W*\w*\W*\d*[.,]\d\S*"  # In place of a number.
_UNIT = r"[\[(]?\s*(|-+|db\S*|deg\w*|°|rad\w*|[pnuµμm]?s|[kmg]?hz|samples?|lin\w*|a\.?u\.?|"
_UNIT += r"[pnuµμm]?[vw]\S{0,9}|#)\s*[\])]?"
_QUANTITY = r"(?i)\b(db|phase|angle|deg|mag|magnitude|power|delays?|freq|frequency)\b"


class Row(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool = False


class Table(NamedTuple):
    """Cells under their names, if they have any."""

    header: list[str]
    rows: list[Row]
    comma: bool  # Whether that is the decimal mark.

    @classmethod
    def of_rows(cls, rows: list[Row], layout: Layout) -> Self:
        """Titles, comments, an instrument's closing mark and empty columns are passed over."""
        filled = {i for row in rows for i, cell in enumerate(row.cells) if cell}
        rows = [row._replace(cells=_only(row.cells, filled)) for row in rows if any(row.cells)]
        if not rows:
            raise FmgscError("the file is empty")
        while rows[1:] and (rows[-1].is_comment or _matches(_FOOTER, [" ".join(rows[-1].cells)])):
            rows.pop()
        comma = _has_decimal_commas(rows, layout)
        first = _first_of_data(rows, comma)
        data = [row for row in rows[first:] if not row.is_comment]
        counting = [str(i) for i in range(len(data[0].cells))]
        if data[0].cells == ["", *counting[:-1]] and data[1:]:  # As pandas writes a matrix.
            return cls(["", *(f"column {i}" for i in counting[:-1])], data[1:], comma)
        header = _header(rows[:first], len(counting), layout)
        has_fractions = any(not x.lstrip("-").isdecimal() for row in data[1:2] for x in row.cells)
        if data[0].cells == counting and has_fractions and not header:
            raise FmgscError(
                f"line {data[0].line}: this may be column numbers or a row of data; remove the "
                "line, or write its numbers with a decimal mark"
            )
        return cls(header, data, comma)

    @property
    def numeric(self) -> list[int]:
        """The columns that are not text throughout."""
        width = len(self.header or self.rows[0].cells)
        return [
            i for i in range(width) if not all(self._is_text(x.cells[i:][:1]) for x in self.rows)
        ]

    def _is_text(self, cells: list[str]) -> bool:
        return all(_parse(x, self.comma) is None and not _matches(_DAMAGED, [x]) for x in cells)

    def numbers(self, columns: Sequence[int], with_marks: bool = False) -> Array:
        """These columns as a matrix, which is real unless a cell is written as complex.

        `with_marks` lets NaN and infinity pass.
        """
        width = len(self.header or self.rows[0].cells)
        for row in self.rows:
            if not max(columns) < len(row.cells) <= width:
                other = f", but line {self.rows[0].line} has {width}"
                cause = f" under {width} names" if row is self.rows[0] else other
                raise FmgscError(f"line {row.line}: {len(row.cells)} values{cause}")
        values = np.array([[self._number(x, i, with_marks) for i in columns] for x in self.rows])
        return values if any(map(self.is_complex, columns)) else values.real

    def _number(self, row: Row, column: int, with_marks: bool) -> complex:
        cell = row.cells[column]
        value = _parse(cell, self.comma)
        if value is None or not (with_marks or cmath.isfinite(value)):
            cause = f"{cell!r:.40} is not a finite number" if cell else "the cell is empty"
            raise FmgscError(f"line {row.line}, column {column + 1}: {cause}")
        return value

    def without_missing(self, is_missing: Callable[[Iterable[bool]], bool]) -> Self:
        """Without the rows in which `any`, or `all`, of the cells are NaN or −∞."""
        kept = [
            x for x in self.rows if not is_missing(_matches(r"nan|-inf\w*", [c]) for c in x.cells)
        ]
        return self._replace(rows=kept or self.rows)

    def has_clock_times(self, column: int) -> bool:
        """Whether a column holds dates or times of day, which cannot be delays."""
        clock = r"\d:\d\d|\d([-/.])\d+\1\d"
        return all(re.search(clock, "".join(row.cells[column : column + 1])) for row in self.rows)

    def is_complex(self, column: int) -> bool:
        cells = (row.cells[column] for row in self.rows if column < len(row.cells))
        return any(re.search(r"[\d.\s*][ijIJ]\)?$", cell) for cell in cells)


def rows_of(text: str, layout: Layout) -> list[Row]:
    """The lines that hold anything, cut at the separator that CleverCSV finds in the last ones."""
    lines = [(n, x) for n, x in enumerate(text.split("\n"), 1) if x.strip(" \t,;|\"'\xa0")]
    lines = [(n, line) for n, line in lines if not _matches(r'"?sep=."?\s*', [line])]
    plain = [line.strip(" ") for _, line in lines if not re.match(_COMMENT, line)]
    sample = "\n".join(([x for x in plain if re.match(r"\W*\d", x)] or plain)[-_SAMPLED_LINES:])
    # In "0,8+0,1i", cutting at the commas would leave "8+0", which is no number.
    is_complex = re.search(r",\d+([eE][-+]?\d+)? *[-+] *\d+,\d", sample) and "." not in sample
    marks = ";\t|" if is_complex or layout.take("decimal") == "comma" else ";\t|,"
    dialect = clevercsv.Detector().detect(sample or "0", list(marks), method="consistency")
    separator = dialect and dialect.delimiter
    rows = []
    for number, line in lines:
        if is_comment := bool(re.match(_COMMENT, line)) and line[1:2] != separator:
            line = re.sub(r"[#%!]+ *", "", line, count=1)
        cells = (
            next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            if separator
            else None
        )
        if separator in ("", "\t", None):
            cells = _joined(cells or _words(line), layout)
        rows.append(Row(number, [cell.strip().strip("'\"") for cell in cells or ()], is_comment))
    return rows


def _words(line: str) -> list[str]:
    """ "1 + 2i" is one number, and "1 -2" are two. A unit in brackets is part of a name."""
    return re.sub(r"\s+([-+−])\s+|(?<=[^\W\d])\s+(?=[\[(][^\W\d])", r"\1", line).split()


def _joined(cells: list[str], layout: Layout) -> list[str]:
    """If every second cell is a signed imaginary part, as in "1 +2j 3 -4j", the pairs."""
    is_signed = _matches(r"[-+−][\d.]+(e[-+]?\d+)?[ij]\)?", cells[1::2]) and not len(cells) % 2
    if (
        not is_signed
        or re.search("[ij]", "".join(cells[::2]))
        or layout.keys.get("columns") == "values"
    ):
        return cells
    return list(map("".join, zip(cells[::2], cells[1::2], strict=True)))


def _matches(pattern: str, cells: Iterable[str]) -> bool:
    return all(re.fullmatch(pattern, cell.replace("_", " "), re.I) for cell in cells)


def _only(cells: list[str], columns: set[int]) -> list[str]:
    kept = [cell for i, cell in enumerate(cells) if i in columns]
    return kept[: max((i for i, cell in enumerate(kept, 1) if cell), default=0)]


def _parse(cell: str, comma: bool) -> complex | None:
    return (
        None if comma and "." in cell else parse_complex(cell.replace(",", ".") if comma else cell)
    )


def _has_decimal_commas(rows: list[Row], layout: Layout) -> bool:
    if decimal := layout.take("decimal"):
        return bool(decimal == "comma")
    cells = [(x.line, c) for x in rows if not re.match(r"[^\W\d]{2}", x.cells[0]) for c in x.cells]
    cells = cells or [(row.line, cell) for row in rows for cell in row.cells]
    commas = [
        (line, cell) for line, cell in cells if "," in cell and _parse(cell, True) is not None
    ]
    has_points = any("." in cell and _parse(cell, False) is not None for _, cell in cells)
    if commas and (has_points or _matches(r"-?[1-9]\d{0,2},\d{3}", (x for _, x in commas))):
        raise FmgscError(
            f"line {commas[0][0]}: the comma in {commas[0][1]!r} may or may not be a decimal mark; "
            f"{layout.choices('decimal', ['comma', 'point'])}, and use that mark throughout"
        )
    return bool(commas)


def _first_of_data(rows: list[Row], comma: bool) -> int:
    """The first row that has numbers where the last one has, or a damaged one right above it."""

    def places(row: Row) -> set[int]:
        return {i for i, cell in enumerate(row.cells) if _parse(cell, comma) is not None}

    wanted = next(filter(None, (places(x) for x in rows[::-1] if not x.is_comment)), None)
    if not wanted:
        raise FmgscError(f"line {rows[-1].line}: no row of numbers")
    first = next(i for i, row in enumerate(rows) if not row.is_comment and wanted <= places(row))
    if (
        not first
        or (row := rows[first - 1]).is_comment
        or (first > 1 and _matches(_UNIT, row.cells))
    ):
        return first
    if not places(row):
        return first - _matches(_DAMAGED, filter(None, row.cells))
    # Words and numbers are an instrument's setting, or a title, unless a header leads to them.
    has_name = re.match(r"[^\W\d]{2}", row.cells[0]) and not _matches(
        "nan?|null|none", row.cells[:1]
    )
    follows_title = first > 1 and not kind_of(rows[first - 2].cells[0])
    is_wordy = len(re.findall(r"[^\W\d_]{2,}", " ".join(row.cells))) > 2
    is_other = len(row.cells) != len(rows[first].cells) and not re.search(
        r"\d[.,]\d", "".join(row.cells)
    )
    return first - (not (has_name and (follows_title or is_wordy or is_other)))


def _are_units(cells: list[str]) -> bool:
    """A bench's table also has units that we have no use for, such as mA. Those are short."""
    others = [cell for cell in cells if not _matches(_UNIT, [cell])]
    is_short = _matches(r"[\[(]?[^\d\s]{1,4}[\])]?", others)
    has_names = any(kind_of(cell) not in (None, "counter") for cell in others if cell != "A")
    return is_short and not has_names and 2 * len(others) <= len(cells)


def _header(titles: list[Row], width: int, layout: Layout) -> list[str]:
    """The last title that has a name for each column, with any row of units under it."""
    lines = [row.cells for row in titles]
    settings = {re.sub(r"\W|axis", "", cells[0].lower()): cells[-1] for cells in lines}
    if width == 2 and {"xunit", "yunit"} <= settings.keys():  # As spectrum analysers say it.
        return [f"{axis} ({settings[f'{axis}unit']})" for axis in "xy"]
    if lines[1:] and _are_units(lines[-1]) and len(lines[-1]) <= len(lines[-2]) == width:
        pairs = itertools.zip_longest(lines[-2], lines.pop(), fillvalue="")
        lines[-1] = [f"{name} {unit}".strip() for name, unit in pairs]
    if (
        titles
        and not titles[-1].is_comment
        and lines[-1][width:]
        and any(map(kind_of, lines[-1][1:]))
    ):
        return lines[-1]  # It also has names over empty cells.
    fitting = [x for x in lines if len(x) == width and all(_parse(c, False) is None for c in x[1:])]
    if (
        lines
        and not (fitting or layout.keys.get("columns"))
        and re.search(_QUANTITY, " ".join(lines[-1]))
    ):
        layout.notes.append(
            f"line {titles[-1].line} is passed over, as it has no name for each column"
        )
    return fitting[-1] if fitting else []
