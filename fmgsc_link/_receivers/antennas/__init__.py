"""Several receive antennas, with maximum-ratio combining."""

from collections.abc import Mapping
from typing import Any

from fmgsc_link.parts import Hardware, Setup, key
from fmgsc_link.parts._part import Remarks
from fmgsc_link.parts._registry import enter

MAX_SAMPLES = 1 << 25


class Antennas(Hardware):
    receive_antennas: int = key(
        1, "They fade independently, and are combined by maximum ratio.", 1, 64
    )

    def is_on(self, setup: Setup) -> bool:
        return self.receive_antennas > 1

    def layers(self, setup: Setup) -> Mapping[str, Any]:
        from fmgsc_link._receivers.antennas.layers import GridCombiner

        return {"combiner": GridCombiner(backend=setup["backend"])}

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


enter("hardware", "channel.antennas", Antennas)
