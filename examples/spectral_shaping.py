"""A window on the grid lowers the PAPR of π/2-BPSK, as in the uplink of 5G NR."""

import matplotlib.pyplot as plt
import numpy as np

import fmgsc_link as fl

SIDE_TAP = 0.28  # The window is the spectrum of the filter [0.28, 1, 0.28].
window = 1 + 2 * SIDE_TAP * np.cos(2 * np.pi * np.arange(64) / 64)
window /= np.sqrt(np.mean(window**2))


def shape(grid, response):
    """The receiver takes the window as a part of the channel."""
    return grid * window, response * window


shape.revises = ("response",)

scenario = fl.Scenario(
    snr_db=5,
    measure=["papr", "link"],
    channel={"model": "awgn"},
    code={"type": "none"},
    modulation={"constellation": "pi/2-bpsk"},
    adaptation={"rule": "fixed", "bits_per_symbol": 1},
    stop={"realizations": 100, "max_bits": 0},
    scheme=[
        {"type": "sc-fde", "label": "BPSK", "modulation": {"constellation": "qam"}},
        {"type": "sc-fde", "label": "π/2-BPSK"},
        {"type": "sc-fde", "label": "π/2-BPSK, shaped", "layers": {"after:grid": shape}},
    ],
)
results = fl.run(scenario)
results.plot_papr_ccdf()
plt.show()
