"""Cross QAM, PSK, APSK, amplitude shaping and spectral shaping."""

import numpy as np
import pytest
from helpers import complex_normal, fixed_link, row, seeded, within_sigmas
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

import fmgsc_link as fl
from fmgsc_link._codes.ldpc.shaping import LOADS, ShapedCode
from fmgsc_link._compute.framework import keras

UNCODED = {"code__type": "none"}


def shaped(bits, load, snr_db=20, draws=1, size=1024, **keys):
    code = {"type": "ldpc", "codeword_bits": size, "rates": [f"{load}/{bits}"]}
    return fixed_link(snr_db, bits, draws, code=code, modulation__shaping=True, **keys)


def by_brute_force(points, bits, symbols, variance, priors=None):
    scores = -(np.abs(symbols[:, None] - points) ** 2) / variance
    labels = np.arange(len(points)) >> np.arange(bits)[::-1, None] & 1
    best = np.max if priors is None else logsumexp
    scores = scores if priors is None else scores + np.log(priors)
    return np.transpose([best(scores[:, x > 0], 1) - best(scores[:, x == 0], 1) for x in labels])


def demapped(drawn, variance):
    """Random symbols, also far outside the points, and their LLRs."""
    symbols = complex_normal(np.random.default_rng(0), 1, len(drawn.inputs["frame"].extent), 64)
    given = {"equalized": 1.3 * symbols, "variance": np.full((1, 64), variance)}
    return 1.3 * symbols.ravel(), drawn.link(drawn.inputs | given, outputs=["llr"])["llr"].numpy()


@pytest.mark.parametrize(("bits", "snr_db", "truth"), [(3, 14, 0.002227), (4, 20, 0.001449)])
def test_psk_meets_the_reference(bits, snr_db, truth):
    result = row(fixed_link(snr_db, bits, 30, modulation__constellation="psk", **UNCODED))
    assert within_sigmas(result, truth)


@pytest.mark.parametrize(
    ("name", "bits"),
    [*(("cross-qam", b) for b in (3, 5, 6, 7, 9, 11)), ("psk", 4), ("apsk", 4), ("apsk", 5)],
)
def test_each_demapper_is_the_brute_force_one(name, bits):
    keys = {"modulation__constellation": name, "waveform__blocks": 20}
    drawn = fl.sample(fixed_link(20, bits, 1, **keys, **UNCODED))
    symbols, llr = demapped(drawn, 0.1)
    truth = by_brute_force(drawn.link.constellation.points(bits), bits, symbols, 0.1).ravel()
    assert llr.ravel()[: len(truth)] == pytest.approx(truth, abs=2e-3)


def test_the_points_are_the_known_ones():
    def points(name, bits):
        scenario = fixed_link(20, bits, 1, modulation__constellation=name)
        return fl.sample(scenario).link.constellation.points(bits)

    for bits, energy, side in (5, 20, 5), (7, 82, 11), (9, 330, 23):
        levels = points("cross-qam", bits) * np.sqrt(energy)
        assert levels == pytest.approx(levels.round(), abs=1e-4)
        assert np.abs(levels.real).max().round() == np.abs(levels.imag).max().round() == side
    for bits, radii, counts in (4, [1, 2.85], [4, 12]), (5, [1, 2.84, 5.27], [4, 12, 16]):
        sizes = np.abs(points("apsk", bits)).astype(float)
        found = np.unique((sizes / sizes.min()).round(3), return_counts=True)
        assert np.array_equal(found, (radii, counts))


def test_a_cross_has_thresholds_of_its_own_and_needs_less():
    def thresholds(name):
        keys = {"rule": "calibrated", "target_ber": 1e-2, "max_bits_per_symbol": 5}
        scenario = fixed_link(20, 2, 1, adaptation=keys, modulation__constellation=name, **UNCODED)
        return fl.calibrate(scenario)["threshold_db"].to_numpy()

    gain_db = thresholds("qam") - thresholds("cross-qam")
    assert not gain_db[:4].any() and 0.5 < gain_db[4] < 10 * np.log10(26 / 20) + 0.1


@settings(seeded, max_examples=40)
@given(
    st.integers(512, 8448),
    st.sampled_from([(b, x) for b, loads in LOADS.items() for x in loads]),
    st.sampled_from([0, 0.02, 0.5, 0.98, 1]),
)
def test_the_matcher_returns_its_bits(size, mode, ones):
    code = ShapedCode([], [mode], size, 25)
    payload = int(code.code_rates[0] * code.lengths[0])
    bits = (np.random.default_rng(size).random((3, size)) < ones).astype(np.uint8)
    rates = np.zeros(3, int)
    again = code.outer_code(code.outer_code(bits, rates, 0), rates, 1)
    assert np.array_equal(again[:, :payload], bits[:, :payload]) and not again[:, payload:].any()
    assert code.code_rates[0] * mode[0] == pytest.approx(mode[1], abs=0.02)


