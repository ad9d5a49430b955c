"""The code `nr`: the keys and the modes of 5G's transport blocks."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, ClassVar, Self, cast

from fmgsc_link._codes.ldpc.transport import TransportCode
from fmgsc_link._link.code import Code
from fmgsc_link._link.mcs import MCS_TABLES
from fmgsc_link._link.pilots.plan import DATA_IN_SLOT
from fmgsc_link.parts import CodeFamily, Setup, key
from fmgsc_link.parts._part import Remarks, kernels_only

ITERATIONS = key(25, "The most iterations of the layered decoder.", 1, 1000)


class Nr(CodeFamily):
    """A transport block on each stream. Thresholds are measured on ones of 64 subcarriers."""

    _blocks: ClassVar = DATA_IN_SLOT

    iterations: int = ITERATIONS

    def _modes(self, setup: Setup) -> list[tuple[Fraction, int]]:
        table = MCS_TABLES[setup["adaptation.mcs_table"]]
        return [mode for mode in table if mode[1] <= setup["adaptation.max_bits_per_symbol"]]

    def code(self, setup: Setup) -> Code:
        modes = self.contenders(setup)
        layers = setup.spatial_streams if setup._joins_streams else 1
        return TransportCode(
            modes, setup.blocks * len(setup.band) * layers, self.iterations, layers
        )

    def at_rate(self, rate: Fraction) -> Self:
        return cast(Self, _OneRate(iterations=self.iterations, rate=rate))

    def contenders(self, setup: Setup) -> Sequence[tuple[Fraction, int]]:
        return [setup._mcs] if setup._mcs else self._modes(setup)

    def describe(self, setup: Setup, rate: Fraction) -> dict[str, Any]:
        return {"code": "NR", "iterations": self.iterations}

    def revisions(self, setup: Setup) -> dict[str, Any]:
        return {"code": repr(setup.code)}

    def faults(self, setup: Setup) -> Remarks:
        yield from kernels_only(setup, "code.type")
        if not self.contenders(setup):
            yield "adaptation.max_bits_per_symbol", "the code nr needs at least 2"
        elif not (setup._mcs or setup.rule.calibrated):
            yield "code.type", 'nr needs the rule "fixed" with adaptation.mcs, or "calibrated"'
        if not {2, 4, 6, 8} <= {*setup.constellation.orders}:
            yield "code.type", "nr needs the orders of QAM"


class _OneRate(Nr):
    """For calibration: one rate, at the highest order."""

    rate: Fraction

    def _modes(self, setup: Setup) -> list[tuple[Fraction, int]]:
        return [(self.rate, setup["adaptation.max_bits_per_symbol"])]
