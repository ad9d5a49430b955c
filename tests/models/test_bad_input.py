"""Wrong input to a layer or a link is refused: it never hangs, crashes or passes in silence."""

import numpy as np
import pytest
from helpers import every_signal, fixed_link, random_allocation, row

from fmgsc_link import (
    Allocation,
    ConvolutionalCode,
    FmgscError,
    FmgscWarning,
    LdpcCode,
    layers,
    models,
    sample,
)
from fmgsc_link._compute.framework import keras, tf

CODE = ConvolutionalCode(["5", "7"], ["1/2", "3/4"], codeword_bits=20)
BACKENDS = ["numba", "tensorflow"]


def link_and_inputs(backend="numba"):
    link = models.Link(backend=backend)
    return link, link.make_inputs(Allocation.from_labels([1] * 64, 2, 1 / 3), snr_db=8, blocks=50)


def spatial_calls():
    """The layers of several antennas, which have kernels only."""
    for channel in {"receive_antennas": 2}, {"receive_antennas": 2, "transmit_antennas": 2}:
        drawn = sample(fixed_link(10, 2, 3, channel=channel, receiver__equalizer="dfe"), 3)
        signals = drawn.inputs | {
            name: values.numpy() for name, values in every_signal(drawn.link, drawn.inputs).items()
        }
        for step in drawn.link.diagram.steps:
            if type(step.layer).__name__ in ("GridCombiner", "Precoder", "StreamSeparator"):
                yield step.layer, {key: signals[name] for key, name in step.reads}


def good_calls(backend):
    """Each public layer, with arguments that it takes."""
    own = {"amplifier": layers.Amplifier(backend=backend)}
    options = {"subcarriers": 9, "cyclic_prefix": 2, "oversampling": 2, "rrc_span": 4}
    link = models.Link(CODE, **options, pilot_blocks=1, backend=backend, layers=own)
    allocation = random_allocation(np.random.default_rng(1), 3, 9, 4, [0.5, 0.75])
    inputs = link.make_inputs(allocation, [1, 0.5], blocks=17)
    signals = inputs | {name: values.numpy() for name, values in every_signal(link, inputs).items()}
    public = [s for s in link.diagram.steps if type(s.layer).__name__ in layers.__all__]
    calls = [(s.layer, {key: signals[name] for key, name in s.reads}) for s in public]
    frame, spread = (
        inputs["frame"],
        layers.CodewordsToSymbols()(signals["interleaved"], inputs["frame"]),
    )
    ldpc = models.Link(LdpcCode(["1/2", "3/4"], 20), **options, backend=backend)
    given = ldpc.make_inputs(allocation, blocks=17)
    given |= {name: values.numpy() for name, values in ldpc(given).items()}
    known = {name: inputs[name] for name in ("frame", "response", "noise_variance")}
    steps = [s for s in ldpc.diagram.steps if s.name in ("encoder", "decoder")]
    plain = link.make_inputs(Allocation.from_labels([1] * 9, 2, 0.5), blocks=17)
    plain |= {name: values.numpy() for name, values in link(plain).items()}
    qpsk = np.array([1, 1j, -1j, -1], np.complex64)
    equalized = {"symbols": plain["equalized"], "variance": plain["variance"], "points": qpsk}
    return [
        *calls,
        *spatial_calls(),
        (layers.TrainableMapper(qpsk), {"bits": plain["interleaved"], "frame": plain["frame"]}),
        (layers.ExactDemapper(), equalized | {"frame": plain["frame"]}),
        (layers.Modulator(2, backend=backend), {"symbols": signals["symbols"], "frame": frame}),
        (layers.ChannelEstimator(9, 2, backend=backend), {"signal": signals["received"]}),
        (layers.Demodulator(2, backend=backend), {"signal": signals["modulated"]} | known),
        *((s.layer, {key: given[name] for key, name in s.reads}) for s in steps),
        (layers.HardDecision(backend=backend), {"llr": signals["llr"]}),
        (layers.CodewordsToSymbols(), {"bits": signals["interleaved"], "frame": frame}),
        (layers.SymbolsToCodewords(), {"llr": spread.numpy(), "frame": frame}),
    ]


