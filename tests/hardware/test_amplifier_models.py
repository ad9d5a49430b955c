"""The curves of amplifiers, their memory, and measured ones."""

import numpy as np
import pandas as pd
import pytest
from helpers import complex_normal, fixed_link, row

import fmgsc_link as fl
from fmgsc_link._compute.framework import tf

RADII = np.linspace(0.01, 1.5, 60)
INPUT = (RADII * np.exp(1j * np.arange(60))).astype(np.complex64)
GAN = [0.999952 - 0.00981788j, -0.0618171 + 0.118845j, -1.69917 - 0.464933j]
GAN += [3.27962 + 0.829737j, -1.80821 - 0.454331j]
MEMORY = np.array([[1, -0.2 + 0.05j, 0.02], [0.1j, 0.03, 0], [-0.04, 0, 0.01j]])
RATE_HZ = 64 * 30e3 * 8


def scenario(**amplifier):
    amplifier = {"backoff_db": 0, **amplifier}
    return fixed_link(20, 2, 1, amplifier=amplifier, measure=["papr"])


def layer_of(backend="numba", **keys):
    layer = fl.sample(scenario(**keys)).link.stages["amplifier"]
    return type(layer)(**layer.settings, backend=backend)


def polynomial(x, rows):
    terms = (x * np.polynomial.polynomial.polyval(abs(x) ** 2, row) for row in rows)
    return sum(np.r_[np.zeros(m), y[: len(y) - m]] for m, y in enumerate(terms))


def saleh(r):
    r = r / np.sqrt(1.1517)
    return np.exp(4.0033j * r**2 / (1 + 9.104 * r**2)) / (1 + 1.1517 * r**2)


def rapp(r):
    return (1 + r**4) ** -0.25


@pytest.mark.parametrize("backend", ["numba", "tensorflow"])
@pytest.mark.parametrize(
    ("keys", "gain"),
    [
        ({"model": "saleh"}, saleh(RADII)),
        (
            {"model": "rapp", "am_pm_degrees": 20},
            rapp(RADII) * np.exp(1j * np.pi / 9 / (1 + RADII**-4)),
        ),
        ({"model": "gan-2ghz"}, polynomial(RADII.clip(max=1), [GAN]) / RADII / GAN[0]),
    ],
    ids=["saleh", "rapp", "gan"],
)
def test_a_curve_is_its_formula(keys, gain, backend):
    output = layer_of(backend=backend, **keys)(INPUT[None]).numpy()[0]
    np.testing.assert_allclose(output, INPUT * gain, atol=1e-4)


def test_a_memoryless_curve_has_a_gradient():
    layer, r = (
        layer_of(backend="tensorflow", model="polynomial", coefficients=[1, -0.2]),
        tf.constant([[0.5]]),
    )
    with tf.GradientTape() as tape:
        tape.watch(r)
        output = tf.math.real(layer(tf.complex(r, 0.0)))
    assert tape.gradient(output, r).numpy() == pytest.approx(1 - 0.6 * 0.5**2, abs=0.01)


@pytest.mark.parametrize("form", ["npz", "csv"])
def test_the_fit_recovers_a_memory_polynomial_to_the_noise(tmp_path, form):
    rng = np.random.default_rng(0)
    x = complex_normal(rng, 4000)
    x /= abs(x).max()
    clean = polynomial(x, MEMORY)
    y = 7 * (
        clean + 0.01 * clean.std() * complex_normal(rng, 4000) / complex_normal(rng, 9999).std()
    )
    np.savez(tmp_path / "pa.npz", output=y, input=3 * x)
    parts = {"I in": x.real, "Q in": x.imag, "I out": y.real, "Q out": y.imag}
    pd.DataFrame(parts).to_csv(tmp_path / "pa.csv")
    keys = {"model": "file", "path": tmp_path / f"pa.{form}", "sample_rate_hz": RATE_HZ}
    setup = scenario(**keys).points[0].setup
    ((_, reading),) = setup.parts["hardware.amplifier"].readings(setup)
    assert float(reading.split()[-2]) == pytest.approx(-40, abs=0.3)
    found = layer_of(**keys)(x[None].astype(np.complex64)).numpy()[0] * np.linalg.norm(MEMORY[:, 0])
    assert np.mean(abs(found - clean) ** 2) < 1e-5 * clean.var()


def test_taps_between_samples_are_delays():
    tone = np.exp(2j * np.pi * 0.05 * np.arange(400)) * np.hanning(400) / 2
    keys = {"model": "polynomial", "coefficients": [[0.8], [0.6]], "sample_rate_hz": RATE_HZ / 2.5}
    found = layer_of(**keys)(tone[None].astype(np.complex64)).numpy()[0]
    assert found[200] / tone[200] == pytest.approx(
        0.8 + 0.6 * np.exp(-2j * np.pi * 0.125), abs=1e-3
    )


