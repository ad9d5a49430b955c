"""A narrow-band interferer that both ends know of. FMG-SC and OFDM load around it."""

import matplotlib.pyplot as plt

import fmgsc_link as fl


class Interferer(fl.parts.Hardware):
    power_db: float = fl.parts.key(10.0, "On each subcarrier that it covers, over P/N.", -30, 60)

    def interference_on(self, draws):
        covered = (draws.setup.band >= 8) & (draws.setup.band < 16)
        return covered * 10 ** (self.power_db / 10)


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
