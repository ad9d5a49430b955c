"""Random channels, stale feedback and the channel estimate."""

import numpy as np
import pytest
from helpers import fixed_link, row
from scipy.special import j0

import fmgsc_link
from fmgsc_link import Scenario, theory

DRAWS = 20_000


def draws(channel, count=DRAWS, **keys):
    scenario = Scenario(snr_db=0, channel=channel, scheme={"type": "ofdm"}, **keys)
    return scenario.points[0].setup.channel.draw(1, 0, count)


def test_exponential_profile_fades_from_draw_to_draw():
    taps, _ = draws({"decay": 2})
    profile = np.exp(-np.arange(8) / 2) / np.exp(-np.arange(8) / 2).sum()
    np.testing.assert_allclose((np.abs(taps) ** 2).mean(axis=0), profile, rtol=4 / DRAWS**0.5)
    assert (np.abs(taps) ** 2).sum(axis=1).var() == pytest.approx((profile**2).sum(), rel=0.08)


@pytest.mark.parametrize("profile", "ABCDE")
def test_tdl_has_unit_power_and_the_delay_spread(profile):
    # At 300 MHz the sinc is narrow beside the spread, so the taps show the paths.
    channel = {"model": "tdl", "profile": profile, "delay_spread_ns": 100}
    taps, _ = draws(channel, 4000, waveform={"subcarrier_spacing_hz": 300e6 / 64})
    total, power = (np.abs(taps) ** 2).sum(axis=1), (np.abs(taps) ** 2).mean(axis=0)
    assert abs(total.mean() - 1) < 4 * total.std() / np.sqrt(len(total))
    delays_ns = np.arange(len(power)) / 0.3
    assert np.sqrt(np.cov(delays_ns, aweights=power, ddof=0)) == pytest.approx(100, rel=0.03)


@pytest.mark.parametrize("profile", "AD")
def test_tdl_matches_sionnas_draws(profile):
    from fmgsc_link import layers  # noqa: F401  Loads TensorFlow quietly.

    # isort: split
    from sionna.phy import channel, config

    config.seed, rate = 1, 64 * 30e3
    paths = channel.tr38901.TDL(profile, 300e-9, 3.5e9, min_speed=20.0)(4000, 2, 1 / 1e-3)
    keys = {"model": "tdl", "profile": profile, "delay_spread_ns": 300, "speed_kmh": 72}
    now, earlier = draws(keys, 4000, adaptation={"feedback_delay_ms": 1})
    theirs = channel.cir_to_time_channel(rate, *paths, -6, now.shape[1] - 7).numpy().squeeze()
    theirs /= np.sqrt((np.abs(theirs) ** 2).sum(axis=2).mean())
    for ours, other in (now, 1), (earlier, 0):
        expected = theirs[:, 1].T @ theirs[:, other].conj() / 4000
        np.testing.assert_allclose(now.T @ ours.conj() / 4000, expected, atol=4 * (2 / 4000) ** 0.5)


def test_prefix_is_checked_against_taps_before_lag_0():
    scenario = Scenario(snr_db=0, channel={"model": "tdl"}, scheme={"type": "ofdm"})
    assert "8 is too short for a channel of 15 taps" in scenario.warnings[0]  # The paths span 2.
    result = row(
        fixed_link(40, 2, 50, "ofdm", channel={"model": "tdl"}, waveform__cyclic_prefix=14)
    )
    assert result.sinr_measured_db == pytest.approx(result.sinr_predicted_db, abs=0.2)


@pytest.mark.parametrize("model", ["exponential", "tdl"])
@pytest.mark.parametrize("speed_kmh", [10, 60, 200])
def test_correlation_over_the_delay_is_j0(model, speed_kmh):
    now, earlier = draws(
        {"model": model, "speed_kmh": speed_kmh}, adaptation={"feedback_delay_ms": 1}
    )
    expected = j0(2 * np.pi * speed_kmh / 3.6 / 299_792_458 * 3.5e9 * 1e-3)
    assert abs((now * earlier.conj()).sum(axis=1).mean() - expected) < 4 / DRAWS**0.5
    assert (now == draws({"model": model})[0]).all()


def test_stale_feedback_costs_and_margin_pays():
    scenario = Scenario(
        snr_db=20,
        measure=["link"],
        channel={"speed_kmh": [0, 30]},
        adaptation={"rule": "calibrated", "feedback_delay_ms": 1, "margin_db": [0, 6]},
        stop={"realizations": 200, "max_bits": 0},
        scheme={"type": "ofdm"},
    )
    still, _, moving, careful = fmgsc_link.run(scenario).table.itertuples()
    assert moving.ber > 100 * still.ber_high and careful.ber < moving.ber / 5
    assert careful.rate_sent_high < moving.rate_sent_low


@pytest.mark.parametrize(("size", "prefix", "pilots"), [(64, 8, 1), (61, 12, 3)])
def test_estimation_error_has_its_closed_form(size, prefix, pilots):
    waveform = {"subcarriers": size, "cyclic_prefix": prefix, "blocks": 1}
    estimation = {"method": "ls", "pilot_blocks": pilots}
    drawn = fmgsc_link.sample(
        fixed_link(10, 2, 1, channel={}, waveform=waveform, estimation=estimation), 3000
    )
    signals = drawn.link(drawn.inputs, outputs=["estimate", "signal"])
    error = np.mean(np.abs(signals["estimate"] - drawn.response) ** 2)
    assert theory.estimation_error(10, size, prefix, pilots) == pytest.approx(
        (prefix + 1) / (size * pilots * 10)
    )
    assert error == pytest.approx(
        (prefix + 1) / (size * pilots * 10), rel=4 / np.sqrt(3000 * prefix)
    )
    np.testing.assert_allclose(
        np.abs(signals["signal"][:, : pilots * (size + prefix)]), 1, atol=1e-6
    )


def test_the_estimate_drives_equaliser_and_allocation_and_pilots_count():
    result = row(fixed_link(20, 2, 2000, waveform__blocks=25, estimation__method="ls"))
    assert result.sinr_measured_db == pytest.approx(20 - 10 * np.log10(1 + 9 / 64), abs=0.05)
    assert result.throughput_net == pytest.approx(result.throughput * 25 * 64 / (26 * 72))
    flat = Scenario(
        snr_db=5, channel={"model": "awgn"}, estimation={"method": "ls"}, scheme={"type": "ofdm"}
    )
    first, second = fmgsc_link.sample(flat, 2).allocation.power
    assert not np.allclose(first, second)
