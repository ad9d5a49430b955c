"""Saved links load whole, also those of earlier releases."""

import numpy as np
import pytest
from helpers import DATA, fixed_link
from own_layers import Demapper

import fmgsc_link as fl
import fmgsc_link.models  # Keras learns the classes from it.
from fmgsc_link._compute.framework import keras, tf

STORED = sorted(DATA.glob("format-[23]*/**/*.keras"))


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_a_stored_link_gives_what_it_gave(path):
    name, link, arrays = path.stem, keras.saving.load_model(path), np.load(path.with_suffix(".npz"))
    inputs = {key: values for key, values in arrays.items() if "." not in key}
    inputs["frame"] = fl.Frame(*(arrays[f"frame.{field}"] for field in fl.Frame._fields))
    # Tone reservation was wrong, and only its bits stay.
    names = ["decoded"] if name == "tones" else [key[4:] for key in arrays if key[:4] == "out."]
    # So was pooling the pilots of several slots.
    names = ["decoded"] if name == "dmrs" else names
    for key, values in link(inputs, outputs=names).items():
        np.testing.assert_allclose(values, arrays[f"out.{key}"], rtol=2e-3, atol=2e-3, err_msg=key)
    assert len(link.weights) == 4 * (name == "trained")


@keras.saving.register_keras_serializable("user")
class Mixer(keras.layers.Layer):
    """Its weights have the shape of the samples at the antennas."""

    def __init__(self, **kwargs):
        super().__init__(**kwargs)
        self.dense = keras.layers.Dense(1)

    def call(self, signal, response):
        values = tf.concat([tf.abs(signal), tf.abs(response)], axis=2)
        return signal * tf.cast(1 + 0.01 * self.dense(values), tf.complex64)


@pytest.mark.floors
def test_trained_weights_survive_saving(tmp_path):
    own = {"demapper": Demapper(), "after:received": [Mixer(), Mixer()]}
    scenario = fixed_link(10, 4, 1, channel__receive_antennas=2, waveform__blocks=16)
    drawn = fl.sample(scenario, 2, layers=own)
    drawn.link.save(tmp_path / "link.keras")
    again = keras.saving.load_model(tmp_path / "link.keras")
    assert len(again.weights) == len(drawn.link.weights) == 8
    np.testing.assert_array_equal(again(drawn.inputs)["llr"], drawn.link(drawn.inputs)["llr"])


def test_fit_tells_the_layers_that_they_train():
    normalization = keras.layers.BatchNormalization()
    drawn = fl.sample(
        fixed_link(2, 2, 1, waveform__blocks=50), 2, layers={"after:llr": normalization}
    )
    drawn.link.compile("sgd", {"after:llr": keras.losses.BinaryCrossentropy(from_logits=True)})
    data = drawn.dataset(y="interleaved").map(lambda inputs, bits: (inputs, {"after:llr": bits}))
    drawn.link.evaluate(data, verbose=0)
    assert not np.any(normalization.moving_mean)
    drawn.link.fit(data, shuffle=False, verbose=0)
    assert np.any(normalization.moving_mean)


@pytest.mark.parametrize(
    "keys",
    [
        {"noise__impulse_probability": 0.1},
        {"noise__spectrum_db": [5, 0], "channel__receive_antennas": 2},
        {"estimation__method": "ls", "estimation__pilot_spacing": 4},
    ],
    ids=["impulses", "coloured", "comb"],
)
def test_a_link_with_inputs_of_its_parts_loads(keys, tmp_path):
    drawn = fl.sample(fixed_link(10, 2, 2, waveform__blocks=6, **keys), 2)
    drawn.link.save(tmp_path / "link.keras")
    saved, loaded = (
        link(drawn.inputs, outputs=["equalized"])["equalized"]
        for link in (drawn.link, keras.saving.load_model(tmp_path / "link.keras"))
    )
    np.testing.assert_array_equal(loaded, saved)
