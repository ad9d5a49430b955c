"""Zero forcing, decision feedback, the turbo equaliser and power control against outside values."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, complex_normal, fixed_link, row, within_sigmas

import fmgsc_link as fl
from fmgsc_link import Allocation, ConvolutionalCode, Scenario, theory
from fmgsc_link._api.run import execute

TWO_TAPS = {"model": "fixed", "impulse_response": [0.8, "0.3-0.5j"]}
PROAKIS_B = {"model": "fixed", "impulse_response": [0.407, 0.815, 0.407]}


@pytest.mark.parametrize("backend", ["numba", "tensorflow"])
def test_zero_forcing(backend):
    result = row(
        fixed_link(
            10,
            2,
            20,
            channel=TWO_TAPS,
            code__type="none",
            receiver__equalizer="zf",
            backend=backend,
        )
    )
    assert result.sinr_predicted_db == pytest.approx(4.771, abs=1e-3)
    assert result.sinr_measured_db == pytest.approx(4.771, abs=0.05) and within_sigmas(
        result, 0.04163
    )


@pytest.mark.parametrize("equalizer", ["zf", "dfe", "turbo"])
def test_a_spectral_null_stays_finite(equalizer):
    null = {"model": "fixed", "impulse_response": [1, 1]}
    drawn = fl.sample(fixed_link(30, 2, 1, channel=null, receiver__equalizer=equalizer))
    signals = drawn.link(drawn.inputs)
    assert np.isfinite(signals["llr"]).all() and np.abs(signals["equalized"]).max() < 3


def test_the_rates_of_each_receiver():
    wanted = pd.read_csv(DATA / "receivers.csv").set_index("snr_db")
    schemes = {
        "sc_fde_mmse": {"type": "sc-fde"},
        "sc_fde_power_control": {"type": "sc-fde", "power": "optimal"},
        "capacity": {"type": "ofdm", "adaptation": {"gap_db": 0}},
    }
    scenario = Scenario(
        snr_db=wanted.index.tolist(),
        measure=["rate"],
        stop={"realizations": 20_000},
        scheme=[keys | {"label": name} for name, keys in schemes.items()],
    )
    for result in fl.run(scenario).table.itertuples():
        assert result.rate_gap == pytest.approx(wanted[result.scheme][result.snr_db], abs=0.03)
    taps = complex_normal(np.random.default_rng(0), 40_000, 8) * np.exp(-np.arange(8) / 2)
    gains = np.abs(np.fft.fft(taps, 64)) ** 2 / np.exp(-np.arange(8)).sum()
    for name, sinr in ("sc_fde_zf", theory.zf_sinr), ("sc_fde_ideal_dfe", theory.dfe_sinr):
        rates = [
            theory.gap_rate(sinr(gains * 10 ** (snr_db / 10))).mean() for snr_db in wanted.index
        ]
        assert rates == pytest.approx(wanted[name].tolist(), abs=0.03)


def test_power_control_gives_the_sinr_that_it_predicts():
    plain, better = (
        row(fixed_link(15, 2, 10, channel=PROAKIS_B, scheme__power=x)) for x in ("equal", "optimal")
    )
    assert better.sinr_measured_db == pytest.approx(better.sinr_predicted_db, abs=0.05)
    assert better.sinr_measured_db > plain.sinr_measured_db + 0.3


@pytest.mark.parametrize(
    "line",
    list(pd.read_csv(DATA / "turbo.csv").itertuples(index=False)),
    ids=lambda line: f"{line[0][:3]}-{line[1]}",
)
def test_the_turbo_equaliser_meets_the_reference(line):
    channel = {"model": "fixed", "impulse_response": line[0].split()}
    code = {"generators": ["5", "7"], "interleaver": "random"}
    for passes, wanted in enumerate(line[2:], 1):
        receiver = {"equalizer": "turbo", "iterations": passes}
        result = row(fixed_link(line[1], 2, 48, channel=channel, code=code, receiver=receiver))
        assert result.ber_low <= max(2 * wanted, 1e-4), passes
        assert passes > 1 or result.ber_high >= wanted / 2  # The first pass is linear.


def test_the_soft_decoder_against_brute_force():
    code, rng = ConvolutionalCode(["13", "15"], ["2/3"], 7), np.random.default_rng(0)
    words = fl.layers.ConvolutionalEncoder(code)(
        np.array(list(itertools.product([0, 1], repeat=7)))
    ).numpy()
    frame = Allocation.from_labels([1], 1, 2 / 3).frame(code, 20 * words.shape[1])
    llr = rng.normal(0, 3, (20, words.shape[1])).astype("f")
    ones, zeros = (
        np.where(words == x, (llr @ words.T)[..., None], -1e9).max(axis=1) for x in (1, 0)
    )
    np.testing.assert_allclose(code.extrinsic(llr, frame), ones - zeros - llr, atol=1e-3)


@pytest.mark.parametrize("scheme", ["sc-fde", "fmg-sc"])
def test_decision_feedback_gains_without_seeing_what_was_sent(scheme):
    scenario = fixed_link(22, 2, 20, scheme, channel=PROAKIS_B, code__type="none")
    scenario = scenario.replace(
        {"scheme.allow_unused": False, "scheme.groups": 1 + (scheme == "fmg-sc")}
    )
    better = scenario.replace({"receiver.equalizer": "dfe"})
    assert row(better).ber_high < row(scenario).ber_low
    drawn = fl.sample(better)
    signals = drawn.link(drawn.inputs)
    blind = {
        name: drawn.inputs[name]
        for name in ("frame", "response", "noise_variance", "gain", "distortion")
    }
    again = drawn.link(blind | {"received": signals["received"]}, outputs=["decoded"])
    np.testing.assert_array_equal(again["decoded"], signals["decoded"])


def test_feedback_has_no_error_floor_behind_a_deep_fade():
    """The linear receiver makes no error here. Unchecked decisions would spoil 1% of the words."""
    faded = {"model": "fixed", "impulse_response": [0.74, 0.67]}
    scenario = fixed_link(22, 4, 40, channel=faded, code={"type": "ldpc", "rates": ["3/4"]})
    assert row(scenario).codeword_errors == 0
    assert row(scenario.replace({"receiver.equalizer": "dfe"})).codeword_errors <= 3


RIVALS = [
    {"type": "sc-fde", "receiver": {"equalizer": name}} for name in ("zf", "dfe", "turbo")
] + [{"type": "fmg-sc", "receiver": {"equalizer": name}} for name in ("zf", "dfe", "turbo")]
RIVALS += [
    {"type": "sc-fde", "power": "optimal"},
    {"type": "gfdm"},
    {"type": "gfdm", "receiver": {"equalizer": "zf"}},
]
RIVALS += [
    {"type": "ofdm", "papr_reduction": x}
    for x in ("clipping", "companding", "pts", "slm", "tone-reservation")
]


@pytest.mark.long
def test_the_calibrated_rule_holds_its_target_with_each_rival():
    adaptation, stop = (
        {"rule": "calibrated", "target_ber": 1e-4},
        {"realizations": 40, "max_bits": 0},
    )
    scenario = Scenario(
        snr_db=[10, 25],
        measure=["link"],
        code={"type": "ldpc"},
        adaptation=adaptation,
        stop=stop,
        scheme=RIVALS,
    )
    table = fl.run(scenario).table
    assert (table["ber_low"] <= 1e-4).all() and (table["throughput"] > 0.5).all()


def test_the_margin_is_found_on_other_draws(tmp_path):
    keys = {
        "adaptation": {"rule": "gap", "margin_db": "auto", "target_ber": 1e-3},
        "waveform.blocks": 128,
    }
    scenario = fixed_link(20, 2, 100, "fmg-sc", channel={}).replace(keys)
    found = row(scenario, out=tmp_path)
    given = fl.run(
        scenario.replace({"adaptation.margin_db": [found.margin_db, found.margin_db - 1]})
    ).table
    assert given["bit_errors"][0] == found.bit_errors and found.ber_low < 1e-3 < given["ber"][1]
    assert row(scenario.replace({"adaptation.gap_db": 15})).margin_db < 0
    assert execute(scenario, tmp_path, None, None, False)[1] == 0


def test_no_margin_mends_a_broken_link():
    keys = {"adaptation": {"rule": "gap", "margin_db": "auto", "target_ber": 1e-3}}
    results = fl.run(
        fixed_link(20, 2, 2).replace(keys), layers={"after:faded": fl.layers.Amplifier(-40)}
    )
    assert np.isnan(results.table["margin_db"][0]) and "No margin holds" in " ".join(
        results.summary()
    )
