"""The code `nr`: the keys and the modes of 5G's transport blocks."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, ClassVar, Self, cast

from fmgsc_link._codes.ldpc import ITERATIONS
from fmgsc_link._codes.nr.transport import TransportCode
from fmgsc_link._link.code import Code
from fmgsc_link._link.grid import RESOURCE_BLOCK
from fmgsc_link._link.pilots import DATA_IN_SLOT, SLOT
from fmgsc_link.parts import CodeFamily, Setup
from fmgsc_link.parts._allocating import joins_streams
from fmgsc_link.parts._mcs import mcs_of, mcs_table
from fmgsc_link.parts._part import Remarks, kernels_only
from fmgsc_link.parts._registry import enter

_MOST_ELEMENTS = 156


def _counted_share(setup: Setup) -> Fraction:
    """The share of the data's resource elements that a transport block's size goes by.

    TS 38.214, 6.1.4.2 counts at most 156 of a resource block's 168 in each slot.
    """
    if setup.pilots.data_in_slot:
        return Fraction(1)
    in_block = RESOURCE_BLOCK * (1 - Fraction(len(setup.grid.comb), len(setup.band)))
    excess = max(SLOT * in_block - _MOST_ELEMENTS, Fraction(0))
    return 1 - setup.blocks // SLOT * excess / (setup.blocks * in_block)


class Nr(CodeFamily):
    """A transport block on each stream. Thresholds are measured on ones of 64 subcarriers."""

    fills_slots: ClassVar = True

    iterations: int = ITERATIONS

    def default_blocks(self, setup: Setup) -> int:
        return setup.pilots.data_in_slot or DATA_IN_SLOT

    def _modes(self, setup: Setup) -> list[tuple[Fraction, int]]:
        most = setup["adaptation.max_bits_per_symbol"]
        return [mode for mode in mcs_table(setup) if mode[1] <= most]

    def code(self, setup: Setup) -> Code:
        modes = self.contenders(setup)
        layers = setup.spatial_streams if joins_streams(setup) else 1
        symbols = setup.blocks * len(setup.band) * layers
        return TransportCode(modes, symbols, self.iterations, layers, _counted_share(setup))

    def at_rate(self, rate: Fraction) -> Self:
        return cast(Self, _OneRate(iterations=self.iterations, rate=rate))

    def contenders(self, setup: Setup) -> Sequence[tuple[Fraction, int]]:
        return [mcs] if (mcs := mcs_of(setup)) else self._modes(setup)

    def describe(self, setup: Setup, rate: Fraction) -> dict[str, Any]:
        return {"code": "NR", "iterations": self.iterations}

    def revisions(self, setup: Setup) -> dict[str, Any]:
        return {"code": repr(setup.code)}

    def keeps_thresholds(self, setup: Setup) -> bool:
        return False  # They were measured on blocks of another length.

    def faults(self, setup: Setup) -> Remarks:
        yield from kernels_only(setup, "code.type")
        if not self.contenders(setup):
            yield "adaptation.max_bits_per_symbol", "the code nr needs at least 2"
        elif not (mcs_of(setup) or setup.rule.calibrated):
            yield "code.type", 'nr needs the rule "fixed" with adaptation.mcs, or "calibrated"'
        if not {2, 4, 6, 8} <= {*setup.constellation.orders}:
            yield "code.type", "nr needs the orders of QAM"


class _OneRate(Nr):
    """For calibration: one rate, at the highest order."""

    rate: Fraction

    def _modes(self, setup: Setup) -> list[tuple[Fraction, int]]:
        return [(self.rate, setup["adaptation.max_bits_per_symbol"])]


enter("code", "nr", Nr)
