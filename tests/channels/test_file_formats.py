"""Channel files as the real tools write them, and the limit on their size."""

import struct
import subprocess
import sys
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import skrf
from helpers import DATA, fmgsc

import fmgsc_link as fl
from fmgsc_link import FmgscError, Scenario

pytestmark = pytest.mark.filterwarnings("ignore:.*cyclic_prefix")
TAPS = np.array([[0.8 + 0.1j, 0.3 - 0.5j, -0.1 + 0.2j], [0.5, 0.25j, 0]])
WIDE = {
    "subcarriers": 128,
    "used_subcarriers": 72,
    "subcarrier_spacing_hz": 240e3,
    "cyclic_prefix": 40,
}


def loaded(path, waveform=(), **keys):
    channel = {"model": "file", "path": path, **keys}
    return (
        Scenario(snr_db=10, waveform=dict(waveform), channel=channel, scheme={"type": "ofdm"})
        .points[0]
        .setup
    )


def band_gains(setup):
    """|h| of each draw on the band, and the band's offsets from the carrier in Hz."""
    size = setup.subcarriers
    offsets = np.fft.fftfreq(size, 1 / setup.sample_rate_hz)[setup.band]
    return np.abs(np.fft.fft(setup.channel.responses, size))[:, setup.band], offsets


@pytest.mark.parametrize("name", ["text.mat", "v6.mat", "v7.mat"])
@pytest.mark.parametrize(
    ("variable", "keys"),
    [
        ("h", {"draws": "rows"}),
        ("s.inner.h", {"draws": "rows"}),
        ("cube", {"axes": ["draws", "taps", 1]}),
    ],
)
def test_what_octave_wrote(name, variable, keys):
    np.testing.assert_allclose(
        loaded(DATA / "octave" / name, variable=variable, **keys).channel.responses, TAPS
    )


def test_matlab_7_3(tmp_path):
    with h5py.File(tmp_path / "h.mat", "w", userblock_size=512) as file:
        pairs = np.ascontiguousarray(TAPS.T).view([("real", "f8"), ("imag", "f8")])
        file.create_dataset("s/h", data=pairs, compression="gzip").attrs["MATLAB_class"] = (
            np.bytes_("double")
        )
        file.create_dataset("s/site", data=np.uint16([[108], [97]])).attrs["MATLAB_class"] = (
            np.bytes_("char")
        )
    np.testing.assert_allclose(loaded(tmp_path / "h.mat", draws="rows").channel.responses, TAPS)


def test_a_variable_that_scipy_cannot_read_is_passed_over(tmp_path):
    scipy.io.savemat(path := tmp_path / "h.mat", {"h": TAPS[0]})
    opaque = struct.pack("<4I", 6, 8, 17, 0) + b"".join(
        struct.pack("<2H4s", 1, 4, x) for x in (b"site", b"MCOS", b"text")
    )
    path.write_bytes(path.read_bytes() + struct.pack("<2I", 14, len(opaque)) + opaque)
    np.testing.assert_allclose(loaded(path).channel.responses, TAPS[:1])


@pytest.mark.parametrize("form", ["ri", "ma", "db"])
def test_a_sweep_by_scikit_rf(tmp_path, form):
    def response(hz):
        return 0.8 * np.exp(-2j * np.pi * hz * 50e-9) + 0.4j * np.exp(-2j * np.pi * hz * 170e-9)

    frequency = skrf.Frequency(3.48, 3.52, 201, "GHz")
    matrices = np.full((201, 2, 2), 0.1 + 0j)
    matrices[:, 1, 0] = response(frequency.f)
    skrf.Network(frequency=frequency, s=matrices).write_touchstone(str(tmp_path / "h"), form=form)
    gains, offsets = band_gains(loaded(tmp_path / "h.s2p", WIDE))
    np.testing.assert_allclose(gains[0], np.abs(response(3.5e9 + offsets)), atol=1e-3)
    assert band_gains(loaded(tmp_path / "h.s2p", WIDE, variable="S12"))[0] == pytest.approx(
        0.1, abs=1e-3
    )
    with pytest.raises(FmgscError, match=r"set channel\.carrier_frequency_hz"):
        loaded(tmp_path / "h.s2p", carrier_frequency_hz=2e9)


