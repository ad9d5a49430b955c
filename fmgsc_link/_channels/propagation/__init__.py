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
        if setup._has_coloured_noise:
            made["after:received"] = layers.ColouredNoise(*block, backend=backend)
        return made

    def revisions(self, setup: Setup) -> dict[str, Any]:
        return {"on_grid": True} if setup.channel.on_grid else {}


enter("stock", "propagation", Propagation)
