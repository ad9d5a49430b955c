"""Differences between schemes, which see the same draws."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fmgsc_link._common import Array, FmgscError, warn
from fmgsc_link._report.merging import key_of
from fmgsc_link._results.clusters import channel_sums, kept_draws
from fmgsc_link._results.counts import Ratio
from fmgsc_link._results.intervals import ERROR_RATES, difference_interval, mean_interval

if TYPE_CHECKING:
    from fmgsc_link._report.results import Results

# The ratio behind each column of single draws that has another name, and which side of it that is.
_SIDES = {
    "bit_errors": ("ber", "x"),
    "bits": ("ber", "y"),
    "codeword_errors": ("bler", "x"),
    "codewords": ("bler", "y"),
}


def compared(results: "Results", baseline: str, y: str) -> pd.DataFrame:
    """See `Results.compare`."""
    table, swept = results.table, results.swept
    rows, index = [], []
    for row, other, place in counterparts(results, table, baseline, swept):
        if lead := _difference(results, row, other, y):
            rows.append([table["scheme"][row], *place.values(), *lead])
            index.append(row)
    names = ["scheme", *swept, "difference", "difference_low", "difference_high"]
    return pd.DataFrame(rows, index, names)


def counterparts(
    results: "Results", table: pd.DataFrame, baseline: str, swept: list[str]
) -> Iterator[tuple[int, int, dict[str, Any]]]:
    """Pairs of a row and the baseline's row at the same point, with that point's coordinates.

    Only the SNR and the keys that the baseline sweeps must agree. A row on which such a key has no
    effect is paired with each of its values.
    """
    theirs = table[table["scheme"] == baseline]
    lone = set()
    varied = [x for x in swept if x == results.swept[0] or theirs[x].nunique(dropna=False) > 1]
    if "groups" in varied:
        raise FmgscError(f"{baseline} has several rows at one point, so it cannot be a baseline")
    for row in table.index:
        place = {name: table[name][row] for name in swept}
        idle = results.record.records[row].idle_keys
        free = [name for name in varied if key_of(name) in idle and row not in theirs.index]
        fits = pd.Series(True, theirs.index)
        for name in set(varied) - set(free):
            fits &= theirs[name].isna() if pd.isna(place[name]) else theirs[name] == place[name]
        for other in theirs.index[fits]:
            yield row, other, place | {name: theirs[name][other] for name in free}
        if not fits.any():
            lone.add(table["scheme"][row])
    if lone:
        warn(f"{baseline} lacks some points of {'; '.join(sorted(lone))}, so those are left out")


def _draws(results: "Results", row: int, y: str) -> pd.DataFrame:
    name, side = _SIDES.get(y, ("papr_db" if y == "papr_mean_db" else y, None))
    draws = kept_draws(results.shares[row], name)
    return draws.assign(x=draws[side], y=1.0) if side else draws


def _shared_sums(results: "Results", row: int, other: int, y: str) -> Array:
    """`[4, units]`: the numerators and denominators of both rows, on the draws that they share."""
    both = pd.concat([_draws(results, i, y) for i in (row, other)], axis=1, join="inner")
    return channel_sums(both, results.record.records[row].channels)


def _influence(x: Array, y: Array) -> Array:
    """What each unit adds to the error of Σx / Σy, to first order."""
    return np.asarray((x - y * (x.sum() / y.sum())) / y.sum())


def correlation(results: "Results", row: int, other: int, y: str) -> float:
    """Between the errors of two rows' values. Draws that only one of them has dilute it."""
    sums = _shared_sums(results, row, other, y)
    if not (sums[1].any() and sums[3].any()):
        return 0.0
    a, b = _influence(*sums[:2]), _influence(*sums[2:])
    if not (spread := math.sqrt((a @ a) * (b @ b))):
        return 0.0
    (seeds, draws), (other_seeds, other_draws) = (
        np.array([(share.seed, share.counts.draws) for share in results.shares[i]]).T
        for i in (row, other)
    )
    shared = (np.minimum.outer(draws, other_draws) * np.equal.outer(seeds, other_seeds)).sum()
    return float(a @ b / spread * shared / math.sqrt(draws.sum() * other_draws.sum()))


def _difference(results: "Results", row: int, other: int, y: str) -> tuple[float, ...]:
    """The difference and its interval; nothing if one of the rows has no value."""
    if y in ERROR_RATES:
        first, second = results.table[[y, f"{y}_low", f"{y}_high"]].to_numpy(float)[[row, other]]
        if math.isnan(lead := first[0] - second[0]):
            return ()
        if row == other:
            return 0.0, 0.0, 0.0
        return lead, *difference_interval(first, second, correlation(results, row, other, y))
    sums = _shared_sums(results, row, other, y)
    if not (sums[1].any() and sums[3].any()):
        return ()
    lead = sums[0].sum() / sums[1].sum() - sums[2].sum() / sums[3].sum()
    errors = _influence(*sums[:2]) - _influence(*sums[2:])
    low, high = mean_interval(Ratio.of(errors * len(errors)), False, -math.inf)
    return lead, lead + low, lead + high