@pytest.mark.parametrize(
    ("options", "row", "gain"),
    [
        ("# RI R 50 S GHz", "0 0 0.5 0 0.5 0 0 0", 0.5),
        # A series resistor of 100 Ω has Y R = ±1/2, and S21 = 2 R / (2 R + 100 Ω).
        ("# GHz Y RI R 50", "0.5 0 -0.5 0 -0.5 0 0.5 0", 0.5),
    ],
)
def test_the_option_line_of_touchstone(tmp_path, options, row, gain):
    (tmp_path / "h.s2p").write_text("\n".join([options, *(f"{f} {row}" for f in (3.4, 3.5, 3.6))]))
    assert band_gains(loaded(tmp_path / "h.s2p"))[0] == pytest.approx(gain)


POINTS = np.array([3, 1j, -1, -1j])


@pytest.mark.parametrize(
    "content",
    [
        "3\n1i\n-1\n-1i",
        "3 0\n0 1\n-1 0\n0 -1",
        "Q;I;Bits\n-1;0;11\n0;3;00\n1;0;01\n0;-1;10",
    ],
)
def test_a_constellation_from_a_file_or_from_two_columns(tmp_path, content):
    (tmp_path / "points.csv").write_text(content)
    keys = {"constellation": "file", "path": tmp_path / "points.csv"}
    setup = Scenario(snr_db=9, modulation=keys, scheme={"type": "ofdm"}).points[0].setup
    for constellation in setup.constellation, fl.Constellation(np.c_[POINTS.real, POINTS.imag]):
        assert constellation.points(2) == pytest.approx(POINTS / np.sqrt(3))


def test_paths_that_sionna_rt_traced():
    """`response` is what the ray tracer itself gave, on the subcarriers of `WIDE`."""
    gains, _ = band_gains(loaded(DATA / "traced.npz", WIDE))
    wanted = np.abs(np.load(DATA / "traced.npz")["response"]).reshape(gains.shape)
    np.testing.assert_allclose(gains, wanted, atol=0.01 * wanted.max())


PROGRAM = """
import resource, sys
import fmgsc_link as fl, h5py, openpyxl, scipy.io, fmgsc_link._scenario.scenario

size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + (600 << 20),) * 2)
for path in sys.argv[1:]:
    try:
        fl.Scenario(snr_db=0, channel=dict(model="file", path=path), scheme=dict(type="ofdm"))
    except fl.FmgscError as error:
        print(error)
"""


@pytest.mark.long
def test_the_size_limit_holds_under_a_cap_on_memory(tmp_path):
    huge = np.broadcast_to(0.0, 100_000_000)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("h", (10**11,), "f8", compression="gzip")
    scipy.io.savemat(tmp_path / "b.mat", {"s": {"h": huge[:20_000_000]}}, do_compression=True)
    np.savez_compressed(tmp_path / "c.npz", a=huge[:20_000_000], tau=[0])
    openpyxl.Workbook().save(tmp_path / "d.xlsx")
    with zipfile.ZipFile(tmp_path / "d.xlsx", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(140 << 20))
    for name in "e.cf32", "f.s2p":
        with open(tmp_path / name, "wb") as file:
            file.truncate(1 << 30)
    paths = sorted(tmp_path.iterdir())
    done = subprocess.run([sys.executable, "-c", PROGRAM, *paths], capture_output=True, text=True)
    assert done.stdout.count("larger than the limit of 128 MiB") == len(paths), done


def test_check_says_and_draws_what_it_understood(tmp_path):
    (tmp_path / "h.csv").write_text("re,im\n1,0\n0,1\n")
    (tmp_path / "s.toml").write_text(
        'snr_db = 1\nchannel = { model = "file", path = "h.csv" }\nscheme = { type = "ofdm" }'
    )
    said = fmgsc("check", tmp_path / "s.toml", "--plot", tmp_path / "h.png").stdout
    assert "2 taps, 1 draw, mean gain 3.0 dB, RMS delay spread of the taps 260.4 ns" in said
    fl.run(tmp_path / "s.toml", overrides={"measure": ["rate"]}, out=tmp_path / "out")
    assert (tmp_path / "h.png").read_bytes() == (tmp_path / "out" / "channel.png").read_bytes()
