"""Your own grouping beside the optimal one: a function from SNRs to labels."""

import matplotlib.pyplot as plt
import numpy as np

import fmgsc_link as fl


def by_median(snr):
    """`snr` is [draws, N], linear. Label 0 leaves a subcarrier unused."""
    labels = 1 + (snr > np.median(snr, axis=1, keepdims=True))
    return labels * (snr > 0.05 * snr.mean(axis=1, keepdims=True))


fl.check_part("grouping", by_median)
scenario = fl.Scenario(
    snr_db=[5, 10, 15, 20],
    measure=["rate", "link"],
    adaptation={"rule": "calibrated"},
    stop={"realizations": 200, "max_bits": 0},
    scheme=[{"type": "fmg-sc"}, {"type": "fmg-sc", "grouping": by_median}],
)
fl.run(scenario).plot("throughput")
plt.show()
