"""Iterative equalisers: block decision feedback, and the turbo equaliser."""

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

_COUNTED_PASSES = 3  # The loading counts on no more with feedback.


class DecisionFeedback(Equalizer):
    iterates: ClassVar = True

    iterations: int = key(4, "Passes, the first one included.", 1, 100)

    # How far feedback lowers the residual, for each unit of SINR. It was fitted so that the rule
    # calibrated holds its target with the built-in codes.
    _gain: ClassVar[float] = 0.02

    def residual(self, snr: Array) -> Any:
        residual = np.ones((len(snr), 1))
        for _ in range(min(self.iterations - 1, _COUNTED_PASSES)):
            sinr = mmse_sinr(snr * residual)[:, None] / residual
            residual = 1 / (1 + self._gain * sinr)
        return residual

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
    _gain: ClassVar[float] = 0.07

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
