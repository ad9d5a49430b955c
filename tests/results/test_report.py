"""The command line, and what a run shows and writes."""

import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import fixed_link, fmgsc
from matplotlib.figure import Figure

import fmgsc_link
from fmgsc_link import FmgscError, plots

LABELS = ["<script>alert(1)</script>", r"$\broken{$", "_hidden", "[red]x[/red]", "=1+1", "../up"]


def axes():
    return Figure().add_subplot()


@pytest.mark.long
def test_a_run_is_quiet_and_labels_stay_text(tmp_path):
    text = "snr_db = [10, 20]\nstop.realizations = 5\n"
    text += "".join(
        f"[[scheme]]\ntype = 'sc-fde'\nlabel = {json.dumps(label)}\n" for label in LABELS
    )
    (tmp_path / "s.toml").write_text(text)
    done = fmgsc("run", "s.toml", "--set", "seed=3", "--workers", 1, cwd=tmp_path)
    folder = tmp_path / "results" / "s"
    assert (done.returncode, done.stderr) == (0, "")
    assert f"schemes ({'; '.join(LABELS)}) misses the target BER of 1e-06" in done.stdout
    for label in LABELS:
        assert re.search(re.escape(label) + r" +10 ", done.stdout)
    assert pd.read_csv(folder / "results.csv")["scheme"].unique().tolist() == [
        *LABELS[:4],
        "'=1+1",
        "../up",
    ]
    page = (folder / "report.html").read_text()
    assert "<script" not in page and "&lt;script&gt;" in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    names = [
        "throughput",
        "ber",
        "rate",
        "rate_quantized",
        "papr",
        "papr_ccdf",
        "tradeoff",
    ]
    figures = {path.name for path in folder.glob("*.p??")}
    assert figures == {f"{name}.{form}" for name in names for form in ("png", "pdf")}
    results = fmgsc_link.Results.load(folder)
    assert "<script" not in results._repr_html_() and results.scenario["seed"] == 3
    legend = results.plot_papr(axes()).get_legend()
    assert [(t.get_text(), t.get_parse_math()) for t in legend.get_texts()] == [
        (x, False) for x in LABELS
    ]


@pytest.mark.long
def test_bad_input_ends_with_status_2(tmp_path):
    for arguments, message in [
        (["run", "quickstrat"], "did you mean 'quickstart'?"),
        (
            ["check", "quickstart", "--set", "channel.decai=2"],
            "quickstart.toml: channel.decai: unknown key",
        ),
        (["check", "quickstart", "--set", "oops"], "key=value"),
        (["run", "paper-rate", "--workers", "0"], "workers must be 1"),
        (["report", "."], "not a result folder"),
    ]:
        done = fmgsc(*arguments, cwd=tmp_path)
        assert done.returncode == 2 and message in done.stderr and "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.long
def test_only_a_waveform_loads_tensorflow_and_importing_changes_nothing(tmp_path):
    program = """
import logging, os, random, sys, matplotlib, numpy
def state():
    return (random.getstate(), numpy.random.get_state()[1].tolist(), repr(matplotlib.rcParams),
            logging.root.level, logging.root.handlers[:], dict(os.environ))
before = state()
import fmgsc_link
assert "numba" not in sys.modules
fmgsc_link.run, fmgsc_link.plots, fmgsc_link.theory, fmgsc_link.group_subcarriers([1, 2], 10, 2)
assert state() == before
from fmgsc_link._cli import app
rates = "run paper-rate --out o --set snr_db=0 --set channel.model=tdl"
for command in ["--help", "list", "check mobility", rates, "report o"]:
    assert not app(command.split(), standalone_mode=False)
assert "tensorflow" not in sys.modules
"""
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "quickstart" in done.stdout and "84 points" in done.stdout


def test_a_point_without_errors_is_shown_as_a_bound():
    results = fmgsc_link.run(fixed_link([0, 30], 2, 3))
    ax, bound = results.plot_ber(axes()), results.table["ber_high"][1]
    assert next(
        line.get_xydata().tolist() for line in ax.get_lines() if line.get_marker() == "v"
    ) == [[30, bound]]
    assert np.isnan(ax.get_lines()[0].get_ydata()[1])
    assert f"<{bound:.1e}" in repr(results)
    assert results.summary()[0].startswith("SC-FDE misses the target BER of 1e-06 at 0 dB.")


def test_plots_draw_the_table():
    overrides = {"snr_db": [0, 20], "stop.realizations": 10, "scheme[1].groups": [1, 2, 4]}
    results = fmgsc_link.run("tradeoff", overrides=overrides)
    table, ax = results.table, axes()
    assert results.plot_rate(ax, x="groups", snr_db=20, scheme="FMG-SC") is ax
    rows = table[(table["scheme"] == "FMG-SC") & (table["snr_db"] == 20)]
    assert ax.get_lines()[0].get_xydata().tolist() == rows[["groups", "rate_gap"]].values.tolist()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Groups K", "Predicted rate (bit/s/Hz)")
    curve = results.plot_tradeoff(axes()).get_lines()[1]
    assert curve.get_xydata().tolist() == rows[["papr_mean_db", "rate_gap"]].values.tolist()
    ccdf = results.papr_ccdf().loc[rows.index[0]]
    assert 0.02 * ccdf["probability"].sum() == pytest.approx(rows["papr_mean_db"].iloc[0], abs=0.03)
    for cause, misuse in {
        "no values of 'ber'": lambda: results.plot_ber(ax),
        "no row has snr_db = 7": lambda: results.plot_rate(ax, snr_db=7),
        "needs an amplifier": results.spectrum,
    }.items():
        with pytest.raises(FmgscError, match=cause):
            misuse()


def test_signal_plots():
    ax = plots.groups([1, 10, 0.1j], [1, 2, 0], axes())
    assert {
        line.get_label(): line.get_xydata().round().tolist() for line in ax.get_lines()[1:]
    } == {
        "unused": [[2, -20]],
        "group 1": [[0, 0]],
        "group 2": [[1, 20]],
    }
    assert (
        plots.envelope([2, 0, 0, 0], 4, axes()).get_legend().get_texts()[0].get_text()
        == "peak, 6.0 dB"
    )
    assert plots.constellation([1 + 2j], axes()).get_lines()[0].get_xydata().tolist() == [[1, 2]]


def test_the_summary_says_when_bers_are_at_unequal_rates():
    def summary(*kinds):
        schemes = [{"type": kind} for kind in kinds]
        results = fmgsc_link.run(fixed_link(0, 4, 5, channel={}).replace({"scheme": schemes}))
        return " ".join(results.summary())

    assert "unequal rates: at 0 dB, FMG-SC K=2 sends 0." in summary("sc-fde", "fmg-sc")
    assert "unequal rates" not in summary("sc-fde", "ofdm")


def test_export_keeps_within_the_limits_of_sigmf(tmp_path):
    scenario = fixed_link(20, 2, 1, waveform__blocks=30, channel__carrier_frequency_hz=3e12)
    with pytest.warns(fmgsc_link.FmgscWarning, match="core:frequency"):
        (path,) = fmgsc_link.export(scenario, tmp_path)
    meta = json.loads(path.read_text())
    assert "core:frequency" not in meta["captures"][0]
    assert meta["global"]["fmgsc:carrier_frequency_hz"] == 3e12
    with pytest.raises(FmgscError, match="subcarrier_spacing_hz: the sample rate"):
        fmgsc_link.export(scenario, tmp_path, overrides={"waveform.subcarrier_spacing_hz": 1e10})
