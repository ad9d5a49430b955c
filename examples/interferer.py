"""A narrow-band interferer that both ends know of. FMG-SC and OFDM load around it."""

import matplotlib.pyplot as plt
import numpy as np

import fmgsc_link as fl


class Interferer(fl.parts.Hardware):
    power_db: float = fl.parts.key(10.0, "On each subcarrier that it covers, over P/N.", -30, 60)

    def interference_on(self, draws):
        covered = (draws.setup.band >= 8) & (draws.setup.band < 16)
        return covered * 10 ** (self.power_db / 10)

    def layers(self, setup):
        return {"after:received_grid": interfere}


def interfere(grid, interference, seed):
    """Each draw's noise comes from its own seed, so the counts do not depend on the batches."""
    noise = [np.random.default_rng(key).normal(size=(*grid.shape[1:], 2)) for key in seed]
    scale = np.sqrt(interference / 2)  # [draws, 1, 1, N]; a grid of one antenna has an axis less.
    return grid + np.array(noise) @ [1, 1j] * (scale if grid.ndim == 4 else scale[:, 0])


fl.register("hardware", "interferer", Interferer)
scenario = fl.Scenario(
    snr_db=[10, 15, 20, 25],
    interferer={"power_db": 10},
    adaptation={"rule": "calibrated"},
    stop={"realizations": 40, "max_bits": 0},
    scheme=[{"type": "sc-fde"}, {"type": "fmg-sc", "groups": 2}, {"type": "ofdm"}],
)
results = fl.run(scenario)
results.plot_throughput()
plt.show()
