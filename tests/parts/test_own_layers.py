"""Users' codes and layers in the Monte Carlo."""

from fractions import Fraction

import numpy as np
import pytest
from helpers import Scale, fixed_link, row, study

import fmgsc_link as fl
from fmgsc_link import FmgscError, FmgscWarning, layers, theory
from fmgsc_link._api.run import execute
from fmgsc_link._compute.framework import keras, tf


def sionna_pair(name):
    from sionna.phy.fec import conv, ldpc, polar, turbo

    encoder, decoder = {
        "ldpc": lambda: (ldpc.LDPC5GEncoder(64, 128), ldpc.LDPC5GDecoder),
        "polar": lambda: (polar.Polar5GEncoder(32, 96), polar.Polar5GDecoder),
        "turbo": lambda: (
            turbo.TurboEncoder(constraint_length=3, terminate=True),
            turbo.TurboDecoder,
        ),
        "convolutional": lambda: (
            conv.ConvEncoder(["101", "111", "111"], terminate=True),
            conv.ViterbiDecoder,
        ),
    }[name]()
    options = {"num_iter": 2} if name == "turbo" else {}
    return fl.SionnaCode(
        encoder,
        decoder(encoder, **options) if name != "convolutional" else decoder(encoder=encoder),
        32 if name == "polar" else 64,
    )


@pytest.mark.parametrize(
    "name",
    [
        "ldpc",
        "convolutional",
        pytest.param("polar", marks=pytest.mark.long),
        pytest.param("turbo", marks=pytest.mark.long),
    ],
)
@pytest.mark.long
def test_sionnas_codes_correct_errors(name):
    result = row(fixed_link(4, 2, 3, waveform__blocks=100).replace({"code": sionna_pair(name)}))
    assert result.bits > 10_000 and result.ber < theory.qam_ber(2, 4) / 4


@pytest.mark.long
def test_sionnas_viterbi_decoder_works_in_a_layer_and_decides_as_ours():
    from sionna.phy.fec import conv

    block = conv.ViterbiDecoder(gen_poly=["101", "111", "111"], terminate=True)

    class Theirs(keras.layers.Layer):
        def call(self, llr):
            return block(llr)

    scenario = fixed_link(0, 2, 3, code__codeword_bits=60, waveform__blocks=50)
    assert row(scenario, layers={"decoder": Theirs()}).bit_errors == row(scenario).bit_errors > 0


def test_a_layer_in_numpy_runs_eagerly():
    class Halved(keras.layers.Layer):
        def call(self, signal):
            return np.asarray(signal) / 2

    with pytest.warns(FmgscWarning, match="cannot be traced"):
        result = row(fixed_link(16, 2, 10, code__type="none"), layers={"channel": Halved()})
    assert abs(result.ber - theory.qam_ber(2, 16 - 6.0206)) < result.ber_high - result.ber_low


class Repeat(keras.layers.Layer):
    def call(self, bits, frame):
        return tf.tile(bits, [1, 3])


class Vote(keras.layers.Layer):
    def call(self, llr):
        return tf.cast(tf.reduce_sum(tf.reshape(llr, [-1, 3, 100]), axis=1) > 0, tf.uint8)


class Repetition(fl.Code):
    codeword_bits, code_rates, lengths = 100, (Fraction(1, 3),), (300,)
    fmgsc_version = "1"

    def get_config(self):
        return {}

    def make_layers(self, backend):
        return {"encoder": Repeat(), "decoder": Vote()}


@pytest.mark.long
def test_a_code_of_ones_own_is_calibrated_and_resumed(tmp_path):
    rule = {"rule": "calibrated", "target_ber": 1e-3, "max_bits_per_symbol": 2}
    scenario = study({"type": "ofdm", "code": Repetition()}, adaptation=rule)
    found = fl.run(scenario, out=tmp_path).calibration
    assert 3e-4 < theory.qam_ber(2, found["threshold_db"][1] + 10 * np.log10(3)) < 1e-3
    again = scenario.replace({"scheme.code": Repetition()})
    assert fl.calibrate(again).attrs["measured"] == 0
    assert execute(again, tmp_path, None, None, False)[1] == 0


