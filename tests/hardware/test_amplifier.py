"""The amplifier, what is measured of it, and the exported waveform."""

import sys

import numpy as np
import pytest
import scipy.signal
import sigmf
from helpers import DATA, complex_normal, fixed_link, row
from scipy import integrate, signal

import fmgsc_link
from fmgsc_link import FmgscError, Recording, Scenario, layers, theory


@pytest.mark.parametrize("smoothness", [0.5, 2, 50])
def test_rapp_curve(smoothness):
    x = np.geomspace(1e-3, 30, 101) * np.exp(1j * np.arange(101))
    expected = x / (1 + (np.abs(x) / 10**0.15) ** (2 * smoothness)) ** (0.5 / smoothness)
    np.testing.assert_allclose(layers.Amplifier(3, smoothness)(x), expected, rtol=1e-5)


def test_the_default_curve_is_right_to_rounding_at_every_drive():
    x = np.r_[0, np.geomspace(1e-18, 1e18, 200_001)].astype(np.complex64)
    expected = x / (1 + np.abs(x.astype(complex)) ** 4) ** 0.25
    np.testing.assert_allclose(layers.Amplifier(0)(x), expected, rtol=5e-7)


@pytest.mark.parametrize("backoff_db", [0, 3, 6])
def test_soft_limiter_on_ofdm_matches_bussgang(backoff_db):
    def rayleigh_mean(f):
        return integrate.quad(lambda r: f(r) * 2 * r * np.exp(-r * r), 0, 9, points=[limit])[0]

    limit, (gain, distortion) = 10 ** (backoff_db / 20), theory.soft_limiter(backoff_db)
    assert gain == pytest.approx(rayleigh_mean(lambda r: r * min(r, limit)))
    assert distortion == pytest.approx(rayleigh_mean(lambda r: (min(r, limit) - gain * r) ** 2))
    amplifier = {"model": "soft-limiter", "backoff_db": backoff_db}
    waveform = {"subcarriers": 1024, "blocks": 64, "oversampling": 4}
    drawn = fmgsc_link.sample(
        fixed_link(30, 6, 1, "ofdm", amplifier=amplifier, waveform=waveform), 16
    )
    x, y = (v.numpy() for v in drawn.link(drawn.inputs, outputs=["waveform", "amplified"]).values())
    measured = np.vdot(x.astype(complex), y) / np.vdot(x.astype(complex), x)
    # A million symbols, of which at least 2% clip, give the distortion to about 2%.
    assert measured == pytest.approx(gain, abs=2e-3)
    assert np.mean(np.abs(y - measured * x) ** 2) == pytest.approx(distortion, rel=0.06)
    at_output = gain / np.sqrt(gain**2 + distortion)  # The SNR refers to the power that leaves.
    assert np.mean(drawn.inputs["gain"]) == pytest.approx(at_output, abs=2e-3)


def test_a_large_back_off_gives_the_linear_link():
    linear = row(fixed_link(12, 4, 40, "fmg-sc", channel={}))
    amplifier = {"model": "rapp", "backoff_db": 60}
    backed_off = row(fixed_link(12, 4, 40, "fmg-sc", channel={}, amplifier=amplifier))
    assert abs(backed_off.bit_errors - linear.bit_errors) < 2 * np.sqrt(linear.bit_errors)
    assert backed_off.evm_db < -58 and backed_off.aclr_db > 50


@pytest.mark.filterwarnings("ignore:waveform.rrc_span")
def test_evm_and_aclr_match_independent_measurements():
    scenario = fixed_link(100, 4, 8, "ofdm", amplifier={"model": "rapp", "backoff_db": 4})
    result, drawn = row(scenario), fmgsc_link.sample(scenario, 2)
    signals = drawn.link(drawn.inputs, outputs=["amplified", "symbols", "equalized"])
    error = np.mean(np.abs(signals["equalized"] - signals["symbols"]) ** 2)
    assert result.evm_db == pytest.approx(10 * np.log10(error), abs=0.3)
    assert result.sinr_measured_db == pytest.approx(result.sinr_predicted_db, abs=0.3)
    f, density = signal.welch(
        signals["amplified"].numpy().ravel(), 8, nperseg=4096, detrend=False, return_onesided=False
    )
    aclr = density[abs(f) < 0.55].sum() / density[abs(f - 1.1) < 0.55].sum()
    assert result.aclr_db == pytest.approx(10 * np.log10(aclr), abs=0.3)


