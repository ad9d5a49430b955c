"""The user's own channels, in every form that tools save them."""

import io
import re

import numpy as np
import pandas as pd
import pytest
import scipy.io
from helpers import complex_normal, row

import fmgsc_link
from fmgsc_link import FmgscError, Scenario

TAPS = np.array([0.8, 0.3 - 0.5j, -0.125j])
RESPONSE = np.fft.fft(TAPS, 64)


def saved(save, *arguments, **options):
    content = io.BytesIO()
    save(content, *arguments, **options)
    return content.getvalue()


def scenario(folder, name, content, **keys):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    channel = {"model": "file", "path": folder / name, **keys}
    stop = {"realizations": 3, "max_bits": 0}
    return Scenario(snr_db=10, channel=channel, stop=stop, scheme={"type": "fmg-sc"})


def taps_of(loaded):
    return loaded.points[0].setup.channel.responses


FORMS = {
    "matlab.csv": ("0.8+0i,0.3-0.5i,-0-0.125i\n", {}),
    "spaced.txt": ("   0.8000 + 0.0000i   0.3000 - 0.5000i   0.0000 - 0.1250i\n", {}),
    "numpy.csv": (saved(np.savetxt, TAPS, header="my channel"), {}),
    "numpy-row.txt": (saved(np.savetxt, TAPS[None]), {}),
    "pandas.csv": (pd.DataFrame({"h": TAPS}).to_csv(), {}),
    "pairs.csv": ("re,im\n0.8,0\n0.3,-0.5\n0,-0.125\n", {}),
    "swapped.csv": ("tap,Imag(h),Real(h)\n1,0,0.8\n2,-0.5,0.3\n3,-0.125,0\n", {}),
    "notes.csv": ("Room 3\nre,im,note\n0.8,0,direct\n0.3,-0.5,wall\n0,-0.125,\n", {}),
    "dated.csv": (
        "packet,time,re0,im0,re1,im1,re2,im2\n1,10:00:01,0.8,0,0.3,-0.5,0,-0.125\n",
        {},
    ),
    "bare-pairs.csv": ("0.8,0\n0.3,-0.5\n0,-0.125\n", {"columns": "re-im"}),
    "comment.txt": (saved(np.savetxt, np.c_[TAPS.real, TAPS.imag], header="re im"), {}),
    "german.csv": (
        "Hörsaal 3;\r\n;\r\nReal;Imag\r\n0,8;0\r\n\r\n0,3;-0,5\r\n0;-0,125\r\n;\r\n".encode(
            "cp1252"
        ),
        {},
    ),
    "commas.csv": ("0,8\n0,3-0,5i\n-0,125i\n", {}),
    "quoted.csv": ('"re","im"\n"0,8","0"\n"0,3","-0,5"\n"0","-0,125"\n', {}),
    "unicode.txt": ("re\tim\n0.8\t0\n0.3\t−0.5\n0\t−0.125\n".encode("utf-16"), {}),
    "taps.npy": (saved(np.save, TAPS), {}),
    "taps.npz": (saved(np.savez_compressed, h=TAPS, other=[1]), {"variable": "h"}),
    "taps.mat": (saved(scipy.io.savemat, {"h": TAPS[:, None]}), {}),
    "parts.txt": (saved(np.savetxt, TAPS[None], fmt=["%.4e %+.4ej"] * 3), {}),
    "halves.txt": ("0.8 0.3 0 0 -0.5 -0.125\n", {"columns": "re-then-im"}),
    "polar.csv": (
        pd.DataFrame({"Amplitude": abs(TAPS), "deg": np.angle(TAPS, 1)}).to_csv(index_label="tap"),
        {},
    ),
    "decibels.txt": (
        saved(
            np.savetxt,
            np.c_[20 * np.log10(abs(TAPS)), np.angle(TAPS)],
            header="Gain (dB) Phase (rad)",
        ),
        {},
    ),
    "units.csv": (
        "mag,,phase\n-,,deg\n" + "".join(f"{abs(x)},,{np.angle(x, 1)}\n" for x in TAPS),
        {},
    ),
    "stamped.csv": ("timestamp,packet,h0,h1,h2\n2024-05-01T10:00:00,7,0.8,0.3-0.5j,-0.125j\n", {}),
    "selected.csv": (
        "rssi,re,im\n-60,0.8,0\n-60,0.3,-0.5\n-61,0,-0.125\n",
        {"select": ["re", "im"]},
    ),
    "counted.txt": ("1 0.8 0\n2 0.3 -0.5\n3 0 -0.125\n", {"select": [2, 3], "columns": "re-im"}),
    "delays.csv": (
        pd.DataFrame({"delay_us": np.arange(3) / 1.92 + 5, "h": TAPS}).to_csv(index=False),
        {},
    ),
    "struct.mat": (
        saved(scipy.io.savemat, {"s": {"h": TAPS, "site": "lab"}}, do_compression=True),
        {},
    ),
    "axes.npy": (
        saved(np.save, np.array([[TAPS.real, TAPS.imag]] * 2)),
        {"axes": [1, "parts", "taps"]},
    ),
    "raw.bin": (TAPS.astype("<c8").tobytes(), {"format": "complex64"}),
    "sheet.xlsx": (
        saved(lambda file: pd.DataFrame({"re": TAPS.real, "im": TAPS.imag}).to_excel(file)),
        {},
    ),
    "response.npy": (saved(np.save, RESPONSE), {"domain": "frequency"}),
    "centered.csv": (
        pd.DataFrame({"subcarrier": range(-32, 32), "H": np.fft.fftshift(RESPONSE)}).to_csv(
            index=False
        ),
        {},
    ),
}


