"""Antennas, a moving channel and the oscillator against closed forms and Sionna."""

import numpy as np
import pytest
from helpers import complex_normal, fixed_link, row, within_sigmas
from scipy.constants import speed_of_light
from scipy.special import j0

import fmgsc_link as fl
from fmgsc_link import FmgscError, Scenario
from fmgsc_link._compute.framework import keras

pytestmark = pytest.mark.filterwarnings("ignore:.*(outruns|a slip|in turn)")
SPACING = 30e3


def moving(shift, **keys):
    """A channel whose Doppler shift is so many subcarriers."""
    return {
        "speed_kmh": shift * SPACING * speed_of_light / 3.5e9 * 3.6,
        "time_varying": True,
        **keys,
    }


@pytest.mark.parametrize(("snr_db", "ber"), [(5, 0.03286), (10, 0.005528)])
def test_two_antennas_on_flat_rayleigh(snr_db, ber):
    channel, code = (
        {"model": "rayleigh", "receive_antennas": 2},
        {"type": "none", "codeword_bits": 128},
    )
    result = row(fixed_link(snr_db, 2, 40_000, channel=channel, code=code, waveform__blocks=1))
    assert within_sigmas(result, ber) and result.ber == pytest.approx(ber, rel=0.1)


def test_the_allocation_goes_by_the_combined_gains(tmp_path):
    taps = complex_normal(np.random.default_rng(0), 5, 3, 4)
    np.save(tmp_path / "h.npy", taps.transpose(2, 0, 1))
    file = {"model": "file", "path": tmp_path / "h.npy", "axes": ["taps", "draws", "antennas"]}
    wanted = fl.group_subcarriers(
        (np.abs(np.fft.fft(taps, 64)) ** 2).sum(axis=1), 10, 2
    ).rate.mean()
    for channel in {"model": taps}, file:
        keys = {
            "snr_db": 10,
            "stop": {"realizations": 5, "max_bits": 0},
            "scheme": {"type": "fmg-sc"},
        }
        result = row(Scenario(channel=channel | {"receive_antennas": 3}, **keys))
        assert result.rate_gap == pytest.approx(wanted)
        assert result.sinr_measured_db == pytest.approx(result.sinr_predicted_db, abs=0.05)
        with pytest.raises(
            FmgscError, match="receive_antennas: it is 1, but the channel has taps for 3"
        ):
            Scenario(channel=channel, **keys)


def test_functions_and_sionna_give_antennas():
    from sionna.phy.channel.tr38901 import TDL

    for model in (
        TDL("A", 1e-7, 3.5e9, num_rx_ant=2),
        lambda rng: rng.normal(size=(2, 3)),
        lambda rng: rng.normal(size=3),
    ):
        scenario = fixed_link(
            10, 2, 2, channel={"model": model, "receive_antennas": 2}, waveform__cyclic_prefix=16
        )
        taps, result = fl.sample(scenario).taps, row(scenario)
        assert taps.shape[:2] == (1, 2) and not np.allclose(*taps[0])
        assert result.sinr_measured_db == pytest.approx(result.sinr_predicted_db, abs=0.1)


@pytest.mark.parametrize(("shift", "sinr_db"), [(0.02, 28.81), (0.1, 14.74)])
def test_a_frequency_offset(shift, sinr_db):
    result = row(fixed_link(100, 2, 5, "ofdm", oscillator__frequency_offset_hz=shift * SPACING))
    assert (result.sinr_measured_db, result.sinr_predicted_db) == pytest.approx(
        (sinr_db, sinr_db), abs=0.05
    )


def test_phase_noise():
    """A walk's variance about its mean over a block of length T is π × linewidth × T / 3."""
    result = row(fixed_link(100, 2, 20, "ofdm", oscillator__linewidth_hz=100))
    assert result.sinr_measured_db == pytest.approx(
        -10 * np.log10(np.pi * 100 / SPACING / 3), abs=0.1
    )


@pytest.mark.parametrize(("shift", "level_db"), [(0.02, -31.82), (0.1, -17.88)])
def test_the_interference_of_doppler(shift, level_db):
    drawn = fl.sample(
        fixed_link(100, 2, 1, "ofdm", channel=moving(shift), waveform__blocks=200), 200
    )
    signals = drawn.link(drawn.inputs, outputs=["symbols", "equalized", "variance"])
    error = np.abs(signals["equalized"] - signals["symbols"]) ** 2
    # The variance is the level that the receiver counts, over the block's mean |h|².
    assert 10 * np.log10(np.mean(error / signals["variance"])) == pytest.approx(0, abs=0.15)
    assert -10 * np.log10(np.mean(1 / signals["variance"]) + 1) == pytest.approx(level_db, abs=0.15)


