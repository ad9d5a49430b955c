"""What a new user meets first: the short answer, Eb/N0, and figures for a paper."""

import re

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import fixed_link, fmgsc

import fmgsc_link as fl
from fmgsc_link import FmgscError, Scenario, theory


@pytest.fixture(scope="module")
def fading():
    schemes = [{"type": "sc-fde"}, {"type": "ofdm", "label": "A & B"}]
    stop = {"realizations": 200, "max_bits": 0}
    return fl.run(Scenario(snr_db=[0, 10], waveform={"blocks": 64}, stop=stop, scheme=schemes))


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.mark.long
def test_the_quick_start_is_short(tmp_path):
    few = ["--set", "stop={realizations=4, max_bits=0}"]
    lines = fmgsc("run", "quickstart", *few, cwd=tmp_path).stdout.splitlines()
    assert len(lines) <= 35 and max(map(len, lines)) <= 100 and "Predicted / delivered" in lines[0]
    story = r"FMG-SC K=2, calibrated delivers .* dB less SNR than SC-FDE, and .* dB more than OFDM"
    assert re.search(story, " ".join(lines)) and lines[2].split()[-1] == "PAPR"
    page = (tmp_path / "results/quickstart/report.html").read_text()
    assert page.index("At 20 dB") < page.index("<figcaption>") < page.index('<h2 id="notes">')
    assert b"/Type3" not in (tmp_path / "results/quickstart/ber.pdf").read_bytes()
    assert (
        len(fmgsc("report", "results/quickstart", "--full", cwd=tmp_path).stdout.splitlines()) > 56
    )


def test_a_new_scenario_is_valid_and_overwrites_nothing(tmp_path):
    assert not fmgsc("new", cwd=tmp_path).returncode
    text = (tmp_path / "study.toml").read_text()
    assert "exists already" in fmgsc("new", cwd=tmp_path).stderr
    (tmp_path / "all.toml").write_text(re.sub(r"(?m)^# (?=\[|\w+ = )", "", text))
    assert (
        not Scenario.load(tmp_path / "study.toml").warnings
        and len(Scenario.load(tmp_path / "all.toml")) == 12
    )


def test_eb_n0_and_its_closed_form():
    scenario = fixed_link(0, 4, 5, code__type="none").replace({"ebno_db": [2, 6]})
    results = fl.run(scenario)
    assert results.table["snr_db"].tolist() == pytest.approx([8.0206, 12.0206], abs=1e-4)
    ax = results.plot_ber()
    (line,) = (x for x in ax.get_lines() if x.get_label() == "closed form")
    np.testing.assert_allclose(
        line.get_ydata(), theory.qam_ber(4, line.get_xdata() + 6.0206), rtol=1e-4
    )
    assert ax.get_xlabel() == "Eb/N0 (dB)" and ax.get_ylim()[0] > 1e-3  # The target is not shown.
    turned = fl.run(scenario.replace({"oscillator.frequency_offset_hz": 999})).plot_ber()
    assert "closed form" not in [x.get_label() for x in turned.get_lines()]
    with pytest.raises(FmgscError, match=r"ebno_db: needs adaptation\.rule"):
        scenario.replace({"adaptation": {"rule": "gap"}})


def test_distributions_and_differences(fading):
    rates = fading.draws.query("scheme == 'SC-FDE' and snr_db == 10")["rate_gap"]
    x, y = fading.plot_cdf("rate_gap").get_lines()[0].get_data()
    assert list(x) == sorted(rates) and list(y) == pytest.approx(np.arange(1, 201) / 200)
    assert fading.plot_outage(1, y="rate_gap").get_lines()[0].get_ydata()[1] == (rates < 1).mean()
    lead, table = fading.compare("SC-FDE", "rate_gap").iloc[3], fading.table
    assert lead["difference"] == pytest.approx(table["rate_gap"][3] - table["rate_gap"][1])
    assert (
        lead["difference_high"] - lead["difference"]
        < (table["rate_gap_high"] - table["rate_gap"])[3] / 2
    )


