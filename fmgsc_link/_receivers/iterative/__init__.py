"""Iterative equalisers: block decision feedback, and the turbo equaliser."""

from collections.abc import Mapping
from typing import Any, ClassVar

from fmgsc_link._common import Array
from fmgsc_link._link.code import Code
from fmgsc_link._link.stages import touches
from fmgsc_link._receivers.iterative.residual import DFE_GAIN, TURBO_GAIN, expected_residual
from fmgsc_link.parts import Equalizer, Setup, key
from fmgsc_link.parts._part import Remarks, kernels_only
from fmgsc_link.parts._registry import enter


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
        if getattr(setup.code, "_repeats", False):
            yield "receiver.equalizer", '"turbo" cannot take a code rate that repeats bits'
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
