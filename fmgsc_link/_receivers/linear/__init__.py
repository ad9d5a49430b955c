"""Linear equalisers: MMSE, zero forcing, and one with a user's weights."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from fmgsc_link._common import Array
from fmgsc_link._link.sinr import ZERO_FORCING
from fmgsc_link.parts import Equalizer, Setup
from fmgsc_link.parts._part import Adapter, Given, Remarks, numbers
from fmgsc_link.parts._registry import adapts, enter


class Mmse(Equalizer):
    """The link's own equaliser."""


class ZeroForcing(Equalizer):
    def residual(self, snr: Array) -> float:
        return ZERO_FORCING

    def layers(self, setup: Setup) -> Mapping[str, Any]:
        from fmgsc_link._receivers.linear.layers import GridEqualizer

        if setup.waveform.equalizes:
            return {}
        return {"equalizer": GridEqualizer(ZERO_FORCING, backend=setup["backend"])}


@adapts("equalizer")
class OwnWeights(Adapter, Equalizer):
    def layers(self, setup: Setup) -> Mapping[str, Any]:
        from fmgsc_link._receivers.linear.layers import WeightedEqualizer

        return {"equalizer": WeightedEqualizer(partial(_checked, self.given))}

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
