"""The SNR that a level needs, gains, and comparisons at equal and at unequal rates."""

import warnings

import numpy as np
import pytest
from helpers import coverage, fixed_link, fmgsc
from scipy import stats

import fmgsc_link as fl

UNCODED = {"code__type": "none"}


def flat_snr_db(ber):
    return 20 * np.log10(stats.norm.isf(ber))


def rayleigh_snr_db(ber):
    return 10 * np.log10(2 / (1 / (1 - 2 * ber) ** 2 - 1))


@pytest.fixture(scope="module")
def flat():
    return fl.run(fixed_link([4, 6, 8, 10, 12], 2, 40, **UNCODED))


def test_flat_qpsk_meets_its_closed_form(flat):
    for ber in 3e-2, 1e-2, 1e-3, 1e-4:
        (found,) = flat.required_snr("ber", ber).itertuples()
        assert found.snr_db_low < flat_snr_db(ber) < found.snr_db_high < found.snr_db_low + 0.45
        assert found.snr_db == pytest.approx(flat_snr_db(ber), abs=0.08)


def test_rayleigh_qpsk_meets_its_closed_form():
    keys = {"channel__model": "rayleigh", "waveform__blocks": 8}
    results = fl.run(fixed_link([10, 15, 20, 25], 2, 20_000, **keys, **UNCODED))
    (found,) = results.required_snr("ber", 1e-2).itertuples()
    assert found.snr_db_low < rayleigh_snr_db(1e-2) < found.snr_db_high < found.snr_db_low + 0.7


def test_nothing_is_extrapolated(flat):
    for level, advice in (1e-7, "above 12 dB, such as 14 and 16"), (0.2, "below 4 dB"):
        with pytest.warns(fl.FmgscWarning, match=f"does not cross .* add SNRs {advice}"):
            assert flat.required_snr("ber", level).filter(like="snr_db").isna().all(axis=None)
    clean = fl.run(fixed_link([8, 20], 2, 2, **UNCODED))
    with pytest.warns(fl.FmgscWarning, match="no errors at 20 dB; add SNRs between 8 and 20"):
        assert clean.required_snr("ber", 1e-4)["snr_db"].isna().all()
    for y, level in ("ber", 0), ("ber", [0.1]), ("nothing", 1), ("stop_reason", 1):
        with pytest.raises(fl.FmgscError):
            flat.required_snr(y, level)


def test_a_wide_step_widens_the_interval():
    results = fl.run(fixed_link([2, 12], 2, 40, **UNCODED))
    with pytest.warns(fl.FmgscWarning, match="wide step"):
        (found,) = results.required_snr("ber", 1e-2).itertuples()
    assert found.snr_db_low < flat_snr_db(1e-2) < found.snr_db_high


def test_a_gap_is_gained_to_the_decibel():
    schemes = [{"type": "ofdm", "label": str(x), "adaptation": {"gap_db": x}} for x in (6, 3.5)]
    keys = {"measure": ["rate"], "channel": {"decay": [1, 3]}, "stop": {"realizations": 300}}
    results = fl.run(fl.Scenario(snr_db=[8, 10, 12, 14, 16, 18, 20], scheme=schemes, **keys))
    table = results.required_snr("rate_gap", 2.5, baseline="6")
    ends = [f"{name}{end}" for name in ("snr_db", "gain_db") for end in ("", "_low", "_high")]
    assert list(table) == ["scheme", "decay", *ends]
    assert table["gain_db"].to_numpy() == pytest.approx([0, 0, 2.5, 2.5], abs=0.01)
    assert (table["gain_db_high"] - table["gain_db_low"]).max() < 0.15  # The draws are shared.
    assert (table["snr_db_high"] - table["snr_db_low"]).min() > 0.3
    latex = results.to_latex(table)
    assert "3.5 & $3$ & $" in latex and "$2.50$ & $2." in latex and r"95\% interval" in latex


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::fmgsc_link.FmgscWarning")
@pytest.mark.parametrize("y", ["ber", "bler", "throughput"])
def test_intervals_on_a_gain_cover(y, gains):
    level = {"ber": 1e-2, "bler": 0.3, "throughput": 1.4}[y]
    table = gains.required_snr(y, level, baseline="OFDM").query("scheme == 'SC-FDE'")
    for column in "gain_db", "snr_db":
        share = coverage(table, column, table[column].mean())
        print(y, column, share, (table[f"{column}_high"] - table[f"{column}_low"]).median())
        assert share >= 0.92


