"""OFDM with a lower PAPR, and GFDM."""

import numpy as np
import pytest
from helpers import fixed_link, row

import fmgsc_link as fl
from fmgsc_link import FmgscError, Scenario

METHODS = ["clipping", "companding", "pts", "slm", "tone-reservation"]


def ofdm(method, snr_db=60, draws=2, **keys):
    return fixed_link(snr_db, 4, draws, "ofdm", scheme__papr_reduction=method, **keys)


@pytest.mark.parametrize(
    ("method", "mean_db", "tail_db"),
    [(None, 7.412, 10.68), ("slm", 6.246, 7.571), ("pts", 6.37, 8.381)],
)
def test_the_papr_meets_the_reference(method, mean_db, tail_db):
    """The reference interpolates each block on its own, with an ideal pulse."""
    drawn = fl.sample(ofdm(method, waveform__rolloff=0, waveform__blocks=20_000, code__type="none"))
    blocks = drawn.link(drawn.inputs, outputs=["signal"])["signal"].numpy().reshape(-1, 72)[:, 8:]
    power = np.abs(np.fft.ifft(np.fft.fftshift(np.fft.fft(blocks), 1), 512)) ** 2
    papr_db = 10 * np.log10(power.max(axis=1) / power.mean(axis=1))
    assert papr_db.mean() == pytest.approx(mean_db, abs=0.15)
    assert np.quantile(papr_db, 0.999) == pytest.approx(tail_db, abs=0.3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("guards", [{}, {"used_subcarriers": 52, "dc_null": True}])
def test_each_method_lowers_the_peaks_and_returns_its_bits(method, guards):
    keys = {
        "channel": {},
        "adaptation": {"rule": "calibrated"},
        "measure": ["link", "papr"],
        "waveform": guards,
    }
    plain, lower = (
        row(ofdm(x, draws=10, waveform=guards, measure=["papr"])) for x in (None, method)
    )
    loaded = row(ofdm(method, **keys))
    assert (
        lower.papr_mean_db < plain.papr_mean_db - 0.5
        and loaded.bits > 5e4
        and not loaded.bit_errors
    )
    drawn = fl.sample(ofdm(method, **keys))
    assert np.mean(np.abs(drawn.link(drawn.inputs)["signal"]) ** 2) == pytest.approx(1, abs=0.03)
    assert not row(ofdm(method, waveform=guards, code__type="none")).ber > 1e-4


def test_each_method_pays_its_price():
    plain = row(ofdm(None, code__type="none"))
    assert row(ofdm("slm", code__type="none")).throughput == pytest.approx(
        plain.throughput - 3 / 64
    )
    reserved = row(ofdm({"method": "tone-reservation", "tones": 8}, 20, code__type="none"))
    assert (
        reserved.rate_sent == 3.5 and reserved.sinr_measured_db < 20 + 10 * np.log10(64 / 56) - 0.1
    )
    for method in "clipping", "companding", "tone-reservation":
        result = row(ofdm(method, 25, 10))
        assert result.sinr_measured_db == pytest.approx(result.sinr_predicted_db, abs=0.4)
        assert result.sinr_measured_db < 25 + 10 * np.log10(64 / 60) * (
            method == "tone-reservation"
        )


@pytest.mark.parametrize(
    ("scheme", "cause"),
    [
        ({"type": "sc-fde", "papr_reduction": "pts"}, "would undo the spreading"),
        ({"type": "ofdm", "papr_reduction": {"method": "slm", "parts": 2}}, "parts: unknown key"),
        ({"type": "ofdm", "papr_reduction": "magic"}, "method must be one of"),
        ({"type": "ofdm", "receiver": {"equalizer": "dfe"}}, "interference to cancel"),
        ({"type": "gfdm", "subsymbols": 7}, "needs to divide"),
        ({"type": "gfdm", "receiver": {"equalizer": "turbo"}}, "cannot feed back"),
        (
            {"type": "sc-fde", "receiver": {"equalizer": "turbo"}, "code": {"type": "none"}},
            "soft output",
        ),
    ],
)
def test_what_cannot_work_is_refused(scheme, cause):
    with pytest.raises(FmgscError, match=cause):
        Scenario(snr_db=10, scheme=scheme)


def test_gfdm_without_roll_off_is_contiguous_groups():
    schemes = [
        {"type": "gfdm", "pulse_rolloff": 0},
        {"type": "fmg-sc", "groups": 8, "grouping": "ep-us"},
    ]
    scenario = Scenario(snr_db=15, stop={"realizations": 5, "max_bits": 0}, scheme=schemes)
    gfdm, groups = (
        fl.run(scenario).table[["rate_gap", "bits", "bit_errors", "papr_mean_db"]].to_numpy(float)
    )
    np.testing.assert_allclose(gfdm, groups, rtol=1e-3)


@pytest.mark.parametrize(("subsymbols", "rolloff"), [(8, 0.25), (8, 1), (4, 0.5), (16, 0.9)])
def test_the_noise_enhancement_of_gfdm(subsymbols, rolloff):
    """By the Zak transform of the pulse: mean |z|² × mean 1/|z|²."""
    bins = np.arange(-subsymbols // 2, 3 * subsymbols // 2)
    distance = np.abs(bins - (subsymbols - 1) / 2) / subsymbols
    pulse = np.zeros(64)
    pulse[bins] = np.cos(np.pi / 2 * np.clip((distance - (1 - rolloff) / 2) / rolloff, 0, 1)) ** 2
    zak = np.abs(np.fft.fft(pulse.reshape(-1, subsymbols), axis=0)) ** 2
    keys = {
        "scheme__subsymbols": subsymbols,
        "scheme__pulse_rolloff": rolloff,
        "code__type": "none",
    }
    result = row(fixed_link(40, 4, 4, "gfdm", receiver__equalizer="zf", **keys))
    wanted = 40 - 10 * np.log10(zak.mean() * (1 / zak).mean())
    assert result.sinr_predicted_db == pytest.approx(wanted, abs=1e-3) and not result.bit_errors
    assert result.sinr_measured_db == pytest.approx(wanted, abs=0.06)


def test_gfdm_on_a_fading_channel_with_guards():
    result = row(fixed_link(15, 2, 10, "gfdm", channel={}, waveform__used_subcarriers=48))
    assert result.sinr_measured_db == pytest.approx(result.sinr_predicted_db, abs=0.05)


@pytest.mark.parametrize(
    "keys",
    [
        {"scheme.type": "gfdm"},
        {"code.type": "ldpc", "code.rates": ["1/2"]},
        {"waveform.used_subcarriers": 48, "estimation": {"method": "ls", "pilot_interval": 9}},
    ],
)
def test_recordings_decode(keys, tmp_path):
    (path,) = fl.export(fixed_link(20, 4, 1, waveform__blocks=200).replace(keys), tmp_path)
    recording = fl.Recording.load(path)
    np.testing.assert_array_equal(recording.decode(), recording.bits)


@pytest.mark.parametrize(
    "waveform",
    [
        {"subcarriers": 1024, "used_subcarriers": 300, "blocks": 32},
        {"subcarriers": 2048, "blocks": 16},
        {"subcarriers": 256, "used_subcarriers": 24, "blocks": 64},
    ],
)
@pytest.mark.parametrize("tones", [{}, {"tones": 4}])
def test_tone_reservation_lowers_the_peaks_at_any_size_and_leaves_the_data_alone(waveform, tones):
    keys = {"waveform": waveform, "measure": ["link", "papr"], "code__type": "none"}
    method = {"method": "tone-reservation", **tones}
    plain, lower = (row(ofdm(x, 90, 4, **keys)) for x in (None, method))
    assert lower.papr_mean_db < plain.papr_mean_db and not lower.bit_errors
    assert lower.sinr_measured_db == pytest.approx(lower.sinr_predicted_db, abs=0.3)
