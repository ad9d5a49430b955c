"""Several antennas: maximum-ratio combining, or with several at the transmitter, streams."""

from collections.abc import Mapping
from typing import Any

from fmgsc_link.parts import Feature, Setup, key
from fmgsc_link.parts._part import Remarks
from fmgsc_link.parts._registry import enter

MAX_SAMPLES = 1 << 25


class Antennas(Feature):
    receive_antennas: int = key(1, "Each has its own fading and noise.", 1, 64)
    transmit_antennas: int = key(1, "They share the power.", 1, 8)
    antenna_correlation: float = key(0.0, "ρ, for ρ^|i − j| between antennas at each end.", 0, 1)

    def is_on(self, setup: Setup) -> bool:
        return self.receive_antennas * self.transmit_antennas > 1

    def idle(self, setup: Setup) -> Remarks:
        if not self.is_on(setup):
            yield "channel.antenna_correlation", "several antennas"

    def layers(self, setup: Setup) -> Mapping[str, Any]:
        from fmgsc_link._receivers.antennas.layers import GridCombiner

        return (
            {}
            if self.transmit_antennas > 1
            else {"combiner": GridCombiner(backend=setup["backend"])}
        )

    def faults(self, setup: Setup) -> Remarks:
        if (
            setup.has_signal
            and setup.blocks * setup.subcarriers * self.receive_antennas > MAX_SAMPLES
        ):
            yield (
                "channel.receive_antennas",
                f"a draw cannot have over {MAX_SAMPLES:,} symbols at all antennas; lower "
                "waveform.blocks",
            )


enter("feature", "channel.antennas", Antennas)
