"""Each grouping method as a part: from SNRs to labels, by one of the searches."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from fmgsc_link._allocation.grouping.quick import quick_bars, quick_staircase_bars
from fmgsc_link._allocation.grouping.searches import (
    exhaustive_labels,
    optimal_bars,
    spgs_bars,
    spos_bars,
)
from fmgsc_link._allocation.grouping.staircase import staircase_bars
from fmgsc_link._allocation.runs import Runs, sort_subcarriers, steps_of
from fmgsc_link._common import Array
from fmgsc_link._link.sinr import group_sinr
from fmgsc_link.parts import Goal, GroupingMethod, Setup
from fmgsc_link.parts._modes import bits_to_name
from fmgsc_link.parts._part import Remarks
from fmgsc_link.parts._registry import enter

MAX_CANDIDATES = 10_000_000
_MOST_EXACT = 128  # With more subcarriers, the default gives up a little rate for much time.


class Search(GroupingMethod):
    """A method that forms exactly K groups for the gap formula."""

    def candidates(self, size: int, goal: Goal) -> int:
        """How many groupings it tries, if that grows too fast to be left unchecked."""
        return 0

    def refusal(self, name: str, size: int, goal: Goal) -> str | None:
        """Why the search is too large to finish, if it is."""
        if (candidates := self.candidates(size, goal)) <= MAX_CANDIDATES:
            return None
        return (
            f"'{name}' would try about 10^{math.log10(candidates):.1f} candidates for each channel "
            f"with {size} subcarriers and {goal.groups} groups; the limit is {MAX_CANDIDATES:,}. "
            "Use 'optimal', which finds the same rate"
        )

    def faults(self, setup: Setup) -> Remarks:
        goal = Goal(setup["scheme.groups"], 1, setup["scheme.allow_unused"])
        size = len(setup.band) // (setup.get("scheme.resource_block") or 1)
        if cause := self.refusal(setup["scheme.grouping"], size, goal):
            yield "scheme.grouping", cause


def _sorted_runs(find: Callable[..., Array], snr: Array, goal: Goal, *terms: Any) -> Array:
    order, rising = sort_subcarriers(snr)
    limits = goal.allow_unused, goal.most_power
    return Runs(
        order, rising, find(rising, goal.groups, *(terms or [1 / goal.gap]), *limits)
    ).labels()


def _equal_bars(snr: Array, groups: int, *_: object) -> Array:
    return np.tile(snr.shape[1] * np.arange(groups) // groups, (len(snr), 1))


class Exact(Search):
    adjustable: ClassVar = True

    def group(self, snr: Array, goal: Goal) -> Array:
        quick = self._is_quick(snr.shape[1], goal.allow_unused)
        if goal.modes is None:
            return _sorted_runs(quick_bars if quick else optimal_bars, snr, goal)
        find = quick_staircase_bars if quick else staircase_bars
        steps = steps_of(goal.modes, goal.residual, len(snr))
        return _sorted_runs(find, snr * goal.residual, goal, *steps)

    def _is_quick(self, size: int, allow_unused: bool) -> bool:
        return False


class Optimal(Exact):
    def _is_quick(self, size: int, allow_unused: bool) -> bool:
        return size > _MOST_EXACT and allow_unused

    def revisions(self, setup: Setup) -> dict[str, Any]:
        return (
            {"search": "quick"}
            if self._is_quick(len(setup.band), setup["scheme.allow_unused"])
            else {}
        )


class Gradient(Search):
    def group(self, snr: Array, goal: Goal) -> Array:
        return _sorted_runs(spgs_bars, snr, goal)


class EveryPartition(Search):
    def group(self, snr: Array, goal: Goal) -> Array:
        return _sorted_runs(spos_bars, snr, goal)

    def candidates(self, size: int, goal: Goal) -> int:
        return math.comb(size - (not goal.allow_unused), goal.groups - (not goal.allow_unused))


class Exhaustive(Search):
    def group(self, snr: Array, goal: Goal) -> Array:
        labels = exhaustive_labels(
            snr, goal.groups, 1 / goal.gap, goal.allow_unused, goal.most_power
        )
        order = np.lexsort((labels, np.where(labels > 0, group_sinr(snr, labels), -1)))
        changes = np.diff(np.take_along_axis(labels, order, axis=1), prepend=0)
        return Runs(order, snr, np.nonzero(changes)[1].reshape(len(snr), goal.groups)).labels()

    def candidates(self, size: int, goal: Goal) -> int:
        return int((goal.groups + goal.allow_unused) ** size)


class EqualSorted(Search):
    def group(self, snr: Array, goal: Goal) -> Array:
        return _sorted_runs(_equal_bars, snr, goal)

    def mapping_bits(self, subcarriers: int, goal: Goal) -> int:
        return bits_to_name(goal.groups**subcarriers)


class EqualUnsorted(Search):
    def group(self, snr: Array, goal: Goal) -> Array:
        order = np.broadcast_to(np.arange(snr.shape[1]), snr.shape)
        return Runs(order, snr, _equal_bars(snr, goal.groups)).labels()

    def mapping_bits(self, subcarriers: int, goal: Goal) -> int:
        return 0


METHODS: dict[str, type[Search]] = {
    "optimal": Optimal,
    "exact": Exact,
    "spgs": Gradient,
    "spos": EveryPartition,
    "es": Exhaustive,
    "ep-ss": EqualSorted,
    "ep-us": EqualUnsorted,
}


for _name, _method in METHODS.items():
    enter("grouping", _name, _method)
