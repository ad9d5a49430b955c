"""Spectrum extension, PAPR reduction of spread schemes, prediction, and the net gain."""

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, fixed_link, row

import fmgsc_link as fl

UNCODED = {"code__type": "none"}
FADING = {"channel__model": "exponential"}
EXTENDED = {"scheme__spectrum_extension": 0.25}


@pytest.mark.parametrize("shaping", [0, 0.28])
@pytest.mark.parametrize("antennas", [1, 2])
def test_extension_meets_its_closed_form_on_a_flat_channel(shaping, antennas):
    window = (1 + 2 * shaping * np.cos(2 * np.pi * np.arange(-32, 32) / 64)) ** 2
    folded = np.bincount((np.arange(64) - 8) % 48, window / window.mean())
    truth_db = 10 * np.log10(1 / np.mean(1 / (1 + antennas * 4 * folded)) - 1)
    keys = {"channel": {"model": "awgn", "receive_antennas": antennas}, **EXTENDED, **UNCODED}
    found = row(fixed_link(10 * np.log10(4), 2, 4, scheme__spectral_shaping=shaping, **keys))
    assert found.rate_sent == 1.5 and found.sinr_predicted_db == pytest.approx(truth_db, abs=1e-3)
    assert found.sinr_measured_db == pytest.approx(truth_db, abs=0.08)


@pytest.mark.filterwarnings("error:audit")
@pytest.mark.parametrize(
    "keys",
    [
        {"scheme__type": "fmg-sc", "noise__spectrum_db": [20, 0]},
        {"channel__receive_antennas": 4, "channel__transmit_antennas": 2},
        {"receiver__equalizer": "zf", "scheme__papr_reduction": "slm"},
        {"estimation": {"method": "lmmse", "pilots": "dmrs"}, "waveform__blocks": 48},
    ],
    ids=str,
)
def test_extension_works_on_a_fading_channel(keys):
    found = row(fixed_link(20, 2, 20, scheme__spectral_shaping=0.2, **EXTENDED, **FADING, **keys))
    assert -1.2 < found.sinr_measured_db - found.sinr_predicted_db < 0.3


def test_a_window_of_ones_own_is_applied():
    window = 1 + 0.56 * np.cos(2 * np.pi * np.linspace(-0.5, 0.5, 65))
    own, built_in = (
        fl.sample(fixed_link(10, 2, 1, **EXTENDED, **keys)).allocation.power
        for keys in ({"scheme__spectral_window": window}, {"scheme__spectral_shaping": 0.28})
    )
    assert own == pytest.approx(built_in)


def test_selected_mapping_lowers_two_groups_papr_for_its_side_information():
    """Plain NumPy gives 6.84 and 5.86 dB."""
    keys = {"waveform__papr_of": "symbols", "waveform__oversampling": 4, "waveform__blocks": 256}
    keys |= {"measure": ["papr", "link"], "scheme__allow_unused": False}
    scenario = fixed_link(60, 6, 30, "fmg-sc", **FADING, **keys)
    plain, turned = row(scenario), row(scenario.replace({"scheme.papr_reduction": "slm"}))
    assert plain.papr_mean_db - turned.papr_mean_db > 0.8
    assert not turned.bit_errors and turned.throughput == pytest.approx(plain.throughput - 3 / 64)


@pytest.mark.filterwarnings("error:audit")
@pytest.mark.parametrize("method", ["clipping", "tone-reservation"])
def test_other_reductions_work_on_groups(method):
    keys = {"measure": ["papr", "link"], "stop": {"realizations": 20, "max_bits": 0}}
    scenario = fl.Scenario(snr_db=5, waveform={"blocks": 64}, scheme={"type": "fmg-sc"}, **keys)
    plain = row(scenario)
    reduced = row(scenario.replace({"scheme.papr_reduction": {"method": method, "level_db": 4}}))
    assert reduced.papr_mean_db < plain.papr_mean_db - 0.5
    assert reduced.sinr_measured_db == pytest.approx(reduced.sinr_predicted_db, abs=0.3)


def moving(speed_kmh, soundings, scheme="ofdm", **keys):
    adaptation = {"feedback_delay_ms": 4} | ({"soundings": soundings} if soundings else {})
    return fl.Scenario(
        snr_db=15,
        measure=["rate"],
        channel={"speed_kmh": speed_kmh, "decay": 100},
        adaptation=adaptation,
        stop={"realizations": 600},
        scheme={"type": scheme},
    ).replace(keys)


@pytest.mark.parametrize("case", list(pd.read_csv(DATA / "prediction.csv").itertuples()), ids=str)
def test_the_error_of_the_prediction(case):
    for soundings in 0, 1, 8, 16:
        truth = getattr(case, f"soundings_{soundings}_db" if soundings else "stale_db")
        assert row(moving(case.speed_kmh, soundings)).prediction_error_db == pytest.approx(
            truth, abs=0.3
        )