@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_the_results_of_a_fixed_channel(tmp_path, name):
    loaded = scenario(tmp_path, name, FORMS[name][0], **FORMS[name][1])
    fixed = loaded.replace({"channel": {"model": "fixed", "impulse_response": TAPS}})
    assert not loaded.warnings
    pd.testing.assert_frame_equal(
        fmgsc_link.run(loaded).table, fmgsc_link.run(fixed).table, rtol=1e-6
    )


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("h.csv", "", "the file is empty"),
        ("h.npy", "", "the file is empty"),
        ("h.csv", "re,im\n", "line 1: no row of numbers"),
        ("h.csv", "re,im\n1,2\n\n3\n", "line 4: 1 values, but line 2 has 2"),
        ("h.csv", "re,im\n1,2\n3,NaN\n", "line 3, column 2: 'NaN' is not a finite number"),
        ("h.csv", "NaN\n1\n2\n", "line 1, column 1: 'NaN' is not a finite"),
        ("h.csv", "0.5x\n1\n2\n", "line 1, column 1: '0.5x'"),
        ("h.csv", "1\n#N/A\n2\n", "line 2, column 1: '#N/A'"),
        ("h.csv", "re,im\n1,2\n,3\n", "line 3, column 1: the cell is empty"),
        ("h.csv", "re,im\n1,(0.5)\n", "line 2, column 2: '(0.5)'"),
        ("h.csv", "re,im\nabout 0.8,0.2\n1,2\n", "line 2, column 1: 'about 0.8'"),
        ("h.csv", "re,im\n1,\n2,\n", "line 2: 1 values under 2 names"),
        ("h.csv", "1,2\n3,4\n", "set channel.columns"),
        ("h.csv", "0,8\n", "set channel.columns"),
        ("h.csv", "1i,2,3\n3,4,5\n", "set channel.draws"),
        ("h.csv", "re;im\n1,234;5\n", "set channel.decimal"),
        ("h.csv", "magnitude,phase\n1,0\n0.5,3\n", '"magnitude-degrees" or "magnitude-radians"'),
        ("h.csv", "tap,re,im\n0,1,0\n3,1,0\n", "steps of 1"),
        ("h.csv", "1i\n" * 64, "set channel.domain"),
        ("h.csv", "power_db\n0\n-3\n", 'set channel.columns to "db" or "profile-db"'),
        ("h.csv", "tap,GainDB\n0,0\n1,-3\n", 'set channel.columns to "db" or "profile-db"'),
        ("h.csv", "PathDelays,AveragePathGains\n0,0\n30,-1\n", "set channel.unit"),
        ("h.csv", "rssi,re,im\n-60,1,0\n-60,1,0\n", "'rssi' holds; list the columns"),
        ("h.csv", "0,1j\n1,2j\n2,1j\n3,1j\n", "looks like a counter"),
        ("h.npy", saved(np.save, np.pad([TAPS] * 10, [(0, 0), (0, 125)])), "set channel.draws"),
        ("h.npz", saved(np.savez, a=TAPS, tau=[0, 30, 90]), "set channel.unit"),
        ("h.cf32", np.ones(500, "<c8").tobytes(), "set channel.length"),
        ("h.txt", "# name: h\n# type: scalar\n1\n# name: b\n# type: scalar\n2\n", "['h', 'b']"),
        ("h.csv", "delay_ns\n0\n310\n", "none of its columns ['delay_ns'] holds gains"),
        ("h.csv", "0\n0\n", "every value is zero"),
        ("h.npy", saved(np.save, [[1, 2, 3], [4, 5, np.nan]]), "row 2, column 3: NaN"),
        (
            "h.npy",
            saved(np.save, np.array([{}]), allow_pickle=True),
            "not a .npy file of plain numbers",
        ),
        ("h.npy", saved(np.save, np.ones((2, 3, 4))), "shape (2, 3, 4)"),
        ("h.npz", saved(np.savez, a=[1], b=[2]), "set channel.variable"),
        ("h.mat", "not a mat file", "not a .mat file"),
        ("h.xlsx", "PK", "not a .xlsx file"),
        ("h.doc", "1", "must end in"),
    ],
    ids=lambda value: re.sub(r"\W+", " ", str(value))[:30],
)
def test_faults_name_the_place(tmp_path, name, content, message):
    with pytest.raises(FmgscError, match=f"channel.path: .*{name}: .*{re.escape(message)}"):
        scenario(tmp_path, name, content)


