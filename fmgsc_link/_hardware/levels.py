"""Levels over the band, such as a noise spectrum or a mask, from a list or from a file."""

import math
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from fmgsc_link._common import Array, FmgscError, short_hash
from fmgsc_link._files.content import HERTZ, Layout, covers
from fmgsc_link._files.formats import Columns, columns_of, opened
from fmgsc_link._files.names import kind_of, unit_of, words_of
from fmgsc_link._link.sinr import db
from fmgsc_link._text import naming
from fmgsc_link.parts import Setup, key
from fmgsc_link.parts._keys import FileKeys, inner_table, listed
from fmgsc_link.parts._part import offsets_hz

WIDEST_DB = 300.0  # A level of −∞ is kept as minus this.
_MOST_BYTES = 1 << 22
_MARKS = (0, -1, 255, -200, 999, -999, 9999, -9999)  # What instruments write for "not measured"...
_MARK_APART_DB = 40  # ...if all other levels are so far from it.
# For each unit: how a header writes it, and its decibels for a decade; 0 if it is in decibels.
_UNITS = {
    "dbm/hz": (r"db ?\w+ hz", 0),
    "dbuv": (r"db ?[um]? ?[va]\b", 0),
    "dbm": (r"db ?[mw]\b", 0),
    "db": (r"\b(db\w{0,2}|decibels?)\b", 0),
    "w/hz": (r"\b([pnum]?w|watts?|v ?[2²])\b", 10),
    "v/√hz": (r"\b([pnum]?v|volts?)\b", 20),
}
_SPELLINGS = "dB", "dBm", "dBm/Hz", "dBµV", "W/Hz", "V/√Hz", "Hz", "kHz", "MHz", "GHz"
_TABLE = (
    "a list over the band, a file, or a table of its `path` and the keys that say what it holds"
)


class LevelFile(FileKeys):
    unit: Literal["hz", "khz", "mhz", "ghz", "tone"] | None = key(None, "Of its positions.")
    levels: Literal["db", "dbm", "dbm/hz", "dbuv", "w/hz", "v/√hz", "v/sqrt(hz)"] | None = key(
        None, "Their unit."
    )
    unmeasured: float | Literal["nan", "none"] | None = key(None, "What marks a missing level.")
    reference_db: float | Literal["top"] | None = key(None, "A mask's level that stands for P/N.")


class Levels(NamedTuple):
    """The level in dB at each subcarrier of the band; and for a file, its unit and its reading."""

    db: Array
    unit: str = "db"
    reading: str = ""


def spelled(unit: str) -> str:
    """A unit as people write it."""
    return {x.lower().replace("µ", "u"): x for x in _SPELLINGS}.get(unit, "by tone number")


def level_key(what: str) -> Any:
    return key(None, f"{what}: {_TABLE}.", counts=False)


def as_levels(value: Any) -> tuple[float, ...] | str | dict[str, Any]:
    """The value of a key: a file, one number, or a list in which −inf is allowed."""
    if isinstance(value, str):
        return value
    if isinstance(value, Mapping):
        return inner_table(LevelFile, value).model_dump(exclude_defaults=True)
    values = listed([value] if type(value) in (int, float) else value)
    if not all(type(x) in (int, float) and (abs(x) <= WIDEST_DB or x == -math.inf) for x in values):
        raise ValueError(f"must name a file, or list decibels within ±{WIDEST_DB:g}")
    return tuple(max(float(x), -WIDEST_DB) for x in values)


def digest(levels: Array | None) -> str:
    """What counts depend on, wherever the levels came from."""
    return short_hash(np.asarray(levels, np.float32).tobytes())


def file_of(value: Any) -> LevelFile | None:
    """The file that a key's value names, if it does."""
    keys = {"path": value} if isinstance(value, str) else value
    return LevelFile.model_validate(keys) if isinstance(keys, Mapping) else None


