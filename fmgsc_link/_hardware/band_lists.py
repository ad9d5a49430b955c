"""Levels in dB over the band, from a list or from a file."""

import hashlib
import math
from typing import Any

import numpy as np

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._files.content import HERTZ, Layout, covers
from fmgsc_link._files.names import kind_of, unit_of
from fmgsc_link._files.table import Table
from fmgsc_link._text import read_text
from fmgsc_link.parts import Setup
from fmgsc_link.parts._keys import listed
from fmgsc_link.parts._part import offsets_hz

WIDEST_DB = 300.0
_MOST_BYTES = 1 << 22


def as_levels(value: Any) -> tuple[float, ...] | str:
    """The value of a key: a file's name, one number, or a list in which −inf is allowed."""
    if isinstance(value, str):
        return value
    values = listed([value] if type(value) in (int, float) else value)
    if not all(type(x) in (int, float) and (abs(x) <= WIDEST_DB or x == -math.inf) for x in values):
        raise ValueError(f"must name a file, or list decibels within ±{WIDEST_DB:g}")
    return tuple(max(float(x), -WIDEST_DB) for x in values)


def over_band(name: str, setup: Setup) -> Array:
    """The key's level at each subcarrier of the band, interpolated in dB.

    A list runs from the band's lowest frequency to its highest. So does a file of one row or
    column. With two columns, the first has frequencies.
    """
    offsets, value = offsets_hz(setup, setup.band), setup[name]
    if isinstance(value, str):
        path = setup.folder / value.replace("\\", "/")
        try:
            frequencies, value = _read(read_text(path, _MOST_BYTES))
            if frequencies is not None:
                wanted = offsets + setup["channel.carrier_frequency_hz"] * (frequencies[0] >= 0)
                return _at(wanted, frequencies, value)
        except FmgscError as error:
            cause = str(error).removeprefix(f"{path}: ").partition("; set channel.")[0]
            raise FmgscError(f"{name}: {path}: {cause}") from None
    return np.asarray(
        np.interp(offsets, np.linspace(offsets.min(), offsets.max(), len(value)), value)
    )


def digest(levels: Array | None) -> str:
    """What counts depend on, wherever the levels came from."""
    return hashlib.sha256(np.asarray(levels, np.float32).tobytes()).hexdigest()[:24]


def _read(text: str) -> tuple[Array | None, Array]:
    table = Table.of_text(
        text.replace("-inf", f"-{WIDEST_DB:g}").replace("-Inf", f"-{WIDEST_DB:g}"), Layout({})
    )
    numbers = table.numbers()
    has_frequencies = numbers.shape[1] == 2 and len(numbers) > 1
    levels = numbers[:, 1] if has_frequencies else numbers.ravel()
    if np.iscomplexobj(numbers) or not (has_frequencies or min(numbers.shape) == 1):
        raise FmgscError("it needs one column of decibels, or one of frequencies before that")
    if table.header and kind_of(table.header[-1].partition("/")[0]) in ("frequency", "magnitude"):
        raise FmgscError(f"its last column must be in decibels, unlike {table.header[-1]!r}")
    if np.abs(levels).max() > WIDEST_DB:
        raise FmgscError(f"{np.abs(levels).max():g} cannot be in decibels")
    if not has_frequencies:
        return None, levels
    if (np.diff(numbers[:, 0]) < 0).any():
        raise FmgscError("its frequencies must rise")
    unit = unit_of(table.header[0], HERTZ) if table.header else None
    return numbers[:, 0] * HERTZ[unit or "hz"], levels


def _at(wanted: Array, frequencies: Array, levels: Array) -> Array:
    if not covers(frequencies, wanted, rounding=1e-9):
        raise FmgscError(
            f"it covers {frequencies[0]:g} to {frequencies[-1]:g} Hz, but the band runs from "
            f"{wanted.min():g} to {wanted.max():g}. A header may give another unit, as in (MHz)"
        )
    return np.asarray(np.interp(wanted, frequencies, levels))
