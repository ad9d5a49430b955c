"""How the two ends know the channel: perfectly, by least squares or LMMSE, or by a function."""

import math
from typing import Any, ClassVar

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link.parts import Estimator, Setup, key
from fmgsc_link.parts._kinds import Estimation
from fmgsc_link.parts._part import Adapter, Remarks
from fmgsc_link.parts._registry import adapts, enter

_FIRST_PATH, _NEGLIGIBLE = 0.01, 1e-9  # Of the strongest tap's power.
_MOST_BLOCKS = 2048
_MOST_TAPS = 1024


class Lmmse(Estimator):
    counts_motion: ClassVar = True

    assumed_delay_ns: float | None = key(
        None,
        "Assume an even profile of this length from the first path on. Default: the true profile.",
        0,
        1e9,
    )
    assumed_doppler_hz: float | None = key(
        None, "Assume Jakes's spectrum up to this shift. Default: the true one.", 0, 1e9
    )

    def _profile(self, setup: Setup) -> Array:
        true = setup.channel.delay_profile
        if self.assumed_delay_ns is None:
            return true
        first = int(np.argmax(true >= _FIRST_PATH * true.max()))
        count = min(
            round(self.assumed_delay_ns * 1e-9 * setup.sample_rate_hz) + 1, setup.subcarriers
        )
        return np.concatenate([np.zeros(first), np.full(count, true.sum() / count)])

    def _doppler(self, setup: Setup) -> float:
        """In radians a sample."""
        if self.assumed_doppler_hz is None:
            return setup.channel.doppler
        return 2 * math.pi * self.assumed_doppler_hz / setup.sample_rate_hz

    def _layer(self, setup: Setup, **settings: Any) -> Any:
        from fmgsc_link._receivers.estimators.layers import LmmseEstimator

        profile = self._profile(setup)
        profile = np.where(profile > _NEGLIGIBLE * profile.max(), profile, 0)
        walk = sum(part.phase_noise(setup) for part in setup.hardware) * setup.pilots.recur
        motion = {"doppler": self._doppler(setup), "walk": walk}
        return LmmseEstimator(profile=profile.tolist(), **motion, **settings)

    def revisions(self, setup: Setup) -> dict[str, Any]:
        is_fitted = setup.channel.delay_profile is not setup.channel.power_profile
        return super().revisions(setup) | ({"profile": "fitted to the band"} if is_fitted else {})

    def _has_neighbours(self, setup: Setup) -> bool:
        return setup.blocks > setup.pilots.window(setup.blocks)[0]

    def faults(self, setup: Setup) -> Remarks:
        yield from super().faults(setup)
        slot = min(setup.pilots.window(setup.blocks)[0], setup.blocks)
        if self._doppler(setup) and slot + setup.pilot_blocks > _MOST_BLOCKS:
            yield "waveform.blocks", f"lmmse cannot follow a channel over more than {_MOST_BLOCKS}"
        profile = self._profile(setup)
        if np.count_nonzero(profile > _NEGLIGIBLE * profile.max()) > _MOST_TAPS:
            yield "estimation.assumed_delay_ns", f"lmmse cannot assume more than {_MOST_TAPS} taps"


class Perfect(Estimation):
    """Both ends are told the channel."""


@adapts("estimator")
class OwnEstimate(Adapter, Estimator):
    def estimate(self, raw: Array, noise: Array, setup: Setup) -> Any:
        return self.given(raw, noise, setup=setup)


enter("estimator", "perfect", Perfect)
enter("estimator", "ls", Estimator)
enter("estimator", "lmmse", Lmmse)
