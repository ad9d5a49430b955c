"""Linear equalisers: MMSE, zero forcing, and one with a user's weights."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from fmgsc_link._common import Array
from fmgsc_link._link.sinr import ZERO_FORCING
from fmgsc_link.parts._kinds import Equalizer
from fmgsc_link.parts._part import Adapter, Given, Remarks, numbers
from fmgsc_link.parts._registry import adapts, enter
from fmgsc_link.parts._setup import Setup


class Mmse(Equalizer):
    """The link's own demodulator."""


class ZeroForcing(Equalizer):
    def residual(self, snr: Array) -> float:
        return ZERO_FORCING

    def layers(self, setup: Setup) -> Mapping[str, Any]:
        from fmgsc_link._receivers.linear.layers import ZeroForcingDemodulator

        if setup.waveform.equalizes:
            return {}
        prefix = setup["waveform.cyclic_prefix"]
        return {"demodulator": ZeroForcingDemodulator(prefix, backend=setup["backend"])}


@adapts("equalizer")
class OwnWeights(Adapter, Equalizer):
    def layers(self, setup: Setup) -> Mapping[str, Any]:
        from fmgsc_link._receivers.linear.layers import WeightedDemodulator

        weigh = partial(_checked, self.given)
        return {"demodulator": WeightedDemodulator(setup["waveform.cyclic_prefix"], weigh)}

    def faults(self, setup: Setup) -> Remarks:
        if setup["backend"] != "numba":
            yield "receiver.equalizer", 'a function on arrays needs backend = "numba"'
        if setup.waveform.equalizes:
            yield "receiver.equalizer", "this scheme cannot be equalised by one weight a subcarrier"


def _checked(function: Given, path: Array, noise: Array) -> Array:
    what = "a weight for each subcarrier that it is given"
    return numbers(function(path.copy(), noise.copy()), function.role, path.shape, "iufc", what)


enter("equalizer", "mmse", Mmse)
enter("equalizer", "zf", ZeroForcing)
