"""Parity-check matrices from files: alist, quasi-cyclic base matrices, full or sparse arrays."""

import itertools
import re
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._files.formats import named_array, unpacked

MAX_COLUMNS = 1 << 17
MAX_MATRIX_BYTES = 1 << 25
_MOST_ONES = 1 << 23


def read_matrix(
    data: bytes, ending: str, variable: str | None, lifting: int | None
) -> tuple[Any, list[int]]:
    """The sparse matrix, and the columns from 0 that the file itself says are punctured."""
    found = unpacked(data, ending, matrices=True)
    if isinstance(found, str):
        if variable:
            raise FmgscError("it has no named arrays, so code.variable has no effect")
        return _from_text(found, ending == ".alist", lifting)
    if {"format", "shape", "data"} <= found.keys() and not variable:  # From `sparse.save_npz`.
        return _lifted(_saved_sparse({name: read() for name, read in found.items()}), lifting), []
    name = variable or (next(iter(found)) if len(found) == 1 else "H")
    return _lifted(named_array(found, name, "code.variable"), lifting), []


def _saved_sparse(parts: dict[str, Array]) -> Any:
    form, shape = str(parts["format"].astype(str)), tuple(parts["shape"].tolist())
    _check_shape(shape)
    if form == "coo":
        places = parts["coords"] if "coords" in parts else (parts["row"], parts["col"])
        return sparse.coo_array((parts["data"], tuple(places)), shape)
    if form not in ("csr", "csc"):
        raise FmgscError(f"save the matrix as csr, csc or coo, not as {form}")
    return getattr(sparse, f"{form}_array")(
        (parts["data"], parts["indices"], parts["indptr"]), shape
    )


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or not 0 < min(shape) <= max(shape) <= MAX_COLUMNS:
        raise FmgscError(f"a matrix needs 1 to {MAX_COLUMNS} rows and columns, not {list(shape)}")


def _lifted(matrix: Any, lifting: int | None) -> Any:
    """A matrix of 0 and 1 as it is. With a `lifting` Z, a base matrix of shifts.

    A shift s stands for the Z × Z identity with its columns turned right by s, and −1 for zeros.
    """
    _check_shape(matrix.shape)
    if sparse.issparse(matrix):
        getattr(matrix, "check_format", lambda full_check: None)(full_check=True)
    if not lifting:
        ones = sparse.coo_array(matrix if sparse.issparse(matrix) else np.asarray(matrix, float))
        ones.sum_duplicates()
        if not np.isin(ones.data, (0, 1)).all():
            raise FmgscError(
                "it holds other numbers than 0 and 1. If it is a quasi-cyclic base matrix, set "
                "code.lifting to the size of its blocks"
            )
        ones.eliminate_zeros()
        _check_ones(ones.nnz)
        return ones.tocsr()
    if sparse.issparse(matrix) or (matrix % 1).any() or matrix.min() < -1:
        raise FmgscError("a base matrix must be a full one of whole shifts, with −1 for no block")
    _check_shape(shape := (matrix.shape[0] * lifting, matrix.shape[1] * lifting))
    rows, columns = (x[:, None] for x in np.nonzero(matrix >= 0))
    _check_ones(len(rows) * lifting)
    within = np.arange(lifting)
    turned = (within + matrix[rows, columns].astype(np.int64)) % lifting
    places = (rows * lifting + within).ravel(), (columns * lifting + turned).ravel()
    return sparse.csr_array((np.ones(len(places[0])), places), shape)


def _check_ones(count: int) -> None:
    if count > _MOST_ONES:
        raise FmgscError(f"it has more than the limit of {_MOST_ONES:,} ones")


