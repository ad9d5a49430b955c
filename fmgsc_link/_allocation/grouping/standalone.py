"""Grouping by the gap formula, on its own."""

import math
from dataclasses import dataclass
from numbers import Integral
from typing import Literal

import numpy as np
import numpy.typing as npt

from fmgsc_link._allocation.grouping import METHODS
from fmgsc_link._allocation.power import with_power
from fmgsc_link._common import Array, FmgscError
from fmgsc_link._link.sinr import PAPER_GAP_DB, checked_powers, group_sinr
from fmgsc_link.parts import Goal, Modes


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


def group_subcarriers(
    gains: npt.ArrayLike,
    snr_db: float,
    groups: int,
    *,
    gap_db: float = PAPER_GAP_DB,
    method: Literal["optimal", "spgs", "spos", "es", "ep-ss", "ep-us"] = "optimal",
    allow_unused: bool = True,
    power: Literal["equal", "optimal"] = "equal",
    modes: Modes | None = None,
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
        modes: Measured modes, as a grouping function gets them. "optimal" then seeks the most
            rate that those deliver, with up to K groups.

    >>> grouping = group_subcarriers([0.01, 2.0, 0.5, 1.9], snr_db=15, groups=2)
    >>> grouping.labels.tolist(), round(float(grouping.rate), 3)
    ([0, 2, 1, 2], 3.219)
    """
    values = checked_powers(gains, "gains")
    if not isinstance(groups, Integral):
        raise FmgscError(f"groups must be a whole number, not {groups!r}")
    size = values.shape[-1]
    if method not in (names := ["optimal", *(x for x in METHODS if x not in ("optimal", "exact"))]):
        raise FmgscError(f"method must be one of {', '.join(names)}, not {method!r}")
    if not 1 <= groups <= size:
        raise FmgscError(f"groups must be 1 to the {size} subcarriers, not {groups}")
    if not 0 <= gap_db < math.inf:
        raise FmgscError(f"gap_db must be finite and at least 0 dB, not {gap_db}")
    if np.ndim(snr_db) or not -300 <= snr_db <= 300:
        raise FmgscError(f"snr_db must be one number between -300 and 300, not {snr_db}")
    if power not in ("equal", "optimal"):
        raise FmgscError(f"power must be 'equal' or 'optimal', not {power!r}")
    if values.size and float(values.max()) * 10 ** (snr_db / 10) > 1e100:
        raise FmgscError("gains and snr_db give a subcarrier an SNR above 1000 dB")
    snr = np.ascontiguousarray(values.reshape(-1, values.shape[-1]) * 10 ** (snr_db / 10))
    search = METHODS["exact" if method == "optimal" else method]()
    goal = Goal(int(groups), 10 ** (gap_db / 10), bool(allow_unused), modes)
    if cause := search.refusal(method, size, goal):
        raise FmgscError(cause)
    labels, powers = with_power(snr, search, goal, power == "optimal")
    sinr = group_sinr(snr * powers, labels)
    by_group = np.zeros((len(snr), groups + 1))
    np.put_along_axis(by_group, labels, sinr, axis=1)
    return Grouping(
        labels.reshape(values.shape),
        powers.reshape(values.shape),
        by_group[:, 1:].reshape(*values.shape[:-1], groups),
        np.log2(1 + sinr / goal.gap).mean(axis=1).reshape(values.shape[:-1]),
    )
