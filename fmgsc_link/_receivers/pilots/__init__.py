"""How the two ends know the channel: perfectly, or from pilots."""

from dataclasses import replace

import numpy as np

from fmgsc_link._compute.buffers import squared
from fmgsc_link._link.allocation import Allocation
from fmgsc_link._link.response import frequency_response
from fmgsc_link.parts._draws import Draws
from fmgsc_link.parts._keys import key
from fmgsc_link.parts._kinds import Estimator
from fmgsc_link.parts._part import NEEDS_SIGNAL, Remarks
from fmgsc_link.parts._registry import enter
from fmgsc_link.parts._setup import Setup

_SOUNDING = 1  # The purpose that gives the earlier frame noise of its own.


class Perfect(Estimator):
    pass


class LeastSquares(Estimator):
    pilot_blocks: int = key(1, "Pilot blocks before each draw's data.", 1, 1024)

    @property
    def pilots(self) -> int:
        return self.pilot_blocks

    def faults(self, setup: Setup) -> Remarks:
        if not setup.has_signal:
            yield "estimation.method", NEEDS_SIGNAL

    def before_allocation(self, draws: Draws) -> None:
        """The transmitter knows the estimate from an earlier frame, sent by the same layers."""
        size, prefix = draws.setup.subcarriers, draws.setup["waveform.cyclic_prefix"]
        silence = Allocation.from_labels(np.zeros(draws.response.shape, np.int32), 0, 0.0)
        response = frequency_response(draws.earlier, size)
        earlier = replace(draws, taps=draws.earlier, response=response)
        earlier.allocation = silence
        estimates = [signals["estimate"] for _, signals in earlier.send(1, ["estimate"], _SOUNDING)]
        draws.known_gains = squared(np.concatenate(estimates).astype(complex))
        draws.known_noise *= 1 + min(prefix + 1, size) / (size * self.pilot_blocks)


enter("estimator", "perfect", Perfect)
enter("estimator", "ls", LeastSquares)
