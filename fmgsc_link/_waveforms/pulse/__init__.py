"""From samples to a waveform: by a root-raised-cosine pulse, or by windowing."""

import math
from collections.abc import Mapping
from typing import Any

from fmgsc_link._waveforms.pulse.rrc import default_span, interference
from fmgsc_link._waveforms.pulse.windowed import with_less_oversampling
from fmgsc_link.parts import Bench, Hardware, Part, Setup, key
from fmgsc_link.parts._part import Remarks, kernels_only
from fmgsc_link.parts._registry import enter

_HARMLESS = 0.03  # Of the noise: interference below this costs about 0.1 dB.
_MOST_USED = 0.95


class Pulse(Part):
    """It is in every link, and its keys are those of `[waveform]`."""

    def keeps_thresholds(self, setup: Setup) -> bool:
        return not any(self.cautions(setup))

    def cautions(self, setup: Setup) -> Remarks:
        if "link" in setup["measure"] and setup.is_shaped and setup.uses("waveform.rolloff"):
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


class Window(Hardware):
    """Its layers take the place of the pulse and the matched filter; see `windowed`."""

    window_samples: int | None = key(
        None,
        "In place of the pulse: raised-cosine ramps of this length between blocks, within the "
        "prefix. With a `[carrier]`, the default is half the prefix.",
        0,
        512,
    )

    def sets(self, keys: Mapping[str, Any]) -> Mapping[str, Any]:
        room_for_last_ramp = 2 * max(self.window_samples or 0, 1)
        return {"waveform.rrc_span": room_for_last_ramp}

    def is_on(self, setup: Setup) -> bool:
        return self.window_samples is not None

    def oversamples(self, setup: Setup) -> bool:
        return True

    def counts_in_samples(self, setup: Setup) -> bool:
        return False

    def prepared(self, setup: Setup, bench: Bench) -> Setup:
        is_alone = sum(part.oversamples(setup) for part in setup.hardware) == 1
        return with_less_oversampling(setup, 1) if is_alone and bench.may_approximate else setup

    def keeps_thresholds(self, setup: Setup) -> bool:
        left = setup["waveform.cyclic_prefix"] - setup["waveform.window_samples"]
        return not setup.channel.outlasts(left)

    def idle(self, setup: Setup) -> Remarks:
        for name in ("rolloff", "rrc_span", "pulse_shaping") if self.is_on(setup) else ():
            yield f"waveform.{name}", "a pulse, in place of waveform.window_samples"

    def revisions(self, setup: Setup) -> dict[str, Any]:
        return {"samples": setup["waveform.window_samples"]}

    def faults(self, setup: Setup) -> Remarks:
        name, prefix = "waveform.window_samples", setup["waveform.cyclic_prefix"]
        if setup[name] > prefix:
            yield name, f"the window of {setup[name]} samples is longer than the prefix of {prefix}"
        if len(setup.band) > _MOST_USED * setup.subcarriers:
            cause = (
                f"its side lobes need guards, so use at most {_MOST_USED:.0%} of the subcarriers"
            )
            yield name, f"{cause}, by waveform.used_subcarriers"
        yield from kernels_only(setup, name)

    def layers(self, setup: Setup) -> Mapping[str, Any]:
        from fmgsc_link._waveforms.pulse.layers import Downconverter, WindowedShaper

        names = "subcarriers cyclic_prefix oversampling rrc_span window_samples offset_subcarriers"
        settings = [setup[f"waveform.{name}"] for name in names.split()]
        return {"shaper": WindowedShaper(*settings), "matched_filter": Downconverter(*settings)}


enter("stock", "pulse", Pulse)
enter("hardware", "waveform.window", Window)