def test_the_taps_follow_j0_and_the_output_is_that_of_sionna():
    from sionna.phy.channel import ApplyTimeChannel

    drawn = fl.sample(fixed_link(100, 2, 1, channel=moving(0.1, taps=3), waveform__blocks=20), 3000)
    knots, spacing = (
        drawn.taps[:, None] + drawn.inputs["drift"],
        drawn.link.stages["channel"].spacing,
    )
    for start in 0, 20:
        correlation = (knots[:, start:] * knots[:, start, None].conj()).sum(axis=2).mean(axis=0)
        lags = 2 * np.pi * 0.1 / 64 * spacing * np.arange(len(correlation))
        assert np.abs(correlation - j0(lags)).max() < 4 / np.sqrt(3000)
    signals = {
        name: x.numpy()[0]
        for name, x in drawn.link(drawn.inputs, outputs=["sent", "faded"]).items()
    }
    times = np.arange(len(signals["sent"]) + 2) / spacing
    taps = np.array(
        [np.interp(times, np.arange(knots.shape[1]), tap) for tap in knots[0].T], np.complex64
    ).T
    theirs = ApplyTimeChannel(len(signals["sent"]), 3)(
        signals["sent"][None, None, None], taps[(None,) * 5]
    )
    np.testing.assert_allclose(signals["faded"], theirs[0, 0, 0, :-2], atol=1e-5)


PILOTS = {"method": "ls", "pilot_blocks": 2, "pilot_interval": 7}
MIXES = {
    "antennas": {"channel.receive_antennas": 2},
    "motion": {"channel": moving(0.005, receive_antennas=2), "receiver.equalizer": "zf"},
    "oscillator": {"oscillator": {"frequency_offset_hz": 600, "linewidth_hz": 20}},
    "tracking": {
        "oscillator": {"frequency_offset_hz": 900, "linewidth_hz": 20},
        "estimation": PILOTS,
    },
    "interpolation": {
        "channel": moving(0.005, receive_antennas=2),
        "estimation": PILOTS,
        "waveform.used_subcarriers": 52,
    },
    "estimation": {"channel.receive_antennas": 2, "estimation.method": "ls"},
}


def mix(name, scheme="fmg-sc", **keys):
    return fixed_link(
        18, 4, 1, scheme, channel={}, waveform__blocks=60, code__codeword_bits=100
    ).replace(MIXES[name] | keys)


@pytest.mark.parametrize("name", MIXES)
@pytest.mark.long
def test_the_back_ends_agree_and_the_model_is_saved(name, tmp_path):
    fast, slow = (fl.sample(mix(name, backend=backend), 2) for backend in ("numba", "tensorflow"))
    fast.link.save(tmp_path / "link.keras")
    ours = keras.saving.load_model(tmp_path / "link.keras")(fast.inputs, outputs=["llr"])["llr"]
    theirs = slow.link.function(slow.inputs, ["llr"], jit_compile=True)(slow.inputs)["llr"]
    np.testing.assert_allclose(ours, theirs[: len(ours)], rtol=0.02, atol=0.1)


@pytest.mark.parametrize("scheme", ["sc-fde", "fmg-sc", "ofdm", "gfdm"])
@pytest.mark.parametrize("name", MIXES)
def test_the_llrs_stay_honest(name, scheme):
    """The bits must be wrong about as often as their LLRs say."""
    drawn = fl.sample(mix(name, scheme, **{"scheme.subsymbols": 4} if scheme == "gfdm" else {}), 60)
    signals, data = (
        drawn.link(drawn.inputs, outputs=["interleaved", "llr"]),
        drawn.inputs["frame"].is_data,
    )
    llr, bits = signals["llr"].numpy()[data], signals["interleaved"].numpy()[data]
    expected = (np.exp(-np.abs(llr)) / (1 + np.exp(-np.abs(llr)))).mean()
    assert 0.7 < ((llr > 0) != bits).mean() / expected < 1.4 and expected < 0.06


def test_pilots_are_charged():
    result = row(mix("tracking"))
    assert result.throughput_net == pytest.approx(result.throughput * 60 / (60 + 2 * 10) * 64 / 72)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"channel": {"time_varying": True}}, "time_varying: has no effect without"),
        ({"oscillator.frequency_offset_hz": 2e4}, "half a circle"),
        ({"oscillator.frequency_offset_hz": 9, "estimation.method": "ls"}, "needs at least 2"),
        (
            {"oscillator.linewidth_hz": 9, "estimation": PILOTS, "receiver.equalizer": "dfe"},
            "only found behind it",
        ),
        ({"channel": {"model": [[1], [2]], "receive_antennas": 2}}, "has taps for 1"),
    ],
)
def test_what_cannot_work_is_refused(keys, cause):
    with pytest.raises(FmgscError, match=cause):
        fixed_link(10, 2, 1).replace(keys)
