"""A neural demapper, trained with `fit`, beside the built-in one on FMG-SC."""

import keras
import matplotlib.pyplot as plt
import tensorflow as tf

import fmgsc_link as fl


class Demapper(keras.layers.Layer):
    def __init__(self):
        super().__init__()
        self.net = keras.Sequential([keras.layers.Dense(32, "relu"), keras.layers.Dense(4)])
        self.lay_out = fl.layers.SymbolsToCodewords()

    def call(self, symbols, variance, frame):
        points = tf.stack([tf.math.real(symbols), tf.math.imag(symbols)], axis=3)
        return self.lay_out(self.net(points) / variance[:, None, :, None], frame)


keras.utils.set_random_seed(1)
net = {"demapper": Demapper()}
scenario = fl.Scenario(
    snr_db=[8, 10, 12, 14],
    measure=["link"],
    waveform={"blocks": 200},
    adaptation={"rule": "fixed", "bits_per_symbol": 4},
    stop={"realizations": 200, "max_bits": 0},
    scheme=[{"type": "fmg-sc"}, {"type": "fmg-sc", "layers": net, "label": "net"}],
)
link = fl.sample(scenario, scheme="net", snr_db=10).link
data = fl.training_data(scenario, scheme="net", batch_draws=1)
loss = keras.losses.BinaryCrossentropy(from_logits=True, axis=())
link.compile(keras.optimizers.Adam(0.01), {"llr": loss})
named = data.map(lambda x, y, mask: (x, {"llr": y}, {"llr": mask}))
link.fit(named, steps_per_epoch=600, shuffle=False)
fl.run(scenario).plot_ber()
plt.show()