@pytest.mark.parametrize("scheme", ["fmg-sc", "ofdm", "sc-fde"])
def test_prediction_lowers_the_errors_on_the_move(scheme):
    keys = {
        "measure": ["link"],
        "stop": {"realizations": 100, "max_bits": 0},
        "waveform.blocks": 64,
    }
    keys["adaptation.rule"] = "calibrated"
    stale, predicted = (row(moving(10, x, scheme, **keys)) for x in (0, 8))
    assert predicted.bler < 0.7 * stale.bler and predicted.throughput > stale.throughput


def compared(**keys):
    return fl.Scenario(
        snr_db=[5, 6, 7, 8, 9],
        measure=["link"],
        waveform={"oversampling": 4, "blocks": 64},
        channel={"model": "awgn"},
        code={"type": "none"},
        adaptation={"rule": "fixed", "bits_per_symbol": 2},
        amplifier={"model": "soft-limiter", "backoff_db": "auto", "aclr_limit_db": 45},
        required_snr={"ber": 0.01, "baseline": "DFT-s-OFDM"},
        stop={"realizations": 30, "max_bits": 0},
        scheme=[{"type": "dft-s-ofdm"}, {"type": "ofdm"}],
    ).replace(keys)


def test_the_net_gain_is_the_power_gain_less_the_loss_in_snr(tmp_path):
    """So little clipping costs no SNR, and both schemes have QPSK's error rate."""
    results = fl.run(compared(), out=tmp_path)
    base, ofdm = results.net_gain("ber", 0.01, baseline="DFT-s-OFDM").itertuples()
    backoff_db = results.table.groupby("scheme")["backoff_db"].first()
    assert base.net_gain_db == base.net_gain_db_low == base.net_gain_db_high == 0
    assert ofdm.power_gain_db == pytest.approx(
        backoff_db["DFT-s-OFDM"] - backoff_db["OFDM"], abs=0.02
    )
    assert ofdm.power_gain_db < -2 and ofdm.snr_gain_db_low < 0 < ofdm.snr_gain_db_high
    assert ofdm.net_gain_db == pytest.approx(ofdm.power_gain_db + ofdm.snr_gain_db)
    assert ofdm.net_gain_db_low < ofdm.power_gain_db < ofdm.net_gain_db_high
    page = (tmp_path / "report.html").read_text()
    assert 'class="answer">Net gain over DFT-s-OFDM at a BER of 0.01' in page
    assert page.index("<h3>Net gain</h3>") < page.index("<h3>Bit error rate</h3>")


def test_a_net_gain_compares_like_with_like():
    narrow = {"type": "ofdm", "waveform": {"subcarrier_spacing_hz": 15e3}}
    with pytest.raises(fl.FmgscError, match="same bandwidth"):
        fl.run(compared(scheme=[{"type": "dft-s-ofdm"}, narrow])).net_gain(
            "ber", 0.01, "DFT-s-OFDM"
        )
    slower = {"type": "sc-fde", "spectrum_extension": 0.25}
    with pytest.warns(fl.FmgscWarning, match="unequal rates"):
        fl.run(compared(scheme=[{"type": "dft-s-ofdm"}, slower])).net_gain(
            "ber", 0.01, "DFT-s-OFDM"
        )
    with pytest.raises(fl.FmgscError, match="needs an amplifier"):
        fl.run(compared(amplifier={})).net_gain("ber", 0.01, "DFT-s-OFDM")
    with pytest.raises(fl.FmgscError, match="the net gain already"):
        saturated = compared().replace({"amplifier.snr_reference": "saturation"})
        fl.run(saturated).net_gain("ber", 0.01, "DFT-s-OFDM")


class Radio(fl.parts.Hardware):
    watts: float = fl.parts.key(1.0, "What leaves it.", 0.1, 10)

    def prepared(self, setup, bench):
        power_db = 10 * np.log10(self.watts)
        output = fl.parts.Output(np.full(3, power_db), "1 W", power_db < 6)
        return setup.finding(
            output=output, ramp=fl.parts.Chart("Ramp", "", "Time", "Level", [0, 1], [0, power_db])
        )


@pytest.mark.filterwarnings("ignore::fmgsc_link.FmgscWarning")
def test_a_users_transmitter_gets_a_net_gain_and_a_chart_as_the_built_in_one_does(
    registry, tmp_path
):
    """The schemes are the same but for the power, so that is all of the gain."""
    fl.register("hardware", "radio", Radio)
    schemes = [{"type": "ofdm", "label": f"{x} W", "radio": {"watts": x}} for x in (1, 2, 5)]
    schemes.append({"type": "ofdm", "label": "unknown"})
    fl.run(compared(amplifier={}, scheme=schemes, required_snr={}), out=tmp_path)
    results = fl.Results.load(tmp_path)
    _, doubled, too_strong, unknown = results.net_gain("ber", 0.01, "1 W")["net_gain_db"]
    assert doubled == pytest.approx(3.01, abs=0.01) and np.isnan([too_strong, unknown]).all()
    ramp = results.plot_chart("ramp", scheme="2 W").get_lines()[0]
    assert ramp.get_ydata()[1] == pytest.approx(3.01, abs=0.01)
