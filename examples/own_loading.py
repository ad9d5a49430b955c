"""Your own loading beside the calibrated rule: a function from SNRs to an `Allocation`."""

import matplotlib.pyplot as plt
import numpy as np

import fmgsc_link as fl


def equal_power(snr, modes):
    """OFDM with no power loading. Naming `modes` gets the measured thresholds."""
    need, bits, code_rate = modes.staircase
    step = np.searchsorted(need, snr, side="right") - 1
    labels = np.arange(1, snr.shape[1] + 1)
    return fl.Allocation.from_labels(labels, bits[step], code_rate[step], one_stream=True)


scenario = fl.Scenario(
    snr_db=[5, 10, 15, 20],
    measure=["link"],
    adaptation={"rule": "calibrated"},
    stop={"realizations": 200, "max_bits": 0},
    scheme=[{"type": "ofdm"}, {"type": "ofdm", "allocation": equal_power}],
)
fl.run(scenario).plot("throughput")
plt.show()