def over_band(name: str, setup: Setup) -> Levels:
    """The levels that a dotted key gives. Without positions, they run evenly over the band."""
    offsets, spacing = offsets_hz(setup, setup.band), setup["waveform.subcarrier_spacing_hz"]
    if (file := file_of(setup[name])) is None:
        return Levels(_resampled(_evenly(offsets, len(setup[name])), setup[name], offsets, spacing))
    with naming(name), opened(setup.folder, file.path, _MOST_BYTES) as (data, ending):
        position_unit, positions, levels = _read(data, ending, file, name)
        if positions is None:
            at = _evenly(offsets, len(levels.db))
        else:
            at = _from_carrier(positions, position_unit, setup, name)
        found = _resampled(at, levels.db, offsets, spacing)
    there = found[found > -WIDEST_DB] if found.max() > -WIDEST_DB else found
    span = f"{there.min():.1f} to {there.max():.1f} dB on the band"
    if levels.unit in ("w/hz", "dbm/hz"):
        mean_dbm = db(float(np.mean(10 ** (found / 10)))) + (30 if levels.unit == "w/hz" else 0)
        span += f", with a mean of {mean_dbm:.1f} dBm/Hz"
    return Levels(found, levels.unit, f"{file.path} is read as {levels.reading}, which give {span}")


def _evenly(offsets: Array, count: int) -> Array:
    return np.linspace(offsets.min(), offsets.max(), count)


def _from_carrier(positions: Array, unit: str, setup: Setup, name: str) -> Array:
    """Rising frequencies or tone numbers, as offsets in Hz. Negative ones are offsets already."""
    is_absolute = positions[0] >= 0
    if unit == "tone" and is_absolute and setup["waveform.lowest_frequency_hz"] is None:
        raise FmgscError(
            "its tones count from 0 Hz, so set waveform.lowest_frequency_hz; or number them from "
            "the carrier, with negative ones below it"
        )
    hertz = positions * (setup["waveform.subcarrier_spacing_hz"] if unit == "tone" else HERTZ[unit])
    carrier = setup["channel.carrier_frequency_hz"] * is_absolute
    wanted = carrier + offsets_hz(setup, setup.band)
    if not covers(hertz, wanted, rounding=1e-9):
        raise FmgscError(
            f"it covers {hertz[0]:g} to {hertz[-1]:g} Hz, but the band runs from {wanted.min():g} "
            f"to {wanted.max():g}. If its positions have another unit, give that in its header, or "
            f"{Layout({}, name).choices('unit', [*HERTZ, 'tone'])}"
        )
    return np.asarray(hertz - carrier)


def _resampled(positions: Array, levels_db: Any, wanted: Array, spacing: float) -> Array:
    """Levels at the subcarriers: interpolated in dB, or the mean power of a finer trace in each.

    A level of −∞ holds as far as it is the nearest, and its neighbours hold up to there.
    """
    levels = np.asarray(levels_db, float)
    found = np.interp(wanted, positions, levels)
    after = np.searchsorted(positions, wanted, "right").clip(max=len(levels) - 1)
    before = (after - 1).clip(0)
    is_beside = np.minimum(levels[before], levels[after]) <= -WIDEST_DB
    is_later = positions[after] - wanted <= wanted - positions[before]
    found[is_beside] = levels[np.where(is_later, after, before)][is_beside]
    starts, stops = (np.searchsorted(positions, wanted + (x - 1e-6) * spacing) for x in (-0.5, 0.5))
    steps = np.diff(np.unique(positions))
    is_finer = len(steps) and np.median(steps) < spacing * (1 - 1e-3)
    for n in np.flatnonzero(stops > starts) if is_finer else ():
        found[n] = 10 * np.log10(np.mean(10 ** (levels[starts[n] : stops[n]] / 10)))
    return np.asarray(found)


@lru_cache(maxsize=16)  # Every point asks.
def _read(data: bytes, ending: str, file: LevelFile, name: str) -> tuple[str, Array | None, Levels]:
    """The unit of the file's positions, those in rising order or None, and its levels there."""
    layout = file.layout(name)
    names, values = columns = columns_of(data, ending, layout)
    if np.iscomplexobj(values):
        raise FmgscError("levels cannot be complex")
    place, unit = _position_column(columns, layout)
    others = [i for i, x in enumerate(names) if i != place and not _is_counter(x)]
    if not others or (others[1:] and not layout.take("select")):
        raise FmgscError(
            f"it has {len(others)} columns of levels; list one, or several for their mean power, "
            f"with any column of positions in {name}.select, as in [1, 2]"
        )
    each = [_in_decibels(names[i], values[:, i], layout) for i in others]
    levels = (
        10 * np.log10(np.mean([10 ** (x.db / 10) for x in each], 0)) if each[1:] else each[0].db
    )
    positions = np.arange(len(levels)) if place is None else values[:, place]
    if not (is_finite := np.isfinite(positions)).all():
        raise FmgscError(f"position {is_finite.argmin() + 1} is not a finite number")
    if positions[0] > positions[-1]:
        positions, levels = positions[::-1], levels[::-1]
    if not (np.diff(positions) >= 0).all():
        raise FmgscError("its positions must rise or fall throughout")
    is_known = ~np.isnan(levels)
    levels = np.where(is_known, levels, np.interp(positions, positions[is_known], levels[is_known]))
    layout.take("reference_db")  # The mask takes it, and the noise refuses it.
    layout.refuse_unused()
    span = f"from {positions[0]:g} to {positions[-1]:g} {spelled(unit)}"
    where = "in even steps" if place is None else span
    reading = f"{len(levels)} levels in {spelled(each[0].unit)} {where}"
    return unit, None if place is None else positions, Levels(levels, each[0].unit, reading)


