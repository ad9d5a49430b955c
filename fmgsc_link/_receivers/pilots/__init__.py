"""How the two ends know the channel: perfectly, or from pilots."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fmgsc_link._link.allocation import Allocation
from fmgsc_link._link.band import band_gains
from fmgsc_link._link.pilot_plan import PilotPlan
from fmgsc_link._link.response import frequency_response
from fmgsc_link.parts._draws import Draws
from fmgsc_link.parts._keys import key
from fmgsc_link.parts._kinds import Estimator
from fmgsc_link.parts._part import NEEDS_SIGNAL, Remarks
from fmgsc_link.parts._registry import enter
from fmgsc_link.parts._setup import Setup

_MOST_BASIS = 1 << 24  # Subcarriers × taps.
_SOUNDING = 1  # The purpose that gives the earlier frame noise of its own.


class Perfect(Estimator):
    pass


class LeastSquares(Estimator):
    pilot_blocks: int = key(1, "Pilot blocks before each draw's data.", 1, 1024)

    pilot_interval: int | None = key(
        None, "They recur after so many blocks of data, and the receiver interpolates.", 1, 1 << 22
    )

    @property
    def pilots(self) -> PilotPlan:
        return PilotPlan(self.pilot_blocks, self.pilot_interval)

    def layers(self, setup: Setup) -> Mapping[str, Any]:
        if self._is_plain(setup):
            return {}
        from fmgsc_link._receivers.pilots.layers import InterpolatingEstimator, RecurringPilots

        sizes = (
            setup.subcarriers,
            setup["waveform.cyclic_prefix"],
            *self.pilots,
            setup.band.tolist(),
        )
        offset, backend = bool(setup.get("oscillator.frequency_offset_hz")), setup["backend"]
        return {
            "pilots": RecurringPilots(*sizes, backend=backend),
            "estimator": InterpolatingEstimator(*sizes, offset, backend=backend),
        }

    def _is_plain(self, setup: Setup) -> bool:
        """Whether the link's own two layers will do."""
        changing = self.pilot_interval or setup.get("oscillator.frequency_offset_hz")
        return not changing and setup.antennas == 1 and len(setup.band) == setup.subcarriers

    def faults(self, setup: Setup) -> Remarks:
        if not setup.has_signal:
            yield "estimation.method", NEEDS_SIGNAL
        basis = len(setup.band) * (setup["waveform.cyclic_prefix"] + 1)
        if basis > _MOST_BASIS and not self._is_plain(setup):
            yield (
                "waveform.cyclic_prefix",
                "the estimator cannot fit so many taps to so wide a band",
            )

    def before_allocation(self, draws: Draws) -> None:
        """The transmitter knows the estimate from an earlier frame, sent by the same layers."""
        size, prefix = draws.setup.subcarriers, draws.setup["waveform.cyclic_prefix"]
        silence = Allocation.from_labels(np.zeros(draws.gains.shape, np.int32), 0, 0.0)
        response = frequency_response(draws.earlier, size)
        earlier = replace(draws, taps=draws.earlier, response=response)
        earlier.allocation = silence
        estimates = [signals["estimate"] for _, signals in earlier.send(1, ["estimate"], _SOUNDING)]
        draws.known_gains = band_gains(np.concatenate(estimates).astype(complex), draws.setup.band)
        used = len(draws.setup.band)
        draws.known_noise *= 1 + min(prefix + 1, used) / (used * self.pilot_blocks)


enter("estimator", "perfect", Perfect)
enter("estimator", "ls", LeastSquares)
