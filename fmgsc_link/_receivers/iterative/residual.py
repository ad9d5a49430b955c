"""The share of the interference that the loading expects feedback to leave.

v = 1 / (1 + c γ),  with γ the SINR of the pass before
"""

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._link.sinr import mmse_sinr

# c, such that the rule calibrated holds its target with LDPC. `docs/fitting.py` scans them.
DFE_GAIN, TURBO_GAIN = 0.02, 0.07
_COUNTED_PASSES = 3  # The loading counts on no more with feedback.


def expected_residual(snr: Array, passes: int, gain: float) -> Array:
    """`[draws, 1]`: v in the last pass, for `[draws, N]` SNRs."""
    residual = np.ones((len(snr), 1))
    for _ in range(min(passes - 1, _COUNTED_PASSES)):
        sinr = mmse_sinr(snr * residual)[:, None] / residual
        residual = 1 / (1 + gain * sinr)
    return residual
