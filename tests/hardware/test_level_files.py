"""Noise spectra and masks from files, in the units and forms that instruments write."""

import numpy as np
import pytest
from typer.testing import CliRunner

import fmgsc_link as fl
from fmgsc_link._cli import app

SPACING, FIRST_TONE = 50e3, 20
BAND = {"subcarrier_spacing_hz": SPACING, "lowest_frequency_hz": FIRST_TONE * SPACING}
TONES = FIRST_TONE + np.arange(64)
HERTZ = TONES * SPACING
DBM = -120 + 10 * np.cos(TONES / 9)
SHAPE = 10 ** (DBM / 10) / np.mean(10 ** (DBM / 10))


def table(header, *columns, separator=","):
    rows = (separator.join(map(str, cells)) for cells in zip(*columns, strict=True))
    return "\n".join([header, *rows])


def setup_of(folder, content, name="noise.spectrum_db", encoding="utf-8", **keys):
    (folder / "levels.csv").write_bytes(content.encode(encoding))
    scenario = fl.Scenario(snr_db=10, waveform=BAND, scheme={"type": "ofdm"})
    return scenario.replace({name: {"path": str(folder / "levels.csv"), **keys}}).points[0].setup


def noise_of(folder, content, **keys):
    return np.fft.fftshift(setup_of(folder, content, **keys).noise_shape)


def mask_of(folder, content, **keys):
    setup = setup_of(folder, content, "waveform.power_mask_db", **keys)
    return np.fft.fftshift(setup.grid.power_limit)


