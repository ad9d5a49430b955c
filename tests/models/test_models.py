"""The Keras models: back ends, XLA, gradients, saving, and the user's own layers."""

import os
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from helpers import DATA, STRONG, complex_normal, every_signal, fixed_link, random_allocation, row

import fmgsc_link
from fmgsc_link import Allocation, Code, ConvolutionalCode, FmgscError, layers, models, theory
from fmgsc_link._compute.framework import keras, serializable, tf

CODE = ConvolutionalCode(**STRONG, codeword_bits=90)
RATES = [float(rate) for rate in CODE.code_rates]


@serializable
class Gain(keras.layers.Layer):
    """A channel that only scales."""

    def __init__(self, start=1.0, **kwargs):
        super().__init__(**kwargs)
        self.start = start

    def build(self, shape):
        self.gain = self.add_weight(shape=(), initializer=keras.initializers.Constant(self.start))

    def call(self, signal):
        return signal * tf.cast(self.gain, tf.complex64)


def link_and_inputs(backend, seed=0, one_stream=False, **options):
    rng = np.random.default_rng(seed)
    allocation = random_allocation(rng, 4, 29, 3, RATES)
    if one_stream:
        bits = rng.integers(0, 17, (4, 29))
        allocation = Allocation.from_labels(np.arange(1, 30), bits, 0.75, one_stream=True)
    link = models.Link(CODE, subcarriers=29, backend=backend, **options)
    return link, link.make_inputs(allocation, complex_normal(rng, 4, 3), 25, blocks=21, seed=seed)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"one_stream": True},
        {"interleaver": "random", "pilot_blocks": 2, "layers": {"amplifier": layers.Amplifier(5)}},
        {"layers": {"amplifier": layers.Amplifier(2, None)}},
    ],
)
@pytest.mark.floors
def test_back_ends_agree_layer_by_layer(options):
    _, inputs = link_and_inputs("tensorflow", **options)
    link, _ = link_and_inputs("numba", **options)
    signals = inputs | every_signal(link, inputs)
    assert signals["bit_errors"].numpy()[inputs["frame"].is_data].any()
    for step in link.diagram.steps:
        twin = type(step.layer).from_config(step.layer.get_config() | {"backend": "tensorflow"})
        results = twin(**{argument: signals[name] for argument, name in step.reads})
        for name, result in zip(step.writes, tf.nest.flatten(results), strict=True):
            assert result.dtype == signals[name].dtype
            scale = np.median(np.abs(result[result != 0])) if name != "bit_errors" else 0
            np.testing.assert_allclose(result, signals[name], 1e-3, 1e-3 * scale, err_msg=name)


@pytest.mark.parametrize("one_stream", [False, True])
def test_a_clean_channel_returns_every_bit(one_stream):
    for seed in range(10):
        link, inputs = link_and_inputs("numba", seed, one_stream)
        signals = link(inputs | {"noise_variance": 1e-12})
        data = inputs["frame"].is_data
        assert data.sum() > 10
        assert (signals["decoded"].numpy()[data] == signals["bits"].numpy()[data]).all()


def test_transmitter_and_receiver_are_the_links_halves():
    link, inputs = link_and_inputs("numba", pilot_blocks=1)
    whole = link(inputs)
    sent = models.Transmitter(CODE, subcarriers=29, pilot_blocks=1)(inputs)
    received = models.Receiver(CODE, subcarriers=29, pilot_blocks=1)(
        inputs | {"received": whole["received"]}
    )
    for name, values in (sent | received).items():
        np.testing.assert_array_equal(values, whole[name])


@pytest.mark.long
def test_runs_under_xla_and_in_the_monte_carlo():
    scenario = fixed_link(8, 4, 6, "fmg-sc", channel={}, waveform__blocks=100)
    numba, tensorflow = (row(scenario, overrides={"backend": b}) for b in ("numba", "tensorflow"))
    assert numba.bit_errors == tensorflow.bit_errors > 0
    link, inputs = link_and_inputs("tensorflow")
    compiled = link.function(inputs, ["bit_errors", "papr_db"], jit_compile=True)
    for name, values in compiled(inputs).items():
        np.testing.assert_allclose(values, link(inputs, outputs=[name])[name], atol=1e-3)
    assert (
        "HloModule"
        in compiled.experimental_get_compiler_ir(tf.nest.map_structure(tf.constant, inputs))()
    )