def test_many_draws_are_used_in_turn(tmp_path):
    taps = complex_normal(np.random.default_rng(0), 2, 5)
    for content, keys in (taps, {"draws": "rows"}), (taps.T, {"draws": "columns"}):
        loaded = scenario(tmp_path, "h.csv", saved(np.savetxt, content, delimiter=","), **keys)
        assert "the file has 2 draws" in loaded.warnings[0]
        np.testing.assert_allclose(fmgsc_link.sample(loaded, 3).taps, taps[[0, 1, 0]])


def test_normalisation(tmp_path):
    content = saved(np.save, np.array([[1j, 0], [0, 3]]))
    for normalize, powers in ("none", [1, 9]), ("mean", [0.2, 1.8]), ("each", [1, 1]):
        loaded = scenario(tmp_path, "h.npy", content, draws="rows", normalize=normalize)
        assert (np.abs(taps_of(loaded)) ** 2).sum(axis=1) == pytest.approx(powers)


def test_a_response_that_starts_before_lag_0_is_delayed(tmp_path):
    early = RESPONSE * np.exp(2j * np.pi * np.arange(64) / 64)
    loaded = scenario(tmp_path, "h.npy", saved(np.save, early), domain="frequency")
    assert not loaded.warnings
    np.testing.assert_allclose(taps_of(loaded)[0, -3:], TAPS, atol=1e-12)


def test_path_is_relative_to_the_scenario(tmp_path):
    (tmp_path / "h.csv").write_text("0.5")
    (tmp_path / "s.toml").write_text(
        'snr_db = 1\nchannel = { model = "file", path = "h.csv" }\nscheme = { type = "ofdm" }'
    )
    assert taps_of(Scenario.load(tmp_path / "s.toml")).tolist() == [[0.5]]


