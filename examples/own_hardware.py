"""Your own hardware effect, with a key that can be swept, beside the ideal radio."""

import matplotlib.pyplot as plt
import tensorflow as tf
from keras.layers import Lambda

import fmgsc_link as fl


class IqImbalance(fl.parts.Hardware):
    image_db: float = fl.parts.key(-30.0, "The power of the mirror image.", -100, 0)

    def layers(self, setup):
        image = 10 ** (self.image_db / 20)
        return {"after:received": Lambda(lambda x: x + image * tf.math.conj(x))}


fl.register("hardware", "iq", IqImbalance)
scenario = fl.Scenario(
    snr_db=[10, 14, 18, 22],
    measure=["link"],
    channel={"model": "awgn"},
    code={"type": "none"},
    adaptation={"rule": "fixed", "bits_per_symbol": 6, "target_ber": 1e-3},
    stop={"realizations": 10, "max_bits": 0},
    scheme=[
        {"type": "ofdm", "label": "ideal"},
        {"type": "ofdm", "label": "imbalance", "iq": {"image_db": [-25, -20]}},
    ],
)
fl.run(scenario).plot_ber()
plt.show()
