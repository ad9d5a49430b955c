"""The layers and models do what Keras's own do."""

import numpy as np
import pytest
from helpers import every_signal, fixed_link

import fmgsc_link as fl
from fmgsc_link import layers, models
from fmgsc_link._compute.framework import keras, tf


@pytest.fixture(scope="module")
def drawn():
    return fl.sample(fixed_link(6, 2, 1, "fmg-sc", channel={}, waveform__blocks=64), 4)


@pytest.mark.floors
@pytest.mark.parametrize("backend", ["numba", "tensorflow"])
def test_a_functional_model_saves_and_reloads(drawn, backend, tmp_path):
    given = drawn.inputs["frame"], drawn.inputs["seed"]
    frame, seed = tf.nest.map_structure(lambda x: keras.Input(x.shape[1:], dtype=x.dtype), given)
    signal = layers.BitSource(backend=backend)(frame, seed)
    for kind in layers.ConvolutionalEncoder, layers.Interleaver, layers.QamMapper, layers.Modulator:
        signal = kind(backend=backend)(signal, frame)
    keras.Model([frame, seed], signal).save(tmp_path / "model.keras")
    again = keras.saving.load_model(tmp_path / "model.keras")(list(given))
    np.testing.assert_allclose(again, drawn.link(drawn.inputs)["modulated"], atol=1e-4)


@pytest.mark.parametrize("kind", [models.Link, models.Transmitter, models.Receiver])
def test_the_summary_shows_shapes(kind):
    lines, model = [], kind(pilot_blocks=1)
    for _ in range(2):
        model.summary(print_fn=lambda line, **_: lines.append(line), line_length=120)
    text = "".join(lines)
    assert "(None, 3078)" in text and "(None, None, 64)" in text
    assert "?" not in text and "unbuilt" not in text and "multiple" not in text


def test_output_shapes_are_those_of_the_signals(drawn):
    signals = drawn.inputs | every_signal(drawn.link, drawn.inputs)
    shapes = tf.nest.map_structure(lambda x: tf.TensorShape(x.shape), signals)
    for step in drawn.link.diagram.steps:
        found = step.layer.compute_output_shape(
            **{f"{key}_shape": shapes[name] for key, name in step.reads}
        )
        assert list(found if len(step.writes) > 1 else [found]) == [
            shapes[name] for name in step.writes
        ]
    whole = drawn.link.compute_output_shape({name: shapes[name] for name in drawn.inputs})
    assert whole["equalized"] == (4, 64, 64)
    assert layers.PulseShaper().compute_output_shape((None, 100)) == (None, 1312)


def test_only_tensorflow_layers_support_xla():
    assert not layers.AWGN().supports_jit and layers.AWGN(backend="tensorflow").supports_jit
    link = models.Link()
    with pytest.warns(UserWarning, match="jit_compile"):
        link.compile(jit_compile=True)
    assert not link.jit_compile


@pytest.mark.floors
def test_predict_gives_the_signals(drawn):
    predicted = drawn.link.predict(drawn.dataset(batch_draws=3), verbose=0)
    np.testing.assert_array_equal(predicted["bit_errors"], drawn.link(drawn.inputs)["bit_errors"])


class Scaled(layers.QamDemapper):
    def build(self, *_):
        self.scale = self.add_weight(shape=(), initializer=keras.initializers.Constant(0.2))

    def call(self, symbols, variance, frame):
        return self.scale * super().call(symbols, variance, frame)


@pytest.mark.floors
def test_fit_finds_that_the_llrs_need_no_scaling():
    drawn = fl.sample(fixed_link(2, 2, 1, waveform__blocks=481), 4, layers={"demapper": Scaled()})
    loss = {"llr": keras.losses.BinaryCrossentropy(from_logits=True)}
    drawn.link.compile(keras.optimizers.SGD(1.5), loss)
    data = drawn.dataset(y="interleaved").map(lambda inputs, bits: (inputs, {"llr": bits}))
    drawn.link.fit(data, epochs=15, shuffle=False, verbose=0)
    assert float(drawn.link.stages["demapper"].scale) == pytest.approx(1, abs=0.05)
