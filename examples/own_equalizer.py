"""Your own linear equaliser beside MMSE: a function from the channel to weights."""

import matplotlib.pyplot as plt

import fmgsc_link as fl


def cautious(path, noise):
    """MMSE that takes the noise for ten times what it is. The link removes each group's bias."""
    return path.conj() / (abs(path) ** 2 + 10 * noise)


scenario = fl.Scenario(
    snr_db=[6, 9, 12, 15, 18],
    measure=["link"],
    channel={"model": "fixed", "impulse_response": [0.8, "0.3-0.5j"]},
    code={"type": "none"},
    adaptation={"rule": "fixed", "bits_per_symbol": 2, "target_ber": 1e-3},
    stop={"realizations": 20, "max_bits": 0},
    scheme=[{"type": "sc-fde"}, {"type": "sc-fde", "receiver": {"equalizer": cautious}}],
)
fl.run(scenario).plot_ber()
plt.show()
