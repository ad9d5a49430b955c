"""Tells a channel file's format, and hands it to that format's reader."""

import io
import re
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from fmgsc_link._channels.files.columns import from_table
from fmgsc_link._channels.files.sweeps import touchstone
from fmgsc_link._channels.files.variables import from_arrays
from fmgsc_link._common import FmgscError, missing_extra
from fmgsc_link._files.arrays import (
    binary_arrays,
    is_octave,
    octave_arrays,
)
from fmgsc_link._files.content import MAX_FILE_BYTES, Content, Layout, check_size
from fmgsc_link._files.table import Row, Table
from fmgsc_link._text import read_bytes, read_text

_ARRAYS = (".npy", ".npz", ".mat", ".h5", ".hdf5")
_TEXT = (".csv", ".tsv", ".txt", ".dat")
_RAW = (".cf32", ".fc32", ".cfile", ".c64")
_MAX_CELLS = 1 << 21


def read_content(path: Path, layout: Layout) -> Content:
    """Errors do not name the file."""
    suffix = path.suffix.lower()
    data = read_bytes(path, MAX_FILE_BYTES)
    if not data:
        raise FmgscError("the file is empty")
    try:
        if suffix in _RAW or layout.take("format"):
            layout.take("format")
            return _raw(data, layout)
        if suffix == ".xlsx":
            return from_table(Table.of_rows(_sheet(data, layout), layout), layout)
        if suffix in _ARRAYS and not (suffix == ".mat" and is_octave(data)):
            return from_arrays(binary_arrays(data, suffix), layout)
        return _from_text(path, layout)
    except FmgscError:
        raise
    except Exception as error:  # A damaged file can fail in the parsers in any way.
        raise FmgscError(f"not a {path.suffix} file of plain numbers ({error!s:.80})") from None


def _from_text(path: Path, layout: Layout) -> Content:
    suffix = path.suffix.lower()
    raw = 'for raw samples, as from GNU Radio, set channel.format = "complex64"'
    ports = re.fullmatch(r"\.s(\d)p", suffix)
    if not ports and suffix not in (*_TEXT, ".mat", ".ts"):
        raise FmgscError(
            f"the name must end in {', '.join([*_TEXT, *_ARRAYS, *_RAW])}, .xlsx or .s2p; {raw}"
        )
    try:
        text = read_text(path, MAX_FILE_BYTES)
    except FmgscError as error:
        raise FmgscError(f"{error}; {raw}") from None
    if is_octave(text):
        return from_arrays(octave_arrays(text), layout)
    option_line = r"(?im)^\s*#\s*[kmg]?hz\s+[syzhg]\s+(ri|ma|db)\b"
    if ports or suffix == ".ts" or re.search(option_line, text[:65536]):
        return touchstone(text, int(ports[1]) if ports else None, layout)
    return from_table(Table.of_text(text, layout), layout)


def _raw(data: bytes, layout: Layout) -> Content:
    length = layout.take("length") or len(data) // 8
    if not length or len(data) % (8 * length):
        raise FmgscError(
            f"its {len(data)} bytes are no whole draws of {length} complex64 values; check "
            "channel.length"
        )
    if length > 64 and "length" not in layout.keys:
        raise FmgscError(f"it holds {length} values; set channel.length to the number in one draw")
    values = np.frombuffer(data, "<c8").reshape(-1, 1, length)
    return replace(from_arrays({"": lambda: values.astype(complex)}, layout), is_arranged=True)


def _sheet(data: bytes, layout: Layout) -> list[Row]:
    try:
        import openpyxl
    except ImportError:
        raise missing_extra("files", "An Excel file") from None
    check_size(sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist()))
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    name = layout.take("variable") or (book.sheetnames[0] if len(book.sheetnames) == 1 else None)
    if name not in book.sheetnames:
        raise FmgscError(f"set channel.variable to one of its sheets: {book.sheetnames}")
    book[name].reset_dimensions()
    rows = []
    cells = 0
    for line, values in enumerate(book[name].iter_rows(values_only=True), 1):
        if (cells := cells + len(values)) > _MAX_CELLS:
            raise FmgscError(f"the sheet is larger than the limit of {_MAX_CELLS:,} cells")
        if any(value is not None for value in values):
            rows.append(
                Row(line, ["" if value is None else str(value).strip() for value in values])
            )
    return rows
