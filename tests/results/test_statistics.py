"""Intervals, the stop rule, and repeatability."""

import numpy as np
import pytest
from helpers import COUNTS, coverage, fixed_link, row
from scipy import stats

import fmgsc_link
from fmgsc_link import Scenario, theory

SEEDS = list(range(200))


@pytest.mark.parametrize(("snr_db", "draws"), [(10, 30), (25, 100)])
def test_interval_covers_the_rayleigh_formula(snr_db, draws):
    options = {"channel": {}, "code__type": "none", "waveform__blocks": 16, "seed": SEEDS}
    table = fmgsc_link.run(fixed_link(snr_db, 2, draws, "ofdm", **options)).table
    truth = theory.rayleigh_qam_ber(2, snr_db)
    assert coverage(table, "ber", truth) >= 0.9
    # It covers without being idly wide, where an interval from counting bits would not cover.
    assert (table["ber_high"] - table["ber_low"]).median() < 1.6 * 3.92 * table["ber"].std()
    assert (
        abs(table["ber"] - truth) < 1.96 * np.sqrt(table["bit_errors"]) / table["bits"]
    ).mean() < 0.7


@pytest.mark.parametrize(("snr_db", "draws"), [(2, 1), (4, 15)])
@pytest.mark.long
def test_intervals_cover_for_a_coded_link(snr_db, draws):
    truth = row(fixed_link(snr_db, 2, 4000, seed=999))
    table = fmgsc_link.run(fixed_link(snr_db, 2, draws, seed=SEEDS)).table
    for column in "ber", "bler", "throughput":
        assert coverage(table, column, getattr(truth, column)) >= 0.9, column


@pytest.mark.long
def test_intervals_of_rate_throughput_and_bler_cover_on_the_fading_channel():
    options = {
        "channel": {},
        "waveform__blocks": 16,
        "code__codeword_bits": 100,
        "measure": ["rate", "link"],
    }
    truth = row(fixed_link(8, 2, 40_000, seed=999, **options))
    table = fmgsc_link.run(fixed_link(8, 2, 100, seed=SEEDS, **options)).table
    for column in "rate_gap", "throughput", "bler":
        assert coverage(table, column, getattr(truth, column)) >= 0.9, column


def test_no_errors_gives_an_upper_bound():
    flat, fading = row(fixed_link(30, 2, 50)), row(fixed_link(60, 2, 50, channel={}))
    assert flat.ber == flat.ber_low == fading.ber == 0
    assert 3 / flat.bits < flat.ber_high < 100 / flat.bits
    assert flat.bler_high == pytest.approx(stats.beta.ppf(0.975, 1, flat.codewords))
    assert fading.ber_high == pytest.approx(stats.beta.ppf(0.975, 1, 50) / 2)


def test_each_row_says_why_it_stopped():
    stop = {"realizations": 7, "min_errors": 30, "max_bits": 2e6}
    scenario = Scenario(
        snr_db=[-30, 3, 60], channel={"model": "awgn"}, stop=stop, scheme={"type": "sc-fde"}
    )
    table = fmgsc_link.run(scenario).table
    assert table["stop_reason"].tolist() == ["silent", "min_errors", "max_bits"]
    assert (
        table["realizations"][0] == 7 and np.isnan(table["ber"][0]) and table["throughput"][0] == 0
    )
    assert table["codeword_errors"][1] >= 30 and table["bits"][2] >= 2e6
    rates = fmgsc_link.run(scenario, overrides={"measure": ["rate"]}).table
    assert set(rates["stop_reason"]) == {"realizations"} and rates["bits"].isna().all()


def test_a_first_error_does_not_narrow_the_bound_where_outages_are_possible():
    options = {"channel": {}, "waveform__blocks": 64}
    table = fmgsc_link.run(fixed_link([10, 40], 2, 20, **options)).table
    assert 0 == table["error_draws"][1] < table["error_draws"][0] < 10
    assert table["ber_high"][0] >= table["ber_high"][1] > 0.05
    assert table["bler_high"][0] >= table["bler_high"][1] > 0.1


def test_a_relative_rate_needs_the_same_draws():
    stop = {"realizations": 2, "max_bits": 3e5, "min_errors": 1e9}
    results = fmgsc_link.run(Scenario(snr_db=[0, 30], stop=stop, scheme={"type": "ofdm"}))
    with pytest.raises(fmgsc_link.FmgscError, match="same draws"):
        results.plot_rate(relative=True)


def test_counts_depend_on_neither_workers_nor_other_schemes():
    stop = {"realizations": 40, "min_errors": 300, "max_bits": 5e6}
    schemes = [{"type": "ofdm"}, {"type": "fmg-sc"}]
    scenario = Scenario(snr_db=[0, 10], adaptation={"gap_db": 8}, stop=stop, scheme=schemes)
    one, many = (fmgsc_link.run(scenario, workers=count).table for count in (1, 5))
    assert one.equals(many)
    assert one["realizations"].max() > 40
    alone = fmgsc_link.run(scenario, overrides={"scheme": schemes[1:], "snr_db": 10}).table
    assert alone[COUNTS].values.tolist() == one[COUNTS].values.tolist()[-1:]


def test_all_schemes_see_the_same_draws():
    schemes = [{"type": "sc-fde"}, {"type": "fmg-sc", "groups": 1, "allow_unused": False}]
    table = fmgsc_link.run(Scenario(snr_db=10, stop={"realizations": 20}, scheme=schemes)).table
    assert table.drop(columns="scheme").iloc[0].equals(table.drop(columns="scheme").iloc[1])
