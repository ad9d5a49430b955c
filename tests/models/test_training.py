"""Data to train on, trainable points, and our layers within a chain of Sionna's."""

import subprocess
import sys

import numpy as np
import pytest
from helpers import complex_normal, fixed_link, row

import fmgsc_link as fl
from fmgsc_link import layers
from fmgsc_link._compute.framework import keras, tf

ADAPTIVE = {"adaptation": {"rule": "gap"}, "channel": {}, "waveform__blocks": 40}


def test_the_data_is_fresh_and_apart_from_the_runs():
    scenario = fixed_link([7, 0, 15], 2, 1, channel={}, waveform__blocks=4)
    data = fl.training_data(scenario, batch_draws=2)
    inputs = [x for _ in range(2) for x, _, _ in data.take(20).as_numpy_iterator()]
    reported = fl.sample(scenario, 100, snr_db=0).inputs
    for name in "taps", "seed":
        values = np.concatenate([x[name] for x in (*inputs, reported)])
        assert len(np.unique(values, axis=0)) == 180
    snr_db = -10 * np.log10([x["noise_variance"][0] for x in inputs])
    assert 0 <= snr_db.min() < 3 and 12 < snr_db.max() <= 15


@pytest.mark.long
def test_dropping_an_iterator_neither_hangs_nor_skips_a_batch():
    program = """
import fmgsc_link as fl
scenario = fl.Scenario(snr_db=10, waveform={"blocks": 48}, scheme={"type": "ofdm"})
whole, pieces = (fl.training_data(scenario, x=["seed", "llr"], batch_draws=64) for _ in range(2))
for x, _, _ in whole.take(20):
    assert (next(iter(pieces))[0]["seed"] == x["seed"]).numpy().all()
"""
    subprocess.run([sys.executable, "-c", program], check=True, timeout=150)


def test_the_mask_leaves_out_what_was_not_sent():
    scenario = fixed_link(60, 2, 1, "fmg-sc", **ADAPTIVE)
    x, bits, mask = next(fl.training_data(scenario, x=["llr", "frame"]).as_numpy_iterator())
    assert mask.sum() == 40 * x["frame"].bits_per_symbol.sum() < mask.size
    assert np.array_equal(np.sign(x["llr"]), (2.0 * bits - 1) * mask)


@pytest.mark.parametrize(
    ("options", "cause"), [({"snr_db": (1, 2, 3)}, "two ends"), ({"x": "lr"}, "neither an input")]
)
def test_bad_requests_are_refused(options, cause):
    with pytest.raises(fl.FmgscError, match=cause):
        fl.training_data(fixed_link(5, 2, 1), **options)


@pytest.mark.floors
@pytest.mark.long
def test_training_spreads_points_that_start_too_close(tmp_path):
    scenario = fixed_link(5, 2, 20, code__type="none", waveform__blocks=16)
    mapper = layers.TrainableMapper([1 + 0.2j, 1 - 0.2j, -1 + 0.2j, -1 - 0.2j])
    own = {"mapper": mapper, "demapper": layers.ExactDemapper()}
    link = fl.sample(scenario, overrides={"backend": "tensorflow"}, layers=own).link
    loss = keras.losses.BinaryCrossentropy(from_logits=True, axis=())
    link.compile(keras.optimizers.Adam(0.05), {"llr": loss}, jit_compile=False)
    data = fl.training_data(scenario, batch_draws=4).map(
        lambda x, y, w: (x, {"llr": y}, {"llr": w})
    )
    link.fit(data, steps_per_epoch=60, verbose=0)
    link.save(tmp_path / "link.keras")
    learnt = keras.saving.load_model(tmp_path / "link.keras").stages["mapper"].constellation()
    assert learnt == mapper.constellation()
    result = row(scenario.replace({"modulation.constellation": learnt}))
    assert result.ber_low < fl.theory.qam_ber(2, 5) * 1.03 < 1.15 * result.ber_high


@pytest.mark.parametrize("backend", ["numba", "tensorflow"])
def test_one_frame_serves_a_batch_on_sionnas_axes(backend):
    from sionna.phy import channel, mapping

    code = fl.ConvolutionalCode(codeword_bits=30)
    frame = fl.Allocation.from_labels([1, 2, 2, 0] * 4, 4, 1 / 3).frame(code, 6)
    options = {"backend": backend}
    encoder, decoder = (
        layers.ConvolutionalEncoder(code, **options),
        layers.ViterbiDecoder(code, **options),
    )
    mapper, demapper = layers.QamMapper(**options), layers.QamDemapper(**options)
    modulator, demodulator = layers.Modulator(4, **options), layers.Demodulator(4, **options)

    def send():
        bits = mapping.BinarySource()([5, 1, 2, len(frame.codewords), 30])
        signal = modulator(mapper(encoder(bits), frame), frame)
        received = channel.AWGN()(signal, 1e-3)
        symbols, variance = demodulator(received, frame, np.ones(16), 1e-3)
        return bits, signal, decoder(demapper(symbols, variance, frame), frame)

    for bits, signal, decoded in send(), tf.function(send, autograph=False)():
        assert signal.shape == (5, 1, 2, 120) and np.array_equal(bits, decoded)
        alone = modulator(mapper(encoder(bits[3, 0, 1]), frame), frame)
        assert signal[3, 0, 1].numpy() == pytest.approx(alone[0].numpy(), abs=1e-5)


@pytest.mark.parametrize("groups", [0, 3, 150])
def test_large_spreading_by_ffts_is_that_of_the_kernels_and_has_its_gradient(groups):
    rng = np.random.default_rng(groups)
    labels = rng.integers(0, groups + 1, (2, 150)) + (not groups)
    frame = fl.Allocation.from_labels(labels, 2, 1.0).frame(fl.Uncoded(), 3)
    symbols = tf.constant(complex_normal(rng, 2, 3, 150), tf.complex64)
    with tf.GradientTape() as tape:
        tape.watch(symbols)
        signal = layers.Modulator(0, backend="tensorflow")(symbols, frame)
        energy = tf.reduce_sum(tf.abs(signal) ** 2)
    assert signal.numpy() == pytest.approx(layers.Modulator(0)(symbols, frame).numpy(), abs=1e-4)
    gradient = 2 * symbols.numpy() * frame.power[:, None]
    assert tape.gradient(energy, symbols).numpy() == pytest.approx(gradient, abs=1e-3)