@pytest.fixture(scope="module")
def gains():
    keys = {"channel": {}, "waveform__blocks": 16, "seed": list(range(200)), **UNCODED}
    scenario = fixed_link(list(range(8, 36, 3)), 2, 300, **keys)
    return fl.run(scenario.replace({"scheme": [{"type": "ofdm"}, {"type": "sc-fde"}]}))


@pytest.mark.long
def test_the_run_finds_the_crossing_itself(tmp_path):
    scenario = fixed_link(0, 2, 20, required_snr={"ber": [1e-2, 1e-4], "search": True}, **UNCODED)
    results = fl.run(scenario, out=tmp_path)
    assert results.table["snr_db"].is_monotonic_increasing
    for ber in 1e-2, 1e-4:
        (found,) = results.required_snr("ber", ber).itertuples()
        assert found.snr_db_low < flat_snr_db(ber) < found.snr_db_high < found.snr_db_low + 0.5
    assert "SNR needed for a BER of 0.0001" in (tmp_path / "report.html").read_text()
    shown = fmgsc("run", tmp_path).stdout
    assert "All draws were stored already" in shown
    assert f"{found.snr_db_low:.2f} to {found.snr_db_high:.2f}" in shown
    assert not (tmp_path / "earlier").exists()


@pytest.mark.long
def test_the_report_says_when_its_table_leaves_a_curve_out(tmp_path):
    schemes = [{"type": "sc-fde"}, {"type": "ofdm", "adaptation": {"bits_per_symbol": 4}}]
    scenario = fixed_link([4, 6, 8], 2, 4, adaptation__target_ber=3e-2, **UNCODED)

    def report(keys):
        fl.run(scenario.replace(keys), out=tmp_path)
        return (tmp_path / "report.html").read_text()

    whole = report({})
    assert "SNR needed for a BER of 0.03" in whole and "no such SNR" not in whole
    assert "no such SNR for 1 of the 2 curves; ber = 0.03 under" in report({"scheme": schemes})
    assert "does not cross ber = 0.03" in report({"scheme": schemes, "required_snr.ber": 3e-2})


def test_eb_n0_is_an_axis_too():
    keys = {"ebno_db": 2, "snr_db": None, "required_snr": {"ber": 1e-3, "search": True}}
    results = fl.run(fixed_link(0, 2, 20, **UNCODED).replace(keys))
    (found,) = results.required_snr("ber", 1e-3).itertuples()
    assert found.snr_db == pytest.approx(flat_snr_db(1e-3), abs=0.1)
    assert found.snr_db - found.ebno_db == pytest.approx(10 * np.log10(2))


