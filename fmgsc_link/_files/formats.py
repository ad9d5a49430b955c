"""The one way into a user's file, whatever it is for: as named arrays, a table, or text."""

import io
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fmgsc_link._common import Array, FmgscError, missing_extra
from fmgsc_link._files.arrays import Arrays, binary_arrays, is_octave, octave_arrays
from fmgsc_link._files.content import MAX_FILE_BYTES, Layout, check_size
from fmgsc_link._files.table import Row, Table, rows_of
from fmgsc_link._text import as_text, naming, read_bytes

ARRAY_ENDINGS = (".npy", ".npz", ".mat", ".h5", ".hdf5")
_MAX_CELLS = 1 << 21


@contextmanager
def opened(folder: Path, name: str, limit: int = MAX_FILE_BYTES) -> Iterator[tuple[bytes, str]]:
    """A file's content and its ending. Any error within is given the file's name."""
    with naming(path := folder / name.replace("\\", "/")):
        if not (data := read_bytes(path, limit)):
            raise FmgscError("the file is empty")
        try:
            yield data, path.suffix.lower()
        except FmgscError:
            raise
        except Exception as error:  # A damaged file can fail in the parsers in any way.
            raise FmgscError(f"not a {path.suffix} file of plain numbers ({error!s:.80})") from None


def unpacked(data: bytes, ending: str, matrices: bool = False) -> Arrays | str:
    """A file's arrays, or else its text. With `matrices`, also its sparse and logical arrays."""
    if ending in ARRAY_ENDINGS and not is_octave(data):
        return binary_arrays(data, ending, matrices)
    return octave_arrays(text, matrices) if is_octave(text := as_text(data)) else text


def content_of(data: bytes, ending: str, layout: Layout) -> Arrays | Table:
    """A file's arrays, or the table in its text or in one of its sheets."""
    found = _sheet(data, layout) if ending == ".xlsx" else unpacked(data, ending)
    rows = rows_of(found, layout) if isinstance(found, str) else found
    return Table.of_rows(rows, layout) if isinstance(rows, list) else rows


def named_array(arrays: Arrays, name: str | None, key: str) -> Any:
    """The array that a dotted key names."""
    if name not in arrays:
        held = f"set {key} to one of the arrays that it holds: {list(arrays)}"
        raise FmgscError(held if arrays else "it holds no array of plain numbers")
    return arrays[name]()


def plain_numbers(values: Any) -> Array:
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "iufc" or not values.size:
        raise FmgscError("the array must hold plain numbers")
    return values


class Columns(NamedTuple):
    """A file's numbers as `[rows, columns]`, with each column's name or None."""

    names: Sequence[str | None]
    values: Array


def columns_of(data: bytes, ending: str, layout: Layout) -> Columns:
    """The columns that `select` names, or all but those of text. They may hold NaN and infinity.

    Several vectors of one length are columns too. An array's longer side counts the rows, and
    so does that of a single row of text.
    """
    found, wanted = content_of(data, ending, layout), layout.take("select")
    if isinstance(found, Table) and (found.header or found.rows[1:]):
        names: Sequence[str | None] = found.header or [None] * len(found.rows[0].cells)
        places = [column_named(names, x, layout) for x in wanted] if wanted else found.numeric
        return Columns([names[i] for i in places], found.numbers(places, with_marks=True))
    if isinstance(found, Table):
        values = found.numbers(found.numeric, with_marks=True)
    elif (
        len(found) > 1 and not layout.keys.get("variable") and (vectors := _vectors(found, wanted))
    ):
        return vectors
    else:
        name = (list(found) != [""] and layout.take("variable")) or (
            next(iter(found)) if len(found) == 1 else None
        )
        values = plain_numbers(named_array(found, name, f"{layout.table}.variable"))
    values = np.atleast_2d(values.squeeze())
    if values.ndim > 2:
        raise FmgscError(f"it needs rows and columns, not an array of shape {values.shape}")
    values = values.T if values.shape[1] > len(values) else values
    names = [None] * values.shape[1]
    places = [column_named(names, x, layout) for x in wanted or range(1, len(names) + 1)]
    return Columns([None] * len(places), values[:, places] + 0.0)


def _vectors(arrays: Arrays, wanted: Sequence[str | int] | None) -> Columns | None:
    """The named arrays, or all, as columns, if they are vectors of one length."""
    names = [name for name in wanted or arrays if name in arrays]
    values = [np.squeeze(arrays[str(name)]()) for name in names]
    is_whole = len(names) == len(wanted or arrays) and values[0].ndim == 1
    if not is_whole or any(x.shape != values[0].shape for x in values):
        return None
    return Columns(list(map(str, names)), plain_numbers(np.stack(values, axis=1)) + 0.0)


def column_named(names: Sequence[str | None], wanted: str | int, layout: Layout) -> int:
    """The place of a column that `select` names, with or without its unit, or counts from 1."""
    forms = [(x.lower(), x.lower().rpartition(" ")[0]) if x else () for x in names]
    found = [i for i, some in enumerate(forms) if wanted == i + 1 or str(wanted).lower() in some]
    if len(found) != 1:
        known = names if any(names) else f"1 to {len(names)}"
        raise FmgscError(f"{layout.table}.select: {wanted!r} is not one of its columns: {known}")
    return found[0]


def _sheet(data: bytes, layout: Layout) -> list[Row]:
    try:
        import openpyxl
    except ImportError:
        raise missing_extra("files", "An Excel file") from None
    check_size(sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist()))
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    name = layout.take("variable") or (book.sheetnames[0] if len(book.sheetnames) == 1 else None)
    if name not in book.sheetnames:
        raise FmgscError(f"set {layout.table}.variable to one of its sheets: {book.sheetnames}")
    book[name].reset_dimensions()
    rows = []
    cells = 0
    for line, values in enumerate(book[name].iter_rows(values_only=True), 1):
        if (cells := cells + len(values)) > _MAX_CELLS:
            raise FmgscError(f"the sheet is larger than the limit of {_MAX_CELLS:,} cells")
        texts = ["" if value is None else str(value).strip() for value in values]
        rows.append(Row(line, texts, "".join(texts).startswith(("# ", "% "))))
    return rows
