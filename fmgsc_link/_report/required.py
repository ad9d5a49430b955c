"""The SNR at which each curve reaches a level, and its gain over a baseline."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fmgsc_link._common import FmgscError
from fmgsc_link._report.comparing import correlation, counterparts
from fmgsc_link._report.summary import are_unequal, curve_name
from fmgsc_link._results.columns import ENDS
from fmgsc_link._results.crossing import Curve
from fmgsc_link._results.intervals import ERROR_RATES, difference_interval

if TYPE_CHECKING:
    from fmgsc_link._report.results import Results

_COARSE_DB = 0.2  # If the interpolation may be off by more, that is said.


@dataclass(frozen=True)
class Crossing:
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


Pair = tuple[int, int, dict[str, Any], Crossing, Crossing]


def paired(
    results: "Results", y: str, level: float, baseline: str | None
) -> tuple[dict[int, Crossing], list[Pair]]:
    """Each curve's crossing, by its first row; and the pairs of a curve and its baseline.

    A pair has the two first rows, its swept values, and the two crossings.
    """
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
    found = {
        rows.index[0]: _within_limits(rows, _crossing(rows, axis, y, level)) for _, rows in groups
    }
    pairs = [(row, row, {name: table[name][row] for name in others}) for row in found]
    if baseline is not None:
        labels = table["scheme"].tolist()
        alike = (x for x in labels if baseline not in labels and x.lower() == str(baseline).lower())
        curves.where({"scheme": (baseline := next(alike, baseline))})
        pairs = list(counterparts(results, table.loc[list(found)], baseline, others))
    return found, [(row, other, place, found[row], found[other]) for row, other, place in pairs]


def _within_limits(rows: pd.DataFrame, crossing: Crossing) -> Crossing:
    if any(rows["breaks_limit"][row] for row, _ in crossing.rows):
        return Crossing(note="breaks a limit of the transmitter, so it is not ranked")
    return crossing


def required(results: "Results", y: str, level: float, baseline: str | None) -> pd.DataFrame:
    """See `Results.required_snr`. `attrs` has the `title`, and the `notes` and `caveats` on it."""
    found, pairs = paired(results, y, level, baseline)
    table = results.table
    axis, *others = results.swept
    rows, caveats = [], []
    for row, _, place, one, base in pairs:
        ends = one.value, one.low - one.slack, one.high + one.slack
        rows.append({"scheme": table["scheme"][row], **place})
        for name in dict.fromkeys(["snr_db", axis]):
            offset = one.between(table[name] - table[axis]) if name != axis else 0.0
            rows[-1] |= {name + end: x + offset for end, x in zip(ENDS, ends, strict=True)}
        if baseline is not None:
            gain = snr_gain(results, y, base, one)
            rows[-1] |= {f"gain_db{end}": x for end, x in zip(ENDS, gain, strict=True)}
            rates = [x.between(table["rate_sent"]) for x in (one, base)]
            if y in ERROR_RATES and are_unequal(*rates):
                caveats.append(
                    f"{curve_name(table.loc[row], others)} sends {rates[0]:.2f} bit/s/Hz and "
                    f"{baseline} {rates[1]:.2f}, so the gain is at unequal rates"
                )
    frame = pd.DataFrame(rows)
    rates = [x.between(table["rate_sent"]) for x in found.values() if x.rows]
    if baseline is None and y in ERROR_RATES and rates and are_unequal(min(rates), max(rates)):
        caveats.append(f"the rates are unequal: {min(rates):.2f} to {max(rates):.2f} bit/s/Hz")
    frame.attrs = {
        "y": y,
        "title": f"{'SNR' if axis == 'snr_db' else 'Eb/N0'} needed for {level_in_words(y, level)}"
        + f", and the gain over {baseline}" * (baseline is not None),
        "notes": [
            f"{curve_name(table.loc[row], others)} {x.note}" for row, x in found.items() if x.note
        ],
        "caveats": list(dict.fromkeys(caveats)),
    }
    return frame


def level_in_words(y: str, level: float) -> str:
    """Such as "a BLER of 0.1"."""
    return f"a {y.upper() if y in ERROR_RATES else y} of {level:g}"


def _crossing(rows: pd.DataFrame, axis: str, y: str, level: float) -> Crossing:
    rows = rows[rows[y].notna()].sort_values(axis)
    if rows.empty:
        return Crossing(note=f"has no values of {y}")
    x, values = rows[axis].to_numpy(float), rows[y].to_numpy(float)
    is_error_rate = y in ERROR_RATES
    falls = is_error_rate or values[-1] < values[0]
    curve = Curve(x, values, level, falls, is_error_rate)
    if (before := curve.before) is None:
        if is_error_rate and not values.any() and rows[f"{y}_high"].iloc[0] > level:
            unknown = f"has no errors, but too few draws to show {y} = {level:g}"
            return Crossing(note=f"{unknown}; run more, or {_to_add(curve)}")
        return Crossing(note=f"does not cross {y} = {level:g}; {_to_add(curve)}")
    between = f"add SNRs between {x[before]:g} and {x[before + 1]:g} dB"
    if is_error_rate and not values[before + 1]:
        return Crossing(note=f"has no errors at {x[before + 1]:g} dB; {between}, or run longer")
    value, slack = curve.smooth(before)
    share = (value - x[before]) / (x[before + 1] - x[before])
    around = (rows.index[before], 1 - share), (rows.index[before + 1], share)
    if f"{y}_low" not in rows or rows[f"{y}_low"].isna().any():
        return Crossing(value, rows=around)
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
    return Crossing(value, low, high, slack, around, note)


def _to_add(curve: Curve) -> str:
    is_beyond = curve.reached.all()
    end, inner = (0, 1) if is_beyond else (-1, -2)
    step = curve.x[end] - curve.x[inner] if len(curve.x) > 1 else -2 if is_beyond else 2
    examples = " and ".join(f"{curve.x[end] + i * step:g}" for i in (1, 2))
    return f"add SNRs {'below' if is_beyond else 'above'} {curve.x[end]:g} dB, such as {examples}"


def snr_gain(results: "Results", y: str, base: Crossing, one: Crossing) -> tuple[float, ...]:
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


def _covariance(results: "Results", y: str, first: Crossing, second: Crossing) -> float:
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
