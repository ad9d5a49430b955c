"""Your own pilot pattern: one block of pilots in each slot of 14, beside 5G's two."""

import matplotlib.pyplot as plt

import fmgsc_link as fl


class OnePilotBlock(fl.parts.Estimator):
    position: int = fl.parts.key(2, "The block of each slot that has the pilots.", 0, 13)

    def pattern(self, setup):
        slot = [block == self.position for block in range(14)]
        return fl.parts.PilotPattern(slot, subcarriers=[1, 0])


fl.register("estimator", "one-pilot-block", OnePilotBlock)
scenario = fl.Scenario(
    snr_db=20,
    measure=["link"],
    waveform={"blocks": 156},  # Whole slots, both of 12 and of 13 blocks of data.
    channel={"speed_kmh": [10, 20, 40, 60, 80], "time_varying": True},
    adaptation={"rule": "fixed", "bits_per_symbol": 6},
    stop={"realizations": 300, "max_bits": 0},
    scheme=[
        {"type": "ofdm", "label": label, "estimation": estimation}
        for label, estimation in {
            "pilots in block 2": {"method": "one-pilot-block"},
            "in block 7": {"method": "one-pilot-block", "position": 7},
            "in blocks 2 and 11": {"method": "ls", "pilots": "dmrs"},
        }.items()
    ],
)
fl.run(scenario).plot_ber()
plt.show()
