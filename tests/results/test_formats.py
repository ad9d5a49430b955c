"""What earlier releases stored opens whole, and only counts that were wrong are computed anew."""

import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import COUNTS, DATA, fmgsc

import fmgsc_link
from fmgsc_link import FmgscWarning, Results, Scenario


@pytest.mark.floors
def test_a_folder_of_format_1_opens(tmp_path):
    folder = shutil.copytree(DATA / "format-1" / "results", tmp_path / "results")
    stored, results = pd.read_csv(folder / "results.csv"), Results.load(folder)
    ends = [f"{name}_{end}" for name in ("ber", "bler", "throughput") for end in ("low", "high")]
    exact = stored.drop(columns=ends)
    pd.testing.assert_frame_equal(results.table[exact.columns], exact, check_dtype=False)
    for name in ends:  # Intervals of few draws are wider than format 1 made them.
        outwards = (results.table[name] - stored[name]) * (1 if "high" in name else -1)
        assert (outwards.dropna() > -1e-9).all(), name
    assert len(results.papr_ccdf()) and len(results.spectrum()) and len(results.calibration) == 12
    assert len(Scenario.load(DATA / "format-1" / "scenario.toml")) == len(stored)
    assert fmgsc("report", folder).returncode == 0
    assert (folder / "report.html").exists()


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*other settings")
def test_a_folder_of_format_1_runs_again_and_keeps_its_counts(tmp_path, computed):
    folder = shutil.copytree(DATA / "format-1" / "results", tmp_path / "results")
    before = Results.load(folder).table
    no_search = {"scheme[0].adaptation.margin_db": 0}
    after = fmgsc_link.run(
        DATA / "format-1" / "scenario.toml", out=folder, overrides=no_search
    ).table
    # Its SNR referred to the power before the amplifier.
    assert (after["sinr_measured_db"] != before["sinr_measured_db"]).all()
    assert Results.load(folder, run=1).table.equals(before)


@pytest.mark.filterwarnings("ignore:.*(other settings|channel_spacing)")
def test_a_folder_of_format_2_opens_and_only_counts_that_may_differ_are_computed_anew(
    tmp_path, computed, monkeypatch
):
    shutil.copytree(DATA / "format-2" / "tables", tmp_path / "tables")
    monkeypatch.setenv("FMGSC_CACHE", str(tmp_path))
    folder = shutil.copytree(DATA / "format-2" / "results", tmp_path / "results")
    stored, before = pd.read_csv(folder / "results.csv"), Results.load(folder).table
    pd.testing.assert_frame_equal(before[stored.columns], stored, check_dtype=False)
    after = fmgsc_link.run(DATA / "format-2" / "scenario.toml", out=folder).table
    right = ~before["scheme"].isin(["tones", "pilots", "radio", "amplifier", "clipping"])
    rounded = before["scheme"].isin(["plain", "slm", "companding"])
    after = after[before.columns]
    assert after[right & ~rounded].equals(before[right & ~rounded]) and sum(computed) == 8 * 8
    pd.testing.assert_frame_equal(after[rounded], before[rounded], rtol=1e-5)
    assert Results.load(folder, run=1).table.equals(before)
    merged = Results.load(shutil.copytree(DATA / "format-2" / "merged", tmp_path / "merged"))
    assert merged.table[COUNTS[2:]].to_numpy().tolist() == (
        pd.read_csv(DATA / "format-2" / "merged" / "results.csv")[COUNTS[2:]].to_numpy().tolist()
    )


@pytest.mark.filterwarnings("ignore:.*channel_spacing")
def test_counts_from_before_the_round_trip_are_not_pooled_with_new_ones(tmp_path):
    old = Results.load(shutil.copytree(DATA / "format-2" / "results", tmp_path / "results"))
    schemes = [x for x in old.scenario["scheme"] if x["label"] in ("slm", "gfdm")]
    new = fmgsc_link.run(Scenario(**old.scenario | {"scheme": schemes, "seed": 5}))
    with pytest.warns(FmgscWarning, match="'slm' may be of different links"):
        draws = old.merge([new]).table.groupby("scheme")["realizations"].max()
    assert draws[["slm (1)", "slm (2)", "gfdm"]].tolist() == [4, 4, 8]


@pytest.mark.filterwarnings("ignore:.*(other settings|channel_spacing|cyclic_prefix|audit of)")
def test_a_folder_of_format_3_opens_and_only_counts_that_were_wrong_are_computed_anew(
    tmp_path, computed, monkeypatch
):
    stored = shutil.copytree(DATA / "format-3", tmp_path / "stored")
    monkeypatch.setenv("FMGSC_CACHE", str(stored))
    for name in "merged", "results":
        table, before = pd.read_csv(stored / name / "results.csv"), Results.load(stored / name)
        # With HARQ, the interval of the throughput had been too wide.
        table = table.drop(columns=["throughput_low", "throughput_high"])
        pd.testing.assert_frame_equal(before.table[table.columns], table, check_dtype=False)
    after = fmgsc_link.run(stored / "results", out=stored / "results")
    pairs = zip(before.record.records, after.record.records, strict=True)
    reused = {old.label for old, new in pairs if old.plan.key == new.plan.key}
    assert reused == {
        *("plain", "pilots", "known pilots", "motion", "correlated", "streams", "short prefix"),
        *("slm", "impulses"),
    }
    rows = after.table["scheme"].isin(reused)
    assert after.table.loc[rows, before.table.columns].equals(before.table[rows])
    assert Results.load(stored / "results", run=1).table.equals(before.table)


@pytest.mark.parametrize(
    "path", sorted(DATA.glob("format-[23]/recordings/*-meta")), ids=lambda path: path.stem
)
def test_recordings_decode(path):
    recording = fmgsc_link.Recording.load(path)
    np.testing.assert_array_equal(recording.decode(), recording.bits)
