"""Sweeps, CSI and traced paths give the link the SINR that their numbers stand for."""

import h5py
import numpy as np
import pytest
import scipy.io
from helpers import complex_normal, fixed_link, row

import fmgsc_link as fl
from fmgsc_link._cli import check

OFFSETS = np.fft.fftfreq(64, 1 / 64)
SWEEP = 3.5e9 + np.linspace(-1.2e6, 1.2e6, 161)


def link(path, snr_db=30, scheme="ofdm", count=1, waveform=(), **channel):
    keys = {"channel": {"model": "file", "path": path, **channel}, "code__type": "none"}
    keys["waveform"] = {"blocks": 2048 // count, **dict(waveform)}
    return fixed_link(snr_db, 2, count, scheme, **keys)


def gains(path, count=1, **keys):
    return np.abs(fl.sample(link(path, count=count, **keys), count).response)


def rays(frequencies, paths, delays):
    return np.exp(-2j * np.pi * np.multiply.outer(frequencies - 3.5e9, delays)) @ paths


def sinr_db(response, snr_db):
    return 10 * np.log10(1 / np.mean(1 / (1 + 10 ** (snr_db / 10) * np.abs(response) ** 2)) - 1)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.filterwarnings("error::fmgsc_link.FmgscWarning")
def test_random_sweeps_and_noisy_csi_keep_their_sinr(seed, tmp_path):
    rng = np.random.default_rng(seed)
    count, snr_db = rng.integers(2, 6), rng.uniform(15, 45)
    paths = complex_normal(rng, count) / np.sqrt(count)
    delays = rng.uniform(0, 3e-6, count) + rng.uniform(0, 20e-6)
    used = [64, 52, 30][seed % 3]
    band = np.arange(used) - used // 2
    waveform = {"used_subcarriers": used, "cyclic_prefix": int(rng.integers(8, 17))}
    scheme = ["ofdm", "sc-fde"][seed % 2]
    sweep = rays(SWEEP, paths, delays)
    np.savetxt(
        tmp_path / "s.csv",
        np.c_[SWEEP, sweep.real, sweep.imag],
        header="f (Hz),re,im",
        delimiter=",",
    )
    response = rays(3.5e9 + 30e3 * OFFSETS, paths, delays)
    found = row(link(tmp_path / "s.csv", snr_db, scheme, waveform=waveform))
    assert found.sinr_measured_db == pytest.approx(sinr_db(response[band], snr_db), abs=0.5)
    csi = response + 0.06 * complex_normal(rng, 4, 64)
    csi[:, np.setdiff1d(np.arange(64), band % 64)] *= 10 * (seed % 4 > 1)  # Junk, or zeros.
    np.save(tmp_path / "c.npy", csi)
    scenario = link(
        tmp_path / "c.npy", snr_db, scheme, 4, waveform, domain="frequency", draws="rows"
    )
    assert row(scenario).sinr_measured_db == pytest.approx(sinr_db(csi[:, band], snr_db), abs=0.5)


@pytest.mark.filterwarnings("ignore::fmgsc_link.FmgscWarning")
def test_weak_subcarriers_are_kept_whatever_the_prefix(tmp_path):
    response = 10 ** (-6 * np.linspace(0, 1, 64) ** 0.5) * np.exp(-9j * np.linspace(0, 1, 64))
    np.save(tmp_path / "h.npy", response)
    for prefix in 0, 8, 40:
        keys = {"waveform": {"cyclic_prefix": prefix}, "domain": "frequency"}
        assert gains(tmp_path / "h.npy", **keys)[0] == pytest.approx(np.abs(response), rel=1e-3)
    found = row(link(tmp_path / "h.npy", 115, "sc-fde", domain="frequency"))
    assert found.sinr_measured_db == pytest.approx(sinr_db(response, 115), abs=0.2)


def test_what_is_left_out_is_said_with_its_cause(tmp_path, capsys):
    def warnings(values, snr_db=30, **changes):
        np.save(tmp_path / "h.npy", values)
        scenario = link(tmp_path / "h.npy", snr_db, domain="frequency")
        return " ".join(scenario.replace({"waveform.used_subcarriers": 52} | changes).warnings)

    echo = rays(3.5e9 + 30e3 * OFFSETS, [1, 0.3], np.array([1.3e-6, 14e-6]))
    assert "delays spread beyond it" in warnings(echo) and not warnings(echo, snr_db=0)
    short = rays(3.5e9 + 30e3 * OFFSETS, [1, 0.6], np.array([9.3e-6, 11e-6]))
    pilots = {"estimation.method": "ls"}
    assert not warnings(short, **pilots)
    scenario = link(tmp_path / "h.npy", domain="frequency", waveform={"used_subcarriers": 52})
    found = row(scenario.replace(pilots | {"waveform.blocks": 16, "stop.realizations": 100}))
    assert found.sinr_measured_db == pytest.approx(found.sinr_predicted_db - 0.7, abs=0.4)
    noisy = short + 0.1 * complex_normal(np.random.default_rng(0), 64)
    assert "ls fits taps within the prefix" in warnings(noisy, **pilots)
    coarse = rays(SWEEP[::10], [1, 0.8], np.array([0, 4e-6]))
    np.savez(tmp_path / "s.npz", f=SWEEP[::10], h=coarse)
    assert "too far apart" in link(tmp_path / "s.npz", frequencies="f").warnings[0]
    text = 'snr_db = 9\nchannel = {model = "file", path = "s.npz", frequencies = "f"}\n'
    (tmp_path / "s.toml").write_text(text + 'scheme = [{type = "ofdm"}]')
    check(str(tmp_path / "s.toml"))
    shown = capsys.readouterr().out
    assert "interpolating it changes it by -" in shown and "(n, k) = (3078, 1024)" in shown


def test_an_analysers_table(tmp_path):
    head = "!Export\nBEGIN CH1_DATA\nFreq(Hz),S11(DB),S11(DEG),S21(DB),S21(DEG)\n"
    path = tmp_path / "h.csv"
    path.write_text(head + "3e9,-20,0,-6,10\n4e9,-20,0,-6,10\nEND\n")
    assert gains(path) == pytest.approx(10 ** (-6 / 20))
    assert gains(path, variable="S11") == pytest.approx(0.1)
    path.write_text(path.read_text().replace("S11", "S31"))
    with pytest.raises(
        fl.FmgscError, match=r"channel.variable to one of its traces: \['S21', 'S31"
    ):
        gains(path)


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [0, 2, 1, 3]])
def test_four_ports(order, tmp_path):
    """The lines run 1→2 and 3→4, or with ports 2 and 3 swapped."""
    matrix = (
        np.array([[0, 8, 2, 1], [8, 0, 1, 2], [2, 1, 0, 7], [1, 2, 7, 0]])[order][:, order] / 10
    )
    lines = "\n".join(" ".join(f"{x} 0" for x in values) for values in matrix)
    (path := tmp_path / "h.s4p").write_text(f"# GHz S RI R 50\n3 {lines}\n4 {lines}\n")
    assert gains(path, variable="Sdd21") == pytest.approx((0.8 + 0.7 - 0.1 - 0.1) / 2)
    if order[1] == 1:
        assert gains(path) == pytest.approx(0.8)
    else:
        with pytest.raises(fl.FmgscError, match="S31 is stronger than S21"):
            gains(path)


