"""Your own loading beside the calibrated rule: a function from SNRs to an `Allocation`."""

import matplotlib.pyplot as plt
import numpy as np

import fmgsc_link as fl


def equal_power(snr, modes):
    """OFDM with no power loading. Naming `modes` gets the measured thresholds."""
    rates, needs = np.array(list(modes.needs), float), np.array(list(modes.needs.values()))
    fits = needs[:, None, None] <= snr[..., None]  # [code rates, draws, N, orders]
    bits = (fits * np.arange(needs.shape[1])).max(axis=3)
    best = (bits.sum(axis=2) * rates[:, None]).argmax(axis=0)  # One stream has one code rate.
    labels, bits = np.arange(1, snr.shape[1] + 1), bits[best, np.arange(len(snr))]
    return fl.Allocation.from_labels(labels, bits, rates[best, None], one_stream=True)


scenario = fl.Scenario(
    snr_db=[5, 10, 15, 20],
    measure=["link"],
    code={"type": "ldpc"},
    adaptation={"rule": "calibrated"},
    stop={"realizations": 200, "max_bits": 0},
    scheme=[{"type": "ofdm"}, {"type": "ofdm", "allocation": equal_power}],
)
fl.run(scenario).plot("throughput")
plt.show()
