"""What is said across rows agrees with the rows: differences, Eb/N0, targets and pooled seeds."""

import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, complex_normal, fixed_link, row
from matplotlib.figure import Figure

import fmgsc_link as fl
from fmgsc_link import FmgscWarning, Results, Scenario


def faded(snr_db, draws, *schemes, **keys):
    keys = {"channel": {}, "waveform__blocks": 100, "scheme": list(schemes), **keys}
    return fixed_link(snr_db, 2, draws).replace({k.replace("__", "."): x for k, x in keys.items()})


@pytest.mark.parametrize("y", ["ber", "bler"])
def test_the_difference_of_error_rates_is_that_of_the_table(y):
    stop = {"realizations": 100, "min_errors": 150, "max_bits": 1e7}
    results = fl.run(faded(6, 1, {"type": "sc-fde"}, {"type": "fmg-sc"}, stop=stop))
    table, lead = results.table, results.compare("SC-FDE", y).iloc[1]
    assert table["realizations"].nunique() == 2
    assert lead.difference == pytest.approx(table[y][1] - table[y][0])
    assert lead.difference_low < lead.difference < lead.difference_high


@pytest.mark.long
def test_intervals_on_a_difference_of_error_rates_cover():
    keys = {"code__type": "none", "code__codeword_bits": 128, "waveform__blocks": 8}
    schemes = {"type": "sc-fde"}, {"type": "ofdm"}
    results = fl.run(faded(8, 100, *schemes, seed=list(range(100)), **keys))
    leads = results.compare("SC-FDE", "ber").query("scheme == 'OFDM'")
    truth = leads["difference"].mean()
    assert ((leads["difference_low"] < truth) & (truth < leads["difference_high"])).mean() > 0.88
    apart = (results.table["ber_high"] - results.table["ber_low"]).mean()
    assert (leads["difference_high"] - leads["difference_low"]).mean() < apart


def test_a_key_that_one_scheme_sweeps_drops_no_row():
    swept = {
        "type": "sc-fde",
        "label": "DFE",
        "receiver": {"equalizer": "dfe", "iterations": [2, 3]},
    }
    results = fl.run(faded(6, 10, {"type": "sc-fde", "label": "MMSE"}, swept))
    throughput = results.table["throughput"]
    leads = results.compare("MMSE")
    assert leads["difference"].tolist() == pytest.approx((throughput - throughput[0]).tolist())
    back = results.compare("DFE").query("scheme == 'MMSE'")
    assert back["receiver.iterations"].tolist() == [2, 3]
    assert back["difference"].tolist() == pytest.approx((-leads["difference"][1:]).tolist())


@pytest.mark.parametrize(
    "scheme",
    [
        {"type": "fmg-sc"},
        {"type": "fmg-sc", "groups": 1, "waveform": {"used_subcarriers": 48}},
        {"type": "fmg-sc", "power": "optimal"},
        {"type": "sc-fde", "power": "optimal"},
        {"type": "ofdm", "papr_reduction": {"method": "tone-reservation", "tones": 16}},
        {"type": "ofdm", "papr_reduction": {"method": "slm", "candidates": 64}},
    ],
)
def test_ebno_is_the_energy_sent_over_the_bits_sent(scheme):
    scenario = faded(0, 1000, scheme, waveform__blocks=16, code__codeword_bits=16, ebno_db=0)
    drawn = fl.sample(scenario, 1000)
    blocks = drawn.link(drawn.inputs, ["signal"])["signal"].numpy().reshape(1000, 16, 72)[..., 8:]
    energy = (np.abs(blocks) ** 2).sum(axis=2).mean(axis=1) / drawn.inputs["noise_variance"]
    bits = drawn.allocation.rate * 64 - 6 * ("slm" in str(scheme))
    error = np.hypot(*(x.std() / x.mean() for x in (energy, bits))) * (1 / 1000 + 1 / 4096) ** 0.5
    assert energy.sum() / bits.sum() == pytest.approx(1, abs=4 * error + 0.002)
    result = row(scenario)
    assert result.ebno_db == 0
    by_snr = row(scenario.replace({"snr_db": result.snr_db}))
    assert by_snr.bit_errors == result.bit_errors
    assert by_snr.ebno_db == pytest.approx(10 * np.log10(energy.sum() / bits.sum()), abs=0.02)


def test_ebno_leaves_out_the_power_that_a_back_off_does_not_send():
    amplifier = {"model": "rapp", "backoff_db": 12, "snr_reference": "saturation"}
    result = row(fixed_link(0, 2, 1, amplifier=amplifier, code__type="none", ebno_db=4))
    assert result.snr_db == pytest.approx(4 + 3.01 + 12, abs=0.03)  # It hardly compresses.


