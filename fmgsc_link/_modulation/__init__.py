"""From random bits to symbols, and from noisy symbols to LLRs."""

from functools import cache
from typing import Any, cast

from fmgsc_link._link.constellation import Constellation, HalfPiBpsk, Qam
from fmgsc_link._modulation import rings
from fmgsc_link._modulation.cross import CrossQam
from fmgsc_link._modulation.shaped import ShapedQam
from fmgsc_link.parts import Setup, key
from fmgsc_link.parts._kinds import Modulation
from fmgsc_link.parts._part import Adapter, Remarks, kernels_only
from fmgsc_link.parts._registry import adapts, enter

_MOST_GRAPH_BITS = 8  # The tensorflow back end holds each symbol's distance to every point.
_cross = cache(CrossQam)


class RectangularQam(Modulation):
    shaping: bool = key(False, "Probabilistic amplitude shaping, with 5G NR's LDPC code.")

    def constellation(self, setup: Setup) -> Constellation:
        amplitudes = setup.code._amplitudes if self.shaping else None
        return ShapedQam(amplitudes) if amplitudes else Qam()

    def faults(self, setup: Setup) -> Remarks:
        if not self.shaping:
            return
        name = "modulation.shaping"
        yield from kernels_only(setup, name)
        if not setup.code._ties_orders:
            yield name, 'needs code.type = "ldpc", without a matrix of your own'
        if not (setup.rule.calibrated or setup.get("adaptation.bits_per_symbol")) or setup._mcs:
            yield name, 'needs the rule "calibrated", "fixed-rate", or "fixed" without an MCS'
        if setup.equalizer.iterates:
            yield name, "dfe and turbo cannot take its priors"


class HalfPi(Modulation):
    def constellation(self, setup: Setup) -> Constellation:
        return HalfPiBpsk()


class _Points(Modulation):
    """Points that are not offered at every order."""

    def faults(self, setup: Setup) -> Remarks:
        orders = setup.constellation.orders
        wanted = setup.get("adaptation.bits_per_symbol")
        if wanted and wanted not in orders:
            yield "adaptation.bits_per_symbol", f"needs to be one of the constellation's {orders}"
        if not wanted and orders[0] > setup["adaptation.max_bits_per_symbol"]:
            yield "adaptation.max_bits_per_symbol", f"the constellation needs at least {orders[0]}"
        if setup["backend"] != "numba" and orders[-1] > _MOST_GRAPH_BITS:
            cause = f'over {1 << _MOST_GRAPH_BITS} points, it needs backend = "numba"'
            yield "modulation.constellation", cause


class Cross(_Points):
    def constellation(self, setup: Setup) -> Constellation:
        wanted = setup.get("adaptation.bits_per_symbol")
        return _cross(wanted or setup["adaptation.max_bits_per_symbol"])


class Psk(_Points):
    def constellation(self, setup: Setup) -> Constellation:
        return Constellation(*rings.psk_tables())


class Apsk(_Points):
    def constellation(self, setup: Setup) -> Constellation:
        return Constellation(*rings.apsk_tables())


@adapts("constellation")
class OwnPoints(Adapter, _Points):
    @classmethod
    def accepts(cls, thing: Any) -> bool:
        return isinstance(thing, Constellation)

    def constellation(self, setup: Setup) -> Constellation:
        return cast(Constellation, self.given.thing)


enter("constellation", "qam", RectangularQam)
enter("constellation", "pi/2-bpsk", HalfPi)
enter("constellation", "cross-qam", Cross)
enter("constellation", "psk", Psk)
enter("constellation", "apsk", Apsk)
