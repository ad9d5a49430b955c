"""Standard profiles, a line of sight, and guard bands."""

import numpy as np
import pytest
from helpers import complex_normal, fixed_link, row, within_sigmas
from scipy import integrate, stats

import fmgsc_link as fl
from fmgsc_link import FmgscError, Scenario, theory

WIFI = {"used_subcarriers": 52, "dc_null": True}


@pytest.mark.parametrize("scheme", ["sc-fde", "fmg-sc", "ofdm"])
def test_guards_leave_a_flat_channel_as_it_is(scheme):
    scenario = fixed_link(12, 4, 20, scheme, waveform=WIFI, code__type="none")
    result, drawn = row(scenario), fl.sample(scenario)
    assert within_sigmas(result, theory.qam_ber(4, 12)) and result.rate_sent == 4
    assert result.throughput_net == pytest.approx(result.throughput * 52 / 72)
    signal = drawn.link(drawn.inputs)["signal"].numpy()
    powers = (np.abs(np.fft.fft(signal.reshape(-1, 72)[:, 8:])) ** 2).mean(axis=0)
    assert np.flatnonzero(powers < 1e-6).tolist() == [0, *range(27, 38)]
    assert np.mean(np.abs(signal) ** 2) == pytest.approx(1, abs=0.02)


def test_pilots_and_the_amplifier_keep_to_the_band():
    keys = {"estimation.method": "ls", "amplifier": {"model": "rapp", "backoff_db": 10}}
    scenario = fixed_link(15, 4, 20, waveform=WIFI, channel={}).replace(keys)
    result, drawn = row(scenario), fl.sample(scenario)
    pilot = np.abs(np.fft.fft(drawn.link(drawn.inputs)["signal"][0, 8:72])) ** 2
    np.testing.assert_allclose(np.sort(pilot), [0] * 12 + [64**2 / 52] * 52, atol=1e-2)
    assert 0 < result.sinr_predicted_db - result.sinr_measured_db < 1.2 and result.aclr_db > 15


@pytest.mark.parametrize("name", ["lte", "nr"])
@pytest.mark.parametrize(
    "channel",
    [
        {"model": "tdl", "profile": "C", "delay_spread_ns": 300},
        {"model": "profile", "profile": "ETU"},
    ],
)
def test_the_used_band_is_flat(name, channel):
    setup = Scenario.load(name, {"channel": channel}).points[0].setup
    powers = (np.abs(np.fft.fft(setup.channel.rayleigh.paths, setup.subcarriers)) ** 2).sum(axis=0)
    assert np.abs(10 * np.log10(powers[setup.band])).max() < 0.1


def test_the_rate_on_eva_is_that_of_the_exact_response():
    keys = {
        "snr_db": 20,
        "measure": ["rate"],
        "scheme": {"type": "sc-fde"},
        "adaptation": None,
        "stop": {"realizations": 30_000},
    }
    delays = np.array([0, 30, 150, 310, 370, 710, 1090, 1730, 2510]) * 1e-9
    powers = 10 ** (np.array([0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9]) / 10)
    gains = complex_normal(np.random.default_rng(0), 30_000, 9) * np.sqrt(powers / powers.sum())
    snr = (
        100
        * np.abs(gains @ np.exp(-2j * np.pi * np.outer(delays, np.arange(-150, 150) * 15e3))) ** 2
    )
    exact = np.log2(1 + (1 / (1 / (1 + snr)).mean(axis=1) - 1) / 10**0.454).mean()
    assert row(Scenario.load("lte", keys)).rate_gap == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize(
    "channel",
    [
        {"model": "rayleigh"},
        {"taps": 1},
        {"model": "profile", "delays_ns": [40], "powers_db": [-3]},
    ],
)
def test_the_ber_on_a_rician_channel(channel):
    k, code = 10**0.6, {"type": "none", "codeword_bits": 128}
    amplitude = stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (1 + k)))
    ber = integrate.quad(lambda r: stats.norm.sf(r * np.sqrt(10)) * amplitude.pdf(r), 0, 5)[0]
    result = row(
        fixed_link(
            10, 2, 40_000, channel=channel | {"k_factor_db": 6}, code=code, waveform__blocks=1
        )
    )
    assert within_sigmas(result, ber) and result.ber == pytest.approx(ber, rel=0.1)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"channel": {"model": "profile"}}, "give either this"),
        (
            {"channel": {"model": "profile", "delays_ns": [0, 9], "powers_db": [0]}},
            "one value for each",
        ),
        ({"waveform": {"used_subcarriers": 64, "dc_null": True}}, "at most 63 fit"),
    ],
)
def test_faults(keys, cause):
    with pytest.raises(FmgscError, match=cause):
        fixed_link(10, 2, 1).replace(keys)
