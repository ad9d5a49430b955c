"""Pilots in the grid, LMMSE, HARQ, the outer loop, and 3GPP's requirements."""

from typing import ClassVar

import numpy as np
import pytest
from helpers import fixed_link, row, within_sigmas
from scipy import stats
from scipy.special import j0

import fmgsc_link as fl

UNCODED = {"code__type": "none"}
LDPC = {"code": {"type": "ldpc", "rates": ["3/4"]}}


def estimates(draws, snr_db, **keys):
    """The squared error and its claimed variance, as means over the draws."""
    scenario = fixed_link(snr_db, 2, 1, "ofdm", **{"channel": {}} | keys, **UNCODED)
    drawn = fl.sample(scenario, draws)
    signals = drawn.link(drawn.inputs, outputs=["estimate", "estimate_variance"])
    error = (
        np.abs(signals["estimate"].numpy().reshape(draws, -1, 64) - drawn.response[:, None]) ** 2
    )
    return error.mean(), signals["estimate_variance"].numpy().mean()


@pytest.mark.parametrize(("spacing", "snr_db", "truth"), [(4, 10, -14.99), (8, 20, -20.91)])
def test_lmmse_meets_the_reference(spacing, snr_db, truth):
    keys = {"estimation": {"method": "lmmse", "pilot_spacing": spacing}, "waveform__blocks": 1}
    error, claimed = 10 * np.log10(estimates(3000, snr_db, **keys))
    assert claimed == pytest.approx(truth, abs=0.01) and error == pytest.approx(truth, abs=0.15)


def test_a_wrong_assumption_costs():
    keys = {"estimation": {"method": "lmmse", "pilots": "dmrs"}, "waveform__blocks": 12}
    right = estimates(400, 10, **keys)[0]
    assert right < estimates(400, 10, **keys, estimation__assumed_delay_ns=16000)[0] / 3
    assert right < estimates(400, 10, **keys, estimation__assumed_delay_ns=500)[0] / 10


@pytest.mark.parametrize("backend", ["numba", "tensorflow"])
def test_lmmse_within_each_slot_is_the_plain_formula(backend):
    channel = {"taps": 3, "doppler_hz": 900, "time_varying": True, "receive_antennas": 2}
    keys = {"estimation": {"method": "lmmse", "pilots": "dmrs"}, "channel": channel}
    band = {"subcarriers": 16, "cyclic_prefix": 4, "blocks": 24}
    drawn = fl.sample(
        fixed_link(12, 2, 1, "ofdm", waveform=band, backend=backend, **keys, **UNCODED)
    )
    signals = drawn.link(
        drawn.inputs, outputs=["signal", "received_grid", "estimate", "estimate_variance"]
    )
    sent = np.fft.fft(signals["signal"].numpy().reshape(28, 20)[:, 4:], norm="ortho")
    is_pilot = np.isin(np.arange(28) % 14, [2, 11])
    assert np.abs(sent[is_pilot]) ** 2 == pytest.approx(np.tile([2, 0], (4, 8)), abs=1e-4)
    turn = 2 * np.pi * 900 / 480e3
    powers = np.exp(-np.arange(3)) / np.exp(-np.arange(3)).sum()
    lags, times = (np.subtract.outer(np.arange(n), np.arange(n)) for n in (16, 28))
    whole = np.kron(
        j0(turn * 20 * times) * np.kron(np.eye(2), np.ones((14, 14))),  # Each slot by itself.
        np.exp(-2j * np.pi * lags[..., None] * np.arange(3) / 16) @ powers,
    )
    pilots, data = (is_pilot[:, None] & (np.arange(16) % 2 == 0)).ravel(), ~is_pilot.repeat(16)
    noise = 10**-1.2 + 1 - j0(turn * lags).mean()
    weights = whole[data][:, pilots] @ np.linalg.inv(
        whole[pilots][:, pilots] + noise / 2 * np.eye(32)
    )
    raw = signals["received_grid"].numpy()[0].reshape(2, -1)[:, pilots] / sent.ravel()[pilots]
    assert signals["estimate"].numpy().reshape(2, -1) == pytest.approx(raw @ weights.T, abs=2e-3)
    variance = 1 - np.diag(weights @ whole[pilots][:, data]).real
    assert signals["estimate_variance"].numpy().ravel() == pytest.approx(variance, rel=0.02)