def test_style_and_legends(fading, tmp_path):
    with mpl.rc_context({"lines.linewidth": 3, "axes.prop_cycle": mpl.cycler(color="rg")}):
        ax = fading.plot_rate()
    assert [(x.get_color(), x.get_linewidth()) for x in ax.get_lines()] == [("r", 3), ("g", 3)]
    fading.plot_rate(ax, color="k", ls=":")
    assert len(ax.get_legend().get_texts()) == 4 and ax.get_lines()[-1].get_color() == "k"
    assert (
        fading.plot_rate(scheme="A & B").get_lines()[0].get_marker()
        == ax.get_lines()[1].get_marker()
    )
    with fl.plots.journal_column():
        figure = fading.plot_throughput().figure
    figure.savefig(tmp_path / "a.pdf")
    assert figure.get_figwidth() == 3.5 and b"/Type3" not in (tmp_path / "a.pdf").read_bytes()
    assert "Throughput" in fading.plot_tradeoff().get_ylabel()


def test_latex_and_html(fading):
    text = fading.to_latex()
    assert f"A \\& B & ${fading.table['throughput'][2]:.2f}$ & " in text and "\\toprule" in text
    assert "\\times 10^{-" in fading.to_latex("ber")
    assert "A &amp; B" in Scenario(**fading.scenario)._repr_html_()


def test_in_a_journal_column_the_legend_covers_no_data(fading):
    with fl.plots.journal_column():
        ax = fading.plot_throughput()
    ax.figure.canvas.draw()
    legend = ax.get_legend().get_window_extent()
    assert not legend.overlaps(ax.bbox) and not legend.overlaps(ax.xaxis.label.get_window_extent())
    assert min(legend.x0, legend.y0) >= 0 and legend.x1 <= ax.figure.bbox.x1


@pytest.mark.parametrize("name", ["scrambler", "channel.beamforming", "code.polar", "oscilloscope"])
def test_a_key_that_we_lack_gets_no_hint(name):
    with pytest.raises(FmgscError, match="unknown key; the keys here are"):
        fixed_link(0, 2, 1).replace({name: 1})


@pytest.mark.parametrize(
    ("keys", "hint"),
    [
        ({"scheme": {"type": "fmg-sc", "K": 2}}, "did you mean 'groups'"),
        ({"channel.tx_antennas": 2}, "did you mean 'transmit_antennas'"),
        ({"channel": {"model": "tdl", "profile": "EVA"}}, 'with channel.model = "profile"'),
    ],
)
def test_the_fields_words_lead_to_our_keys(keys, hint):
    with pytest.raises(FmgscError, match=hint):
        fixed_link(0, 2, 4).replace(keys)


def test_a_missing_column_says_how_to_get_it():
    results = fl.run(fixed_link(30, 2, 2, measure=["link"]))
    with pytest.raises(FmgscError, match='need "papr" in measure'):
        results.plot_papr()
    with pytest.raises(FmgscError, match="did you mean 'ber'"):
        results.plot("BER")
    with pytest.warns(fl.FmgscWarning, match="too few draws to show ber = 1e-09; run more"):
        results.required_snr("ber", 1e-9)


def test_a_faulty_estimator_is_named_first():
    def short(raw, noise):
        return raw[..., :10], noise

    with pytest.raises(FmgscError, match=r"^the estimator 'short' must return"):
        fl.run(fixed_link(10, 2, 2, estimation__method=short))


def test_latex_tells_small_swept_values_apart():
    keys = {"snr_db": [0, 5], "measure": ["rate"], "noise": {"impulse_probability": [1e-8, 1e-7]}}
    scenario = fl.Scenario(**keys, stop={"realizations": 2}, scheme={"type": "ofdm"})
    text = fl.run(scenario).to_latex("rate_gap")
    assert "1e-08" in text and "1e-07" in text