def test_backing_off_from_saturation_costs_snr():
    amplifier = {"model": "soft-limiter", "backoff_db": 15, "snr_reference": "saturation"}
    assert row(fixed_link(25, 2, 8, amplifier=amplifier)).sinr_measured_db == pytest.approx(
        10, abs=0.05
    )


@pytest.mark.long
@pytest.mark.parametrize("estimation", [{}, {"method": "ls", "pilot_blocks": 16}])
def test_calibrated_rule_holds_its_target_through_the_amplifier(estimation):
    scenario = Scenario(
        snr_db=30,
        measure=["link"],
        waveform={"oversampling": 4, "blocks": 256},
        adaptation={"rule": "calibrated", "target_ber": 1e-4, "max_bits_per_symbol": 7},
        amplifier={"model": "rapp", "backoff_db": [1, 4]},
        estimation=estimation,
        stop={"realizations": 40, "max_bits": 0},
        scheme=[{"type": "sc-fde"}, {"type": "fmg-sc"}, {"type": "ofdm"}],
    )
    results = fmgsc_link.run(scenario)
    assert (results.table["ber"] <= 1e-4).all() and (results.table["throughput"] > 0.8).all()
    assert results.best("backoff_db")["backoff_db"].tolist() == [4, 4, 4]
    assert (
        fmgsc_link.run(scenario, overrides={"amplifier.aclr_limit_db": 60, "stop.realizations": 1})
        .best("backoff_db")
        .empty
    )


@pytest.mark.parametrize("overrides", [{}, {"estimation.method": "ls"}, {"code.type": "none"}])
def test_export_is_valid_sigmf_that_our_receiver_decodes(tmp_path, overrides):
    schemes = [{"type": "fmg-sc", "label": "../a/b"}, {"type": "ofdm"}]
    scenario = Scenario(snr_db=[0, 25], waveform={"blocks": 40}, scheme=schemes).replace(overrides)
    paths = fmgsc_link.export(scenario, tmp_path, draw=3)
    assert [path.name for path in paths] == [
        "0_a-b_25dB_draw3.sigmf-meta",
        "1_ofdm_25dB_draw3.sigmf-meta",
    ]
    for path, label in zip(paths, scenario.labels, strict=True):
        file = sigmf.fromfile(str(path))
        file.validate()
        drawn = fmgsc_link.sample(scenario, first=3, scheme=label, snr_db=25)
        sent, recording = drawn.link(drawn.inputs), Recording.load(path)
        assert (file.read_samples() == sent["waveform"].numpy()[0]).all()
        assert recording.sample_rate_hz == 64 * 30e3 * 8
        assert (recording.bits == sent["bits"].numpy()[drawn.inputs["frame"].is_data]).all()
        assert (recording.decode() == recording.bits).all()
        noise = complex_normal(np.random.default_rng(0), len(recording.samples))
        assert (recording.decode(recording.samples + 9 * noise) != recording.bits).any()
    with pytest.raises(FmgscError, match="exists with other content"):
        fmgsc_link.export(scenario, tmp_path, draw=3, overrides={"seed": 2})


def test_a_recording_of_format_1_opens():
    recording = Recording.load(DATA / "format-1" / "recording.sigmf-meta")
    assert recording.bits.any() and (recording.decode() == recording.bits).all()


def test_a_missing_extra_names_the_command(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "sigmf", None)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(FmgscError, match=r"pip install .*\[sigmf\]"):
        fmgsc_link.export("quickstart", tmp_path)
    with pytest.raises(FmgscError, match=r"pip install .*\[cluster\]"):
        fmgsc_link.run("quickstart", scheduler="tcp://127.0.0.1:1")


