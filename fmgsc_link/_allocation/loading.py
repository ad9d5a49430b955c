"""The loading rules: which QAM order and code rate each group or subcarrier gets."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fmgsc_link._allocation.allocation import Allocation
from fmgsc_link._allocation.grouping import (
    Runs,
    equal_power,
    find_runs,
    gap_groups,
    sort_subcarriers,
)
from fmgsc_link._allocation.methods import Method
from fmgsc_link._common import Array
from fmgsc_link._kernels.grouping import group_sinr
from fmgsc_link._kernels.power import load_bits
from fmgsc_link._kernels.staircase import spend_slack, staircase_bars
from fmgsc_link.theory import gap_rate, water_filling

# For each code rate, the linear SINR that 0, 1, 2, ... bits a symbol need.
Needs = Mapping[Fraction, Array]

_ROUNDING = 1 + 1e-9  # A group that was given exactly its need must not fall a step short.


def gap_needs(rates: Iterable[Fraction], gap_db: float, max_bits: int) -> Needs:
    """The paper's rule: b bits a symbol at code rate r need Γ (2^(b r) − 1)."""
    orders = np.arange(max_bits + 1)
    return {rate: 10 ** (gap_db / 10) * (2 ** (orders * float(rate)) - 1) for rate in rates}


class _Staircase(NamedTuple):
    """The modes that no other beats in both rate and need, in rising order, after silence."""

    need: Array
    bits: Array
    code_rate: Array

    @classmethod
    def of(cls, needs: Needs) -> "_Staircase":
        modes = sorted(
            (-b * rate, round(float(need), 9), b, rate, need)
            for rate, row in needs.items()
            for b, need in enumerate(row)
            if b
        )
        steps: list[tuple[float, int, float]] = []
        for _, _, b, rate, need in modes:
            if not steps or need * _ROUNDING < steps[-1][0]:
                steps.append((need, b, float(rate)))
        return cls(*map(np.array, zip((0.0, 0, 0.0), *reversed(steps), strict=True)))