def spoil(rng, values):
    """The array with a wrong shape, type or value."""
    axis = rng.integers(values.ndim)
    changed = values.astype(complex if np.iscomplexobj(values) else float)
    if values.size:
        changed.flat[rng.integers(values.size)] = rng.choice([np.nan, np.inf, -1, 0, 17, 1e9, 0.5])
    with np.errstate(invalid="ignore"):
        ways = [
            *[changed.astype(values.dtype)] * 4,
            changed,
            values[None],
            values[..., None],
            np.zeros((*values.shape, 0), values.dtype),
            values.take([], axis),
            values.take(range(values.shape[axis] - 1), axis),
            np.concatenate([values, values], axis),
            values.ravel(),
            values.T,
            np.flip(values, axis),
            values * 1j,
            values.astype(str),
            values.sum(),
            None,
        ]
    return ways[rng.integers(len(ways))]


@pytest.mark.parametrize(("backend", "rounds"), [("numba", 250), ("tensorflow", 40)])
@pytest.mark.long
def test_every_layer_refuses_wrong_input_or_returns(backend, rounds):
    rng, calls = np.random.default_rng(0), good_calls(backend)
    assert {type(layer).__name__ for layer, _ in calls} == set(layers.__all__)
    for layer, good in calls:
        refused = 0
        for _ in range(rounds):
            name = rng.choice(list(good))
            if name == "frame":
                field = rng.choice(good[name]._fields)
                bad = good[name]._replace(**{field: spoil(rng, getattr(good[name], field))})
            else:
                bad = spoil(rng, good[name])
            try:
                with np.errstate(all="ignore"):
                    layer(**good | {name: bad})
            except FmgscError:
                refused += 1
        assert refused, layer.name


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("labels", [[1] * 64, [1] + [2] * 63])
def test_a_frame_with_other_orders_is_refused(backend, labels):
    link = models.Link(backend=backend)
    inputs = link.make_inputs(Allocation.from_labels(labels, 2, 1 / 3))
    inputs["frame"] = inputs["frame"]._replace(bits_per_symbol=np.full((1, 64), 4, np.int32))
    with pytest.raises(FmgscError, match="no longer fit"):
        link(inputs)
    with pytest.raises(tf.errors.OpError, match="no longer fit"):
        link.function(inputs, ["bit_errors"])(inputs)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"snr_db": 3.0}, "give it to make_inputs"),
        ({"noise_var": 0.1}, "did you mean 'noise_variance'"),
        ({"recieved": np.zeros((1, 3600))}, "did you mean 'received'"),
        ({"taps": np.full((1, 1), np.nan)}, "taps must be finite"),
        ({"noise_variance": -0.1}, "cannot be negative"),
        ({"variance": np.ones((1, 64))}, "would replace the given variance"),
        ({"equalized": np.ones((1, 50, 64)), "variance": np.zeros((1, 64))}, "must be finite"),
        ({"received": np.full((1, 3600), np.nan)}, "must be finite"),
        ({"bits": np.full((3, 1024), 0.5)}, "whole numbers"),
    ],
)
def test_a_link_refuses_bad_inputs(backend, change, cause):
    link, inputs = link_and_inputs(backend)
    with pytest.raises(FmgscError, match=cause):
        link(inputs | change, outputs=["bit_errors"])


def test_taps_are_checked_when_the_inputs_are_made():
    allocation = Allocation.from_labels([1] * 64, 2, 1 / 3)
    with pytest.raises(FmgscError, match="taps must be finite"):
        models.Link().make_inputs(allocation, [1, np.nan])
    with pytest.warns(FmgscWarning, match="too short for a channel of 30 taps"):
        models.Link().make_inputs(allocation, np.ones(30))
    link, inputs = link_and_inputs()
    with pytest.warns(FmgscWarning, match="too short for a channel of 30 taps"):
        link(inputs | {"taps": np.ones((1, 30))})


