"""Grouping and power against the reference, brute force and a general optimiser."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, complex_normal, seeded
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import fmgsc_link
from fmgsc_link import FmgscError, Scenario, group_subcarriers, theory


def plain_rate(gains, snr_db, labels, gap_db, power=None):
    labels = np.asarray(labels)
    power = len(labels) / np.count_nonzero(labels) if power is None else power
    errors = 1 / (1 + power * np.asarray(gains) * 10 ** (snr_db / 10))
    sinr = [1 / errors[labels == k].mean() - 1 for k in labels if k]
    return np.log2(1 + np.array(sinr) / 10 ** (gap_db / 10)).sum() / len(labels)


@pytest.mark.parametrize("case", json.loads((DATA / "grouping.json").read_text()))
def test_reference_cases(case):
    gains, snr_db, gap_db = np.array(case["gains"]), case["snr_db"], case["gap_db"]
    snr = gains * 10 ** (snr_db / 10)
    for method, expected in case["rate"].items():
        if method == "water-filling":
            rate = theory.gap_rate(snr * theory.water_filling(snr, gap_db), gap_db).mean()
        else:
            options = {"gap_db": gap_db, "method": method, "allow_unused": case["allow_unused"]}
            found = group_subcarriers(gains, snr_db, case["groups"], **options)
            rate = plain_rate(gains, snr_db, found.labels, gap_db)
            assert found.rate == pytest.approx(rate, abs=1e-12)
        assert rate == pytest.approx(expected, abs=1e-9), method


@seeded
@given(
    gains=st.lists(st.sampled_from([0, 0.5, 1]) | st.floats(0, 10), min_size=1, max_size=8),
    groups=st.integers(1, 4),
    snr_db=st.floats(-20, 50),
    gap_db=st.sampled_from([0, 4.54, 15]),
    allow_unused=st.booleans(),
)
def test_optimal_equals_spos_equals_es(gains, groups, snr_db, gap_db, allow_unused):
    groups, rates = min(groups, len(gains)), {}
    for method in "optimal", "spos", "es", "spgs", "ep-ss", "ep-us":
        found = group_subcarriers(
            gains, snr_db, groups, gap_db=gap_db, method=method, allow_unused=allow_unused
        )
        assert set(found.labels) | {0} == set(range(groups + 1))
        assert allow_unused or found.labels.all()
        rates[method] = float(found.rate)
    assert rates["spos"] == pytest.approx(rates["optimal"], abs=1e-11)
    assert rates["es"] == pytest.approx(rates["optimal"], abs=1e-11)
    assert max(rates.values()) <= rates["optimal"] + 1e-11


@pytest.mark.parametrize("snr_db", [0, 13, 40])
def test_a_flat_channel_gets_one_large_group(snr_db):
    labels = group_subcarriers(np.ones(64), snr_db, 3).labels
    assert labels.tolist() == [1, 2] + [3] * 62


def test_es_is_exhaustive():
    gains = np.random.default_rng(0).exponential(size=6)
    mappings = [m for m in itertools.product(range(3), repeat=6) if {1, 2} <= set(m)]
    best = max(plain_rate(gains, 8, labels, 4.54) for labels in mappings)
    assert group_subcarriers(gains, 8, 2, method="es").rate == pytest.approx(best, abs=1e-12)


@pytest.mark.parametrize(("size", "groups"), [(64, 3), (30, 5), (18, 9), (12, 12)])
@pytest.mark.parametrize("snr_db", [-5, 10, 35])
def test_divide_and_conquer_finds_what_spos_finds(size, groups, snr_db):
    gains = np.random.default_rng(size).exponential(size=(2, 10, size))
    gains[0] = gains[0].round(1)  # Ties, and zeros.
    optimal, spos = (
        group_subcarriers(gains, snr_db, groups, method=m) for m in ("optimal", "spos")
    )
    assert optimal.labels.shape == gains.shape and optimal.sinr.shape == (2, 10, groups)
    np.testing.assert_allclose(optimal.rate, spos.rate, atol=1e-11)


@pytest.mark.parametrize("snr_db", [-8, 5, 25])
def test_optimal_power_matches_a_general_optimiser(snr_db):
    gains = np.abs(np.fft.fft(complex_normal(np.random.default_rng(1), 4) / 2, 32)) ** 2
    found = group_subcarriers(gains, snr_db, 3, allow_unused=False, power="optimal")
    sizes = np.bincount(found.labels)[1:]

    def loss(power):
        return -plain_rate(gains, snr_db, found.labels, 4.54, power[found.labels - 1])

    budget = {"type": "eq", "fun": lambda power: power @ sizes - 32}
    best = minimize(loss, np.ones(3), bounds=[(0, 32)] * 3, constraints=budget, tol=1e-13)
    assert found.power.mean() == pytest.approx(1)
    assert found.rate == pytest.approx(-best.fun, abs=1e-7)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"gains": [1, -1]}, "negative"),
        ({"gains": [1, np.nan]}, "NaN"),
        ({"gains": [1, 1j]}, "complex"),
        ({"groups": 0}, "groups must be 1 to"),
        ({"groups": 65}, "groups must be 1 to the 64"),
        ({"gap_db": -1}, "at least 0 dB"),
        ({"snr_db": np.nan}, "snr_db"),
        ({"method": "best"}, "one of"),
        ({"method": "es"}, "limit is 10,000,000. Use 'optimal'"),
        ({"method": "spos", "groups": 8}, "Use 'optimal'"),
    ],
)
def test_bad_input(change, cause):
    with pytest.raises(FmgscError, match=cause):
        group_subcarriers(**{"gains": np.ones(64), "snr_db": 10, "groups": 2} | change)


@pytest.mark.parametrize("case", pd.read_csv(DATA / "rates.csv").to_dict("records"), ids=str)
def test_mean_rates_agree_with_the_reference(case):
    kind, *words = case["scheme"].split()
    scheme = {"type": kind}
    if kind == "fmg-sc":
        scheme |= {
            "groups": int(words[0][2:]),
            "grouping": words[1],
            "allow_unused": case["allow_unused"],
        }
    options = {"adaptation": {"gap_db": case["gap_db"]}, "stop": {"realizations": 4000}}
    scenario = Scenario(snr_db=case["snr_db"], measure=["rate"], scheme=scheme, **options)
    result = fmgsc_link.run(scenario).table.iloc[0]
    error = np.hypot(case["standard_error"], (result.rate_gap_high - result.rate_gap_low) / 3.92)
    assert abs(result.rate_gap - case["rate_gap"]) < 3 * error


def test_feedback_bits():
    schemes = [
        {"type": "sc-fde"},
        {"type": "fmg-sc", "groups": 1},
        {"type": "fmg-sc"},
        {"type": "ofdm"},
    ]
    scenario = Scenario(snr_db=0, measure=["rate"], stop={"realizations": 1}, scheme=schemes)
    # 13 modes take 4 bits, and 3^64 mappings take 102.
    assert fmgsc_link.run(scenario).table["feedback_bits"].tolist() == [4, 64 + 4, 102 + 8, 256]


@pytest.mark.parametrize("groups", [2, 4])
@pytest.mark.parametrize("code", [{}, {"type": "ldpc"}])
@pytest.mark.long
def test_the_default_for_many_subcarriers_gives_up_under_a_thousandth(groups, code):
    scenario = Scenario(
        snr_db=[5, 20],
        measure=["rate"],
        waveform={"subcarriers": [130, 400]},
        code=code,
        adaptation={"rule": "calibrated"},
        stop={"realizations": 30},
        scheme=[{"type": "fmg-sc", "groups": groups, "grouping": x} for x in ("optimal", "exact")],
    )
    quick, exact = np.split(fmgsc_link.run(scenario).table[["rate_gap", "rate_sent"]].to_numpy(), 2)
    assert (quick[:, 0] <= exact[:, 0] + 1e-9).all() and (quick > 0.999 * exact).all(), (
        quick / exact
    )


@pytest.mark.parametrize(
    ("snr", "cause"), [([10, -3], "not dB"), ([1j, 1], "complex"), (3, "shape"), ([np.nan], "NaN")]
)
def test_water_filling_refuses_what_is_no_linear_snr(snr, cause):
    with pytest.raises(FmgscError, match=cause):
        theory.water_filling(snr)