@pytest.mark.parametrize("method", ["ls", "lmmse"])
@pytest.mark.parametrize(
    ("pilots", "share"), [({"pilots": "dmrs"}, 12 / 14), ({"pilot_spacing": 4}, 3 / 4)]
)
@pytest.mark.filterwarnings("error:audit")
def test_pilots_are_charged(method, pilots, share):
    keys = {"estimation": {"method": method, **pilots}, "waveform__blocks": 96, "channel": {}}
    result = row(fixed_link(50, 2, 5, "dft-s-ofdm", **keys, **UNCODED))
    assert result.throughput_net == pytest.approx(2 * share * 64 / 72)


def test_the_spread_schemes_have_pilots_of_low_papr():
    def papr_db(scheme):
        band = {"subcarriers": 512, "used_subcarriers": 300, "blocks": 12}
        keys = {"estimation": {"method": "ls", "pilots": "dmrs"}, "waveform": band}
        drawn = fl.sample(fixed_link(10, 2, 1, scheme, **keys))
        return drawn.link(drawn.inputs, outputs=["papr_db"])["papr_db"].numpy()[0, 2]

    assert papr_db("sc-fde") < 5 < 6.5 < papr_db("ofdm")


def test_chase_combining_gains_3_db():
    keys = {"code": {"type": "none", "codeword_bits": 64}, "harq__transmissions": 2}
    result = row(fixed_link(5, 2, 2000, **keys))
    once, twice = (1 - stats.norm.cdf(np.sqrt(n * 10**0.5)) ** 64 for n in (1, 2))
    assert within_sigmas(result, stats.norm.sf(10**0.25))
    # A word that was right at once is not sent again, and would mostly have been right then too.
    assert twice - (1 - once) <= result.bler_residual_high and result.bler_residual_low <= twice
    assert result.transmissions == pytest.approx(1 + result.bler)
    renewal = 2 * (1 - result.bler_residual) / (1 + result.bler)
    assert result.throughput == pytest.approx(renewal, rel=0.01)


@pytest.mark.parametrize("code", [{}, LDPC], ids=["convolutional", "ldpc"])
def test_a_second_transmission_is_worth_3_db_or_with_new_bits_more(code):
    def needed(y, snr_db, **harq):
        results = fl.run(fixed_link(snr_db, 2, 6, harq=harq, **code))
        return results.required_snr(y, 0.3)["snr_db"][0]

    grid = np.arange(-1, 1.1, 0.25) + (4.5 if code else 1.75)
    once = needed("bler", grid)
    assert once - needed(
        "bler_residual", grid - 3, transmissions=2, combining="chase"
    ) == pytest.approx(3.01, abs=0.15)
    if code:
        assert once - needed("bler_residual", grid - 4.5, transmissions=2) > 4


@pytest.mark.long
def test_a_retransmission_meets_the_channel_as_it_then_is():
    """Long after, it fades on its own, and two Rayleigh paths add."""
    keys = {
        "code": {"type": "none", "codeword_bits": 1},
        "waveform": {"subcarriers": 1, "cyclic_prefix": 0, "blocks": 8},
    }
    keys |= {"channel": {"model": "rayleigh", "doppler_hz": 100}}
    found = {
        ms: row(fixed_link(5, 1, 4000, harq={"transmissions": 2, "delay_ms": ms}, **keys))
        for ms in (0, 2.405 / (0.2 * np.pi))
    }
    rng = np.random.default_rng(0)
    for result, is_new in zip(found.values(), (False, True), strict=True):
        gains = 10**0.5 * rng.exponential(size=(1 + is_new, 400_000))
        llr = gains + np.sqrt(gains / 2) * rng.normal(size=(2, 400_000))
        truth = ((llr[0] < 0) & (llr.sum(axis=0) < 0)).mean()
        assert (
            abs(result.bler_residual - truth) < result.bler_residual_high - result.bler_residual_low
        )


def steered(scheme, **keys):
    rule = {"rule": "calibrated", "target_bler": 0.1, "outer_loop": True, "feedback_delay_ms": 3}
    return fl.Scenario(
        snr_db=15,
        measure=["link"],
        waveform={"subcarriers": 96},
        channel={"speed_kmh": 30},
        code={"type": "nr"},
        adaptation=rule | {"period_ms": 2},
        stop={"realizations": 16, "max_bits": 0},
        scheme=scheme,
    ).replace(keys)