@dataclass(frozen=True)
class Allocator:
    """One scheme under one rule. Its methods take `[draws, N]` linear SNRs at equal power.

    `groups` is None for OFDM. `needs` is None for the rule "fixed", which sends `fixed_bits`.
    With `staircase`, groups are chosen for the real rates in `needs`, not by the gap formula.
    """

    groups: int | None
    method: Method
    allow_unused: bool
    optimal_power: bool
    gap_db: float
    code_rates: tuple[Fraction, ...]
    needs: Needs | None
    fixed_bits: int = 0
    staircase: bool = False

    def predict(self, snr: Array) -> tuple[Array, Array]:
        """The paper's rate for each draw: continuous, and at the code's granularity."""
        if self.groups is None:
            continuous = gap_rate(snr * water_filling(snr, self.gap_db), self.gap_db)
            most = math.log2(1 + snr.max() * snr.shape[1]) / min(self.code_rates)
            uncapped = gap_needs(self.code_rates, self.gap_db, int(most) + 1)
            return continuous.mean(axis=1), _load_ofdm(snr, uncapped).rate
        labels, power = self._gap_groups(snr, self.groups)
        continuous = gap_rate(group_sinr(snr * power, labels), self.gap_db)
        steps = [np.floor(continuous / float(r) * _ROUNDING) * float(r) for r in self.code_rates]
        return continuous.mean(axis=1), np.max(steps, axis=0).mean(axis=1)

    def allocate(self, snr: Array) -> Allocation:
        """What to send."""
        if self.needs is None:
            return self._fixed(snr)
        if self.groups is None:
            return _load_ofdm(snr, self.needs)
        stairs = self._stairs
        choose = self._staircase_groups if self.staircase else self._gap_groups
        labels, power = choose(snr, self.groups)
        sinr = group_sinr(snr * power, labels)
        step = np.searchsorted(stairs.need, sinr * _ROUNDING, side="right") - 1
        labels, power = labels * (step > 0), power * (step > 0)
        return Allocation(labels, power, stairs.bits[step], stairs.code_rate[step], labels)

    def capped(self, snr: Array, allocation: Allocation) -> Array:
        """For each draw, the subcarriers whose SINR would do for a bit more than the top order."""
        if self.needs is None:
            return np.zeros(len(snr))
        rate, gap = max(self.needs), 10 ** (self.gap_db / 10)
        beyond = (self.needs[rate][-1] + gap) * 2 ** float(rate) - gap
        return np.asarray((group_sinr(snr * allocation.power, allocation.labels) >= beyond).sum(1))

    def feedback_bits(self, size: int) -> int:
        """Bits that name one mapping and one mode for each group, with fixed-length words."""
        orders = 1 if self.needs is None else len(next(iter(self.needs.values())))
        if self.groups is None:
            return size * _bits_to_name(orders) + _bits_to_name(len(self.code_rates))
        modes = 1 if self.needs is None else len(self._stairs.need)
        choices = self.groups + (self.allow_unused and self.method != "ep-ss")
        mapping = 0 if self.method == "ep-us" else _bits_to_name(choices**size)
        return mapping + self.groups * _bits_to_name(modes)

    @cached_property
    def _stairs(self) -> _Staircase:
        assert self.needs is not None
        return _Staircase.of(self.needs)

    def _fixed(self, snr: Array) -> Allocation:
        if self.groups is None:
            streams, power = np.ones(snr.shape, np.int32), np.ones(snr.shape)
            labels = streams.cumsum(axis=1, dtype=np.int32)
        else:
            labels, power = self._gap_groups(snr, self.groups)
            streams = labels = labels * (power > 0)
        used = streams > 0
        bits, rate = used * np.int32(self.fixed_bits), used * float(self.code_rates[0])
        return Allocation(labels, power, bits, rate, streams)

    def _gap_groups(self, snr: Array, groups: int) -> tuple[Array, Array]:
        gap = 10 ** (self.gap_db / 10)
        return gap_groups(snr, groups, gap, self.method, self.allow_unused, self.optimal_power)

    def _staircase_groups(self, snr: Array, groups: int) -> tuple[Array, Array]:
        stairs = self._stairs
        steps = (stairs.bits * stairs.code_rate)[1:], stairs.need[1:]
        free = self.method == "optimal"
        if free:
            order, rising = sort_subcarriers(snr)
            runs = Runs(order, rising, staircase_bars(rising, groups, *steps, self.allow_unused))
        else:
            runs = find_runs(snr, groups, 10 ** (self.gap_db / 10), self.method, self.allow_unused)
        if self.optimal_power:
            power = runs.restore(spend_slack(runs.snr, runs.bars, *steps, free, self.allow_unused))
            return runs.labels(), power
        labels = runs.labels()
        return labels, equal_power(labels)


def _bits_to_name(choices: int) -> int:
    return (choices - 1).bit_length()


def _lower_hull(need: Array) -> Array:
    hull = [0]
    while hull[-1] < len(need) - 1:
        slopes = (need[hull[-1] + 1 :] - need[hull[-1]]) / np.arange(1, len(need) - hull[-1])
        hull.append(hull[-1] + 1 + int(slopes.argmin()))
    return np.array(hull)


def _load_ofdm(snr: Array, needs: Needs) -> Allocation:
    """Load bits at each code rate and keep the best. Spare power raises all margins alike."""
    order, rising = sort_subcarriers(snr)
    rates, table = np.array([float(rate) for rate in needs]), np.array(list(needs.values()))
    loads = np.array([load_bits(rising, need, _lower_hull(need)) for need in table])
    best = (loads.sum(axis=2) * rates[:, None]).argmax(axis=0)
    bits = np.empty(snr.shape, np.int32)
    np.put_along_axis(bits, order, loads[best, np.arange(len(snr))], axis=1)
    power = table[best[:, None], bits] / np.maximum(snr, 1e-200)
    power /= np.maximum(power.mean(axis=1, keepdims=True), 1e-200)
    used = (bits > 0).astype(np.int32)
    labels = used.cumsum(axis=1, dtype=np.int32) * used
    return Allocation(labels, power, bits, rates[best, None] * used, used)