def test_the_aclr_is_measured_at_the_channel_spacing():
    keys = {
        "scheme": {"type": "ofdm"},
        "snr_db": 40,
        "measure": ["papr"],
        "amplifier.model": "rapp",
    }
    keys |= {"amplifier.backoff_db": 30, "stop": {"realizations": 1}, "waveform.blocks": 4}
    keys |= {"adaptation": {"rule": "fixed", "bits_per_symbol": 2}, "code": {}}
    scenario = fmgsc_link.Scenario.load("nr", keys)
    drawn = fmgsc_link.sample(scenario)
    samples = drawn.link(drawn.inputs, ["amplified"])["amplified"].numpy()[0]
    hertz, density = scipy.signal.welch(
        samples, 8 * 4096 * 30e3, "blackmanharris", 8192, detrend=False, return_onesided=False
    )
    below, inside, above = (density[abs(hertz - f) < 3276 * 15e3].sum() for f in (-1e8, 0, 1e8))
    assert row(scenario).aclr_db == pytest.approx(10 * np.log10(inside / max(below, above)), abs=2)
    with pytest.warns(fmgsc_link.FmgscWarning, match="90% of its channel"):
        guessed = row(scenario.replace({"waveform.channel_spacing_hz": None}))
    assert guessed.aclr_db > row(scenario).aclr_db + 4
    with pytest.raises(fmgsc_link.FmgscError, match="would overlap"):
        scenario.replace({"waveform.channel_spacing_hz": 90e6})


@pytest.mark.parametrize("reference", ["mean", "saturation"])
def test_the_snr_and_ebno_refer_to_the_power_that_leaves(reference):
    leaving = integrate.quad(lambda x: x / np.sqrt(1 + x * x) * np.exp(-x), 0, 50)[0]  # −2.7 dB
    amplifier = {"model": "rapp", "backoff_db": 0, "snr_reference": reference}
    scenario = fixed_link(8, 2, 8, "ofdm", amplifier=amplifier, code__type="none")
    power = 1 if reference == "mean" else leaving
    drawn = fmgsc_link.sample(scenario, 4)
    faded = drawn.link(drawn.inputs, outputs=["faded"])["faded"].numpy()
    assert np.mean(np.abs(faded) ** 2) == pytest.approx(power, rel=0.04)  # 2% is out of band.
    ebno_db = 8 + 10 * np.log10(power / 2)
    assert row(scenario).ebno_db == pytest.approx(ebno_db, abs=0.05)
    assert row(scenario.replace({"ebno_db": ebno_db})).snr_db == pytest.approx(8, abs=0.05)


@pytest.mark.parametrize("amplifier", [{}, {"model": "rapp", "backoff_db": 5}], ids=str)
def test_the_evm_is_that_of_the_whole_transmitter(amplifier):
    clipping = {"method": "clipping", "level_db": 3}
    keys = {"scheme__papr_reduction": clipping, "amplifier": amplifier, "waveform__blocks": 64}
    scenario = fixed_link(30, 4, 8, "ofdm", **keys)
    drawn = fmgsc_link.sample(scenario, 8)
    symbols, faded = drawn.link(drawn.inputs, outputs=["symbols", "faded"]).values()
    seen = np.fft.fft(faded.numpy().reshape(8, 64, 72)[..., 8:])
    wanted = symbols.numpy() * np.vdot(symbols, seen) / np.vdot(symbols, symbols)
    evm_db = 20 * np.log10(np.linalg.norm(seen - wanted) / np.linalg.norm(wanted))
    assert row(scenario).evm_db == pytest.approx(evm_db, abs=0.3) and evm_db > -19


def test_the_aclr_is_measured_in_the_channels_width():
    band = {"subcarriers": 512, "subcarrier_spacing_hz": 15e3, "used_subcarriers": 72}
    band |= {"channel_spacing_hz": 5e6, "cyclic_prefix": 36, "blocks": 32, "oversampling": 4}
    scenario = fixed_link(30, 2, 16, "ofdm", waveform=band, amplifier={"model": "rapp"})
    drawn = fmgsc_link.sample(scenario, 16)
    sent = drawn.link(drawn.inputs, outputs=["amplified"])["amplified"].numpy()
    hertz, density = signal.welch(sent, 4 * 7.68e6, "blackmanharris", 4096, detrend=False)
    inside, *beside = (density[:, np.abs(hertz - f) <= 2.25e6].sum() for f in (0, -5e6, 5e6))
    assert row(scenario).aclr_db == pytest.approx(10 * np.log10(inside / max(beside)), abs=0.5)
