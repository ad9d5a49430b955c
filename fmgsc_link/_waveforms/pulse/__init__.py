"""Pulse shaping, and the matched filter."""

import math

from fmgsc_link._waveforms.pulse.rrc import default_span, interference
from fmgsc_link.parts import Part, Setup
from fmgsc_link.parts._part import Remarks
from fmgsc_link.parts._registry import enter

_HARMLESS = 0.03  # Of the noise: interference below this costs about 0.1 dB.


class Pulse(Part):
    """It is in every link, and its keys are those of `[waveform]`."""

    def keeps_thresholds(self, setup: Setup) -> bool:
        return not any(self.cautions(setup))

    def cautions(self, setup: Setup) -> Remarks:
        if "link" in setup["measure"] and setup.is_shaped:
            rolloff = setup["waveform.rolloff"]
            span = setup["waveform.rrc_span"] or default_span(rolloff)
            level = interference(rolloff, setup["waveform.oversampling"], span)
            if level > _HARMLESS * setup.noise_variance:
                yield (
                    "waveform.rrc_span",
                    (
                        f"{span} symbols at roll-off {rolloff:g} leave interference at "
                        f"{10 * math.log10(level):.0f} dB. That matters at your highest SNR, and "
                        "the prediction leaves it out"
                    ),
                )


enter("stock", "pulse", Pulse)