LEVELS = np.arange(-30, 10.1, 0.5)
GAINS = rapp(10 ** (LEVELS / 20))
TABLES = {
    "dBm": {"Pin (dBm)": LEVELS, "Pout (dBm)": LEVELS + 25 + 20 * np.log10(GAINS)},
    "gain": {
        "Gain (dB)": 20 * np.log10(GAINS),
        "Input (dBm)": LEVELS,
        "Phase (deg)": LEVELS * 0 + 9,
    },
    "volts": {
        "Vin (V)": 10 ** (LEVELS[::-1] / 20),
        "Vout (V)": (10 ** (LEVELS / 20) * GAINS)[::-1],
    },
}
TABLES["analyser"] = {"Power(dBm)": LEVELS, "S21(DB)": 20 * np.log10(GAINS), "S21(DEG)": 0 * LEVELS}
TABLES["with the gain"] = TABLES["dBm"] | {"Gain (dB)": 25 + 20 * np.log10(GAINS)}
TABLES["with the efficiency"] = TABLES["dBm"] | {"PAE (%)": LEVELS + 40}
TABLES["bench"] = TABLES["with the gain"] | {"Phase (deg)": 0 * LEVELS, "Idc (mA)": LEVELS + 90}


@pytest.mark.parametrize("form", TABLES)
def test_a_table_gives_its_curve(tmp_path, form):
    """Its input saturates at the table's end, 10 dB above Rapp's."""
    pd.DataFrame(TABLES[form]).to_csv(tmp_path / "pa.csv", index=False)
    layer = layer_of(model="file", path=tmp_path / "pa.csv", backoff_db=10)
    np.testing.assert_allclose(layer(INPUT[None]).numpy()[0], INPUT * rapp(RADII), atol=1e-3)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        (
            {"in (dB)": [0, 1, 2, 3], "out (dB)": [0, 1, 0, 2]},
            "must rise .* falls at an input of 2",
        ),
        (TABLES["dBm"] | {"Marker": LEVELS}, "not clear which .*'Marker'.* amplifier.select"),
        ({"in (dB)": [0, 2, 1, 3], "out (dB)": [0, 1, 2, 3]}, "inputs must rise"),
        ({"in": [1, 2, 3], "out": [1, 2, 2.5]}, "set amplifier.columns"),
        (
            {"x": (x := complex_normal(np.random.default_rng(0), 500)), "y": np.roll(x, 9)},
            "lags the input by 9",
        ),
        ({"x": x, "y": x[::-1]}, "not aligned"),
        ({"P_aus (dBm)": LEVELS + 20 * np.log10(GAINS), "P_ein (dBm)": LEVELS}, "not clear which"),
        ({"in (dB)": LEVELS + 20 * np.log10(GAINS), "out (dB)": LEVELS}, "swapped"),
    ],
    ids=range(8),
)
def test_a_file_that_is_no_amplifier_is_refused(tmp_path, columns, cause):
    pd.DataFrame(columns).to_csv(tmp_path / "pa.csv", index=False)
    with pytest.raises(fl.FmgscError, match=f"amplifier.path: .*pa.csv: .*{cause}"):
        scenario(
            model="file",
            path=tmp_path / "pa.csv",
            **{"sample_rate_hz": 1e6} if "x" in columns else {},
        )


def echo(waveform):
    return (waveform + 0.1 * np.roll(waveform, 24, axis=-1)) / np.sqrt(1.01)


LINEAR = {"model": "polynomial", "coefficients": [[1], [0], [0], [0.1]], "backoff_db": 30}
LINEAR["sample_rate_hz"] = RATE_HZ / 8


@pytest.mark.parametrize("estimation", ["perfect", "lmmse"])
@pytest.mark.parametrize(
    "keys", [{"amplifier": LINEAR}, {"scheme.layers": {"amplifier": echo}}], ids=["model", "layer"]
)
def test_linear_memory_costs_what_its_taps_cost_in_the_channel(keys, estimation):
    link = fl.Scenario(
        snr_db=30,
        measure=["link"],
        waveform={"used_subcarriers": 56, "channel_spacing_hz": 2e6, "blocks": 64},
        channel={"model": "awgn"},
        estimation={"method": estimation},
        stop={"realizations": 30, "max_bits": 0},
        scheme={"type": "ofdm"},
    )
    taps = (np.array([1, 0, 0, 0.1]) / np.sqrt(1.01)).tolist()
    in_channel = row(link.replace({"channel": {"model": "fixed", "impulse_response": taps}}))
    found = row(link.replace(keys))
    assert found.rate_sent == pytest.approx(in_channel.rate_sent, rel=0.02)
    assert found.sinr_measured_db == pytest.approx(in_channel.sinr_measured_db, abs=0.3)


