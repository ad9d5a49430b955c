"""The receiver's oscillator: a frequency offset, and Wiener phase noise."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, cast

from fmgsc_link._hardware.oscillator import phase
from fmgsc_link.parts import Draws, Hardware, Setup, key
from fmgsc_link.parts._kinds import Estimation
from fmgsc_link.parts._part import NEEDS_SIGNAL, Remarks
from fmgsc_link.parts._registry import enter


class OscillatorKeys(Hardware):
    random: ClassVar = True

    frequency_offset_hz: float = key(0.0, "Of the receiver against the transmitter.", -1e10, 1e10)
    linewidth_hz: float = key(
        0.0,
        "The 3 dB width of its line. The phase walks by a variance of 2π times this a second.",
        0,
        1e10,
    )

    def is_on(self, setup: Setup) -> bool:
        return bool(self.frequency_offset_hz or self.linewidth_hz)

    def shifts_frequency(self, setup: Setup) -> bool:
        return bool(self.frequency_offset_hz)

    def keeps_thresholds(self, setup: Setup) -> bool:
        return False  # The phase walks further in some blocks than in others.

    def _steps(self, setup: Setup) -> tuple[float, float]:
        return phase.steps(self.frequency_offset_hz, self.linewidth_hz, setup.sample_rate_hz)

    def faults(self, setup: Setup) -> Remarks:
        name = "oscillator." + (
            "frequency_offset_hz" if self.frequency_offset_hz else "linewidth_hz"
        )
        step = self._steps(setup)[0] * (setup.subcarriers + setup["waveform.cyclic_prefix"])
        if not setup.has_signal:
            yield name, NEEDS_SIGNAL
        if abs(step) >= math.pi:
            yield (
                name,
                "the phase cannot turn by half a circle or more in a block; a real receiver "
                "would first correct that coarsely",
            )
        if setup.pilots.layout != "blocks":
            yield name, "following the phase needs pilot blocks, and not dmrs or a comb"
        if setup.pilot_blocks and (setup.constellation._has_priors or setup.transmit_antennas > 1):
            yield name, "the phase cannot be followed on shaped symbols, or on spatial streams"
        if setup.pilots.interval and cast(Estimation, setup.parts["estimator"]).counts_motion:
            yield "estimation.method", 'it would average over the turning phase, and so needs "ls"'
        if self.frequency_offset_hz and setup.pilot_blocks == 1:
            yield "estimation.pilot_blocks", "finding a frequency offset needs at least 2"
        if setup.pilot_blocks and setup.equalizer.iterates:
            yield (
                "receiver.equalizer",
                "it cannot be used with an oscillator and estimation, since the phase is "
                "only found behind the equaliser",
            )

    def cautions(self, setup: Setup) -> Remarks:
        if setup.pilot_blocks and not setup.pilots.interval:
            yield (
                "estimation.pilot_interval",
                "without it, a slip of the tracked phase spoils the rest of its draw",
            )

    def layers(self, setup: Setup) -> Mapping[str, Any]:
        from fmgsc_link._hardware.oscillator import layers

        size = setup.subcarriers
        prefix = setup["waveform.cyclic_prefix"]
        backend = setup["backend"]
        step, variance = self._steps(setup)
        known = not setup.pilot_blocks
        made = {
            "after:faded": layers.Oscillator(step, variance, size, prefix, known, backend=backend)
        }
        if known:
            return made
        walk = phase.block_walk(step, variance, setup)
        return made | {
            "after:equalized": layers.PhaseTracker(
                *walk, setup.pilots.interval, setup.constellation, backend=backend
            )
        }

    def before_allocation(self, draws: Draws) -> None:
        turned = phase.impairment(*self._steps(draws.setup), draws)
        draws.impairment = turned.after(draws.impairment)


enter("hardware", "oscillator", OscillatorKeys)
