"""The receiver's oscillator: a frequency offset, and Wiener phase noise."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from fmgsc_link._link.sinr import coherence
from fmgsc_link.parts import Draws, Hardware, Impairment, Setup, key
from fmgsc_link.parts._part import NEEDS_SIGNAL, Remarks
from fmgsc_link.parts._registry import enter

# The variance of a pair of pilots' phase step, over what one block of data can tell of its phase.
# A difference of two phases has 2; the rest is a margin, as this error never averages out.
_OFFSET_ERROR = 4


def steps(offset_hz: float, linewidth_hz: float, sample_rate_hz: float) -> tuple[float, float]:
    """The mean and the variance of the phase's step from sample to sample, in radians."""
    scale = 2 * math.pi / sample_rate_hz
    return offset_hz * scale, linewidth_hz * scale


def impairment(step: float, variance: float, draws: Draws) -> Impairment:
    """A share of each subcarrier's power stays on it, and the rest reaches the others.

    Samples that lie m apart have the correlation cos(step m) exp(−variance m / 2).
    """
    lags = np.arange(draws.setup.subcarriers)
    kept = coherence(np.cos(step * lags) * np.exp(-variance * lags / 2))
    ones = np.ones(len(draws))
    gain = math.sqrt(kept) * ones
    return Impairment(gain, gain if draws.setup.pilots.any else ones, max(1 - kept, 0) * ones)


def block_walk(step: float, variance: float, setup: Setup) -> tuple[float, float]:
    """The variance of the phase's step over a block, and what the offset's estimate adds to it."""
    pairs, apart = setup.pilots.nearest_pairs(setup.blocks)
    return variance * setup.grid.period, _OFFSET_ERROR / (len(pairs) * apart**2) if step else 0.0


class OscillatorKeys(Hardware):
    random: ClassVar = True

    frequency_offset_hz: float = key(0.0, "The receiver's frequency offset.", -1e10, 1e10)
    linewidth_hz: float = key(
        0.0,
        "The 3 dB linewidth. The phase walks by a variance of 2π times this a second.",
        0,
        1e10,
    )

    def is_on(self, setup: Setup) -> bool:
        return bool(self.frequency_offset_hz or self.linewidth_hz)

    def shifts_frequency(self, setup: Setup) -> bool:
        return bool(self.frequency_offset_hz)

    def phase_noise(self, setup: Setup) -> float:
        return self._steps(setup)[1]

    def keeps_thresholds(self, setup: Setup) -> bool:
        return False  # The phase walks further in some blocks than in others.

    def _steps(self, setup: Setup) -> tuple[float, float]:
        return steps(self.frequency_offset_hz, self.linewidth_hz, setup.sample_rate_hz)

    def faults(self, setup: Setup) -> Remarks:
        name = "oscillator." + (
            "frequency_offset_hz" if self.frequency_offset_hz else "linewidth_hz"
        )
        pilots = setup.pilots
        pairs, apart = pilots.nearest_pairs(setup.blocks) if pilots.any else ([0], 1)
        if not setup.has_signal:
            yield name, NEEDS_SIGNAL
        if self.frequency_offset_hz and not len(pairs):
            yield "estimation.pilot_blocks", "finding a frequency offset needs at least 2"
        if abs(self._steps(setup)[0]) * setup.grid.period * apart >= math.pi:
            span = f"the {apart} blocks from one pilot to the next" if apart > 1 else "a block"
            yield (
                name,
                f"the phase cannot turn by half a circle or more in {span}; a real receiver "
                "would first correct that coarsely",
            )
        if _needs_tracker(setup) and setup.equalizer.iterates:
            yield (
                "receiver.equalizer",
                "its feedback needs each block's phase, which is only found behind it. A comb of "
                "pilots, by estimation.pilot_spacing, would give the phase before",
            )

    def cautions(self, setup: Setup) -> Remarks:
        if setup.pilots.any and not setup.pilots.recur:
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
        known = not setup.pilots.any
        made = {
            "after:faded": layers.Oscillator(step, variance, size, prefix, known, backend=backend)
        }
        if not _needs_tracker(setup):
            return made
        walk = block_walk(step, variance, setup)
        interval = setup.pilots.data_in_slot or setup.pilots.interval
        return made | {
            "after:equalized": layers.PhaseTracker(
                *walk, interval, setup.constellation, backend=backend
            )
        }

    def before_allocation(self, draws: Draws) -> None:
        turned = impairment(*self._steps(draws.setup), draws)
        draws.impairment = turned.after(draws.impairment)


def _needs_tracker(setup: Setup) -> bool:
    """Whether the phase of some blocks is neither told nor seen in pilots of their own."""
    return setup.pilots.any and not setup.pilots.among_data


enter("hardware", "oscillator", OscillatorKeys)