@pytest.mark.parametrize("scheme", ["fmg-sc", "ofdm"])
def test_memory_works_with_several_antennas(scheme):
    channel = {"transmit_antennas": 2, "receive_antennas": 4}
    amplifier = LINEAR | {"coefficients": [[1, -0.1], [0.3]], "backoff_db": 10}
    found = row(fixed_link(20, 2, 8, scheme, channel=channel, amplifier=amplifier))
    assert found.sinr_measured_db == pytest.approx(found.sinr_predicted_db, abs=0.7)
    assert found.sinr_measured_db > 15


def test_a_users_amplifier_gets_the_back_off_and_the_columns():
    def own(waveform):
        return waveform * rapp(abs(waveform))

    keys = {"backoff_db": "auto", "aclr_limit_db": 35, "saturation_dbm": 30}
    built_in = row(scenario(model="rapp", **keys))
    found = row(
        scenario(model="rapp").replace({"amplifier": keys, "scheme.layers": {"amplifier": own}})
    )
    assert built_in.aclr_db == pytest.approx(35, abs=0.1)
    assert built_in.output_power_dbm == pytest.approx(30 - built_in.output_backoff_db)
    for column in "backoff_db", "output_backoff_db", "output_power_dbm", "evm_percent", "evm_db":
        assert getattr(found, column) == pytest.approx(getattr(built_in, column), abs=0.03)


def test_a_sweep_of_am_pm_leaves_a_scheme_with_the_soft_limiter_alone():
    limited = {"type": "ofdm", "label": "limiter", "amplifier": {"model": "soft-limiter"}}
    amplifier = {"model": "rapp", "am_pm_degrees": [0, 10]}
    both = fl.Scenario(snr_db=10, amplifier=amplifier, scheme=[{"type": "ofdm"}, limited])
    assert both.labels == ["OFDM", "limiter"]


@pytest.mark.parametrize("select", [None, ["Pin", "Pout", "AM-PM"], [2, 3, 6]])
def test_a_benchs_export_with_a_row_of_units_gives_its_curve(tmp_path, select):
    gain_db = 25 + 20 * np.log10(GAINS)
    rows = np.c_[1 + np.arange(len(LEVELS)), LEVELS, gain_db, LEVELS + gain_db]
    rows = np.c_[rows, LEVELS + 40, 0 * LEVELS, LEVELS + 90]
    head = "Power sweep, 3500 MHz\n\nPoint,Pin,Gain,Pout,PAE,AM-PM,Icc\n,dBm,dB,dBm,%,deg,mA"
    np.savetxt(tmp_path / "pa.csv", rows, "%.6f", ",", header=head, comments="")
    layer = layer_of(model="file", path=tmp_path / "pa.csv", backoff_db=10, select=select)
    np.testing.assert_allclose(layer(INPUT[None]).numpy()[0], INPUT * rapp(RADII), atol=1e-3)


def test_a_gain_without_a_name_is_not_taken_for_the_output(tmp_path):
    gain_db = 25 + 20 * np.log10(GAINS) + 0.01 * (LEVELS > -29)
    np.savetxt(tmp_path / "pa.csv", np.c_[LEVELS, gain_db], delimiter=",")
    with pytest.raises(fl.FmgscError, match="If that column is the gain"):
        scenario(model="file", path=tmp_path / "pa.csv", columns="db")


@pytest.mark.parametrize(("unit", "top"), [("dBM", 10), ("dBW", -20), ("W", 0.01), ("mW", 10)])
def test_a_tables_top_output_is_told_in_dbm_whatever_its_unit(tmp_path, unit, top):
    powers = (10 ** (LEVELS / 20) * GAINS) ** 2
    powers /= powers.max()
    output = 10 * np.log10(powers) + top if "dB" in unit else powers * top
    head = f"Pin,Pout,Idc\ndBm,{unit},A"
    np.savetxt(
        tmp_path / "pa.csv", np.c_[LEVELS, output, LEVELS], "%.9g", ",", header=head, comments=""
    )
    setup = scenario(model="file", path=tmp_path / "pa.csv").points[0].setup
    ((_, reading),) = setup.parts["hardware.amplifier"].readings(setup)
    assert "top output of 10.0 dBm" in reading


def test_select_confirms_a_table_whose_gain_expands(tmp_path):
    np.savetxt(tmp_path / "pa.csv", np.c_[LEVELS, 1.1 * LEVELS], delimiter=",")
    keys = {"model": "file", "path": tmp_path / "pa.csv", "columns": "db"}
    with pytest.raises(fl.FmgscError, match=r"rises by 4\.0 dB"):
        scenario(**keys)
    assert "ends before" in scenario(**keys, select=[1, 2]).warnings[0]
