"""Single draws, and joining runs."""

import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, fmgsc

import fmgsc_link as fl
from fmgsc_link import FmgscWarning, Results, Scenario

BASE = Scenario(
    snr_db=[10, 20],
    measure=["rate", "link"],
    waveform={"blocks": 64},
    stop={"realizations": 30, "max_bits": 0},
    scheme={"type": "ofdm"},
)


def run(out=None, **changes):
    return fl.run(BASE, out=out, overrides={k.replace("__", "."): v for k, v in changes.items()})


def test_draws_add_up_to_the_table(tmp_path):
    run(tmp_path, stop__realizations=10)
    results = run(tmp_path)
    draws, table = Results.load(tmp_path).draws, results.table
    assert draws.equals(results.draws) and draws["draw"].tolist() == 2 * list(range(30))
    points = draws.groupby(["scheme", "snr_db"])
    np.testing.assert_allclose(
        points[["rate_gap", "throughput"]].mean(), table[["rate_gap", "throughput"]]
    )
    assert points["bit_errors"].sum().tolist() == table["bit_errors"].tolist()
    snr = 10 * np.abs(fl.sample(BASE, 30, snr_db=10).response) ** 2
    expected = fl.theory.gap_rate(snr * fl.theory.water_filling(snr)).mean(axis=1)
    np.testing.assert_allclose(draws["rate_gap"][:30], expected)


def test_only_so_many_draws_are_kept():
    results = run(measure=["rate"], snr_db=0, stop={"realizations": 12_345}, waveform={})
    assert results.draws["draw"].tolist() == list(range(10_000))


def test_other_seeds_are_pooled_and_no_draw_counts_twice(tmp_path):
    first, short, other = (
        run(),
        run(stop__realizations=10),
        run(tmp_path / "b", seed=2, snr_db=[20, 30]),
    )
    merged = Results.merge([short, first, tmp_path / "b", first])
    assert merged.table["realizations"].tolist() == [30, 60, 30]
    assert (
        merged.table["bit_errors"][1] == first.table["bit_errors"][1] + other.table["bit_errors"][0]
    )
    assert (
        not merged.draws.duplicated(["snr_db", "seed", "draw"]).any() and len(merged.draws) == 120
    )
    pd.testing.assert_frame_equal(Results.merge([merged, other, first]).table, merged.table)
    pd.testing.assert_frame_equal(Results.merge([first, short]).table, first.table)


def test_other_links_stand_side_by_side():
    merged = Results.merge([run(), run(channel__decay=2, seed=2), run(scheme__type="sc-fde")])
    assert merged.table["scheme"].unique().tolist() == [
        "OFDM, decay=1.0",
        "OFDM, decay=2.0",
        "SC-FDE",
    ]
    swept = Results.merge([run(channel__decay=[2, 4]), run()]).table
    assert sorted(swept["decay"]) == [1, 1, 2, 2, 4, 4] and set(swept["scheme"]) == {"OFDM"}


def test_other_own_parts_are_never_pooled():
    def with_level(level, seed):
        scheme = {"type": "fmg-sc", "grouping": lambda snr: 1 + (snr > level), "label": "mine"}
        return run(scheme=scheme, seed=seed)

    assert Results.merge([with_level(9, 1), with_level(9, 2)]).table["realizations"].tolist() == [
        60,
        60,
    ]
    with pytest.warns(FmgscWarning, match="may be of different links"):
        apart = Results.merge([with_level(9, 1), with_level(20, 2)]).table
    assert apart["scheme"].unique().tolist() == ["mine (1)", "mine (2)"]


@pytest.mark.long
def test_the_command_merges_folders_of_any_format(tmp_path):
    old = shutil.copytree(DATA / "format-1" / "results", tmp_path / "old")
    scenario = Scenario.load(DATA / "format-1" / "scenario.toml")
    scenario = scenario.replace({"seed": 77, "adaptation.margin_db": 0})
    before = (old / "counts.sqlite").read_bytes()
    new = fl.run(scenario, out=tmp_path / "new")
    done = fmgsc("merge", old, tmp_path / "new", "--out", tmp_path / "both")
    assert done.returncode == 0, done.stderr
    both = Results.load(tmp_path / "both")
    # Links with an amplifier have been corrected since, so the old counts stay apart.
    bits = [*new.table["bits"], *Results.load(old).table["bits"]]
    assert sorted(both.table["bits"]) == sorted(bits)
    assert (tmp_path / "both" / "report.html").exists() and (
        old / "counts.sqlite"
    ).read_bytes() == before
    with pytest.warns(FmgscWarning, match="kept no single draws"):
        assert set(both.draws["seed"]) == {77}


def test_merging_on_results_includes_them():
    a, b = (
        fl.run(fl.Scenario(snr_db=0, measure=["rate"], scheme={"type": x}))
        for x in ("ofdm", "sc-fde")
    )
    for merged in a.merge(b), a.merge([b]), a.merge([a, b]):
        assert merged.table["scheme"].tolist() == ["OFDM", "SC-FDE"]
        assert merged.table["realizations"].tolist() == [a.table["realizations"][0]] * 2
