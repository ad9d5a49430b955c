"""Iterative equalisers: block decision feedback, and the turbo equaliser.

The loading expects feedback to leave this share of the interference:

    v = 1 / (1 + c γ),  with γ the SINR of the pass before
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._link.code import Code
from fmgsc_link._link.sinr import mmse_sinr
from fmgsc_link._link.stages import touches
from fmgsc_link.parts import Equalizer, Setup, key
from fmgsc_link.parts._part import Remarks, kernels_only
from fmgsc_link.parts._registry import enter

# c, such that the rule calibrated holds its target with LDPC. `docs/fitting.py` scans them.
DFE_GAIN, TURBO_GAIN = 0.02, 0.07
_COUNTED_PASSES = 3  # The loading counts on no more with feedback.


def expected_residual(snr: Array, passes: int, gain: float) -> Array:
    """`[draws, 1]`: v in the last pass, for `[draws, N]` SNRs."""
    residual = np.ones((len(snr), 1))
    for _ in range(min(passes - 1, _COUNTED_PASSES)):
        sinr = mmse_sinr(snr * residual)[:, None] / residual
        residual = 1 / (1 + gain * sinr)
    return residual


class DecisionFeedback(Equalizer):
    iterates: ClassVar = True

    iterations: int = key(4, "Passes, the first one included.", 1, 100)

    _feedback_gain: ClassVar[float] = DFE_GAIN

    def residual(self, snr: Array) -> Any:
        return expected_residual(snr, self.iterations, self._feedback_gain)

    def idle(self, setup: Setup) -> Remarks:
        if not setup.waveform.spreads:
            needs = "a scheme that spreads its symbols, so that there is interference to cancel"
            yield from ((f"receiver.{name}", needs) for name in ("equalizer", "iterations"))

    def faults(self, setup: Setup) -> Remarks:
        yield from kernels_only(setup, "receiver.equalizer")
        if setup.waveform.equalizes:
            yield "receiver.equalizer", 'this scheme cannot feed back; it takes "mmse" or "zf"'

    def layers(self, setup: Setup) -> Mapping[str, Any]:
        from fmgsc_link._receivers.iterative.layers import FeedbackEqualizer

        return {"equalizer..despreader": FeedbackEqualizer(self.iterations, setup.constellation)}


class Turbo(DecisionFeedback):
    _feedback_gain: ClassVar[float] = TURBO_GAIN

    def faults(self, setup: Setup) -> Remarks:
        yield from super().faults(setup)
        if type(setup.code).extrinsic is Code.extrinsic:
            yield (
                "receiver.equalizer",
                '"turbo" needs a code whose decoder has soft output; try "dfe"',
            )
        for place in setup.own_layers:
            if touches(place, ("encoder", "interleaver", "mapper", "deinterleaver")):
                yield "receiver.equalizer", f'"turbo" cannot follow your own layer at "{place}"'

    def layers(self, setup: Setup) -> Mapping[str, Any]:
        from fmgsc_link._receivers.iterative.layers import TurboEqualizer

        coding = setup.code, setup.get("code.interleaver", "designed")
        return {
            "equalizer..despreader": TurboEqualizer(self.iterations, setup.constellation, *coding)
        }


enter("equalizer", "dfe", DecisionFeedback)
enter("equalizer", "turbo", Turbo)