@pytest.mark.long
def test_two_threads_can_be_under_xla_at_once():
    program = """
import fmgsc_link
scenario = fmgsc_link.Scenario(
    snr_db=10, backend="tensorflow", measure=["link"], estimation={"method": "ls"},
    stop={"realizations": 40, "max_bits": 0}, scheme={"type": "fmg-sc"},
)
print(fmgsc_link.run(scenario, workers=2).table.realizations[0])
"""
    two = os.environ | {"TF_NUM_INTRAOP_THREADS": "2"}  # Few enough for the calls to fill them.
    output = subprocess.check_output([sys.executable, "-c", program], env=two, timeout=150)
    assert int(output) == 40


@pytest.mark.parametrize("output", ["llr", "papr_db"])
def test_gradient_reaches_the_symbols(output):
    link, inputs = link_and_inputs("tensorflow")
    symbols = link(inputs, outputs=["symbols"])["symbols"]

    def loss(values):
        result = link(inputs | {"symbols": values}, outputs=[output])[output]
        return tf.reduce_sum(tf.cast(result, tf.float64) ** 2)

    with tf.GradientTape() as tape:
        tape.watch(symbols)
        value = loss(symbols)
    gradient = tape.gradient(value, symbols).numpy()
    step = 3e-3 * gradient / np.linalg.norm(gradient)
    slope = (loss(symbols + step) - loss(symbols - step)) / 6e-3
    assert float(slope) == pytest.approx(np.linalg.norm(gradient), rel=0.03)


def test_new_allocations_never_retrace():
    link, example = link_and_inputs("numba")
    compiled, rng = link.function(example, ["bit_errors"]), np.random.default_rng(0)
    for i in range(200):
        allocation = random_allocation(rng, 4 + i % 3, 29, 1 + i % 5, RATES)
        inputs = link.make_inputs(allocation, [1, 0, 0.5], i % 40, blocks=21, seed=i)
        errors = compiled(inputs)["bit_errors"]
    np.testing.assert_array_equal(errors, link(inputs)["bit_errors"])
    assert compiled.experimental_get_tracing_count() == 1


@pytest.mark.parametrize("backend", ["numba", "tensorflow"])
@pytest.mark.floors
def test_save_and_load(backend, tmp_path):
    link, inputs = link_and_inputs(backend, pilot_blocks=1, layers={"channel": Gain()})
    link(inputs)
    link.stages["channel"].gain.assign(0.3)
    link.save(tmp_path / "link.keras")
    before, after = link(inputs), keras.saving.load_model(tmp_path / "link.keras")(inputs)
    for name, values in before.items():
        np.testing.assert_array_equal(after[name], values)


@pytest.mark.floors
def test_a_model_of_format_1_opens():
    link = keras.saving.load_model(DATA / "format-1" / "link.keras")
    inputs = link.make_inputs(Allocation.from_labels([1] * 16, 4, 0.75), [1, 0.3], 40, blocks=40)
    assert link.stages["amplifier"].backoff_db == 9
    assert link(inputs)["bit_errors"].numpy()[inputs["frame"].is_data].tolist() == [0] * 18


def test_own_layer_runs_in_the_monte_carlo_and_never_mixes_counts(tmp_path):
    scenario, layer = fixed_link(10, 2, 20, code__type="none"), Gain(0.5)
    halved = row(scenario, layers={"channel": layer}, out=tmp_path)
    assert halved.ber_low * 0.98 < theory.qam_ber(2, 10 - 6.0206) < halved.ber_high * 1.02
    layer.gain.assign(1.0)
    with pytest.warns(fmgsc_link.FmgscWarning, match="other settings"):
        assert (
            row(scenario, layers={"channel": layer}, out=tmp_path).bit_errors
            == row(scenario).bit_errors
        )


