"""MacKay's alist format for parity-check matrices."""

import itertools
import re
from itertools import pairwise
from pathlib import Path

from fmgsc_link._common import FmgscError
from fmgsc_link._text import read_text

MAX_COLUMNS = 1 << 17
MAX_ALIST_BYTES = 1 << 25


def read_alist(path: Path) -> list[list[int]]:
    """For each check, its columns from 0. The lists in the file may be padded with zeros."""
    text = read_text(path, MAX_ALIST_BYTES)
    try:
        return _checks(_numbers(text))
    except FmgscError as error:
        raise FmgscError(f"{path}: not a whole alist file: {error}") from None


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
