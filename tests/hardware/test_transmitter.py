"""The NR carrier, windowing, the limits, and the back-off that meets them."""

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, fixed_link, row

import fmgsc_link as fl

REFERENCE = pd.read_csv(DATA / "output_power.csv")
QUICK = (1, 8, 14, 23)
NARROW = {"carrier": {"bandwidth_mhz": 5, "resource_blocks": 6, "first_resource_block": 2}}


def handset(scheme="dft-s-ofdm", bits=2, **keys):
    return fl.Scenario(
        snr_db=30,
        measure=["papr"],
        waveform={"subcarrier_spacing_hz": 15e3},
        carrier={"bandwidth_mhz": 20},
        channel={"model": "awgn"},
        code={"type": "none"},
        modulation={"constellation": "pi/2-bpsk"},
        adaptation={"rule": "fixed", "bits_per_symbol": bits},
        amplifier={"model": "rapp", "backoff_db": "auto"},
        stop={"realizations": 2},
        scheme={"type": scheme},
    ).replace({name.replace("__", "."): value for name, value in keys.items()})


@pytest.mark.filterwarnings("ignore:.*(ripple|standard allows)")
@pytest.mark.parametrize(
    "case",
    [
        pytest.param(x, marks=() if x.Index in QUICK else pytest.mark.long, id=str(x.Index))
        for x in REFERENCE.itertuples()
    ],
)
def test_the_most_output_power_is_that_of_plain_numpy(case):
    keys = {f"carrier.{x}": getattr(case, x) for x in ("first_resource_block", "resource_blocks")}
    for name in ("spectral_shaping", "spectrum_extension") if case.scheme != "ofdm" else ():
        keys[f"scheme.{name}"] = getattr(case, name)
    found = row(handset(case.scheme, case.bits_per_symbol, amplifier__model=case.amplifier, **keys))
    assert found.output_power_dbm == pytest.approx(case.output_power_dbm, abs=0.3)
    assert found.limited_by == case.limited_by
    assert found.mpr_db == pytest.approx(max(23 - found.output_power_dbm, 0))
    assert 0 < found.output_power_dbm_high - found.output_power_dbm_low < 0.3


def plain_waveform(signal, size, prefix, window, offset, rate=4):
    """Each symbol as a sum of its subcarriers, from its prefix to the end of its ramp."""
    blocks = signal.reshape(-1, size + prefix)[:, prefix:]
    time = np.arange(-prefix * rate, (size + window) * rate) / rate
    ramp = 0.5 - 0.5 * np.cos(np.pi * (np.arange(window * rate) + 0.5) / (window * rate))
    weights = np.r_[ramp, np.ones(len(time) - 2 * len(ramp)), ramp[::-1]]
    tones = np.exp(2j * np.pi * np.outer(np.fft.fftfreq(size), time))
    total = np.zeros((len(signal) + window) * rate, complex)
    for i, symbol in enumerate(np.fft.fft(blocks) / size @ tones * weights):
        total[i * (size + prefix) * rate :][: len(symbol)] += symbol
    return total * np.exp(2j * np.pi * offset * np.arange(len(total)) / (rate * size))


def test_the_waveform_lies_at_its_place_in_the_carrier():
    drawn = fl.sample(handset(**NARROW, amplifier={}, waveform__blocks=3))
    signals = {
        k: x.numpy()[0] for k, x in drawn.link(drawn.inputs, outputs=["signal", "waveform"]).items()
    }
    expected = plain_waveform(signals["signal"], 512, 36, 18, 12 * (2 + 3) - 150)
    np.testing.assert_allclose(signals["waveform"][18 * 4 :], expected, atol=1e-4)


def test_windowing_lifts_the_aclr_of_a_linear_transmitter():
    keys = {"carrier": {"bandwidth_mhz": 5}, "amplifier": {}, "measure": ["spectrum"]}
    table = fl.run(handset("ofdm", **keys, waveform__window_samples=[0, 18])).table
    assert table["aclr_db"][0] == pytest.approx(36, abs=1) and table["aclr_db"][1] > 48


