"""Your own constellation, Gray 8-PSK, with the linear and with the turbo equaliser."""

import matplotlib.pyplot as plt
import numpy as np

import fmgsc_link as fl

steps = np.arange(8)
points = np.empty(8, complex)
points[steps ^ steps >> 1] = np.exp(2j * np.pi * steps / 8)  # A point's place is its label.

scenario = fl.Scenario(
    snr_db=[4, 5, 6, 7, 8],
    measure=["link"],
    channel={"model": "fixed", "impulse_response": [0.8, "-0.6j"]},
    modulation={"constellation": fl.Constellation(points)},
    adaptation={"rule": "fixed", "bits_per_symbol": 3, "target_ber": 1e-3},
    stop={"realizations": 10, "max_bits": 0},
    scheme=[{"type": "sc-fde", "receiver": {"equalizer": name}} for name in ("mmse", "turbo")],
)
results = fl.run(scenario)
results.plot_ber()
plt.show()
