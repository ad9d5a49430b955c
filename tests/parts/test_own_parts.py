"""Users' functions, arrays and metrics in the Monte Carlo."""

import runpy
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, Scale, complex_normal, fixed_link, row, study

import fmgsc_link as fl
from fmgsc_link import Allocation, FmgscError, FmgscWarning, layers, theory
from fmgsc_link._compute.framework import tf


def measured(results, index):
    return results.table.drop(columns=["scheme", "feedback_bits", "ebno_db"]).iloc[index]


def bands(snr, groups):
    return np.broadcast_to(1 + np.arange(snr.shape[1]) * groups // snr.shape[1], snr.shape)


def halves(snr):
    return bands(snr, 2)


@pytest.mark.floors
@pytest.mark.parametrize("rule", ["gap", "calibrated"])
@pytest.mark.parametrize("keys", [{}, {"groups": 4, "power": "optimal"}])
def test_contiguous_bands_count_what_ep_us_counts(rule, keys):
    schemes = (
        {"type": "fmg-sc", "grouping": way, **keys} for way in ("ep-us", bands if keys else halves)
    )
    results = fl.run(study(*schemes, adaptation={"rule": rule}))
    assert results.table["bits"][0] > 0
    pd.testing.assert_series_equal(
        measured(results, 0), measured(results, 1), check_names=False, check_exact=True
    )


def test_a_grouping_that_mixes_the_draws_gets_a_warning():
    scheme = {"type": "fmg-sc", "grouping": lambda snr: 1 + (snr > np.median(snr))}
    with pytest.warns(FmgscWarning, match="depends on the other draws"):
        fl.run(study(scheme))


def test_an_allocation_function_counts_what_the_rule_fixed_counts():
    def qpsk(snr):
        return Allocation.from_labels(np.ones(snr.shape, int), 2, 1 / 3)

    fixed = {"type": "sc-fde", "adaptation": {"rule": "fixed", "bits_per_symbol": 2}}
    results = fl.run(study(fixed, {"type": "sc-fde", "allocation": qpsk}, snr_db=4))
    assert results.table["scheme"][1].endswith("qpsk") and results.table["bit_errors"][0] > 0
    pd.testing.assert_series_equal(measured(results, 0), measured(results, 1), check_names=False)


def test_an_allocation_function_that_names_modes_is_calibrated():
    def one_group(snr, modes):
        need, bits, rate = modes.staircase
        step = np.searchsorted(need, theory.mmse_sinr(snr), side="right")[:, None] - 1
        return Allocation.from_labels(np.ones(snr.shape, int), bits[step], rate[step])

    stock = {"type": "sc-fde", "adaptation": {"rule": "calibrated"}}
    table = fl.run(study(stock, {"type": "sc-fde", "allocation": one_group})).table
    assert table["throughput"][0] == table["throughput"][1] > 0


@pytest.mark.filterwarnings("ignore:channel. the array")
def test_an_array_is_the_channel_of_a_file(tmp_path):
    taps = complex_normal(np.random.default_rng(0), 5, 3)
    np.save(tmp_path / "h.npy", taps)
    file = {"model": "file", "path": tmp_path / "h.npy", "draws": "rows"}
    with pytest.warns(FmgscWarning, match="used in turn"):
        results = fl.run(
            study({"type": "ofdm", "channel": file}, {"type": "ofdm", "channel": taps})
        )
    pd.testing.assert_series_equal(measured(results, 0), measured(results, 1), check_names=False)


def test_a_channel_function_meets_the_rayleigh_formula():
    keys = {"code__type": "none", "waveform__blocks": 16}
    scenario = fixed_link(10, 2, 3000, **keys).replace(
        {"channel": lambda rng: complex_normal(rng, 1)}
    )
    result = row(scenario)
    assert abs(result.ber - theory.rayleigh_qam_ber(2, 10)) < result.ber_high - result.ber_low
    assert np.array_equal(fl.sample(scenario, 2, first=7).taps, fl.sample(scenario, 9).taps[7:])


def test_sionnas_tdl_gives_the_rate_of_ours():
    from sionna.phy import channel, config

    ours = {"model": "tdl", "profile": "C", "delay_spread_ns": 300}
    schemes = [
        {"type": "sc-fde", "channel": x} for x in (ours, channel.tr38901.TDL("C", 300e-9, 3.5e9))
    ]
    scenario = study(
        *schemes, measure=["rate"], waveform={"cyclic_prefix": 32}, stop={"realizations": 6000}
    )
    before = config.tf_rng.state.numpy()
    a, b = fl.run(scenario).table.itertuples()
    assert (
        abs(a.rate_gap - b.rate_gap)
        < np.hypot(a.rate_gap_high - a.rate_gap, b.rate_gap_high - b.rate_gap) * 1.5
    )
    assert np.array_equal(config.tf_rng.state, before)
    assert fl.run(scenario.replace({}), workers=1).table["rate_gap"][1] == b.rate_gap


@pytest.mark.long
def test_sionnas_cdl_has_unit_power_and_ages():
    from sionna.phy.channel import tr38901

    def array(columns=1):
        return tr38901.AntennaArray(1, columns, "single", "V", "omni", 3.5e9)

    def scenario(columns):
        model = tr38901.CDL("B", 50e-9, 3.5e9, array(), array(columns), "uplink", min_speed=20.0)
        return study({"type": "ofdm"}, channel=model, adaptation={"feedback_delay_ms": 1})

    now, earlier = scenario(1).points[0].setup.channel.draw(1, 0, 512)
    assert (np.abs(now) ** 2).sum(axis=1).mean() == pytest.approx(1, abs=4 / 512**0.5)
    assert 0.2 < abs((now * earlier.conj()).sum(axis=1).mean()) < 0.9
    with pytest.raises(FmgscError, match=r"receive_antennas: it is 1"):
        scenario(2)


@pytest.mark.long
def test_metrics_give_columns_draws_and_figures(tmp_path):
    def errors(signals):
        frame = signals["frame"]
        return np.bincount(frame.draw, signals["bit_errors"] * frame.is_data, len(frame.labels))

    metrics = {
        "errors": errors,
        "gain_db": lambda s: 10 * np.log10((abs(s["taps"]) ** 2).sum(1) / 10),
    }
    results = fl.run(study({"type": "fmg-sc"}), metrics=metrics, out=tmp_path)
    (result,) = fl.Results.load(tmp_path).table.itertuples()
    assert result.errors * 12 == pytest.approx(result.bit_errors) and result.bit_errors > 0
    assert result.gain_db_low < result.gain_db < result.gain_db_high < 0
    assert results.draws["errors"].tolist() == results.draws["bit_errors"].tolist()
    assert (tmp_path / "metric_errors.png").exists()


def test_a_function_as_equaliser_meets_the_zero_forcing_values():
    channel = {"model": "fixed", "impulse_response": [0.8, "0.3-0.5j"]}
    keys = {
        "channel": channel,
        "code__type": "none",
        "receiver__equalizer": lambda path, noise: 1 / path,
    }
    result = row(fixed_link(10, 2, 30, **keys))
    assert result.sinr_measured_db == pytest.approx(4.771, abs=0.05)
    assert abs(result.ber - 0.04163) < result.ber_high - result.ber_low


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (
            {"grouping": lambda snr: snr[0] > 1},
            r"grouping '<lambda>' must return labels \[draws, N\], here \[3, 64\]",
        ),
        ({"grouping": lambda snr: snr / snr.max()}, "grouping .* whole labels"),
        (
            {"grouping": lambda snr: 3 + 0 * snr, "groups": 2},
            "whole labels from 0, for unused, to 2",
        ),
        ({"grouping": lambda snr: snr > 9, "allow_unused": False}, "leaves subcarriers unused"),
        ({"grouping": lambda snr: snr.size / 0}, "grouping .* failed with ZeroDivisionError"),
        ({"allocation": lambda snr: snr}, "allocation .* must return an Allocation"),
        (
            {"allocation": lambda snr: Allocation.from_labels(snr > 0 + 0, 2, 0.5)},
            "allocation .* failed",
        ),
        (
            {"allocation": lambda snr: Allocation.from_labels(1 * (snr > 0), 2, 0.5)},
            "allocation .* not the code's",
        ),
        (
            {"allocation": lambda snr: Allocation.from_labels(1 * (snr > 0), 2, 1 / 3, power=2)},
            "mean power of 2",
        ),
        (
            {"allocation": halves, "adaptation": {"rule": "calibrated"}},
            "adaptation.rule: has no effect",
        ),
        ({"channel": lambda rng: np.ones((2, 2, 2))}, "channel .* as a vector"),
        ({"channel": lambda rng: [np.nan]}, "channel .* NaN"),
        ({"channel": np.ones((2, 2, 2, 2))}, r"channel: an array must be \[draws, taps\]"),
        ({"code": len}, r"scheme\[0\].code.type: must be 'convolutional'"),
        ({"layers": {"demapper": Scale(1)}}, "your layers for demapper"),
        ({"layers": {"demaper": Scale(1)}}, r"scheme\[0\].layers: there is no stage"),
        ({"receiver": {"equalizer": lambda path, noise: 1}}, "equalizer .* a weight for each"),
    ],
)
def test_an_error_names_the_part(keys, cause):
    with pytest.raises(FmgscError, match=cause):
        fl.run(study({"type": "fmg-sc", **keys}))