@pytest.mark.filterwarnings("ignore:audit")
@pytest.mark.parametrize("delay", [18, 30])
def test_an_echo_within_the_ramp_interferes_as_in_plain_numpy(delay):
    taps = np.r_[1, np.zeros(delay - 1), 0.5]
    keys = {"channel": {"model": "fixed", "impulse_response": taps.tolist()}, "snr_db": 100}
    keys |= {"carrier": {"bandwidth_mhz": 5}, "amplifier": {}, "measure": ["link"]}
    drawn = fl.sample(handset("ofdm", **keys, waveform__blocks=20))
    signals = drawn.link(drawn.inputs, outputs=["signal", "grid", "received_grid"])
    signal, grid, received = (x.numpy()[0] for x in signals.values())
    plain = np.convolve(plain_waveform(signal, 512, 36, 18, 0)[::4], taps)[: len(signal)]
    plain = np.fft.fft(plain.reshape(20, -1)[:, 36:], norm="ortho")
    ours, theirs = (
        (abs(x - grid * np.fft.fft(taps, 512))[grid != 0] ** 2).mean() for x in (received, plain)
    )
    assert ours == pytest.approx(theirs, rel=0.05, abs=1e-6) and (ours > 1e-4) == (delay > 18)


@pytest.mark.filterwarnings("ignore:.*too short")
def test_a_smaller_dft_gives_the_link_of_the_full_one():
    keys = {
        "carrier": {"bandwidth_mhz": 20, "resource_blocks": 8, "first_resource_block": 0},
        "measure": ["link"],
    }
    keys |= {"channel": {"model": "tdl", "profile": "c300"}, "amplifier__backoff_db": 0}
    keys |= {"stop": {"realizations": 24, "max_bits": 0}, "waveform__blocks": 28, "snr_db": 12}
    small, full = (row(handset(**keys, carrier__smaller_dft=x)) for x in (True, False))
    assert small.bit_errors != full.bit_errors  # Their noise differs.
    assert small.sinr_predicted_db == pytest.approx(full.sinr_predicted_db, abs=0.1)
    assert small.sinr_measured_db == pytest.approx(full.sinr_measured_db, abs=0.15)
    assert small.aclr_db == pytest.approx(full.aclr_db, abs=0.3)


def test_the_smaller_dft_falls_back_where_its_interference_would_show():
    def bits_of_noise(snr_db, smaller):
        keys = {"carrier": {"bandwidth_mhz": 5, "resource_blocks": 4, "smaller_dft": smaller}}
        keys |= {"channel": {"model": "tdl", "profile": "c300"}, "amplifier": {}}
        keys |= {"stop": {"realizations": 2, "max_bits": 0}, "waveform__blocks": 14}
        return row(handset(**keys, measure=["link"], snr_db=snr_db)).sinr_measured_db

    assert bits_of_noise(0, True) != bits_of_noise(0, False)
    assert bits_of_noise(50, True) == bits_of_noise(50, False)


def adaptive(**amplifier):
    schemes = [{"type": "fmg-sc"}, {"type": "sc-fde"}]
    keys = {
        "waveform": {"oversampling": 4, "blocks": 64},
        "stop": {"realizations": 8, "max_bits": 0},
    }
    amplifier = {"model": "rapp", "aclr_limit_db": 30, **amplifier}
    return fl.Scenario(snr_db=20, measure=["link"], amplifier=amplifier, scheme=schemes, **keys)


def aclr_of_each_draw(scenario, backoff_db):
    keys = {"amplifier": {"model": "rapp", "backoff_db": backoff_db}, "waveform.blocks": 256}
    drawn = fl.sample(scenario, 200, scheme="FMG-SC K=2", overrides=keys)
    power = abs(np.fft.fft(drawn.link(drawn.inputs, outputs=["amplified"])["amplified"])) ** 2
    channel = np.round(np.fft.fftfreq(power.shape[1]) * 4 / 1.1)
    below, own, above = (power[:, channel == i].sum(axis=1) for i in (-1, 0, 1))
    return 10 * np.log10(own / np.maximum(below, above))


@pytest.mark.long
def test_an_adaptive_scheme_meets_the_limit_on_its_share_of_allocations():
    scenario = adaptive(backoff_db="auto", allocation_share=0.9)
    found = row(scenario.replace({"scheme": {"type": "fmg-sc"}}))
    # The share that a quantile of 39 draws leaves has a standard deviation of 0.05.
    assert 0.78 < np.mean(aclr_of_each_draw(scenario, found.backoff_db) >= 30) < 0.995
    assert found.aclr_db > 30.2 and found.limited_by == "aclr"


def test_points_that_break_a_limit_are_not_ranked():
    results = fl.run(adaptive(backoff_db=[5.2, 8]).replace({"snr_db": [15, 25]}))
    table = results.table.set_index(["scheme", "backoff_db", "snr_db"])
    mean_holds = table.loc["FMG-SC K=2", 5.2, 15]
    assert mean_holds.aclr_db > 30 and mean_holds.within_limits < 0.95
    assert (results.best("backoff_db").query("scheme != 'SC-FDE'")["backoff_db"] == 8).all()
    with pytest.warns(fl.FmgscWarning, match="K=2, backoff_db=5.2 breaks a limit"):
        needed = results.required_snr("rate_sent", 3.2)
    assert needed["snr_db"].isna().tolist() == [True, False, False, False]


