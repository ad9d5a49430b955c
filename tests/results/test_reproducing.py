"""A result folder runs again by itself, on another machine."""

import shutil
from fractions import Fraction

import numpy as np
import pytest
from helpers import fmgsc

import fmgsc_link as fl
from fmgsc_link._report import reproducing

STUDY = """
snr_db = {start = 10, stop = 20, step = 10}
measure = ["rate"]
channel = {model = "file", path = "../data/h.csv"}
stop = {realizations = 1}
scheme = [{type = "fmg-sc", grouping = "halves"}, {type = "ofdm"}]
"""
PLUGIN = """
import numpy as np, fmgsc_link
fmgsc_link.register("grouping", "halves", lambda snr: 1 + (snr > np.median(snr, 1, keepdims=True)))
"""


@pytest.mark.long
def test_a_folder_runs_where_its_inputs_are_gone(tmp_path):
    home = tmp_path / "home"
    for name, text in {
        "a/s.toml": STUDY,
        "data/h.csv": "re,im\n.8,0\n.3,-.5",
        "p.py": PLUGIN,
    }.items():
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        (home / name).write_text(text)
    options = ["--plugin", "p.py", "--set", "adaptation.gap_db=3", "--out", "out"]
    assert not fmgsc("run", "a/s.toml", *options, cwd=home).returncode
    shutil.move(home / "out", tmp_path / "sent")
    shutil.rmtree(home)
    refused = fmgsc("run", "sent", cwd=tmp_path)
    assert refused.returncode == 2 and "It needs your grouping 'halves'" in refused.stderr
    (source,) = (tmp_path / "sent").rglob("*.py.txt")
    assert source.read_text() == PLUGIN
    assert not fmgsc("run", "sent", "--plugin", source, "--out", "anew", cwd=tmp_path).returncode
    tables = [(tmp_path / name / "results.csv").read_text() for name in ("sent", "anew")]
    assert tables[0] == tables[1]


def small(**keys):
    return fl.Scenario(snr_db=10, measure=["rate"], stop={"realizations": 2}, **keys)


def test_a_function_is_never_taken_for_the_built_in_part_of_its_name(tmp_path, registry):
    def optimal(snr):
        return np.ones(snr.shape, int)

    first = fl.run(small(scheme={"type": "fmg-sc", "grouping": optimal}), out=tmp_path)
    assert "def optimal(snr)" in next(tmp_path.rglob("*.py.txt")).read_text()
    with pytest.raises(fl.FmgscError, match="It needs your grouping 'optimal_own'"):
        fl.run(tmp_path)
    fl.register("grouping", "optimal_own", optimal)
    assert fl.run(tmp_path).table.equals(first.table)


def test_what_was_given_to_run_is_needed_too(tmp_path):
    scenario = small(scheme={"type": "ofdm"}, channel=np.eye(2)).replace({"measure": ["papr"]})
    metrics = {"ones": lambda signals: np.ones(len(signals["taps"]))}
    fl.run(scenario, layers={"after:grid": np.conj}, metrics=metrics, out=tmp_path)
    with pytest.raises(fl.FmgscError, match=r"channel 'ndarray'.*metric 'ones'.*layer 'conjugate'"):
        fl.Scenario.load(tmp_path)
    assert (np.load(next(tmp_path.rglob("*.npy"))) == np.eye(2)).all()


def test_the_users_files_are_left_alone_and_large_ones_named(tmp_path, monkeypatch):
    (tmp_path / "scenario.toml").write_text("# mine")
    (tmp_path / "h.csv").write_text("re,im\n1,0\n0,1")
    monkeypatch.setattr(reproducing, "MOST_INPUT_BYTES", 4)
    with pytest.raises(fl.FmgscError, match=r"has no scenario.toml that a run wrote"):
        fl.run(tmp_path)
    channel = {"model": "file", "path": tmp_path / "h.csv", "normalize": "mean"}
    scenario = small(scheme={"type": "ofdm"}, channel=channel).replace({"stop.realizations": 1})
    first = fl.run(scenario, out=tmp_path)
    assert (tmp_path / "scenario.toml").read_text() == "# mine"
    assert fl.run(tmp_path).table.equals(first.table)
    (tmp_path / "h.csv").unlink()
    with pytest.raises(fl.FmgscError, match=r"It needs the file h.csv as channel.path"):
        fl.run(tmp_path)


@pytest.mark.long
def test_a_copy_of_a_stored_scenario_is_the_users_own(tmp_path):
    code = {"type": "ldpc", "rates": [Fraction(1, 2)]}
    fl.run(
        fl.Scenario(snr_db=10, measure=["rate"], code=code, scheme={"type": "ofdm"}),
        out=tmp_path / "a",
    )
    text = (tmp_path / "a" / "scenario.toml").read_text() + "# Mine\n"
    (tmp_path / "scenario.toml").write_text(text)
    assert fmgsc("run", "scenario.toml", cwd=tmp_path).returncode == 0
    assert (tmp_path / "scenario.toml").read_text() == text and (tmp_path / "results").is_dir()
