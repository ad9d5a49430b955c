"""Several transmit antennas, against the reference values, Sionna and closed forms."""

import numpy as np
import pytest
from helpers import complex_normal, fixed_link, row, within_sigmas

import fmgsc_link as fl
from fmgsc_link._compute.framework import keras, tf

pytestmark = pytest.mark.filterwarnings("error:audit")


def mimo(transmit, receive, snr_db=20, draws=4, scheme="sc-fde", bits=2, **keys):
    channel = {"transmit_antennas": transmit, "receive_antennas": receive}
    keys = {"channel": channel, "waveform__blocks": 48, "code__type": "none"} | keys
    return fixed_link(snr_db, bits, draws, scheme, **keys)


@pytest.mark.parametrize(
    ("transmit", "receive", "rate", "capacity"),
    [(2, 2, 5.972, 11.27), (2, 4, 10.66, 14.46), (4, 4, 10.14, 22.16)],
)
def test_rates_meet_the_reference(transmit, receive, rate, capacity):
    channel = {"transmit_antennas": transmit, "receive_antennas": receive}
    keys = {"measure": ["rate"], "stop": {"realizations": 3000}, "scheme": {"type": "sc-fde"}}
    result = row(fl.Scenario(snr_db=20, channel=channel, **keys))
    assert (result.rate_gap, result.capacity) == pytest.approx((rate, capacity), rel=0.015)


def test_zero_forcing_meets_the_reference():
    keys = {"channel__model": "rayleigh", "receiver__equalizer": "zf", "code__codeword_bits": 64}
    band = {"subcarriers": 4, "cyclic_prefix": 0, "blocks": 16}
    result = row(mimo(2, 3, 15, 40_000, "ofdm", waveform=band, **keys))
    assert within_sigmas(result, 0.002459) and result.ber_high < 1.2 * result.ber


@pytest.mark.parametrize("precoding", ["none", "svd"])
def test_the_equalizer_is_sionnas(precoding):
    from sionna.phy.mimo import lmmse_equalizer

    keys = {"scheme__streams": 3, "scheme__precoding": precoding, "waveform__blocks": 3}
    drawn = fl.sample(mimo(4, 3, 10, 2, "ofdm", **keys), 2)
    signals = drawn.link(drawn.inputs, outputs=["received_grid", "equalized", "variance"])
    channel = np.einsum(
        "drtn,dtsn->dnrs", drawn.response.reshape(2, 3, 4, 64), drawn.inputs["precoding"]
    )
    received = signals["received_grid"].numpy().transpose(0, 2, 3, 1)
    arguments = received, channel[:, None].repeat(3, 1), 4 * 0.1 * np.eye(3)
    values, variance = lmmse_equalizer(*(tf.constant(x, tf.complex64) for x in arguments))
    assert signals["equalized"].numpy().ravel() == pytest.approx(np.ravel(values), abs=2e-3)
    assert signals["variance"].numpy().ravel() == pytest.approx(np.ravel(variance[:, 0]), rel=2e-3)


@pytest.mark.parametrize(
    ("transmit", "receive", "streams", "size", "scheme"),
    [(2, 2, 2, 64, "fmg-sc"), (4, 3, 3, 45, "ofdm"), (3, 1, 1, 149, "sc-fde")],
)
def test_the_round_trip_gives_what_the_stages_give(transmit, receive, streams, size, scheme):
    keys = {"scheme__streams": streams, "scheme__precoding": "svd", "waveform__subcarriers": size}
    drawn = fl.sample(mimo(transmit, receive, 10, 3, scheme, waveform__blocks=29, **keys), 3)
    short, apart = (
        drawn.link(drawn.inputs, outputs=["equalized", *within])["equalized"].numpy()
        for within in ([], ["received"])
    )
    assert short == pytest.approx(apart, abs=1e-3)
    assert (short != apart).any()


@pytest.mark.parametrize("name", ["seed", "precoding", "taps"])
def test_the_round_trip_refuses_an_input_with_too_few_draws(name):
    drawn = fl.sample(mimo(2, 2, waveform__blocks=16), 3)
    inputs = drawn.inputs | drawn.link(drawn.inputs, outputs=["symbols"])
    with pytest.raises(fl.FmgscError, match=f"{name} must be"):
        drawn.link(inputs | {name: inputs[name][:1]}, outputs=["equalized"])


