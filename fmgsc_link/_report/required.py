"""The SNR at which each curve reaches a level, and its gain over a baseline."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fmgsc_link._common import FmgscError, dotted
from fmgsc_link._report.comparing import correlation, counterparts
from fmgsc_link._report.summary import are_unequal
from fmgsc_link._report.tables import readable_required, sentence
from fmgsc_link._results.crossing import Curve
from fmgsc_link._results.intervals import ERROR_RATES, difference_interval
from fmgsc_link._scenario.stopping import required_levels

if TYPE_CHECKING:
    from fmgsc_link._report.results import Results

_COARSE_DB = 0.2  # If the interpolation may be off by more, that is said.
_ENDS = ("", "_low", "_high")


@dataclass(frozen=True)
class _Crossing:
    """Where one curve crosses, on the run's own axis.

    Attributes:
        low, high: Where the two ends of the points' intervals cross.
        slack: How far the interpolation may be off.
        rows: The two rows around it, each with its share in the interpolation.
        note: Why there is no value, or what would make it better.
    """

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan
    slack: float = 0.0
    rows: tuple[tuple[int, float], ...] = ()
    note: str = ""

    def between(self, column: "pd.Series[float]") -> float:
        """Another column's value at the crossing."""
        return sum(column[row] * share for row, share in self.rows) if self.rows else math.nan


def required(results: "Results", y: str, level: float, baseline: str | None) -> pd.DataFrame:
    """See `Results.required_snr`. `attrs` has the `title`, and the `notes` and `caveats` on it."""
    curves = results.curves()
    curves.require(y)
    table, (axis, *others) = curves.table, curves.swept
    is_number = isinstance(level, Real) and math.isfinite(level)
    if not is_number or (y in ERROR_RATES and not 0 < level < 1):
        limits = " between 0 and 1" * (y in ERROR_RATES)
        raise FmgscError(f"the level of {y} must be one number{limits}, not {level!r:.60}")
    if not pd.api.types.is_numeric_dtype(table[y]):
        raise FmgscError(f"'{y}' does not hold numbers")
    groups = table.groupby(["scheme", *others], sort=False, dropna=False)
    found = {rows.index[0]: _crossing(rows, axis, y, level) for _, rows in groups}
    heads = table.loc[list(found)]
    pairs = [(row, row, {name: table[name][row] for name in others}) for row in found]
    if baseline is not None:
        curves.where({"scheme": baseline})
        pairs = list(counterparts(results, heads, baseline, others))
    rows, caveats = [], []
    for row, other, place in pairs:
        one = found[row]
        ends = one.value, one.low - one.slack, one.high + one.slack
        rows.append({"scheme": table["scheme"][row], **place})
        for name in dict.fromkeys(["snr_db", axis]):
            offset = one.between(table[name] - table[axis]) if name != axis else 0.0
            rows[-1] |= {name + end: x + offset for end, x in zip(_ENDS, ends, strict=True)}
        if baseline is not None:
            gain = _gain(results, y, found[other], one)
            rows[-1] |= {f"gain_db{end}": x for end, x in zip(_ENDS, gain, strict=True)}
            rates = [x.between(table["rate_sent"]) for x in (one, found[other])]
            if y in ERROR_RATES and are_unequal(*rates):
                caveats.append(
                    f"{_name(heads, row, others)} sends {rates[0]:.2f} bit/s/Hz and {baseline} "
                    f"{rates[1]:.2f}, so the gain is at unequal rates"
                )
    frame = pd.DataFrame(rows)
    rates = [x.between(table["rate_sent"]) for x in found.values() if x.rows]
    if baseline is None and y in ERROR_RATES and rates and are_unequal(min(rates), max(rates)):
        caveats.append(f"the rates are unequal: {min(rates):.2f} to {max(rates):.2f} bit/s/Hz")
    what = y.upper() if y in ERROR_RATES else y
    frame.attrs = {
        "title": f"{'SNR' if axis == 'snr_db' else 'Eb/N0'} needed for a {what} of {level:g}"
        + f", and the gain over {baseline}" * (baseline is not None),
        "notes": [f"{_name(heads, row, others)} {x.note}" for row, x in found.items() if x.note],
        "caveats": list(dict.fromkeys(caveats)),
    }
    return frame


def shown_tables(results: "Results") -> Iterator[tuple[str, pd.DataFrame, list[str]]]:
    """For the terminal and the report: a title, the cells, and the sentences below them."""
    for table in _asked_for(results):
        notes = [sentence(note) for note in (*table.attrs["notes"], *table.attrs["caveats"])]
        yield table.attrs["title"], readable_required(table), notes


