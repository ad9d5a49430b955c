"""The examples that open the middle of the chain, against closed forms and built-in parts."""

import ast
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import ROOT, fixed_link, row, within_sigmas
from scipy.integrate import quad
from scipy.special import erfc

import fmgsc_link as fl

pytestmark = pytest.mark.filterwarnings("error:.*audit of")


@pytest.fixture
def example(registry):
    """Loads an example up to its scenario, which it leaves to the test to run."""

    def load(name):
        text = (ROOT / "examples" / f"{name}.py").read_text(encoding="utf-8")
        names = {"__name__": name}
        exec(compile(ast.parse(text[: text.index("results = ")]), name, "exec"), names)
        return SimpleNamespace(**names)

    return load


def mmse_sinr_db(snr):
    return 10 * np.log10(1 / np.mean(1 / (1 + snr)) - 1)


def test_the_lmmse_estimator_has_the_error_of_the_closed_form(example):
    scenario = example("lmmse_estimator").scenario.replace({"snr_db": 1, "waveform.blocks": 1})
    band = np.r_[0:24, 40:64]
    profile = np.exp(-np.arange(8.0)) / np.exp(-np.arange(8.0)).sum()
    to_band = np.exp(-2j * np.pi * np.outer(band, np.arange(8)) / 64)
    # The covariance of the taps after the pilots, and least squares on the 17 of the prefix.
    left = np.linalg.inv(np.diag(1 / profile) + to_band.conj().T @ to_band * 10**0.1)
    wiener = np.trace(to_band @ left @ to_band.conj().T).real / 48
    for scheme, expected in ("wiener", wiener), ("ls", 17 / 48 / 10**0.1):
        drawn = fl.sample(scenario.replace({"code.codeword_bits": 8}), 1000, scheme=scheme)
        found = drawn.link(drawn.inputs, outputs=["estimate", "estimate_variance"])
        error = np.abs(found["estimate"].numpy() - drawn.response)[..., band] ** 2
        each = error.mean(axis=2)
        assert each.shape == (1000, 2)
        assert each.mean() == pytest.approx(expected, abs=4 * each.std() / np.sqrt(each.size))
        assert found["estimate_variance"].numpy()[..., band].mean() == pytest.approx(expected, 1e-3)


def test_the_numpy_dfe_starts_as_mmse_and_ends_as_the_built_in_one(example):
    loaded = example("numpy_dfe")
    linear, built_in, own = fl.run(loaded.scenario.replace({"snr_db": 8})).table.itertuples()
    # The built-in one rounds its feedback more cautiously. No equaliser beats a flat channel.
    assert fl.theory.qam_ber(2, 8) < own.ber_low and own.ber_high < 0.55 * linear.ber
    assert own.ber == pytest.approx(built_in.ber, rel=0.15)

    def once(grid, frame, state_response, state_noise):
        return loaded.feedback(grid, frame, state_response, state_noise, rounds=1)

    first = {"type": "sc-fde", "layers": {"equalizer..despreader": once}}
    alone = row(loaded.scenario.replace({"snr_db": 8, "scheme": [first]}))
    assert alone.bit_errors == pytest.approx(linear.bit_errors, abs=3)


def psk_ber(snr):
    """Gray 8-PSK, from the density of the received phase."""

    def density(angle):
        along = np.sqrt(snr) * np.cos(angle)
        bump = along * np.exp(along**2 - snr) * erfc(-along) / (2 * np.sqrt(np.pi))
        return np.exp(-snr) / (2 * np.pi) + bump

    labels = np.arange(8) ^ np.arange(8) >> 1
    wrong = [np.mean([bin(x).count("1") for x in labels ^ np.roll(labels, k)]) for k in range(8)]
    sectors = [quad(density, (k - 0.5) * np.pi / 4, (k + 0.5) * np.pi / 4)[0] for k in range(8)]
    return np.dot(wrong, sectors) / 3


