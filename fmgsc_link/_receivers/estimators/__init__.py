"""How the two ends know the channel: perfectly, by least squares or LMMSE, or by a function."""

from typing import Any

from fmgsc_link._common import Array
from fmgsc_link._receivers.estimators.lmmse import Lmmse
from fmgsc_link.parts import Estimator, Setup
from fmgsc_link.parts._kinds import Estimation
from fmgsc_link.parts._part import Adapter
from fmgsc_link.parts._registry import adapts, enter


class Perfect(Estimation):
    """Both ends are told the channel."""


@adapts("estimator")
class OwnEstimate(Adapter, Estimator):
    def estimate(self, raw: Array, noise: Array, setup: Setup) -> Any:
        return self.given(raw, noise, setup=setup)


enter("estimator", "perfect", Perfect)
enter("estimator", "ls", Estimator)
enter("estimator", "lmmse", Lmmse)