@pytest.mark.parametrize(
    ("name", "content", "doubt"),
    [
        ("h.csv", "0.8,0.1,0.3,-0.5", "may be pairs"),
        ("h.csv", "Wert\n1\n0.5\n0.2", "taken as plain gains"),
        ("h.npy", saved(np.save, np.fft.fftshift(RESPONSE)[6:58]), "look like subcarriers"),
        ("h.npy", saved(np.save, 1e-5 * TAPS), "mean gain is -100 dB"),
    ],
    ids=range(4),
)
def test_what_is_only_suspect_is_read_with_a_warning(tmp_path, name, content, doubt):
    assert doubt in " ".join(scenario(tmp_path, name, content).warnings)


def test_a_key_without_effect_is_refused(tmp_path):
    for key, value in {"variable": "h", "decimal": "comma", "unit": "ns", "length": 3}.items():
        with pytest.raises(FmgscError, match=f"channel.{key} has no effect"):
            scenario(tmp_path, "h.npy", saved(np.save, TAPS), **{key: value})


def test_a_table_of_delays_and_powers_is_a_fading_profile(tmp_path):
    loaded = scenario(
        tmp_path, "h.csv", "PathDelays,AveragePathGains\n0,0\n300,-1\n700,-2", unit="ns"
    )
    keys = {"model": "profile", "delays_ns": [0, 300, 700], "powers_db": [0, -1, -2]}
    np.testing.assert_allclose(
        *(fmgsc_link.sample(x, 3).taps for x in (loaded, loaded.replace({"channel": keys})))
    )


@pytest.mark.filterwarnings("ignore:.*covers 52")
def test_empty_tones_are_guards(tmp_path):
    tones = np.r_[-26:0, 1:27]
    zeros = np.fft.fftshift(RESPONSE * np.isin(np.arange(64), tones % 64))
    table = pd.DataFrame({"subcarrier": tones, "H": RESPONSE[tones]}).to_csv(index=False)
    guards = {"waveform.used_subcarriers": 52, "waveform.dc_null": True}
    keys = {"snr_db": 30, "adaptation.rule": "calibrated", "scheme.type": "ofdm"}
    for name, content in ("h.npy", saved(np.save, zeros)), ("h.csv", table):
        loaded = scenario(tmp_path, name, content, domain="frequency-centered").replace(keys)
        fixed = loaded.replace({"channel": {"model": "fixed", "impulse_response": TAPS}} | guards)
        assert len(loaded.warnings) == 1 and not row(loaded).bit_errors
        assert row(loaded).throughput_net == pytest.approx(row(fixed).throughput_net)
        assert row(loaded).rate_gap == pytest.approx(row(fixed).rate_gap, rel=1e-4)


def test_a_true_null_is_no_guard(tmp_path):
    loaded = scenario(tmp_path, "h.npy", saved(np.save, np.fft.fft([1, 1], 64)), domain="frequency")
    assert not loaded.warnings and np.allclose(taps_of(loaded), [[1, 1]])


def test_decibels_are_not_taken_for_amplitudes(tmp_path):
    with pytest.raises(FmgscError, match=r"all negative, as decibels are; set channel.columns"):
        scenario(tmp_path, "h.csv", "0\n-3\n-10")
    loaded = scenario(tmp_path, "h.csv", "0\n-3\n-10", columns="db")
    assert taps_of(loaded)[0] == pytest.approx(10 ** (np.array([0, -3, -10]) / 20))


