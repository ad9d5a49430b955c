"""From random bits to symbols, and from noisy symbols to LLRs."""

from typing import Any, cast

from fmgsc_link._link.constellation import Constellation, HalfPiBpsk, Qam
from fmgsc_link.parts import Setup
from fmgsc_link.parts._kinds import Modulation
from fmgsc_link.parts._part import Adapter, Remarks
from fmgsc_link.parts._registry import adapts, enter

_MOST_GRAPH_BITS = 8  # The tensorflow back end holds each symbol's distance to every point.


class RectangularQam(Modulation):
    def constellation(self, setup: Setup) -> Constellation:
        return Qam()


class HalfPi(Modulation):
    def constellation(self, setup: Setup) -> Constellation:
        return HalfPiBpsk()


@adapts("constellation")
class OwnPoints(Adapter, Modulation):
    @classmethod
    def accepts(cls, thing: Any) -> bool:
        return isinstance(thing, Constellation)

    def constellation(self, setup: Setup) -> Constellation:
        return cast(Constellation, self.given.thing)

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


enter("constellation", "qam", RectangularQam)
enter("constellation", "pi/2-bpsk", HalfPi)