@pytest.mark.parametrize(
    "scheme",
    [
        {"type": "ofdm"},
        pytest.param({"type": "fmg-sc", "resource_block": 12}, marks=pytest.mark.long),
    ],
    ids=str,
)
@pytest.mark.long
def test_the_outer_loop_meets_its_target_under_stale_feedback(scheme):
    assert row(steered(scheme)).bler == pytest.approx(0.1, rel=0.2)
    assert (
        row(steered(scheme, **{"adaptation.outer_loop": False, "adaptation.frames": 20})).bler > 0.2
    )


@pytest.mark.long
def test_sequences_do_not_depend_on_the_workers_nor_on_resuming(tmp_path):
    keys = {"adaptation.frames": 3, "adaptation.target_bler": 0.1, "harq.transmissions": 3}
    keys |= {"adaptation.outer_loop": False, "channel.time_varying": True, "stop.realizations": 40}
    scenario = steered({"type": "sc-fde"}, **keys)
    fl.run(scenario.replace({"stop.realizations": 7}), out=tmp_path, workers=1)
    results = fl.run(scenario, out=tmp_path)
    assert results.table.round(9).equals(fl.run(scenario, workers=1).table.round(9))
    assert len(results.draws) == 40 and 1 < results.table["transmissions"][0] < 2


@pytest.mark.parametrize("scheme", ["ofdm", "sc-fde"])
def test_calibrated_chooses_among_the_mcs(scheme):
    keys = {"adaptation.outer_loop": False, "adaptation.feedback_delay_ms": 0, "channel": {}}
    scenario = steered(
        {"type": scheme}, **keys, **{"adaptation.period_ms": None, "stop.realizations": 300}
    )
    result = row(scenario)
    assert result.bler_low < 0.1 and result.throughput > 2.4


def test_each_target_of_the_outer_loop_has_its_own_counts():
    rule = {"rule": "gap", "target_bler": [0.1, 0.4], "outer_loop": True, "frames": 40}
    keys = {"channel": {}, "waveform__blocks": 48}
    table = fl.run(fixed_link(15, 2, 16, "fmg-sc", adaptation=rule, **keys)).table
    assert list(table["bler"]) == pytest.approx([0.1, 0.4], rel=0.3)


def test_the_residual_is_an_error_rate_in_tables_and_can_stop_a_run():
    schemes = [{"type": "sc-fde"}, {"type": "ofdm"}]
    results = fl.run(fixed_link(5, 2, 1, harq__transmissions=2).replace({"scheme": schemes}))
    assert "<" in results.to_latex("bler_residual")
    assert results.compare("SC-FDE", "bler_residual").iloc[-1].filter(like="high").max() > 0
    stop = {"realizations": 1, "precision": 0.2, "precision_of": "bler_residual"}
    result = row(fixed_link(-1.5, 2, 1, harq__transmissions=2, stop=stop))
    assert result.bler_residual_high < 1.25 * result.bler_residual


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"harq": {"transmissions": 2, "delay_ms": 8}}, "harq.delay_ms: a retransmission meets"),
        ({"adaptation.frames": 2, "adaptation.period_ms": 1}, "every frame meets the same"),
        ({"adaptation": {"outer_loop": True, "target_bler": 1e-4}}, "too few for so low"),
    ],
)
def test_times_that_cannot_count_are_warned_of(keys, warning):
    scenario = fixed_link(5, 2, 1, channel={"receive_antennas": 2}, **keys)
    assert warning in " ".join(scenario.warnings)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("transmissions", {"harq.transmissions": 2}),
        (
            "capacity",
            {"measure": ["rate"], "channel": {"transmit_antennas": 2, "receive_antennas": 2}},
        ),
    ],
)
def test_a_users_metric_is_never_pooled_with_a_built_in_one(name, keys):
    with pytest.raises(fl.FmgscError, match=f"adds the column '{name}'"):
        fl.run(
            fixed_link(5, 2, 1, **keys), metrics={name: lambda signals: signals["noise_variance"]}
        )


def test_a_metric_may_have_the_name_of_a_key_that_is_not_swept():
    metrics = {"frames": lambda signals: signals["noise_variance"]}
    assert row(fixed_link(0, 2, 1), metrics=metrics).frames == 1
    with pytest.raises(fl.FmgscError, match="a swept key has the name 'frames'"):
        fl.run(fixed_link(0, 2, 1, adaptation__frames=[1, 2]), metrics=metrics)