FORMS = {
    "dBm/Hz": (table("Frequency (MHz),PSD (dBm/Hz)", HERTZ / 1e6, DBM), {}),
    "dBµV": (table("Freq [kHz],Amplitude (dBµV)", HERTZ / 1e3, DBM + 137), {}),
    "dBuV": (table("Frequency (Hz),Level (dBuV)", HERTZ, DBM + 137), {}),
    "W/Hz": (table("Frequency (Hz),PSD (W/Hz)", HERTZ, 10 ** (DBM / 10 - 3)), {}),
    "nV/√Hz": (table("f (Hz),Noise (nV/√Hz)", HERTZ, 10 ** (DBM / 20 + 8)), {}),
    "V²/Hz": (table("f (Hz),PSD (V^2/Hz)", HERTZ, 10 ** (DBM / 10)), {}),
    "by key": (table("", HERTZ / 1e3, 10 ** (DBM / 20)), {"unit": "kHz", "levels": "V/√Hz"}),
    "tones": (table("Tone,QLN (dBm/Hz)", TONES, DBM), {}),
    "falling": (table("Hz,dBm", HERTZ[::-1], DBM[::-1]), {}),
    "swapped": (table("Level (dBm),Frequency (Hz)", DBM, HERTZ), {}),
    "swapped, without names": (table("", DBM, HERTZ), {}),
    "text": (table("Frequency (Hz),Level (dBm),Detector", HERTZ, DBM, ["RMS"] * 64), {}),
    "quoted comments": (table('"# Line 7, pair 2"\n"# Hz, dBm"', HERTZ, DBM), {}),
    "settings": (
        table("RBW;1000;Hz\nx-Unit;kHz\ny-Unit;dBm\nValues;64", HERTZ / 1e3, DBM, separator=";"),
        {},
    ),
    "decimal commas": (table("Hz;dBm", HERTZ, DBM, separator=";").replace(".", ","), {}),
    "one of two": (table("Hz,A (dBm),B (dBm)", HERTZ, DBM[::-1], DBM), {"select": ["Hz", "B"]}),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_spectrum_is_read_by_its_units(tmp_path, form):
    content, keys = FORMS[form]
    assert noise_of(tmp_path, content, **keys) == pytest.approx(SHAPE, rel=1e-5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_the_encoding_and_the_line_ends_do_not_matter(tmp_path, encoding, end):
    content = FORMS["dBµV"][0].replace("\n", end)
    assert noise_of(tmp_path, content, encoding=encoding) == pytest.approx(SHAPE, rel=1e-5)


@pytest.mark.parametrize(
    ("content", "question"),
    [
        (table("", HERTZ, 10 ** (DBM / 10)), "may not be decibels; set noise.spectrum_db.levels"),
        (table("Hz,dBm", HERTZ, np.where(TONES % 9, DBM, 0)), "noise.spectrum_db.unmeasured = 0,"),
        (table("Hz,dBm", HERTZ, np.where(TONES % 9, DBM, np.nan)), 'unmeasured = "nan"'),
        (FORMS["one of two"][0], "2 columns of levels.*noise.spectrum_db.select"),
        (table("", HERTZ / 1e6, DBM), "set noise.spectrum_db.unit"),
        (table("Hz,W/Hz", HERTZ, DBM), "W/Hz cannot be negative"),
    ],
    ids=range(6),
)
def test_what_is_not_certain_gets_a_question(tmp_path, content, question):
    with pytest.raises(fl.FmgscError, match=f"levels.csv: .*{question}"):
        noise_of(tmp_path, content)


def test_unmeasured_tones_are_bridged(tmp_path):
    levels = np.where(TONES % 9, -100 - TONES / 4, 0)
    shape = noise_of(tmp_path, table("Hz,dBm", HERTZ, levels), unmeasured=0)
    assert np.diff(10 * np.log10(shape)) == pytest.approx(-0.25, abs=1e-4)


def test_a_finer_trace_gives_each_subcarrier_its_mean_power(tmp_path):
    hertz = HERTZ[0] + SPACING * (np.arange(640) - 4.5) / 10
    watts = np.where(np.arange(640) == 72, 1001.0, 1.0)
    shape = noise_of(tmp_path, table("Hz,W/Hz", hertz, watts))
    assert shape / shape[0] == pytest.approx(np.where(np.arange(64) == 7, 101, 1))


def test_sweeps_give_their_mean_power(tmp_path):
    shape = noise_of(tmp_path, FORMS["one of two"][0], select=[1, 2, 3])
    assert shape == pytest.approx((SHAPE + SHAPE[::-1]) / 2, rel=1e-5)


@pytest.mark.parametrize("unit", ["dBµV", "dB"])
def test_a_mask_in_other_levels_needs_its_reference(tmp_path, unit):
    levels = np.where(TONES < 40, 95, 75)
    content = table(f"Hz,Limit ({unit})", HERTZ, levels)
    with pytest.raises(fl.FmgscError, match=r"set waveform.power_mask_db.reference_db"):
        mask_of(tmp_path, content)
    for reference, level in ("top", 95), (92, 92):
        limit = mask_of(tmp_path, content, reference_db=reference)
        assert limit == pytest.approx(10 ** ((levels - level) / 10))


def test_a_notch_reaches_halfway_to_its_neighbours():
    mask = {"power_mask_db": [0, 0, -np.inf, -3, -3]}
    setup = fl.Scenario(snr_db=10, waveform=mask, scheme={"type": "ofdm"}).points[0].setup
    expected = np.repeat([1, 0, 10**-0.3], [24, 16, 24])
    assert np.fft.fftshift(setup.grid.power_limit) == pytest.approx(expected)


def test_check_says_what_a_file_was_read_as(tmp_path):
    (tmp_path / "noise.csv").write_text(FORMS["W/Hz"][0])
    band = "\n".join(f"waveform.{name} = {value}" for name, value in BAND.items())
    keys = f'snr_db = 9\nnoise.spectrum_db = "noise.csv"\nscheme.type = "ofdm"\n{band}'
    (tmp_path / "s.toml").write_text(keys)
    said = CliRunner().invoke(app, ["check", str(tmp_path / "s.toml")]).output
    assert "64 levels in W/Hz from 1e+06 to 4.15e+06 Hz, which give -160.0 to -140.0 dB" in said
    mean_mw = 1e3 * np.loadtxt(tmp_path / "noise.csv", delimiter=",", skiprows=1)[:, 1].mean()
    assert f"with a mean of {10 * np.log10(mean_mw):.1f} dBm/Hz" in said