def _is_counter(name: str | None) -> bool:
    return name is not None and kind_of(name) in ("counter", "tone", "stamp", "note")


def _position_column(columns: Columns, layout: Layout) -> tuple[int | None, str]:
    """Which column has the frequencies or the tone numbers, if any, and its unit."""
    names, values = columns
    kinds = [None if x is None or _unit_in(x) else kind_of(x) for x in names]
    place = next((kinds.index(x) for x in ("frequency", "tone") if x in kinds), None)
    others = [i for i, name in enumerate(names) if not _is_counter(name)]
    if place is None and others[1:] and not all(_unit_in(names[i] or "") for i in others):
        # No level is so large, so such a column holds positions wherever it stands.
        sizes = np.nanmedian(np.abs(values[:, others]), axis=0)
        place = others[int(sizes.argmax()) if WIDEST_DB < sizes.max() < np.inf else 0]
    if place is None:
        return None, ""
    named = "tone" if kinds[place] == "tone" else unit_of(names[place] or "", HERTZ)
    return place, layout.take("unit") or named or "hz"


def _unit_in(name: str) -> str | None:
    return next((x for x, (form, _) in _UNITS.items() if re.search(form, words_of(name))), None)


def _in_decibels(name: str | None, values: Array, layout: Layout) -> Levels:
    """One column in dB, with NaN where it marks a level as not measured."""
    unit = (layout.take("levels") or "").replace("sqrt(hz)", "√hz") or _unit_in(name or "")
    mark = layout.take("unmeasured")
    is_missing = np.isnan(values) if mark == "nan" else values == mark
    known = values[~is_missing & (values != -np.inf)]
    if not np.isfinite(known).all() or is_missing.all():
        raise FmgscError(
            "it has levels that are NaN or infinite; to bridge NaN, set "
            f'{layout.table}.unmeasured = "nan"'
        )
    says_linear = kind_of(name or "?") in ("magnitude", "power") or "lin" in words_of(name or "")
    if not unit and (known >= 0).all() and (says_linear or 0 < known.max(initial=0) < 0.01):
        raise FmgscError(f"its levels may not be decibels; {layout.choices('levels', _UNITS)}")
    if per_decade := _UNITS[unit or "db"][1]:
        if (values[~is_missing] < 0).any():
            raise FmgscError(
                f"levels in {spelled(str(unit))} cannot be negative; "
                + layout.choices("levels", _UNITS)
            )
        values = per_decade * np.log10(values.clip(1e-300))
    for suspect in set(_MARKS).intersection(known) if mark is None else ():
        rest = known[known != suspect]
        is_apart = len(rest) and np.abs(rest - suspect).min() > _MARK_APART_DB
        # A mask may well step from 0 dB down to one other level.
        if (is_apart and (np.ptp(rest) or abs(suspect) > WIDEST_DB)) or (
            per_decade and not suspect
        ):
            raise FmgscError(
                f"the level {suspect:g} may mark unmeasured tones; to bridge those, set "
                f'{layout.table}.unmeasured = {suspect:g}, or else set it to "none"'
            )
    if not per_decade and np.abs(known).max(initial=0) > WIDEST_DB:
        cause = f"{np.abs(known).max():g} cannot be in decibels"
        raise FmgscError(f"{cause}; {layout.choices('levels', _UNITS)}")
    return Levels(np.where(is_missing, np.nan, values.clip(-WIDEST_DB)), unit or "db")