@pytest.mark.parametrize(
    ("metrics", "cause"),
    [
        (
            {"peak": lambda s: abs(s["signal"]).max()},
            "metric 'peak' must return a real number for each draw",
        ),
        ({"peak": lambda s: s["signl"]}, "metric 'peak' failed with KeyError.*the signals are"),
        ({"ber": len}, "use the name 'ber' already"),
    ],
)
def test_an_error_names_the_metric(metrics, cause):
    with pytest.raises(FmgscError, match=cause):
        fl.run(study({"type": "ofdm"}), metrics=metrics)


@pytest.mark.parametrize("places", [np.array([0, 5, 9]), np.isin(np.arange(64), [0, 5, 9])])
def test_reserved_subcarriers_may_be_an_array(places):
    class Gaps(fl.parts.Waveform):
        def before_allocation(self, draws):
            draws.reserved = places

    labels = fl.sample(fixed_link(10, 2, 1, Gaps())).allocation.labels
    assert np.flatnonzero(labels[0] == 0).tolist() == [0, 5, 9]


class OnPilots(layers.QamDemapper):
    def call(self, symbols, variance, frame, estimate):
        seen = tf.cast(tf.reduce_any(tf.abs(estimate) > 0), tf.float32)
        return seen * super().call(symbols, variance, frame)


