"""Importance sampling, against closed forms, plain draws and the reference values."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, Scale, coverage, row, within_sigmas
from scipy import integrate, special, stats
from scipy.special import comb

import fmgsc_link as fl
from fmgsc_link._channels.importance.proposal import Families, Proposal, Tilted
from fmgsc_link.parts import ChannelProcess

RARE = pd.read_csv(DATA / "rare.csv")
UNCODED = {"code": {"type": "none"}}


def weighted(snr_db, scheme="sc-fde", **keys):
    return fl.Scenario(
        snr_db=snr_db,
        measure=["link"],
        channel={"sampling": "importance"},
        adaptation={"rule": "fixed", "bits_per_symbol": 2},
        stop={"precision": 0.2},
        scheme={"type": scheme},
    ).replace({key.replace("__", "."): value for key, value in keys.items()})


def draws_only(count):
    return {"stop": {"realizations": count, "max_bits": 0}}


def combined_ber(snr_db, antennas):
    """QPSK with maximum-ratio combining on flat Rayleigh fading, as in Proakis."""
    mu = np.sqrt(1 / (1 + 2 * 10 ** (-snr_db / 10)))
    k = np.arange(antennas)
    return ((1 - mu) / 2) ** antennas * (comb(antennas - 1 + k, k) * ((1 + mu) / 2) ** k).sum()


def test_the_closed_form_has_the_reference_values():
    assert combined_ber(40, 2) == pytest.approx(7.498e-9, rel=1e-3)
    assert combined_ber(25, 4) == pytest.approx(2.138e-10, rel=1e-3)
    assert fl.theory.rayleigh_qam_ber(2, 25, antennas=4) == pytest.approx(2.138e-10, rel=1e-3)


@pytest.mark.parametrize(("antennas", "snr_db"), [(1, 60), (2, 40), (4, 25)])
def test_low_error_rates_meet_the_closed_form(antennas, snr_db):
    keys = {"channel__model": "rayleigh", "channel__receive_antennas": antennas}
    result = row(weighted(snr_db, "ofdm", stop__precision=0.1, **keys, **UNCODED))
    assert result.stop_reason == "precision" and result.ber_high <= 1.1 * result.ber
    assert within_sigmas(result, combined_ber(snr_db, antennas))
    assert result.bit_errors / result.bits > 1000 * result.ber  # The counts are as they fell.


def test_a_line_of_sight_is_cancelled_as_often_as_rice_says():
    k, snr = 10.0, 1e3
    gain = stats.ncx2(2, 2 * k, scale=0.5 / (1 + k))
    truth = integrate.quad(lambda g: gain.pdf(g) * stats.norm.sf(np.sqrt(snr * g)), 0, 0.2)[0]
    keys = {"channel__model": "rayleigh", "channel__k_factor_db": 10}
    assert within_sigmas(row(weighted(30, "ofdm", **keys, **UNCODED)), truth)


@pytest.mark.parametrize(
    "keys",
    [
        {"channel__model": "profile", "channel__profile": "eva", "waveform__cyclic_prefix": 20},
        {"waveform__subcarriers": 1024, "waveform__used_subcarriers": 600},
    ],
    ids=["profile", "guards"],
)
@pytest.mark.long
def test_each_subcarrier_of_ofdm_fades_as_rayleigh_says(keys):
    scenario = weighted(35, "ofdm", channel__receive_antennas=2, **keys, **UNCODED)
    setup = scenario.points[0].setup
    spectrum = np.abs(np.fft.fft(setup.channel.rayleigh.paths, setup.subcarriers)) ** 2
    gains_db = 10 * np.log10(spectrum.sum(axis=0)[setup.band])
    assert within_sigmas(row(scenario), np.mean([combined_ber(35 + x, 2) for x in gains_db]))


@pytest.mark.parametrize(("receive", "transmit", "rho"), [(1, 1, 0), (3, 1, 0.8), (2, 2, 0.6)])
@pytest.mark.long
def test_weights_undo_any_tilt(receive, transmit, rho):
    """With a line of sight, the weighted draws have the true powers, now and a while later."""
    keys = {"channel__k_factor_db": 3, "channel__taps": 3, "channel__receive_antennas": receive}
    keys |= {"channel__transmit_antennas": transmit, "channel__antenna_correlation": rho}
    keys |= {"channel__doppler_hz": 100, "adaptation__feedback_delay_ms": 1}
    setup = weighted(15, **keys).points[0].setup
    families = Families.of(setup)
    count, draws = len(families.listed), 4000
    source = Tilted(Proposal(families, np.full(count, 1 / count)), "")
    process = ChannelProcess(source, 5, 0, draws)
    weights = process.weights
    assert weights.max() <= 8 and (abs(process.taps) ** 2).sum(axis=-1).mean() < 0.95
    now, known = (x.reshape(draws, -1, 3) for x in (process.taps, process.known_taps))
    profile = setup.channel.power_profile
    terms = [np.ones(draws), *(abs(now) ** 2).mean(axis=1).T, *(abs(known) ** 2).mean(axis=1).T]
    truth = [1, *profile, *profile]
    # The second tap has no line of sight.
    terms += [(now[:, 0, 1] * x.conj()).real for x in (known[:, 0, 1], now[:, -1, 1])]
    truth += [profile[1] * special.j0(0.2 * np.pi), profile[1] * rho ** (receive + transmit - 2)]
    terms = weights * np.array(terms)
    assert (abs(terms.mean(axis=1) - truth) < 4 * stats.sem(terms, axis=1)).all()


def test_the_coded_reference_at_20_db():
    result = row(weighted(20))
    assert abs(result.ber - 1.51e-7) < result.ber_high - result.ber_low
    assert result.realizations < 30_000


@pytest.mark.long
@pytest.mark.parametrize("case", list(RARE.itertuples()), ids=lambda x: f"{x.code} {x.snr_db}")
def test_the_reference_values(case):
    code = {"type": "ldpc", "rates": ["1/2"]} if "ldpc" in case.code else {}
    keys = {"adaptation__bits_per_symbol": case.bits_per_symbol, "stop__precision": 0.1}
    result = row(weighted(case.snr_db, code=code, **keys))._asdict()
    for y in "ber", "bler":
        truth = getattr(case, y)
        reach = 1.96 * truth * getattr(case, f"{y}_relative_error")
        assert result[f"{y}_low"] - reach <= truth <= result[f"{y}_high"] + reach


@pytest.mark.long
@pytest.mark.parametrize(
    ("scenario", "truth"),
    [
        (lambda: weighted(20), None),
        (lambda: weighted(32, **UNCODED), None),
        (
            lambda: weighted(
                40, "ofdm", channel__model="rayleigh", channel__receive_antennas=2, **UNCODED
            ),
            combined_ber(40, 2),
        ),
    ],
    ids=["coded", "uncoded SC-FDE", "two antennas"],
)
@pytest.mark.filterwarnings("ignore:with importance sampling")
def test_intervals_cover(scenario, truth):
    table = fl.run(scenario().replace({"seed": list(range(200)), **draws_only(2000)})).table
    for y, value in ("ber", truth or table["ber"].mean()), ("bler", table["bler"].mean()):
        print(y, value, coverage(table, y, value), (table[f"{y}_high"] / table[y]).median())
        assert coverage(table, y, value) >= 0.92


@pytest.mark.long
@pytest.mark.parametrize(
    "keys",
    [
        {"scheme": "fmg-sc", "waveform__blocks": 96, "measure": ["rate", "papr", "link"]},
        {"channel__speed_kmh": 60, "channel__time_varying": True, "waveform__blocks": 50},
        {"channel__speed_kmh": 10, "adaptation": {"feedback_delay_ms": 2}, "waveform__blocks": 48},
        {
            "estimation__method": "ls",
            "waveform__blocks": 50,
            "channel__receive_antennas": 2,
            "snr_db": 5,
        },
        {"scheme__layers": {"after:faded": Scale(0.7)}, "waveform__blocks": 50},
    ],
    ids=["groups", "motion", "stale", "pilots", "layer"],
)
@pytest.mark.filterwarnings("ignore::fmgsc_link.FmgscWarning")
def test_all_columns_agree_with_plain_draws(keys):
    scenario = weighted(**{"snr_db": 10} | keys | draws_only(6000))
    tilted, plain = (
        fl.run(scenario),
        fl.run(scenario.replace({"channel.sampling": None, "seed": 2})),
    )
    a, b = tilted.table.iloc[0], plain.table.iloc[0]
    for y in (name[:-4] for name in a.dropna().index if name.endswith("_low")):
        widths = [x[f"{y}_high"] - x[f"{y}_low"] for x in (a, b)]
        assert abs(a[y] - b[y]) <= np.hypot(*widths) + 1e-9, y
    for y in a.dropna().index.intersection(["sinr_measured_db", "papr_mean_db", "papr_tail_db"]):
        assert a[y] == pytest.approx(b[y], abs=0.3), y


@pytest.mark.long
def test_draws_compare_merge_and_resume_respect_the_weights(tmp_path):
    schemes = [{"type": "sc-fde", "receiver": {"equalizer": name}} for name in ("mmse", "zf")]
    scenario = weighted(16, **draws_only(1500)).replace({"scheme": schemes})
    fl.run(scenario.replace(draws_only(700)), out=tmp_path, workers=1)
    results = fl.run(scenario, out=tmp_path)
    table = results.table
    pd.testing.assert_frame_equal(table, fl.run(scenario).table)
    draws = results.draws.loc[0]
    assert draws["bit_errors"].sum() == table["bit_errors"][0]
    for y in "ber", "throughput":
        assert np.average(draws[y], weights=draws["weight"]) == pytest.approx(table[y][0])
        lead = results.compare("SC-FDE, mmse", y)["difference"][1]
        assert lead == pytest.approx(table[y][1] - table[y][0])
    outage = results.plot_outage(0.3).get_lines()[0].get_ydata()[0]
    assert outage == pytest.approx(np.average(draws["throughput"] < 0.3, weights=draws["weight"]))
    x, share = results.plot_cdf().get_lines()[0].get_data()
    assert share[x < 0.3].max() == pytest.approx(outage)
    other = fl.run(scenario.replace({"seed": 2}))
    pooled = results.merge(other).table
    assert (pooled["realizations"] == 3000).all()
    assert min(table["ber"][0], other.table["ber"][0]) < pooled["ber"][0]
    assert pooled["ber"][0] < max(table["ber"][0], other.table["ber"][0])


def test_few_weights_are_warned_of():
    with pytest.warns(fl.FmgscWarning, match="fewer than 10 draws hold"):
        results = fl.run(weighted(26, **draws_only(60)))
    assert "fewer than 10 draws hold" in " ".join(results.summary())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fl.run(weighted(14))


def test_an_unknown_density_is_refused():
    with pytest.raises(fl.FmgscError, match=r"channel.sampling: .*a built-in fading model"):
        weighted(10, channel__model=lambda rng: rng.normal(size=2))
    with pytest.raises(fl.FmgscError, match=r"channel.sampling: .* at most 64 paths"):
        weighted(10, channel__taps=65, waveform__cyclic_prefix=64)


def test_draws_are_short_only_where_that_changes_nothing():
    def blocks(**keys):
        return weighted(10, **keys).points[0].setup.blocks

    assert blocks() < blocks(channel__sampling=None) / 5
    for keys in {"scheme": "fmg-sc"}, {"estimation__method": "ls"}:
        assert blocks(**keys) == blocks(channel__sampling=None, **keys)


def test_a_changed_profile_file_is_not_answered_with_the_old_counts(tmp_path):
    def ber(profile, out):
        (tmp_path / "profile.csv").write_text(profile)
        keys = {"model": "file", "path": tmp_path / "profile.csv", "columns": "profile-db"}
        scenario = weighted(10, **UNCODED, **draws_only(64), waveform__blocks=32)
        scenario = scenario.replace({"channel": keys | {"sampling": "importance"}})
        return row(scenario, out=out).ber

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fl.FmgscWarning)
        flat = ber("0\n-30\n-30\n", tmp_path / "out")
        assert flat != ber("0\n0\n0\n", tmp_path / "out") == ber("0\n0\n0\n", None)


@pytest.mark.filterwarnings("ignore::fmgsc_link.FmgscWarning")
def test_prediction_has_the_same_error_and_ber_with_and_without_weights():
    adaptation = {"rule": "gap", "feedback_delay_ms": 2, "soundings": 4}
    scenario = weighted(12, "ofdm", **UNCODED, **draws_only(3000), waveform__blocks=32)
    scenario = scenario.replace({"adaptation": adaptation, "channel.speed_kmh": 30})
    tilted, plain = row(scenario), row(scenario.replace({"channel.sampling": None}))
    assert tilted.ber_low < plain.ber_high and plain.ber_low < tilted.ber_high
    assert tilted.prediction_error_db_low < plain.prediction_error_db_high
    assert plain.prediction_error_db_low < tilted.prediction_error_db_high