@pytest.mark.parametrize("order", ["12_21", "21_12"])
@pytest.mark.parametrize("half", ["Lower", "Upper"])
def test_half_a_touchstone_matrix(order, half, tmp_path):
    head = f"[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] {order}\n"
    head += f"[Number of Frequencies] 2\n[Matrix Format] {half}\n[Network Data]\n"
    (tmp_path / "h.ts").write_text(head + "3 .1 0 .7 0 .2 0\n4 .1 0 .7 0 .2 0\n[End]\n")
    assert gains(tmp_path / "h.ts") == pytest.approx(0.7)


def test_a_sweep_in_two_arrays(tmp_path):
    paths, delays = [1, 0.5j], np.array([0, 1e-6])
    scipy.io.savemat(path := tmp_path / "h.mat", {"freqs": SWEEP, "H": rays(SWEEP, paths, delays)})
    with pytest.raises(fl.FmgscError, match=r'set channel.frequencies = "freqs"'):
        gains(path, variable="H", domain="frequency")
    truth = np.abs(rays(3.5e9 + 30e3 * OFFSETS, paths, delays))
    assert gains(path, frequencies="freqs")[0] == pytest.approx(truth, abs=1e-4)


TAPS = complex_normal(np.random.default_rng(1), 3, 5)


def octave_hdf5(group, name, kind, value=None):
    inner = group.create_group(name)
    inner.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
    inner["type"] = np.bytes_(kind)
    if value is None:
        return inner.create_group("value")
    inner["value"] = np.ascontiguousarray(value.T).view([("real", float), ("imag", float)])
    return None