def test_a_receiver_that_reads_pilots_is_calibrated_with_them():
    rule = {"rule": "calibrated", "target_ber": 0.01, "max_bits_per_symbol": 1}
    keys = {"adaptation": rule, "estimation": {"method": "ls"}, "code": {"type": "none"}}
    results = fl.run(study({"type": "ofdm", "layers": {"demapper": OnPilots()}}, **keys))
    known = 4.32  # BPSK's threshold; the estimate adds 9/64 of the noise.
    assert known + 0.2 < results.calibration["threshold_db"][0] < known + 1.2
    assert results.table["ber"][0] < 0.01 < results.table["throughput"][0]


def test_the_example_of_a_loading_works_with_several_code_rates(monkeypatch):
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    monkeypatch.setattr(fl, "run", lambda *_: Mock())
    example = runpy.run_path(str(ROOT / "examples" / "own_loading.py"))["equal_power"]
    monkeypatch.undo()
    result = row(study({"type": "ofdm", "allocation": example}, code={"type": "ldpc"}))
    assert result.throughput > 1.5 and result.ber < 1e-4


def test_a_constellation_file_may_call_its_parts_symbols(tmp_path):
    (tmp_path / "points.csv").write_text("Symbol I,Symbol Q\n1,0\n0,1\n0,-1\n-1,0\n")
    keys = {"constellation": "file", "path": tmp_path / "points.csv"}
    drawn = fl.sample(fixed_link(10, 2, 1, modulation=keys))
    np.testing.assert_allclose(drawn.link.constellation.points(2), [1, 1j, -1j, -1], atol=1e-6)