def test_every_stage_can_be_replaced_by_a_subclass():
    options = {"estimation__method": "ls", "waveform__pulse_shaping": True, "waveform__blocks": 60}
    scenario = fixed_link(3, 2, 4, measure=["papr", "link"], **options)
    called, own = set(), {}
    for stage, layer in fmgsc_link.sample(scenario).link.stages.items():
        own[stage] = type("Own", (type(layer),), {}).from_config(layer.get_config())

    class Counting(layers.QamDemapper):
        def call(self, symbols, variance, frame):
            called.add(True)
            return super().call(symbols, variance, frame)

    expected, result = row(scenario), row(scenario, layers=own | {"demapper": Counting()})
    assert called and len(own) == 21
    assert (result.bit_errors, result.papr_mean_db) == (expected.bit_errors, expected.papr_mean_db)


@pytest.mark.floors
def test_a_block_code_fills_the_interface():
    from sionna.phy.fec import ldpc

    class Ldpc(Code):
        codeword_bits, code_rates, lengths = 200, (Fraction(1, 2),), (400,)

        def get_config(self):
            return {}

    class Wrapped(keras.layers.Layer):
        def __init__(self, block):
            super().__init__()
            self.run = block.__call__

        def call(self, values):
            return self.run(tf.cast(values, tf.float32))

    encoder = ldpc.LDPC5GEncoder(200, 400)
    own = {
        "encoder": Wrapped(encoder),
        "decoder": Wrapped(ldpc.LDPC5GDecoder(encoder, num_iter=10)),
    }
    link = models.Link(Ldpc(), layers=own)
    inputs = link.make_inputs(Allocation.from_labels([1] * 64, 2, 0.5), snr_db=5, blocks=25)
    signals = link(inputs)
    assert ((signals["llr"].numpy() > 0) != signals["interleaved"].numpy()).mean() > 0.02
    assert signals["bit_errors"].numpy().tolist() == [0] * 8


def test_misuse_is_refused():
    link, inputs = link_and_inputs("numba")
    frame = inputs["frame"]
    for cause, misuse in {
        "no stage 'decodr'": lambda: models.Link(layers={"decodr": Gain()}),
        "only used with pilot": lambda: models.Link(layers={"estimator": Gain()}),
        "XLA needs": lambda: link.function(inputs, ["llr"], jit_compile=True),
        "neither an input": lambda: link(inputs, outputs=["lrr"]),
        "bits must be .codewords=122": lambda: layers.QamMapper()(np.zeros((2, 3)), frame),
        "whole blocks": lambda: layers.Demodulator()(
            np.zeros((4, 5)), frame, inputs["response"], 1
        ),
        "between 0 and 16": lambda: Allocation.from_labels([1, 1], 17, 1),
        "not the code's": lambda: Allocation.from_labels([1, 1], 2, 0.4).frame(CODE, 1),
        "share a code rate": lambda: Allocation.from_labels([1, 1], 2, [0.5, 0.75]).frame(CODE, 1),
    }.items():
        with pytest.raises(FmgscError, match=cause):
            misuse()


def test_the_layers_on_samples_are_compositions_of_those_on_the_grid():
    keys = {"estimation__method": "ls", "waveform__blocks": 50}
    drawn = fmgsc_link.sample(fixed_link(10, 2, 1, "fmg-sc", channel={}, **keys))
    signals, frame = drawn.link(drawn.inputs), drawn.inputs["frame"]
    grid = layers.GroupSpreader()(signals["symbols"], frame)
    modulated = layers.Modulator(8)(signals["symbols"], frame)
    np.testing.assert_allclose(layers.BlockIdft(8)(grid), modulated, atol=1e-5)
    data, estimate = layers.ChannelEstimator(64, 8, 1)(signals["received"])
    received_grid = layers.BlockDft(64, 8)(signals["received"])
    on_grid = layers.GridEstimator(64, 8, 1)(received_grid, drawn.inputs["noise_variance"])
    np.testing.assert_allclose(on_grid[0], layers.BlockDft(64, 8)(data), atol=1e-5)
    np.testing.assert_allclose(on_grid[1], estimate, atol=1e-5)
    assert {type(layer).__name__ for layer in drawn.link.stages.values()} <= {*layers.__all__}


def test_samples_in_place_of_a_grid_with_pilots_are_refused():
    drawn = fmgsc_link.sample(fixed_link(10, 2, 1, estimation={"method": "ls", "pilot_spacing": 4}))
    with pytest.raises(FmgscError, match="give 'data_grid'"):
        drawn.link(drawn.inputs | {"data": drawn.link(drawn.inputs)["received"]})