@pytest.mark.parametrize("backend", ["numba", pytest.param("tensorflow", marks=pytest.mark.long)])
def test_8_psk_has_its_closed_form(example, backend):
    points = fl.Constellation(example("psk_turbo").points)
    keys = {"modulation__constellation": points, "code__type": "none", "backend": backend}
    assert within_sigmas(row(fixed_link(10, 3, 4, **keys)), psk_ber(10))


def test_turbo_brings_8_psk_close_to_a_flat_channel(example):
    scenario = example("psk_turbo").scenario.replace({"snr_db": 5})
    linear, turbo = fl.run(scenario).table.itertuples()
    assert turbo.ber_high < linear.ber_low / 10
    assert turbo.sinr_measured_db == pytest.approx(5, abs=0.15)  # The matched filter's bound.


def test_spectral_shaping_costs_the_sinr_of_its_window_and_lowers_the_papr(example):
    loaded = example("spectral_shaping")
    plain, turned, shaped = fl.run(loaded.scenario).table.itertuples()
    expected = mmse_sinr_db(10**0.5 * loaded.window**2)
    assert shaped.sinr_measured_db == pytest.approx(expected, abs=0.02)
    assert within_sigmas(turned, fl.theory.qam_ber(1, 5))
    assert shaped.papr_mean_db + 1.5 < turned.papr_mean_db < plain.papr_mean_db - 2


def test_the_loading_avoids_the_interferer(example):
    scenario = example("interferer").scenario.replace({"snr_db": 15, "channel.model": "awgn"})
    covered = np.isin(np.arange(64), range(8, 16))
    single, grouped, ofdm = fl.run(scenario.replace({"stop.realizations": 4})).table.itertuples()
    expected = mmse_sinr_db(1 / (10**-1.5 + 10 * covered))
    assert single.sinr_predicted_db == pytest.approx(expected, abs=1e-3)
    assert single.sinr_measured_db == pytest.approx(expected, abs=0.06)
    assert single.rate_gap == pytest.approx(np.log2(1 + 10 ** ((expected - 4.54) / 10)), 1e-3)
    for result in grouped, ofdm:
        assert not fl.sample(scenario, scheme=result.scheme).allocation.power[0, covered].any()
        assert result.throughput > 2 * single.throughput and not result.bit_errors


@pytest.mark.parametrize("antennas", [1, 2])
def test_least_squares_counts_the_interferer_in_its_error(example, antennas):
    keys = {"estimation.method": "ls", "channel.receive_antennas": antennas, "snr_db": 15}
    keys |= {"waveform.used_subcarriers": 48, "waveform.blocks": 1, "code.codeword_bits": 8}
    scenario = example("interferer").scenario.replace(keys | {"adaptation.rule": "gap"})
    drawn, band = fl.sample(scenario, 2000, scheme="OFDM"), np.r_[0:24, 40:64]
    found = drawn.link(drawn.inputs, outputs=["estimate", "estimate_variance"])
    error = np.abs(found["estimate"].numpy() - drawn.response).reshape(-1, 64) ** 2
    claimed = found["estimate_variance"].numpy()[0, 0, 0, band]
    np.testing.assert_allclose(error.mean(0)[band], claimed, rtol=4.5 / np.sqrt(len(error)))
    assert claimed.max() > 20 * claimed.min()


def test_afdm_is_exact_on_the_true_taps_where_ofdm_has_a_floor(example):
    scenario = example("afdm").scenario.replace({"snr_db": 60, "stop.realizations": 30})
    ofdm, afdm = fl.run(scenario).table.itertuples()
    assert ofdm.bit_errors > 20 and not afdm.bit_errors  # The audit checks its error variance.
    drawn = fl.sample(scenario, 2, scheme="AFDM")
    signals = drawn.link(drawn.inputs, outputs=["sent", "faded", "true_taps"])
    sent, faded, taps = (signals[name].numpy() for name in ("sent", "faded", "true_taps"))
    late = np.stack([np.pad(sent, [(0, 0), (lag, 0)])[:, : sent.shape[1]] for lag in range(8)], 2)
    np.testing.assert_allclose(faded, (taps * late).sum(2), atol=1e-4)
