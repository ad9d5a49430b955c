"""Modes, which are pairs of a QAM order and a code rate, and the SINR that each needs."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._link.code import Code

ROUNDING = 1 + 1e-9  # A group that was given exactly its need must not fall a step short.


class Staircase(NamedTuple):
    """The modes that no other beats in both rate and need, in rising order, after silence."""

    need: Array
    bits: Array
    code_rate: Array

    @classmethod
    def of(cls, needs: Mapping[Fraction, Array]) -> "Staircase":
        modes = sorted(
            (-b * rate, round(float(need), 9), b, rate, need)
            for rate, row in needs.items()
            for b, need in enumerate(row)
            if b and need < np.inf
        )
        steps: list[tuple[float, int, float]] = []
        for _, _, b, rate, need in modes:
            if not steps or need * ROUNDING < steps[-1][0]:
                steps.append((need, b, float(rate)))
        return cls(*map(np.array, zip((0.0, 0, 0.0), *reversed(steps), strict=True)))


@dataclass(frozen=True)
class Modes:
    """What a loading rule lets a waveform choose from.

    Attributes:
        needs: For each code rate, the linear SINR that 0, 1, 2, ... bits a symbol need. It is
            infinite for a mode that is not on offer.
        measured: Whether these are measured thresholds, and not the gap formula's.
        fragility: How much more they need where the equaliser leaves the noise coloured: the
            `margin` of the colour loss.
    """

    needs: Mapping[Fraction, Array]
    measured: bool = False
    fragility: float = 0.0

    @classmethod
    def by_gap(cls, rates: Iterable[Fraction], gap_db: float, max_bits: int) -> Self:
        """The paper's rule: b bits a symbol at code rate r need Γ (2^(b r) − 1)."""
        orders = np.arange(max_bits + 1)
        return cls({r: 10 ** (gap_db / 10) * (2 ** (orders * float(r)) - 1) for r in rates})

    def among(self, orders: Collection[int]) -> "Modes":
        """Only the modes of these orders."""
        offered = {
            rate: np.where(np.isin(np.arange(len(need)), [0, *orders]), need, np.inf)
            for rate, need in self.needs.items()
        }
        return replace(self, needs=offered)

    @cached_property
    def staircase(self) -> Staircase:
        """`need`, `bits` and `code_rate` of silence, and of each mode that no other beats."""
        return Staircase.of(self.needs)

    def needs_at(self, code: Code, symbols: int) -> Array:
        """The staircase's needs for a stream of so many symbols; see `Code.threshold_at`."""
        if (code, symbols) not in self._by_length:
            rates = {float(rate): rate for rate in self.needs}
            steps = list(zip(*self.staircase, strict=True))[1:]
            needs = [code.threshold_at(need, rates[r], int(b), symbols) for need, b, r in steps]
            self._by_length[code, symbols] = np.array([0.0, *needs])
        return self._by_length[code, symbols]

    @cached_property
    def _by_length(self) -> dict[tuple[Code, int], Array]:
        return {}


@dataclass(frozen=True)
class Goal:
    """What a grouping method is asked for.

    Attributes:
        groups: K, the most groups.
        gap: Γ, linear.
        allow_unused: Whether subcarriers may be left out.
        modes: The measured modes that the groups will be loaded with, or None.
        residual: What `Equalizer.residual` gives, by which the modes will be chosen.
        most_power: The limit, over P/N, up to which unused subcarriers raise the others' power.
    """

    groups: int
    gap: float
    allow_unused: bool
    modes: Modes | None = None
    residual: Any = 1.0
    most_power: float = math.inf


def bits_to_name(choices: int) -> int:
    """The length of a word that tells so many choices apart."""
    return (choices - 1).bit_length()