@pytest.mark.filterwarnings("ignore:.*other settings")
def test_a_function_resumes_until_what_it_refers_to_changes(tmp_path):
    def computed(level):
        scheme = {"type": "fmg-sc", "grouping": lambda snr: 1 + (snr > level)}
        scenario = study(scheme, measure=["rate"], waveform={})
        return execute(scenario, tmp_path, None, None, False, reuse=True)[1]

    assert [computed(level) for level in (20, 20, 30)] == [12, 0, 12]


def test_a_layer_serves_only_its_scheme_and_can_follow_any_signal():
    weak = {"type": "sc-fde", "layers": {"after:faded": Scale(0.5)}}
    undone = {
        "type": "sc-fde",
        "layers": {"after:symbols": Scale(1j), "after:equalized": [Scale(-1), Scale(1j)]},
        "label": "undone",
    }
    scenario = fixed_link(10, 2, 10, code__type="none").replace(
        {"scheme": [{"type": "sc-fde"}, weak, undone]}
    )
    stock, halved, same = fl.run(scenario).table.itertuples()
    assert halved.scheme == "SC-FDE, after:faded=Scale"
    for result, snr_db in (stock, 10), (halved, 10 - 6.0206), (same, 10):
        assert abs(result.ber - theory.qam_ber(2, snr_db)) < result.ber_high - result.ber_low
    assert same.sinr_measured_db == pytest.approx(10, abs=0.1)


def test_every_signal_takes_a_layer_after_it():
    scenario = fixed_link(
        0, 2, 2, estimation__method="ls", waveform__pulse_shaping=True, waveform__blocks=60
    )
    drawn = fl.sample(scenario)
    names = set(drawn.link(drawn.inputs)) - {"papr_db", "squared_error", "bit_errors"}
    inserted = {f"after:{name}": keras.layers.Identity() for name in names}
    assert row(scenario, layers=inserted).bit_errors == row(scenario).bit_errors > 0
    with pytest.raises(FmgscError, match=r"no stage 'after:fadd'.*To insert"):
        row(scenario, layers={"after:fadd": Scale(1)})


class Qpsk(keras.layers.Layer):
    """It fails on any other order."""

    def __init__(self):
        super().__init__()
        self.lay_out = layers.SymbolsToCodewords()

    def call(self, symbols, variance, frame):
        axes = tf.stack([tf.math.real(symbols), tf.math.imag(symbols)], axis=3)
        return self.lay_out(-(8**0.5) * axes / variance[:, None, :, None], frame)


@pytest.mark.parametrize("kind", ["sc-fde", "fmg-sc", "ofdm"])
def test_llrs_by_symbol_work_for_every_scheme(kind):
    scenario = fixed_link(-2, 2, 6, kind, channel={}, waveform__blocks=200)
    assert row(scenario, layers={"demapper": Qpsk()}).bit_errors == row(scenario).bit_errors > 0


def test_the_layouts_undo_each_other_and_follow_the_labels():
    drawn = fl.sample(study({"type": "ofdm"}), 3)
    frame, signals = drawn.inputs["frame"], drawn.link(drawn.inputs)
    bits = layers.CodewordsToSymbols(12)(signals["interleaved"], frame).numpy()
    sent = np.broadcast_to(frame.bits_per_symbol[:, None] > 1, bits.shape[:3])
    assert len(np.unique(frame.bits_per_symbol)) > 3
    assert np.array_equal((signals["symbols"].numpy().imag < 0)[sent], bits[..., 1][sent])
    back = layers.SymbolsToCodewords()(bits, frame).numpy()
    assert np.array_equal(back[frame.is_data], signals["interleaved"].numpy()[frame.is_data])
    with pytest.raises(FmgscError, match="more than 2 bits"):
        layers.SymbolsToCodewords()(bits[..., :2], frame)


def test_a_layer_meets_only_the_orders_that_are_sent():
    seen = set()

    class Watching(layers.QamDemapper):
        fmgsc_version = "1"

        def call(self, symbols, variance, frame):
            tf.numpy_function(
                lambda b: seen.update(b.ravel().tolist()), [frame.bits_per_symbol], []
            )
            return super().call(symbols, variance, frame)

    row(fixed_link(20, 6, 2), layers={"demapper": Watching()})
    assert seen == {6}
