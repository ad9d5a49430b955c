"""What every channel does to the signal: it fades, and noise is added."""

from collections.abc import Mapping
from typing import Any

from fmgsc_link.parts import Part, Setup
from fmgsc_link.parts._registry import enter


class Propagation(Part):
    """The layers that a channel or a noise needs beyond the stock ones."""

    def layers(self, setup: Setup) -> Mapping[str, Any]:
        from fmgsc_link._channels.propagation import layers

        block, backend = (setup.subcarriers, setup["waveform.cyclic_prefix"]), setup["backend"]
        made: dict[str, Any] = {}
        if setup.channel.on_grid:
            made["channel"] = layers.CyclicChannel(*block, backend=backend)
        if setup.has_coloured_noise:
            made["after:received"] = layers.ColouredNoise(*block, backend=backend)
        return made

    def keeps_thresholds(self, setup: Setup) -> bool:
        return not setup.channel.outlasts(setup["waveform.cyclic_prefix"])

    def revisions(self, setup: Setup) -> dict[str, Any]:
        if setup.channel.on_grid:
            return {"on_grid": True}
        return {"round_trip": 2} if _may_skip_samples(setup) else {}


def _may_skip_samples(setup: Setup) -> bool:
    """Whether one kernel may go from symbols to symbols. Counts of format 2 round otherwise."""
    receives = set(setup["measure"]) - {"rate", "papr"} and setup["backend"] == "numba"
    is_plain = not (setup.pilots.any or setup.is_shaped or setup.waveform.equalizes)
    is_linear = not setup.equalizer.iterates and setup.antenna_pairs == 1
    return bool(receives and is_plain and is_linear and not setup.channel.doppler)


enter("stock", "propagation", Propagation)
