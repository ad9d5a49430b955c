"""A grouping method's groups, with their powers."""

from typing import Any

import numpy as np

from fmgsc_link._allocation.power import share_power, spend_slack
from fmgsc_link._allocation.runs import Runs, steps_of
from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.buffers import plain
from fmgsc_link._link.allocation import equal_power
from fmgsc_link.parts import Goal, GroupingMethod
from fmgsc_link.parts._part import is_users, numbers, role_of


def with_power(
    snr: Array, method: GroupingMethod, goal: Goal, optimal: bool
) -> tuple[Array, Array]:
    """The method's labels, and equal or `optimal` powers for them."""
    labels = method.group(snr, goal)
    adjustable = method.adjustable
    if is_users(method):
        labels = _checked(labels, role_of(method), snr.shape, goal)
    if not optimal or (goal.groups == 1 and not goal.allow_unused):
        return labels, np.minimum(equal_power(labels), goal.most_power)
    runs = Runs.of(snr, labels)
    if goal.modes is None:
        return labels, runs.restore(share_power(runs.snr, runs.bars, goal.gap))
    scaled = runs.snr * goal.residual
    steps = steps_of(goal.modes, goal.residual, len(snr))
    power = runs.restore(spend_slack(scaled, runs.bars, *steps, adjustable, goal.allow_unused))
    return runs.labels() if adjustable else labels, power


def _checked(labels: Any, role: str, shape: tuple[int, ...], goal: Goal) -> Array:
    values = numbers(labels, role, shape, "biuf", "labels [draws, N]")
    if (values % 1).any() or not 0 <= values.min() <= values.max() <= goal.groups:
        raise FmgscError(f"{role} must return whole labels from 0, for unused, to {goal.groups}")
    if not (goal.allow_unused or values.all()):
        raise FmgscError(f"{role} leaves subcarriers unused, though allow_unused is false")
    return plain(values, np.int32)