@pytest.mark.parametrize(("bits", "load"), [(4, 2.1), (6, 3.6), (8, 5.2), (10, 7.1)])
def test_shaped_symbols_have_the_priors_that_the_demapper_uses(bits, load):
    drawn = fl.sample(shaped(bits, load, size=8448, waveform__blocks=3000))
    sent = drawn.link(drawn.inputs, outputs=["symbols"])["symbols"].numpy().ravel()
    assert np.mean(np.abs(sent) ** 2) == pytest.approx(1, abs=3e-3) and abs(sent.mean()) < 0.01
    constellation = drawn.link.constellation
    points = constellation.points(bits) * constellation.turns(drawn.inputs["frame"])[0, 0, 0]
    ((_, claimed),) = constellation.get_config()["amplitudes"]
    cells = 2 if bits == 4 else 4
    inside_out = np.array(claimed)[[0, 1] if bits == 4 else [1, 0, 2, 3]]

    def cell(x):
        return (np.abs(x) / (points.real.max() + np.abs(points.real).min()) * cells).astype(int)

    seen = np.bincount(cell(np.r_[sent.real, sent.imag])) / (2 * len(sent))
    assert seen == pytest.approx(inside_out, abs=4e-3) and (np.diff(seen) < 0).all()
    symbols, llr = demapped(drawn, variance := 2.0**-load)
    priors = inside_out[cell(points.real)] * inside_out[cell(points.imag)]
    truth = by_brute_force(points, bits, symbols[:500], variance, priors).ravel()
    assert llr[0, : len(truth)].clip(-60, 60) == pytest.approx(truth.clip(-60, 60), abs=5e-3)


def test_the_users_bits_are_what_is_counted(tmp_path):
    scenario = shaped(8, 5, snr_db=[16, 19], draws=4, waveform__blocks=400)
    low, high = fl.run(scenario).table.itertuples()
    assert high.throughput == pytest.approx(5, abs=0.03) and not high.bit_errors
    drawn = fl.sample(scenario, 4, snr_db=16)
    drawn.link.save(tmp_path / "link.keras")
    link = keras.saving.load_model(tmp_path / "link.keras")
    signals = link(drawn.inputs, outputs=["bits", "decoded"])
    wrong = (signals["bits"] != signals["decoded"]).numpy()[drawn.inputs["frame"].is_data]
    assert low.bit_errors == wrong[:, : low.bits // low.codewords].sum() > 0


@pytest.mark.long
@pytest.mark.parametrize(
    ("bits", "load", "sinr_db"),
    [(4, 2.1, 6.17), (6, 3.89, 12.71), (8, 5.19, 16.9), (10, 7.121, 23.11)],
)
def test_shaping_meets_the_reference(bits, load, sinr_db):
    result = row(shaped(bits, load, sinr_db + 0.3, 300, 8448))
    assert result.bler_low < 1e-3 and result.rate_sent == pytest.approx(load, abs=0.01)


@pytest.mark.parametrize("scheme", ["fmg-sc", "sc-fde", "ofdm"])
@pytest.mark.filterwarnings("error:audit")
def test_shaped_modes_enter_calibrated(scheme):
    keys = {"adaptation": {"rule": "calibrated"}, "channel": {}}
    scenario = fixed_link(20, 2, 6, scheme, code={"type": "ldpc", "codeword_bits": 8448}, **keys)
    plain, result = row(scenario), row(scenario.replace({"modulation.shaping": True}))
    assert result.throughput > plain.throughput and not result.bit_errors and result.padding < 0.015


def test_spectral_shaping_is_the_three_tap_filter_and_lowers_the_papr():
    keys = {"modulation__constellation": "pi/2-bpsk", "measure": ["papr", "link"]}
    scenario = fixed_link(0, 1, 4, scheme__spectral_shaping=[0, 0.28], **keys)
    plain, result = fl.run(scenario).table.itertuples()
    assert result.papr_mean_db < plain.papr_mean_db - 1.5
    assert result.sinr_measured_db == pytest.approx(result.sinr_predicted_db, abs=0.1)
    drawn = fl.sample(scenario.replace({"scheme.spectral_shaping": 0.28}))
    signals = drawn.link(drawn.inputs, outputs=["symbols", "signal"])
    x = signals["symbols"].numpy()[0, 0]
    filtered = (x + 0.28 * (np.roll(x, 1) + np.roll(x, -1))) / np.sqrt(1 + 2 * 0.28**2)
    assert signals["signal"].numpy()[0, 8:72] == pytest.approx(filtered, abs=1e-5)


def test_a_window_leaves_the_groups_at_the_modes_that_they_were_cut_for():
    """The window and a channel of its shape cost the same, but for the power that it moves."""
    size = 64
    window = (1 + 0.56 * np.cos(2 * np.pi * np.arange(size) / size)) ** 2
    keys = {"snr_db": 10, "adaptation": {"rule": "calibrated"}}
    shaped = fl.sample(
        fl.Scenario(**keys, scheme={"type": "fmg-sc", "spectral_shaping": 0.28}), 200
    )
    level = (window * (shaped.allocation.labels > 0)).sum(1) / (shaped.allocation.labels > 0).sum(1)
    taps = np.fft.ifft(shaped.response * np.sqrt(window / level[:, None]))
    channel = {"model": taps}
    plain = fl.Scenario(
        **keys, channel=channel, waveform={"cyclic_prefix": 64}, scheme={"type": "fmg-sc"}
    )
    best = fl.sample(plain, 200).allocation.rate.mean()
    assert shaped.allocation.rate.mean() == pytest.approx(best, rel=0.02)