def test_an_offset_of_the_parts_is_asked_for_and_taken_off(tmp_path):
    taps = 0.1 * complex_normal(np.random.default_rng(0), 3, 16)
    content, keys = saved(np.save, taps + 0.5 + 0.5j), {"draws": "rows", "domain": "time"}
    with pytest.raises(FmgscError, match=r"set channel\.offset"):
        scenario(tmp_path, "h.npy", content, **keys)
    assert taps_of(scenario(tmp_path, "h.npy", content, offset=0.5, **keys)) == pytest.approx(taps)


def test_draws_without_a_path_give_the_others_no_gain(tmp_path):
    content = saved(np.save, np.array([[2j, 0], [0, 0], [0, 2]]))
    keys = {"draws": "rows", "normalize": "mean"}
    with pytest.raises(FmgscError, match=r"1 of its 3 draws have no path; set channel.empty_draws"):
        scenario(tmp_path, "h.npy", content, **keys)
    for fate, powers in ("drop", [1, 1]), ("outage", [1, 0, 1]):
        taps = taps_of(scenario(tmp_path, "h.npy", content, empty_draws=fate, **keys))
        assert (np.abs(taps) ** 2).sum(axis=1) == pytest.approx(powers)


def test_a_short_run_takes_a_fair_sample_of_a_sorted_file(tmp_path):
    gains = np.linspace(0.1, 2, 2000)
    loaded = scenario(tmp_path, "h.npy", saved(np.save, np.c_[gains, 0 * gains] * 1j), draws="rows")
    seen = np.abs(fmgsc_link.sample(loaded, 200).response[:, 0])
    assert abs(seen.mean() - gains.mean()) < 4 * gains.std() / np.sqrt(200)
    assert len(set(seen)) == 200


def test_some_of_many_transmit_antennas_are_picked(tmp_path):
    taps = complex_normal(np.random.default_rng(0), 3, 2, 32, 4)
    keys = {"axes": ["draws", "antennas", "transmit", "taps"]}
    keys |= {"receive_antennas": 2, "transmit_antennas": 2}
    with pytest.raises(FmgscError, match=r"channel\.pick"):
        scenario(tmp_path, "h.npy", saved(np.save, taps), **keys)
    loaded = scenario(tmp_path, "h.npy", saved(np.save, taps), pick={"transmit": [0, 16]}, **keys)
    assert taps_of(loaded).reshape(3, 2, 2, 4) == pytest.approx(taps[:, :, [0, 16]])


def test_a_dsl_response_counts_its_tones_from_0_hz(tmp_path):
    tones = np.arange(33, 97)
    gains = np.exp(-tones / 40 - 0.1j * tones)
    table = pd.DataFrame({"tone": tones, "re": gains.real, "im": gains.imag})
    table.to_csv(tmp_path / "h.csv", index=False)
    loaded = Scenario(
        snr_db=10,
        waveform={"subcarrier_spacing_hz": 4312.5, "lowest_frequency_hz": 33 * 4312.5},
        channel={"model": "file", "path": tmp_path / "h.csv"},
        scheme={"type": "ofdm"},
    )
    response = np.fft.fftshift(fmgsc_link.sample(loaded).response[0])
    assert np.abs(response) == pytest.approx(np.abs(gains), rel=1e-4)


def test_lmmse_is_no_worse_than_ls_on_responses_with_guards(tmp_path):
    taps = complex_normal(np.random.default_rng(0), 40, 4) / 2
    np.save(tmp_path / "h.npy", np.fft.fft(taps, 64)[:, np.arange(-24, 24)])
    channel = {"path": tmp_path / "h.npy", "domain": "frequency-centered", "draws": "rows"}
    table = fmgsc_link.run(
        Scenario(
            snr_db=40,
            waveform={"used_subcarriers": 48},
            channel={"model": "file", **channel},
            adaptation={"rule": "fixed", "bits_per_symbol": 2},
            stop={"realizations": 40, "max_bits": 0},
            scheme=[{"type": "sc-fde", "estimation": {"method": x}} for x in ("ls", "lmmse")],
        )
    ).table
    ls, lmmse = table["sinr_measured_db"]
    assert lmmse > ls