@pytest.mark.parametrize("method", ["ls", "lmmse"])
def test_an_estimate_gains_nothing_from_other_slots(method):
    keys = {"estimation": {"method": method, "pilots": "dmrs"}}
    one, many = (estimates(300, 10, **keys, waveform__blocks=x)[0] for x in (12, 120))
    assert many == pytest.approx(one, rel=0.1)


def test_harq_gives_every_draw_the_same_air_time():
    keys = {"channel": {"model": "rayleigh"}, "waveform__blocks": 256}
    once, again = (fl.run(fixed_link(8, 4, 300, harq__transmissions=n, **keys)) for n in (1, 4))
    draws = again.draws
    renewal = draws["bits"] / (256 * 64) * (1 - draws["bler_residual"]) / draws["transmissions"]
    assert again.table["throughput"][0] == pytest.approx(renewal.mean())
    assert again.table["throughput"][0] == pytest.approx(0.73, abs=0.02)
    assert once.table["throughput"][0] == pytest.approx(0.56, abs=0.02)


@pytest.mark.parametrize("channel", [{"model": "awgn"}, {"model": "rayleigh", "doppler_hz": 5e3}])
def test_harq_with_one_codeword_a_frame_has_the_renewal_throughput(channel):
    """Where all draws are alike in the long run, it is the bits delivered over the time taken."""
    keys = {"code": {"type": "none", "codeword_bits": 128}, "waveform__blocks": 1}
    result = row(fixed_link(8.5, 2, 500, channel=channel, harq__transmissions=2, **keys))
    renewal = 2 * (1 - result.bler_residual) / result.transmissions
    assert 0.3 < result.bler < 0.7 and result.throughput == pytest.approx(renewal, rel=0.035)


def test_harq_keeps_one_sum_of_llrs_for_each_version(monkeypatch):
    lengths, combine = [], fl.LdpcCode.combine
    monkeypatch.setattr(
        fl.LdpcCode,
        "combine",
        lambda self, llrs, table: lengths.append(len(llrs)) or combine(self, llrs, table),
    )
    keys = {"harq__transmissions": 32, "waveform__blocks": 64, "adaptation__frames": 1}
    result = row(fixed_link(-9, 2, 2, **LDPC, **keys))
    assert max(lengths) == 4 and result.transmissions > 8 and result.bler_residual == 0


def test_feedback_and_retransmission_lie_on_one_jakes_process(registry):
    seen = []

    class Look(fl.parts.Hardware):
        sends_later: ClassVar = True

        def is_on(self, setup):
            return True

        def measure(self, draws):
            seen.append([draws.earlier, draws.taps, draws.later(slice(None), 4).taps])

    fl.register("hardware", "look", Look)
    channel = {"model": "rayleigh", "doppler_hz": 40}
    keys = {"measure": ["rate"], "stop": {"realizations": 4000}, "scheme": {"type": "ofdm"}}
    fl.run(fl.Scenario(snr_db=9, channel=channel, adaptation={"feedback_delay_ms": 4}, **keys))
    taps = np.hstack(seen)[..., 0]
    lags = 4e-3 * np.subtract.outer(np.arange(3), np.arange(3))
    assert np.corrcoef(taps).real == pytest.approx(j0(2 * np.pi * 40 * lags), abs=0.05)


def test_a_hopeless_group_takes_no_time_from_a_good_one():
    def halves(snr):
        return 1 + (snr > 1)

    keys = {
        "scheme__grouping": halves,
        "noise__spectrum_db": [0, 0, 60, 60],
        "waveform__blocks": 512,
    }
    once, again = (
        row(fixed_link(-10, 2, 2, "fmg-sc", harq__transmissions=n, **keys)) for n in (1, 4)
    )
    assert again.bler_residual > 0.3 and again.throughput == once.throughput > 0.1


def test_the_required_snr_can_be_that_of_the_residual_bler():
    keys = {"code": {"type": "none", "codeword_bits": 64}, "harq__transmissions": 2}
    wanted = {"bler_residual": 0.1, "search": True}
    results = fl.run(fixed_link(4, 2, 20, required_snr=wanted, **keys))
    combined_db = 20 * np.log10(stats.norm.ppf(0.9 ** (1 / 64)))
    found = results.required_snr("bler_residual", 0.1)["snr_db"][0]
    assert found == pytest.approx(combined_db - 10 * np.log10(2), abs=0.15)
