"""Thresholds, their tables, and the rule that uses them."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, STRONG, fixed_link, fmgsc, row
from scipy.optimize import brentq

import fmgsc_link
from fmgsc_link import ConvolutionalCode, FmgscError, Scenario, layers, theory
from fmgsc_link._simulation.calibration import tables

SCHEMES = [
    {"type": "sc-fde"},
    {"type": "fmg-sc", "groups": 1},
    {"type": "fmg-sc"},
    {"type": "fmg-sc", "power": "optimal"},
    {"type": "ofdm"},
]


def calibrated(**adaptation):
    return Scenario(
        snr_db=[10, 20, 30],
        measure=["link"],
        adaptation={"rule": "calibrated", **adaptation},
        stop={"realizations": 100, "max_bits": 0},
        scheme=SCHEMES,
    )


@pytest.fixture(scope="module")
def shipped():
    found = fmgsc_link.calibrate("gap-study")
    assert found.attrs["measured"] == 0 and len(found) == 72
    return found.set_index(["code", "code_rate", "bits_per_symbol"]).sort_index()


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("FMGSC_CACHE", str(tmp_path))
    return tmp_path / "tables"


def test_shipped_thresholds_rest_on_their_upper_bound(shipped):
    assert (shipped["bit_errors"] / shipped["bits"] < shipped["ber_high"]).all()
    assert (shipped["ber_high"] <= 1e-6).all()


@pytest.mark.long
def test_qpsk_thresholds_meet_the_union_bound(shipped):
    for (name, rate), entry in shipped.xs(2, level="bits_per_symbol").iterrows():
        code = ConvolutionalCode(name.strip("()").split(", "), [rate])
        bound_db = brentq(lambda snr_db, code=code: theory.union_bound(code, snr_db) - 1e-6, 1, 12)
        assert abs(entry["threshold_db"] - bound_db) <= 0.3


def test_no_threshold_is_half_a_db_worse_than_the_reference(shipped):
    for case in pd.read_csv(DATA / "coded_awgn.csv").to_dict("records"):
        key = (
            f"({case['generators'].replace(' ', ', ')})",
            case["code_rate"],
            case["bits_per_symbol"],
        )
        assert shipped.loc[key, "threshold_db"] <= case["snr_db_at_ber_1e-6"] + 0.5, key


@pytest.mark.parametrize("key", [("(5, 7, 7)", "1/3", 7), ("(133, 171, 165)", "2/3", 10)])
@pytest.mark.long
def test_shipped_tables_are_not_stale(shipped, key):
    """The same seed repeats the recorded measurement; rounding may change a rare decision."""
    entry, (name, rate, b) = shipped.loc[key], key
    code = {"generators": name.strip("()").split(", "), "rates": [rate]}
    draws = int(entry["bits"]) // 1024 // (512 * 64 * b // ConvolutionalCode(**code).lengths[0])
    result = row(fixed_link(entry["threshold_db"], b, draws, code=code, seed=int(entry["seed"])))
    assert result.bits == entry["bits"]
    assert abs(result.codeword_errors - entry["codeword_errors"]) <= 2
    assert result.bit_errors == pytest.approx(entry["bit_errors"], rel=0.05)


@pytest.mark.parametrize("code", [{}, STRONG | {"rates": ["1/2", "5/6"]}])
@pytest.mark.long
def test_calibrated_rule_holds_a_looser_target(code):
    results = fmgsc_link.run(
        calibrated(target_ber=1e-4, max_bits_per_symbol=7), overrides={"code": code}
    )
    assert (results.table["bits"] > 1e6).all()
    assert (results.table["ber_low"] <= 1e-4).all()
    pooled = results.table.groupby("scheme")[["bit_errors", "bits"]].sum()
    assert (pooled["bit_errors"] / pooled["bits"]).between(1e-6, 1e-4).all()


@pytest.mark.parametrize(("code", "least"), [({}, 1.95), (STRONG, 3.6)])
def test_throughput_at_20_db(code, least):
    overrides = {"snr_db": 20, "scheme": {"type": "fmg-sc"}, "code": code, "stop.realizations": 500}
    assert row(calibrated(), overrides=overrides).throughput_low > least


@pytest.mark.floors
def test_uncoded_thresholds_match_the_formula(cache):
    scenario = calibrated(target_ber=1e-3, max_bits_per_symbol=4).replace({"code.type": "none"})
    for entry in fmgsc_link.calibrate(scenario).itertuples():
        assert 0.3e-3 < theory.qam_ber(entry.bits_per_symbol, entry.threshold_db) < 1e-3


def test_a_table_serves_only_its_own_link(cache):
    scenario = calibrated(target_ber=1e-2, max_bits_per_symbol=1)
    assert fmgsc_link.calibrate(scenario).attrs["measured"] == 1
    (first,) = cache.iterdir()
    assert fmgsc_link.calibrate(scenario).attrs["measured"] == 0
    assert fmgsc_link.calibrate(scenario, fresh=True).attrs["measured"] == 1
    for key, value in {
        "adaptation.max_bits_per_symbol": 2,
        "adaptation.target_ber": 2e-2,
        "code.generators": ["5", "7"],
        "code.codeword_bits": 100,
        "code.interleaver": "random",
    }.items():
        found = fmgsc_link.calibrate(scenario, overrides={key: value})
        assert found.attrs["measured"] == 1, key
    shutil.copy(first, found.attrs["files"][0])  # The right name, but another link.
    assert fmgsc_link.calibrate(scenario, overrides={key: value}).attrs["measured"] == 1
    first.write_text(first.read_text()[:-20])
    with pytest.raises(FmgscError, match=f"{first.name}: damaged"):
        fmgsc_link.run(scenario)


def test_own_decoder_is_calibrated_anew(cache):
    class Hard(layers.ViterbiDecoder):
        def call(self, llr, frame):
            return super().call(llr / (abs(llr) + 1e-20), frame)

    overrides = {"snr_db": 10, "scheme": {"type": "sc-fde"}, "stop.realizations": 1}
    scenario = calibrated(target_ber=1e-3, max_bits_per_symbol=1).replace(overrides)
    soft, hard = (
        fmgsc_link.run(scenario, layers=own).calibration for own in ({}, {"decoder": Hard()})
    )
    assert hard["threshold_db"][0] - soft["threshold_db"][0] == pytest.approx(2, abs=0.7)


def test_a_table_of_format_1_opens():
    table = tables.Table.model_validate_json((DATA / "format-1" / "table.json").read_text())
    assert table.find("1/3", 2).threshold_db == pytest.approx(5, abs=0.3)


@pytest.mark.long
def test_calibrate_command_writes_the_table(tmp_path):
    done = fmgsc("calibrate", "quickstart", "--out", tmp_path)
    assert done.returncode == 0 and "Measured 0 of 12" in done.stdout
    (table,) = (json.loads(path.read_text()) for path in tmp_path.iterdir())
    assert table["format_version"] == 1
    assert np.all(np.diff([entry["threshold_db"] for entry in table["entries"]]) > 0)