@pytest.mark.long
def test_a_map_leaves_out_what_does_not_fit_and_is_drawn(tmp_path):
    carrier = {"bandwidth_mhz": 5, "first_resource_block": [0, 10], "resource_blocks": [10, 20]}
    results = fl.run(handset(carrier=carrier), out=tmp_path)
    assert len(results.table) == 3
    assert {"metric_map_mpr-db.png", "metric_spectrum.png", "metric_in-band.png"} <= {
        x.name for x in tmp_path.iterdir()
    }
    ax = fl.Results.load(tmp_path).plot_spectrum(first_resource_block=0, resource_blocks=20)
    megahertz, dbm = ax.get_lines()[0].get_data()
    total_dbm = 10 * np.log10((10 ** (np.array(dbm) / 10)).sum() * 0.05)
    assert total_dbm == pytest.approx(results.table["output_power_dbm"][1], abs=0.05)
    assert np.average(megahertz, weights=10 ** (np.array(dbm) / 10)) == pytest.approx(
        -0.45, abs=0.05
    )


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (
            {"carrier__first_resource_block": 100, "carrier__resource_blocks": 8},
            "100 to 107 reach outside",
        ),
        ({"carrier__bandwidth_mhz": 7}, "bandwidth_mhz: at 15 kHz, NR has 5, 10"),
        ({"waveform__window_samples": 145}, "window_samples: .* longer than the prefix of 144"),
        ({"waveform__subcarriers": 4096}, r"subcarriers: \[carrier\] sets this"),
        ({"waveform__rolloff": 0.2}, "rolloff: has no effect"),
        (
            {"amplifier__aclr_limit_db": 60, "waveform__window_samples": 0} | NARROW,
            "no back-off meets.* aclr",
        ),
    ],
    ids=range(6),
)
def test_what_cannot_be_is_refused(keys, cause):
    with pytest.raises(fl.FmgscError, match=cause):
        row(handset(**keys))


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"carrier__resource_blocks": 7}, "allows no DFT-s-OFDM of 7 resource blocks"),
        ({"carrier__resource_blocks": 8, "scheme__spectral_shaping": 0.28}, "ripple of 7.1 dB"),
    ],
    ids=range(2),
)
def test_what_the_standard_does_not_allow_gets_a_warning(keys, warning):
    (given,) = handset(**keys).warnings
    assert warning in given


def test_papr_of_each_symbol_alone_and_of_each_sample():
    keys = {"measure": ["papr"], "stop": {"realizations": 40}, "channel": {"model": "awgn"}}
    scenario = fixed_link(10, 2, 1, "ofdm").replace(keys | {"waveform.blocks": 100})
    symbols = 1j ** np.random.default_rng(0).integers(4, size=(8000, 64))
    power = abs(np.fft.ifft(symbols, 512)) ** 2
    plain_db = 10 * np.log10(power.max(axis=1) / power.mean(axis=1))
    found = row(scenario.replace({"waveform.papr_of": "symbols"}))
    assert found.papr_mean_db == pytest.approx(plain_db.mean(), abs=4 * plain_db.std() / 50)
    # The power of a Gaussian sample exceeds ln 1000 times its mean once in 1,000.
    tail_db = row(scenario.replace({"waveform.papr_of": "samples"})).papr_tail_db
    assert tail_db == pytest.approx(10 * np.log10(np.log(1000)), abs=0.2)


@pytest.mark.parametrize(
    "scheme", [{"type": "dft-s-ofdm"}, {"type": "ofdm", "papr_reduction": "slm"}], ids=str
)
def test_a_curve_makes_its_signal_once_and_each_point_counts_as_alone(scheme, monkeypatch):
    from fmgsc_link._channels.fading import Paths

    moved, drift = [], Paths.drift
    monkeypatch.setattr(Paths, "drift", lambda *x: moved.append(x[3] - x[2]) or drift(*x))
    moving = {"model": "exponential", "speed_kmh": 100, "time_varying": True}
    keys = {"channel": moving, "estimation": {"method": "lmmse", "pilots": "dmrs"}}
    curve = fixed_link([4, 6, 8], 2, 200, amplifier={"model": "rapp"}, waveform__blocks=48, **keys)
    curve = curve.replace({"scheme": scheme})
    together = fl.run(curve).table
    assert 200 <= sum(moved) < 300
    for i, snr_db in enumerate(together["snr_db"]):
        alone = fl.run(curve.replace({"snr_db": snr_db})).table
        assert alone.iloc[0].equals(together.iloc[i]) and alone["bit_errors"][0] > 0