def _from_text(text: str, is_alist: bool, lifting: int | None) -> tuple[Any, list[int]]:
    """Rows of one length are a matrix. Behind the line "columns rows Z", they are a base matrix."""
    lines = [re.sub(r"[\[\](),;|\"']", " ", re.split("[#%!]|//", x)[0]) for x in text.split("\n")]
    rows = [cells for line in lines if (cells := line.replace("−", "-").split())]
    while rows and not is_alist and re.search(r"[^\W\d]{2}", " ".join(rows[0])):
        rows.pop(0)  # A title.
    if rows and all(len(row) == 1 and re.fullmatch("[01]{2,}", row[0]) for row in rows):
        rows = [list(row[0]) for row in rows]
    head, widths = rows[0] if rows else [], {len(row) for row in rows[1:]}
    if is_alist and len(head) == 3 and head[2] not in ("1", "2"):
        raise FmgscError(
            f"it is an alist over GF({head[2]}), and the decoder takes binary codes only"
        )
    has_head = len(head) == 3 and len(widths) == 1 and widths != {3}
    if has_head and all(map(str.isdecimal, head)):
        *sides, size = map(int, head)
        width = widths.pop()
        height = sides[1] if sides[0] == width else sides[0]
        if (
            width not in sides
            or len(rows) - 1 - height not in (0, 1)
            or lifting not in (None, size)
        ):
            raise FmgscError(
                f"its first line, {' '.join(head)}, must give its columns, rows and lifting"
            )
        _check_shape((height * size, width * size))
        sent = _array(rows[1 + height :]).repeat(size)
        if not np.isin(sent, (0, 1)).all():
            raise FmgscError(
                "a row behind the base matrix must mark sent columns by 1, and others by 0"
            )
        return _lifted(_array(rows[1 : 1 + height]), size), np.flatnonzero(sent == 0).tolist()
    if rows[1:] and widths == {len(head)}:
        return _lifted(_array(rows), lifting), []
    if len(head) > 4 and not is_alist:
        raise FmgscError(f"its rows must all have the {len(head)} numbers of the first")
    if lifting:
        raise FmgscError("code.lifting has no effect on an alist file")
    try:
        checks = _checks(numbers := _numbers(text))
    except FmgscError as error:
        raise FmgscError(f"not a whole alist file: {error}") from None
    starts, columns = np.cumsum([0, *map(len, checks)]), np.concatenate(checks).astype(int)
    return sparse.csr_array((np.ones(len(columns)), columns, starts), (len(checks), numbers[0])), []


def _array(rows: list[list[str]]) -> Array:
    """A dash stands for −1, as in the standards' tables."""
    return np.array([["-1" if cell in ("-", "–") else cell for cell in row] for row in rows], float)


def _numbers(text: str) -> list[int]:
    numbers: list[int] = []
    for number, line in enumerate(text.split("\n"), 1):
        cells = re.split("[#%]", line)[0].replace(",", " ").split()
        if odd := [cell for cell in cells if not re.fullmatch("[0-9]{1,9}", cell)]:
            raise FmgscError(f"line {number}: {odd[0]!r:.30} is not a whole number")
        numbers += map(int, cells)
    return numbers


def _checks(numbers: list[int]) -> list[list[int]]:
    if len(numbers) < 4 or len(numbers) < 4 + numbers[0] + numbers[1]:
        raise FmgscError("it ends before the degrees of all columns and rows")
    width, height = numbers[:2]
    if not (0 < width <= MAX_COLUMNS and height):
        raise FmgscError(f"it needs a row, and 1 to {MAX_COLUMNS} columns, not {width}")
    degrees = numbers[4 : 4 + width + height]
    entries = [n - 1 for n in numbers[4 + width + height :] if n]
    if len(entries) > 1.5 * sum(degrees):
        raise FmgscError("each entry has a value, as in a non-binary code; the decoder is binary")
    if len(entries) != sum(degrees):
        raise FmgscError(
            f"its degrees add up to {sum(degrees)}, but its lists have {len(entries)} "
            "entries, which count from 1"
        )
    ends = list(itertools.accumulate(degrees, initial=0))
    lists = [entries[start:stop] for start, stop in pairwise(ends)]
    for i, some in enumerate(lists):
        name, most = (f"column {i + 1}", height) if i < width else (f"row {i - width + 1}", width)
        if len(set(some)) < len(some) or max(some, default=0) >= most or not (some or i >= width):
            raise FmgscError(f"{name} must list distinct numbers from 1 to {most}")
    by_columns = {(row, column) for column in range(width) for row in lists[column]}
    by_rows = {(row, column) for row in range(height) for column in lists[width + row]}
    if odd := by_columns ^ by_rows:
        row, column = min(odd)
        raise FmgscError(f"row {row + 1} and column {column + 1} disagree on whether they meet")
    return [sorted(row) for row in lists[width:]]