def test_one_output_needs_no_list():
    link, inputs = link_and_inputs()
    assert (
        list(link(inputs, outputs="llr")) == list(link.function(inputs, "llr")(inputs)) == ["llr"]
    )


def test_a_sequential_keeps_the_imaginary_part():
    scenario = fixed_link(7, 4, 2, waveform__blocks=200)
    bare = row(scenario, layers={"amplifier": layers.Amplifier(20)})
    wrapped = keras.Sequential([keras.layers.Identity(), layers.Amplifier(20)])
    assert (
        row(scenario, layers={"amplifier": wrapped}).bit_errors
        == bare.bit_errors
        < 0.01 * bare.bits
    )


def test_a_real_model_on_a_complex_signal_does_not_pass():
    class Holder(keras.layers.Layer):
        def __init__(self):
            super().__init__()
            self.inner = keras.Sequential([keras.layers.Identity()])

        def call(self, signal):
            return tf.cast(self.inner(signal), tf.complex64)

    real = keras.Input((None,))
    with pytest.raises(FmgscError, match="would drop the imaginary part"):
        models.Link(layers={"channel": keras.Model(real, keras.layers.Identity()(real))})
    with pytest.raises(FmgscError, match="drops the imaginary part"):
        keras.Sequential([layers.Amplifier()])(np.ones((1, 4), np.complex64))
    with pytest.warns(FmgscWarning, match="ignores the imaginary part"):
        row(fixed_link(7, 2, 1), layers={"channel": Holder()})


def test_a_layer_must_have_the_settings_of_its_link():
    class Own(layers.Demodulator):
        pass

    scenario = fixed_link(7, 2, 1, waveform__cyclic_prefix=16)
    with pytest.raises(FmgscError, match="cyclic_prefix=8, but the link has 16"):
        row(scenario, layers={"modulator": layers.Modulator(), "demodulator": Own()})
    assert row(scenario, layers={"demodulator": Own(16)}).bit_errors == row(scenario).bit_errors
    with pytest.raises(FmgscError, match="'decoder' has code="):
        models.Link(ConvolutionalCode(["7", "7", "5"]), layers={"decoder": layers.ViterbiDecoder()})
    with pytest.warns(FmgscWarning, match="rolloff=0.2, but the link has 0.1"):
        models.Link(layers={"shaper": layers.PulseShaper(0.2, span=64)})


@pytest.mark.parametrize("traced", [False, True])
def test_no_gradient_passes_through_a_kernel(traced):
    link, inputs = link_and_inputs()
    symbols, after = link(inputs, outputs=["symbols"])["symbols"], tf.Variable(2.0)

    def gradient(source):
        with tf.GradientTape() as tape:
            tape.watch(symbols if source == "symbols" else [])
            llr = link(inputs | {"symbols": symbols}, outputs=["llr"])["llr"]
            loss = after * tf.reduce_mean(llr**2) + tf.reduce_mean(tf.abs(symbols))
        return tape.gradient(loss, {"symbols": symbols, "after": after}[source])

    function = tf.function(gradient, autograph=False) if traced else gradient
    assert function("after") > 0
    with pytest.raises(FmgscError, match='backend="tensorflow"'):
        function("symbols")


def test_a_tape_around_a_traced_link_trains_what_follows_the_kernels():
    class Scaled(layers.QamDemapper):
        def call(self, symbols, variance, frame):
            return scale * super().call(symbols, variance, frame)

    scale, link = tf.Variable(2.0), models.Link(layers={"demapper": Scaled()})
    inputs = link_and_inputs()[1]
    with tf.GradientTape() as tape:
        total = tf.reduce_sum(link.function(inputs, ["llr"])(inputs)["llr"] ** 2)
    assert float(tape.gradient(total, scale)) == pytest.approx(float(total), rel=1e-3)
