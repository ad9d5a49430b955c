"""Linear equalisers: MMSE, and one with a user's weights."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from fmgsc_link._common import Array
from fmgsc_link.parts._kinds import Equalizer
from fmgsc_link.parts._part import Adapter, Given, Remarks, numbers
from fmgsc_link.parts._registry import adapts, enter
from fmgsc_link.parts._setup import Setup


class Mmse(Equalizer):
    """The link's own demodulator."""


@adapts("equalizer")
class OwnWeights(Adapter, Equalizer):
    def layers(self, setup: Setup) -> Mapping[str, Any]:
        from fmgsc_link._receivers.linear.layers import WeightedDemodulator

        weigh = partial(_checked, self.given)
        return {"demodulator": WeightedDemodulator(setup["waveform.cyclic_prefix"], weigh)}

    def faults(self, setup: Setup) -> Remarks:
        if setup["backend"] != "numba":
            yield "receiver.equalizer", 'a function on arrays needs backend = "numba"'


def _checked(function: Given, path: Array, noise: Array) -> Array:
    what = "a weight for each subcarrier that it is given"
    return numbers(function(path.copy(), noise.copy()), function.role, path.shape, "iufc", what)


enter("equalizer", "mmse", Mmse)