@pytest.mark.filterwarnings("ignore:.*other settings")
def test_a_folder_of_format_2_shows_its_true_ebno_and_computes_those_points_anew(tmp_path):
    folder = shutil.copytree(DATA / "format-2" / "ebno", tmp_path / "ebno")
    old = Results.load(folder).table
    true = old["snr_db"] - 10 * np.log10(old["rate_sent"])
    assert old["ebno_db"].tolist() == pytest.approx(true.tolist(), abs=1e-6)
    assert old["ebno_db"][:2].tolist() == [0, 6] and old["ebno_db"][2] > 3
    new = fl.run(DATA / "format-2" / "ebno.toml", out=folder).table
    assert new["ebno_db"].tolist() == [0, 6, 0, 6] and new["snr_db"][2] < old["snr_db"][2] - 3
    pd.testing.assert_frame_equal(new[:2], old[:2])


def test_one_rule_says_whether_a_target_is_missed():
    scenario = fixed_link([10, 15], 2, 4, adaptation={"rule": "gap"}, waveform__blocks=200)
    results = fl.run(scenario)
    results.table["target_ber"] = [
        results.table["ber_low"][0] / 2,
        results.table["ber_low"][1] * 1.001,
    ]
    assert (results.table["ber"] > results.table["target_ber"]).all()
    lines = results.plot_throughput(Figure().add_subplot()).get_lines()
    hollow = [x.get_xdata() for x in lines if x.get_markerfacecolor() == "white"]
    assert np.concatenate(hollow).tolist() == [10]
    assert "misses the target BER at 10 dB." in results.summary()[0]
    assert results.best("snr_db")["snr_db"].tolist() == [15]


@pytest.mark.filterwarnings("ignore:channel. the array")
def test_seeds_and_turns_over_the_same_channels_count_each_once():
    taps = complex_normal(np.random.default_rng(0), 20, 3) / 2
    scenario = Scenario(
        snr_db=10,
        channel=taps,
        waveform={"blocks": 200},
        stop={"realizations": 20, "max_bits": 0},
        scheme=[{"type": "ofdm"}, {"type": "sc-fde"}],
    )
    runs = [fl.run(scenario.replace({"seed": seed})) for seed in range(4)]
    with pytest.warns(FmgscWarning, match="the same 20 channels"):
        merged = Results.merge(runs)
    names = ["rate_gap_low", "rate_gap", "rate_gap_high"]
    for results in merged, fl.run(scenario.replace({"stop.realizations": 80})):
        np.testing.assert_allclose(results.table[names], runs[0].table[names])
        pd.testing.assert_frame_equal(*(x.compare("OFDM", "rate_gap") for x in (results, runs[0])))
        assert (results.table["bits"] == 4 * runs[0].table["bits"]).all()
        width, alone = (x.table["ber_high"] - x.table["ber_low"] for x in (results, runs[0]))
        assert (width > 0.7 * alone).all()
    many = fl.run(scenario.replace({"stop.realizations": 12_000, "measure": ["rate"]}))
    np.testing.assert_allclose(many.table[names], runs[0].table[names])


def test_ebno_does_not_charge_a_combs_pilots():
    comb = {"method": "ls", "pilot_spacing": 4}
    result = row(fixed_link(8, 2, 1, "ofdm", estimation=comb, code__type="none"))
    assert result.ebno_db == pytest.approx(8 - 10 * np.log10(2))


def test_a_scheme_without_a_swept_key_is_a_level_line_against_it():
    schemes = [{"type": "gfdm", "pulse_rolloff": [0.1, 0.5]}, {"type": "ofdm"}]
    results = fl.run(fl.Scenario(snr_db=10, measure=["rate"], scheme=schemes))
    lines = {x.get_label(): x for x in results.plot("rate_gap", x="pulse_rolloff").get_lines()}
    rate = results.table["rate_gap"].iloc[-1]
    assert lines["OFDM"].get_xydata().tolist() == [[0.1, rate], [0.5, rate]]


def test_a_figure_at_one_snr_takes_one_that_all_schemes_have():
    runs = [
        fl.run(fixed_link(snrs, 2, 1, kind, measure=["papr"]))
        for kind, snrs in (("ofdm", [0, 1, 2, 3, 4]), ("sc-fde", [0, 9]))
    ]
    ax = Results.merge(runs).plot_papr_ccdf()
    assert ax.get_title() == "SNR 0 dB" and len(ax.get_legend().get_texts()) == 2