def test_one_precoded_stream_gets_the_largest_singular_value_at_a_higher_papr():
    keys = {"scheme__streams": 1, "measure": ["papr", "link"], "waveform__blocks": 256}
    taps = complex_normal(np.random.default_rng(1), 1, 2, 4, 3)
    scenario = mimo(4, 2, 0, channel__model=taps, **keys)
    plain, precoded = (row(scenario.replace({"scheme.precoding": x})) for x in ("none", "svd"))
    response = np.fft.fft(taps[0], 64).transpose(2, 0, 1)
    largest = np.linalg.svd(response, compute_uv=False)[:, 0] ** 2
    for result, snr in (plain, (np.abs(response[..., 0]) ** 2).sum(1)), (precoded, largest):
        truth = 10 * np.log10(fl.theory.mmse_sinr(snr))
        assert result.sinr_measured_db == pytest.approx(truth, abs=0.1)
    assert precoded.papr_mean_db > plain.papr_mean_db + 0.5


@pytest.mark.parametrize("equalizer", ["dfe", "turbo"])
def test_feedback_cancels_between_the_streams(equalizer):
    """A stream arrives flat at each antenna, so the other one is all that there is to cancel."""
    taps = np.array([[[[1, 0, 0], [0, 0.7, 0]], [[0, 0, 0.7], [1, 0, 0]]]])
    keys = {"channel__model": taps, "code__type": "convolutional", "waveform__blocks": 400}
    linear = row(mimo(2, 2, 15, **keys))
    result = row(mimo(2, 2, 15, receiver__equalizer=equalizer, **keys))
    alone_db = 15 + 10 * np.log10(1.49 / 2)
    assert linear.sinr_measured_db + 2 < result.sinr_measured_db < alone_db + 0.2


def test_antennas_have_their_correlation():
    keys = {"channel__antenna_correlation": 0.6, "channel__taps": 1, "waveform__blocks": 1}
    taps = fl.sample(mimo(3, 2, **keys), 8000).taps[..., 0]
    ends = (0.6 ** np.abs(np.subtract.outer(np.arange(n), np.arange(n))) for n in (2, 3))
    assert taps.T @ taps.conj() / 8000 == pytest.approx(np.kron(*ends), abs=4 / np.sqrt(8000))


def test_an_array_a_function_and_a_file_give_the_same_link(tmp_path):
    taps = complex_normal(np.random.default_rng(2), 3, 2, 4)
    np.save(tmp_path / "h.npy", taps.transpose(2, 1, 0))
    file = {"channel__path": tmp_path / "h.npy", "channel__axes": ["taps", "transmit", "antennas"]}
    channels = [{"channel__model": taps[None]}, {"channel__model": lambda rng: taps}]
    rows = [row(mimo(2, 3, 3, **x)) for x in (*channels, file | {"channel__model": "file"})]
    assert len({x.bit_errors for x in rows}) == 1 and rows[0].bit_errors
    for keys in *channels, file | {"channel__model": "file"}:
        with pytest.raises(fl.FmgscError, match="transmit"):
            mimo(3, 2, **keys)


@pytest.mark.long
def test_sionnas_cdl_has_its_own_antennas():
    from sionna.phy.channel.tr38901 import CDL, AntennaArray

    ends = (AntennaArray(1, n, "dual", "cross", "omni", 3.5e9) for n in (1, 2))
    model = CDL("B", 100e-9, 3.5e9, *ends, "uplink")
    result = row(mimo(2, 4, 10, 8, channel__model=model, waveform__cyclic_prefix=16))
    assert result.sinr_measured_db == pytest.approx(result.sinr_predicted_db, abs=0.2)


@pytest.mark.parametrize(
    "keys",
    [
        {"estimation": {"method": "ls", "pilot_blocks": 8}},
        {"estimation": {"method": "lmmse", "pilots": "dmrs"}, "waveform__used_subcarriers": 48},
        {"channel__time_varying": True, "channel__speed_kmh": 0.3},
        {"amplifier": {"model": "rapp", "backoff_db": 4}, "scheme__precoding": "svd"},
        {"noise": {"spectrum_db": [0, 10]}, "scheme__streams": 1},
    ],
    ids=lambda keys: next(iter(keys)),
)
def test_the_prediction_holds_with_other_parts(keys):
    result = row(mimo(2, 3, 20, 16, **keys))
    loss_db = 0.3 * ("estimation" in keys)  # The prediction is for a known channel.
    assert result.sinr_measured_db == pytest.approx(result.sinr_predicted_db - loss_db, abs=0.4)


