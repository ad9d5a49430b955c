"""Your own waveform beside SC-FDE: it turns every other symbol by 90°, which suits BPSK."""

import matplotlib.pyplot as plt
import numpy as np
from keras.layers import Layer

import fmgsc_link as fl


class Turn(Layer):
    def __init__(self, step):
        super().__init__()
        self.step = step

    def call(self, symbols):
        return symbols * (self.step ** np.arange(symbols.shape[2])).astype(np.complex64)


class HalfPi(fl.parts.Waveform):
    """The base class is SC-FDE, so only the turning is new."""

    def layers(self, setup):
        return {"after:symbols": Turn(1j), "after:equalized": Turn(-1j)}


scenario = fl.Scenario(
    snr_db=10,
    measure=["papr", "link"],
    adaptation={"rule": "fixed", "bits_per_symbol": 1},
    stop={"realizations": 300, "max_bits": 0},
    scheme=[{"type": "sc-fde"}, {"type": HalfPi(), "label": "SC-FDE, π/2-BPSK"}],
)
fl.run(scenario).plot_papr_ccdf()
plt.show()
