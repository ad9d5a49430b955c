"""Your own metric beside the built-in PAPR: a function from the link's signals to numbers."""

import matplotlib.pyplot as plt
import numpy as np

import fmgsc_link as fl


def cubic_db(signals):
    """The mean of |x|⁶ at unit power, which tells how much an amplifier will distort."""
    power = abs(signals["waveform"]) ** 2
    return 10 * np.log10((power**3).mean(axis=1) / power.mean(axis=1) ** 3)


scenario = fl.Scenario(
    snr_db=30,
    measure=["papr"],
    stop={"realizations": 100},
    scheme={"type": "fmg-sc", "groups": [1, 2, 4, 8]},
)
results = fl.run(scenario, metrics={"cubic_db": cubic_db})
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
results.plot("papr_mean_db", left)
results.plot("cubic_db", right)
plt.show()
