"""The paper's channel."""

import numpy as np

from fmgsc_link._channels.fading import K_FACTOR_DB, Fading, with_line_of_sight
from fmgsc_link._common import Array
from fmgsc_link.parts import Setup, key
from fmgsc_link.parts._registry import enter
from fmgsc_link.parts._sources import MAX_TAPS


class Exponential(Fading):
    """Rayleigh taps whose powers fall as exp(−l / decay) and add up to 1."""

    taps: int = key(8, "Rayleigh taps, one sample apart.", 1, MAX_TAPS)
    decay: float = key(1.0, "Tap l has power ∝ exp(−l / decay).", 1e-3, 1e9)
    k_factor_db: float | None = K_FACTOR_DB

    def paths(self, setup: Setup) -> tuple[Array, Array | None]:
        powers = np.exp(-np.arange(self.taps) / self.decay)
        return with_line_of_sight(np.diag(np.sqrt(powers / powers.sum())), self.k_factor_db)


enter("channel", "exponential", Exponential)