def test_the_link_chooses_its_streams():
    def sent(streams, snr_db):
        keys = {"adaptation": {"rule": "gap"}, "scheme__streams": streams, "measure": ["rate"]}
        scenario = mimo(2, 2, snr_db, 50, "fmg-sc", code={}, **keys)
        return fl.run(scenario).draws["rate_sent"].to_numpy()

    one, two, auto = (sent(streams, 10) for streams in (1, 2, "auto"))
    assert auto == pytest.approx(np.maximum(one, two)) and (one > two).any() and (two > one).any()


@pytest.mark.long
@pytest.mark.parametrize("scheme", ["sc-fde", "fmg-sc", "ofdm"])
@pytest.mark.parametrize("antennas", [2, 4])
def test_calibrated_holds_its_target(antennas, scheme):
    keys = {"adaptation": {"rule": "calibrated"}, "code": {}, "waveform__blocks": 1024}
    for result in fl.run(
        mimo(antennas, antennas, [5, 20], 1000, scheme, **keys)
    ).table.itertuples():
        assert result.ber_low < 1e-6 and result.ber < 1.3e-6


def test_a_transport_block_lies_on_its_layers_as_in_sionna():
    from sionna.phy import nr

    keys = {"adaptation": {"rule": "fixed", "mcs": 16}, "code": {"type": "nr"}}
    drawn = fl.sample(mimo(2, 2, scheme="ofdm", waveform={"subcarriers": 612}, **keys))
    signals = drawn.link(drawn.inputs, outputs=["bits", "interleaved", "symbols"])
    bits = signals["bits"].numpy().astype(np.float32)
    encoder = nr.TBEncoder(bits.size, 612 * 96, 658 / 1024, 4, num_layers=2)
    assert np.array_equal(encoder(bits), signals["interleaved"])
    points = drawn.link.constellation.points(4)[
        signals["interleaved"].numpy().reshape(-1, 4) @ [8, 4, 2, 1]
    ]
    layers = nr.LayerMapper(2)(points[None]).numpy()[0]
    assert np.array_equal(signals["symbols"].numpy().reshape(-1, 2).T, layers)


def test_a_saved_link_keeps_its_streams(tmp_path):
    drawn = fl.sample(mimo(2, 2, 5, estimation={"method": "lmmse"}))
    drawn.link.save(tmp_path / "link.keras")
    links = drawn.link, keras.saving.load_model(tmp_path / "link.keras")
    assert np.array_equal(*(link(drawn.inputs)["llr"] for link in links))


def test_one_stream_on_two_antennas_drives_its_amplifier_3_db_harder():
    def evm_db(backoff_db, **keys):
        amplifier = {"model": "rapp", "backoff_db": backoff_db}
        return row(
            fixed_link(30, 2, 2, "ofdm", amplifier=amplifier, waveform__blocks=50, **keys)
        ).evm_db

    two = {"channel": {"transmit_antennas": 2}, "scheme__streams": 1}
    assert evm_db(7.01, **two) == pytest.approx(evm_db(4), abs=0.3)


def test_streams_on_one_and_the_same_channel_are_warned_of():
    scenario = fixed_link(10, 2, 1, channel__transmit_antennas=2, channel__receive_antennas=2)
    assert "carries only one" in " ".join(scenario.warnings)


def test_one_receive_antenna_gets_one_stream():
    result = row(mimo(2, 1, 40, 4))
    assert result.rate_sent == row(mimo(2, 1, 40, 4, scheme__streams=1)).rate_sent
    assert result.ber < 1e-3


def test_correlation_leaves_a_line_of_sight_steady():
    channel = {"model": "rayleigh", "k_factor_db": 100, "receive_antennas": 2}
    channel["antenna_correlation"] = 0.5
    keys = {"channel": channel, "code__type": "none", "waveform__blocks": 32}
    result = row(fixed_link(8, 2, 400, **keys))
    assert result.ber == pytest.approx(fl.theory.qam_ber(2, 8 + 10 * np.log10(2)), rel=0.25)
    both_ends = fixed_link(8, 2, 1, **keys, channel__transmit_antennas=2)
    strengths = np.linalg.svd(fl.sample(both_ends, 50).taps.reshape(50, 2, 2), compute_uv=False)
    assert strengths == pytest.approx(np.tile([2, 0], (50, 1)), abs=1e-3)  # One plane wave.
    steady = {"model": lambda rng: [np.exp(2j * np.pi * rng.random())], "receive_antennas": 2}
    with pytest.raises(fl.FmgscError, match="has a steady part"):
        fixed_link(8, 2, 1, channel=steady | {"antenna_correlation": 0.5})
