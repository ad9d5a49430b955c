"""Your own channel, and one of Sionna's, beside the built-in one."""

import matplotlib.pyplot as plt
import numpy as np
from sionna.phy.channel.tr38901 import TDL

import fmgsc_link as fl


def two_rays(rng):
    """The taps of one draw: a direct ray, and a weaker one with a random delay and phase."""
    taps = np.zeros(9, complex)
    taps[0], taps[rng.integers(1, 9)] = 0.8, 0.6 * np.exp(2j * np.pi * rng.random())
    return taps


scenario = fl.Scenario(
    snr_db=[0, 10, 20, 30],
    measure=["rate"],
    waveform={"cyclic_prefix": 20},
    scheme=[
        {"type": "fmg-sc", "label": "exponential"},
        {"type": "fmg-sc", "label": "two rays", "channel": two_rays},
        {"type": "fmg-sc", "label": "Sionna's TDL-D", "channel": TDL("D", 300e-9, 3.5e9)},
    ],
)
fl.run(scenario).plot_rate()
plt.show()