def write_draws(form, path):
    cells = np.empty((3, 1), object)
    cells[:, 0] = list(TAPS)
    if form == "cells":
        scipy.io.savemat(path, {"h": cells})
    elif form == "structs":
        scipy.io.savemat(path, {"trace": np.rec.fromarrays([cells], names=["csi"])})
    elif form == "octave cells":
        entry = "# name: <cell-element>\n# type: complex matrix\n# rows: 1\n# columns: 5\n"
        rows = (" ".join(f"({x.real},{x.imag})" for x in taps) for taps in TAPS)
        head = "# name: h\n# type: cell\n# rows: 3\n# columns: 1\n"
        path.write_text(head + "".join(f"{entry} {values}\n\n" for values in rows))
    else:
        with h5py.File(path, "w") as file:
            if form == "octave hdf5":
                octave_hdf5(file, "h", "complex matrix", TAPS)
            elif form == "octave hdf5 cells":
                value = octave_hdf5(file, "h", "cell")
                value["dims"] = [1, 3]
                for i, taps in enumerate(TAPS):
                    octave_hdf5(value, f"_{i}", "complex matrix", taps[None])
            else:
                made = [file.create_dataset(f"#refs#/{i}", data=x) for i, x in enumerate(TAPS)]
                file.create_dataset("h", data=[[x.ref for x in made]], dtype=h5py.ref_dtype)
                file["h"].attrs["MATLAB_class"] = np.bytes_("cell")


@pytest.mark.parametrize(
    "form", ["cells", "structs", "octave cells", "octave hdf5", "octave hdf5 cells", "7.3 cells"]
)
def test_draws_in_cells_and_in_octaves_hdf5(form, tmp_path):
    write_draws(form, path := tmp_path / "h.mat")
    scenario = link(path, count=3, draws="rows" if form == "octave hdf5" else None)
    assert fl.sample(scenario, 3).taps == pytest.approx(TAPS)


def test_paths_in_the_forms_that_tools_write(tmp_path):
    step = 1 / 1.92e6
    delays = np.array([[0, 1, 4], [0, 2, 3]]) * step
    paths = complex_normal(np.random.default_rng(2), 2, 2, 3)  # [draws, antennas, paths]
    truth = np.abs(
        np.einsum("ndp,dap->dan", np.exp(-6e4j * np.pi * OFFSETS[:, None, None] * delays), paths)
    )
    scipy.io.savemat(path := tmp_path / "h.mat", {"c": paths.transpose(1, 2, 0), "d": delays.T})
    keys = {"variable": "c", "axes": ["antennas", "paths", "draws"], "receive_antennas": 2}
    assert gains(path, 2, delays="d", **keys) == pytest.approx(truth, abs=1e-5)
    with pytest.raises(fl.FmgscError, match=r"set channel.delays"):
        gains(path, 2, **keys)
    one = paths[0, 0].reshape(1, 1, 1, 1, 3, 1)
    np.savez(path := tmp_path / "h.npz", a=[one.real, one.imag], tau=delays[:1, None])
    assert gains(path, 2) == pytest.approx(truth[[0, 0], 0], abs=1e-5)
    np.savez(path, a=[*paths[0, 0], np.nan], tau=[*delays[0], np.nan])
    assert gains(path)[0] == pytest.approx(truth[0, 0], abs=1e-5)
    text = "# name: a\n# type: matrix\n# rows: 1\n# columns: 3\n 1 0 0.5\n\n"
    text += (
        f"# name: tau\n# type: double_range\n# base, limit, increment\n0 {4 * step} {2 * step}\n"
    )
    (path := tmp_path / "o.mat").write_text(text)
    assert fl.sample(link(path)).taps[0] == pytest.approx([1, 0, 0, 0, 0.5])


@pytest.mark.parametrize("head", ["", "Delay (ns)\tPower (dB)\n"])
def test_a_profile_with_a_missing_path(head, tmp_path):
    (path := tmp_path / "p.txt").write_text(
        head + "0\t0\n500\t-3\nNaN\tNaN\n1000\t-10\n1500\t-Inf\n"
    )
    keys = {} if head else {"columns": "profile-db", "unit": "ns"}
    scenario = link(path, waveform={"subcarrier_spacing_hz": 31250}, **keys)
    powers = 10 ** np.array([0, -0.3, -1])
    assert scenario.points[0].setup.channel.power_profile == pytest.approx(powers / powers.sum())


def test_the_size_limit_holds_for_cells_ranges_and_sweeps(tmp_path):
    cells = np.empty((1, 3000), object)
    cells[0] = [np.ones(4000), *[np.ones(1)] * 2999]
    scipy.io.savemat(tmp_path / "cells.mat", {"h": cells})
    (tmp_path / "range.mat").write_text(
        "# name: h\n# type: range\n# base, limit, increment\n0 1e12 1"
    )
    with h5py.File(tmp_path / "refs.mat", "w") as file:
        one = file.create_dataset("#refs#/a", (1 << 20,), float, compression="gzip")
        file.create_dataset("h", data=[one.ref] * 1000, dtype=h5py.ref_dtype)
    np.savez(tmp_path / "sweeps.npz", f=[3e9, 4e9], h=np.ones((200_000, 2), np.complex64))
    for path in tmp_path.iterdir():
        with pytest.raises(fl.FmgscError, match="larger than the limit"):
            link(path, **{"frequencies": "f"} if path.suffix == ".npz" else {})
