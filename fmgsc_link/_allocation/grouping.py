"""Subcarrier grouping by the gap formula."""

import math
from dataclasses import dataclass
from numbers import Integral
from typing import Literal, NamedTuple

import numpy as np
import numpy.typing as npt

from fmgsc_link._allocation.methods import Method, check_search
from fmgsc_link._common import Array, FmgscError
from fmgsc_link._kernels import grouping as search
from fmgsc_link._kernels.power import share_power


@dataclass(frozen=True)
class Grouping:
    """The groups of each channel.

    Attributes:
        labels: `[..., N]`, each subcarrier's group from 1 to K, or 0 if it is unused. Except with
            "ep-us", a higher group is stronger.
        power: `[..., N]`, each subcarrier's power relative to P/N.
        sinr: `[..., K]`, each group's linear SINR.
        rate: `[...]`, the gap rate in bit/s/Hz.
    """

    labels: Array
    power: Array
    sinr: Array
    rate: Array


class Runs(NamedTuple):
    """Groups as runs of reordered subcarriers: group k starts at `order[bars[k - 1]]`."""

    order: Array
    snr: Array
    bars: Array

    def restore(self, values: Array) -> Array:
        """Values of the reordered subcarriers, back in the order of frequency."""
        result = np.empty_like(values)
        np.put_along_axis(result, self.order, values, axis=1)
        return result

    def labels(self) -> Array:
        """Each subcarrier's group, in the order of frequency."""
        starts = np.zeros((len(self.snr), self.snr.shape[1] + 1), np.int32)
        np.put_along_axis(starts, self.bars, 1, axis=1)
        return self.restore(starts[:, :-1].cumsum(axis=1, dtype=np.int32))


def sort_subcarriers(snr: Array) -> tuple[Array, Array]:
    """The order of rising SNR, and the SNRs in that order."""
    order = np.argsort(snr, axis=1)
    rising = np.take_along_axis(snr, order, axis=1)
    if (rising[:, 1:] == rising[:, :-1]).any():  # Only the slow sort breaks ties one way.
        order = np.argsort(snr, axis=1, kind="stable")
    return order, rising


def find_runs(snr: Array, groups: int, gap: float, method: Method, allow_unused: bool) -> Runs:
    """Run one of the methods on `[draws, N]` linear SNRs at equal power."""
    draws, size = snr.shape
    equal_bands = np.tile(size * np.arange(groups) // groups, (draws, 1))
    if method == "ep-us":
        return Runs(np.broadcast_to(np.arange(size), snr.shape), snr, equal_bands)
    if method == "es":
        labels = search.exhaustive_labels(snr, groups, 1 / gap, allow_unused)
        strength = np.where(labels > 0, search.group_sinr(snr, labels), -1)
        order = np.lexsort((labels, strength))
        changes = np.diff(np.take_along_axis(labels, order, axis=1), prepend=0)
        bars = np.nonzero(changes)[1].reshape(draws, groups).copy()
        return Runs(order, np.take_along_axis(snr, order, axis=1), bars)
    order, rising = sort_subcarriers(snr)
    if method == "ep-ss":
        return Runs(order, rising, equal_bands)
    find = {"optimal": search.optimal_bars, "spos": search.spos_bars, "spgs": search.spgs_bars}
    return Runs(order, rising, find[method](rising, groups, 1 / gap, allow_unused))


def equal_power(labels: Array) -> Array:
    """All the power, shared equally by the used subcarriers."""
    used = labels > 0
    return np.asarray(used * (labels.shape[1] / np.maximum(used.sum(axis=1, keepdims=True), 1)))


def gap_groups(
    snr: Array, groups: int, gap: float, method: Method, allow_unused: bool, optimal_power: bool
) -> tuple[Array, Array]:
    """Labels and powers by the gap formula."""
    if groups == 1 and not allow_unused:
        return np.ones(snr.shape, np.int32), np.ones(snr.shape)
    runs = find_runs(snr, groups, gap, method, allow_unused)
    labels = runs.labels()
    if optimal_power:
        return labels, runs.restore(share_power(runs.snr, runs.bars, gap))
    return labels, equal_power(labels)


def group_subcarriers(
    gains: npt.ArrayLike,
    snr_db: float,
    groups: int,
    *,
    gap_db: float = 4.54,
    method: Method = "optimal",
    allow_unused: bool = True,
    power: Literal["equal", "optimal"] = "equal",
) -> Grouping:
    """Sort subcarriers into groups that maximise Σ (M_k/N) log2(1 + γ_k/Γ).

    Args:
        gains: |h_n|², of shape `[..., N]`.
        snr_db: P/(Nσ²).
        groups: K. Every group gets at least one subcarrier.
        gap_db: Γ, at least 0 dB.
        method: "optimal" is exact and fast. "es", "spos", "spgs", "ep-ss" and "ep-us" are the
            paper's; the first two refuse more than 10 million candidates.
        allow_unused: Whether subcarriers may be left out. The two equal partitions use them all.
        power: "optimal" then shares the power between the groups found.

    >>> grouping = group_subcarriers([0.01, 2.0, 0.5, 1.9], snr_db=15, groups=2)
    >>> grouping.labels.tolist(), round(float(grouping.rate), 3)
    ([0, 2, 1, 2], 3.219)
    """
    values = _checked_gains(gains)
    if not isinstance(groups, Integral):
        raise FmgscError(f"groups must be a whole number, not {groups!r}")
    check_search(method, values.shape[-1], int(groups), bool(allow_unused))
    if not 0 <= gap_db < math.inf:
        raise FmgscError(f"gap_db must be finite and at least 0 dB, not {gap_db}")
    if np.ndim(snr_db) or not -300 <= snr_db <= 300:
        raise FmgscError(f"snr_db must be one number between -300 and 300, not {snr_db}")
    if power not in ("equal", "optimal"):
        raise FmgscError(f"power must be 'equal' or 'optimal', not {power!r}")
    if values.size and float(values.max()) * 10 ** (snr_db / 10) > 1e100:
        raise FmgscError("gains and snr_db give a subcarrier an SNR above 1000 dB")
    snr = np.ascontiguousarray(values.reshape(-1, values.shape[-1]) * 10 ** (snr_db / 10))
    gap = 10 ** (gap_db / 10)
    labels, powers = gap_groups(
        snr, int(groups), gap, method, bool(allow_unused), power == "optimal"
    )
    sinr = search.group_sinr(snr * powers, labels)
    by_group = np.zeros((len(snr), groups + 1))
    np.put_along_axis(by_group, labels, sinr, axis=1)
    return Grouping(
        labels.reshape(values.shape),
        powers.reshape(values.shape),
        by_group[:, 1:].reshape(*values.shape[:-1], groups),
        np.log2(1 + sinr / gap).mean(axis=1).reshape(values.shape[:-1]),
    )


def _checked_gains(gains: npt.ArrayLike) -> Array:
    if np.iscomplexobj(gains):
        raise FmgscError("gains are |h|², which is real; these are complex")
    values = np.asarray(gains, float)
    if values.ndim == 0 or values.shape[-1] == 0:
        raise FmgscError("gains must have shape [..., subcarriers]")
    if not np.isfinite(values).all():
        raise FmgscError("gains must be finite; these hold NaN or infinity")
    if (values < 0).any():
        raise FmgscError("gains are |h|², not dB, and cannot be negative")
    return values