def test_snrs_past_the_floor_are_skipped():
    results = fl.run(fixed_link([14, 6, 8, 10, 12], 2, 5, stop__floor=2e-3, **UNCODED))
    assert results.table["snr_db"].tolist() == [6, 8, 10] and results.complete
    assert "so it was not run at 12, 14 dB" in " ".join(results.summary())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"required_snr": {"search": True}}, "required_snr.search: has no effect"),
        ({"required_snr": {"ber": 2}}, "required_snr.ber: must be numbers above 0 and below 1"),
        ({"required_snr": {"ber": 0.1, "baseline": "x"}}, "required_snr.baseline: no scheme 'x'"),
        ({"stop.floor": 1e-3, "adaptation": {}}, "stop.floor: has no effect"),
        ({"stop.precision": 0.1}, "stop.precision: has no effect with stop.max_bits = 0"),
        ({"stop": {"precision": 0.1, "precision_of": "gmi"}}, "stop.precision_of: must be one of"),
        ({"adaptation": {"rule": "fixed-rate", "rate": 2.1}}, "adaptation.rate: .* 2 or 2.333"),
        ({"adaptation": {"rule": "fixed-rate", "rate": 5}}, "adaptation.rate: .* only 4"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(fl.FmgscError, match=message):
        fixed_link(0, 2, 1).replace(keys)


def test_a_precision_is_reached_and_no_more(tmp_path):
    keys = {"channel": {}, "waveform__blocks": 16, **UNCODED}
    scenario = fixed_link(15, 2, 1, stop={"realizations": 10, "precision": 0.05}, **keys)
    results = fl.run(scenario, out=tmp_path)
    (found,) = results.table.itertuples()
    assert found.stop_reason == "precision" and 1.02 < found.ber_high / found.ber <= 1.05
    assert fl.Results.load(tmp_path).table.equals(fl.run(scenario, workers=1).table)
    cut_short = fl.run(scenario.replace({"stop.max_bits": 1e4}))
    assert "stop.precision was not reached" in " ".join(cut_short.summary())
    rates = fl.run(scenario.replace({"measure": ["rate"], "waveform": {}, "stop.precision": 0.01}))
    assert 1.004 < (rates.table["rate_gap_high"] / rates.table["rate_gap"])[0] <= 1.01


def test_unequal_rates_are_said_wherever_error_rates_are_compared():
    schemes = [{"type": "sc-fde"}, {"type": "fmg-sc", "groups": 1}]
    scenario = fixed_link([-3, 3, 9, 15, 21], 2, 100, channel={}, **UNCODED)
    results = fl.run(scenario.replace({"scheme": schemes}))
    with pytest.warns(fl.FmgscWarning) as caught:
        table = results.required_snr("ber", 1e-2, "SC-FDE")
    assert any("the gain is at unequal rates" in str(x.message) for x in caught)
    with pytest.warns(fl.FmgscWarning, match="unequal rates"):
        results.compare("SC-FDE", "ber")
    assert "unequal rates" in results.to_latex(table) and "unequal rates" in results.to_latex("ber")
    assert "unequal rates" in results.plot_ber().get_legend().get_texts()[-1].get_text()
    assert "unequal" not in results.to_latex("throughput")


@pytest.mark.parametrize(
    "scheme",
    [
        {"type": "sc-fde"},
        {"type": "fmg-sc", "groups": 1},
        {"type": "fmg-sc", "groups": 3, "power": "optimal"},
        {"type": "ofdm"},
        {"type": "gfdm", "subsymbols": 4},
    ],
    ids=str,
)
def test_a_fixed_rate_is_sent_on_every_draw(scheme):
    keys = {"measure": ["rate"], "stop": {"realizations": 200}}
    rule = {"rule": "fixed-rate", "rate": 2}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        results = fl.run(fl.Scenario(snr_db=[-10, 30], adaptation=rule, scheme=scheme, **keys))
    sent = results.draws["rate_sent"]
    assert sent.min() >= 2 - 1e-9 and sent.max() < 2.15 and sent.mean() < 2.04


def test_a_fixed_rate_has_the_most_margin():
    """For one group: against every number of subcarriers, with every order."""
    keys = {"adaptation": {"rule": "fixed-rate", "rate": 1.5}, "measure": ["rate"]}
    scenario = fl.Scenario(snr_db=0, scheme={"type": "fmg-sc", "groups": 1}, **keys)
    needs = 10 ** (fl.calibrate(scenario)["threshold_db"].to_numpy() / 10)
    drawn = fl.sample(scenario, draws=6)
    levels = 10 ** np.arange(0, 5, 0.002)

    def snr_db_for(gains, order):
        sinr = fl.theory.mmse_sinr(np.outer(levels, gains) * 64 / len(gains))
        return 10 * np.log10(levels[np.argmax(sinr >= needs[order - 1])])

    for response, orders in zip(drawn.response, drawn.allocation.bits_per_symbol, strict=True):
        gains = np.abs(response) ** 2
        options = [(used, b) for used in range(1, 65) for b in range(1, 13) if used * b >= 288]
        best = min(snr_db_for(np.sort(gains)[-used:], b) for used, b in options)
        assert snr_db_for(gains[orders > 0], orders.max()) <= best + 0.05