def _asked_for(results: "Results") -> Iterator[pd.DataFrame]:
    """The tables of `[required_snr]`; without it, that of the fixed links that cross the target."""
    values = dotted(results.record.records[0].settings)
    table = results.curves().table
    levels = [(y, level) for y, level in required_levels(values) if table[y].notna().any()]
    for y, level in levels:
        yield required(results, y, level, values["required_snr.baseline"])
    y = "bler" if table["target_bler"].notna().any() else "ber"
    targets = table[f"target_{y}"].unique()
    if not levels and table["fixed"].all() and len(targets) == 1 and table[y].notna().any():
        frame = required(results, y, targets[0], None)
        if (has_value := frame["snr_db"].notna()).any():
            left_out = (
                f"the points give no such SNR for {(~has_value).sum()} of the {len(frame)} curves; "
                f"{y} = {targets[0]:g} under [required_snr] says why"
            )
            frame.attrs["notes"] = [] if has_value.all() else [left_out]
            yield frame[has_value]


def _name(heads: pd.DataFrame, row: int, keys: list[str]) -> str:
    values = [f"{key}={heads[key][row]:g}" for key in keys if pd.notna(heads[key][row])]
    return ", ".join([heads["scheme"][row], *values])


def _crossing(rows: pd.DataFrame, axis: str, y: str, level: float) -> _Crossing:
    rows = rows[rows[y].notna()].sort_values(axis)
    if rows.empty:
        return _Crossing(note=f"has no values of {y}")
    x, values = rows[axis].to_numpy(float), rows[y].to_numpy(float)
    is_error_rate = y in ERROR_RATES
    falls = is_error_rate or values[-1] < values[0]
    curve = Curve(x, values, level, falls, is_error_rate)
    if (before := curve.before) is None:
        if is_error_rate and not values.any() and rows[f"{y}_high"].iloc[0] > level:
            unknown = f"has no errors, but too few draws to show {y} = {level:g}"
            return _Crossing(note=f"{unknown}; run more, or {_to_add(curve)}")
        return _Crossing(note=f"does not cross {y} = {level:g}; {_to_add(curve)}")
    between = f"add SNRs between {x[before]:g} and {x[before + 1]:g} dB"
    if is_error_rate and not values[before + 1]:
        return _Crossing(note=f"has no errors at {x[before + 1]:g} dB; {between}, or run longer")
    value, slack = curve.smooth(before)
    share = (value - x[before]) / (x[before + 1] - x[before])
    around = (rows.index[before], 1 - share), (rows.index[before + 1], share)
    if f"{y}_low" not in rows or rows[f"{y}_low"].isna().any():
        return _Crossing(value, rows=around)
    best, worst = (
        Curve(x, rows[y + end].to_numpy(float), level, falls, is_error_rate)
        for end in (("_low", "_high") if falls else ("_high", "_low"))
    )
    bend = value - curve.straight(before)
    low = min(best.earliest() + bend, value)
    # Far beyond the crossing, a point with few errors has a wide bound. That says nothing here.
    high = max(worst.from_point(before).earliest() + bend, value)
    note = ""
    if math.isinf(low) or math.isinf(high):
        side = f"below {x[0]:g}" if math.isinf(low) else f"above {x[-1]:g}"
        note = f"has an interval that is open; add SNRs {side} dB, or run more draws"
    elif curve.reached[:before].any():
        note = f"crosses {y} = {level:g} more than once, and the last time is given"
    elif slack > _COARSE_DB:
        note = f"is interpolated over a wide step, which widens its interval; {between}"
    return _Crossing(value, low, high, slack, around, note)


def _to_add(curve: Curve) -> str:
    is_beyond = curve.reached.all()
    end, inner = (0, 1) if is_beyond else (-1, -2)
    step = curve.x[end] - curve.x[inner] if len(curve.x) > 1 else -2 if is_beyond else 2
    examples = " and ".join(f"{curve.x[end] + i * step:g}" for i in (1, 2))
    return f"add SNRs {'below' if is_beyond else 'above'} {curve.x[end]:g} dB, such as {examples}"


def _gain(results: "Results", y: str, base: _Crossing, one: _Crossing) -> tuple[float, ...]:
    """The baseline's SNR less the other's, and its interval."""
    gain = base.value - one.value
    if one is base or math.isnan(gain):
        return gain, gain, gain
    if not np.isfinite([base.low, base.high, one.low, one.high]).all():
        return gain, base.low - one.high - base.slack, base.high - one.low + base.slack
    spread = math.sqrt(_covariance(results, y, base, base) * _covariance(results, y, one, one))
    shared = np.clip(_covariance(results, y, base, one) / spread, -1, 1) if spread else 0.0
    first, second = ((x.value, x.low, x.high) for x in (base, one))
    low, high = difference_interval(first, second, float(shared))
    slack = max(base.slack, one.slack)
    return gain, low - slack, high + slack


def _covariance(results: "Results", y: str, first: _Crossing, second: _Crossing) -> float:
    """Between the errors of two curves' values at their crossings, up to a common factor."""
    table = results.table
    widths = (table[f"{y}_high"] - table[f"{y}_low"]) / (table[y] if y in ERROR_RATES else 1)
    return float(
        sum(
            a * b * widths[i] * widths[j] * (1.0 if i == j else correlation(results, i, j, y))
            for i, a in first.rows
            for j, b in second.rows
        )
    )
