"""The rule `calibrated` holds its target by default, and not by caution alone."""

import pytest
from helpers import row

import fmgsc_link as fl

NR = {"code.type": "nr", "adaptation.target_bler": 0.1}
ONE_MODE = {"scheme": {"type": "ofdm", "bit_loading": False}}
LIMITER = {"amplifier": {"model": "soft-limiter", "backoff_db": 6}, "snr_db": 30}


def calibrated(keys):
    return fl.Scenario(
        snr_db=15,
        measure=["link"],
        adaptation={"rule": "calibrated"},
        stop={"realizations": 600, "max_bits": 0},
        scheme={"type": "fmg-sc"},
    ).replace(keys)


def long(*case):
    return pytest.param(*case, marks=pytest.mark.long)


@pytest.mark.filterwarnings("ignore:audit of.*noise")
@pytest.mark.parametrize(
    ("keys", "least_throughput"),
    [
        (NR, 3.3),
        (NR | {"scheme.type": "ofdm", "noise.spectrum_db": [0, 30, 0, 0]}, 4),
        long(ONE_MODE | {"snr_db": 10}, 0.55),
        long(ONE_MODE | {"snr_db": 10, "code.type": "ldpc"}, 1.8),
        long({"estimation.method": "ls", "snr_db": 0}, 0.02),
        long({"estimation.method": "ls", "snr_db": 5, "scheme.type": "ofdm"}, 0.15),
        long({"noise.impulse_probability": 0.01}, 0.45),
        long(LIMITER, 2.7),
        long({"waveform.cyclic_prefix": 1, "snr_db": 30}, 0.5),
    ],
    ids=str,
)
def test_it_holds_its_target(keys, least_throughput):
    result = row(calibrated(keys))
    if "adaptation.target_bler" in keys:
        assert result.bler <= 0.1
    else:
        assert result.ber_low <= 1e-6 and result.ber <= 2e-6  # An error event is several bits.
    assert result.throughput >= least_throughput


def test_bpsk_on_real_taps_meets_all_their_interference():
    keys = {"channel": {"model": "fixed", "impulse_response": [0.8, 0.6]}, "scheme.type": "sc-fde"}
    table = fl.run(calibrated(keys | {"snr_db": [5, 6], "stop.realizations": 1})).table
    assert table["rate_sent"].tolist() == pytest.approx([0, 1 / 3])  # At 5 dB, the BER is 2e-6.


QUICK = {"adaptation.target_ber": 1e-3, "adaptation.max_bits_per_symbol": 4, "stop.realizations": 2}
QUICK |= {"code.codeword_bits": 120, "waveform.blocks": 32, "snr_db": 5}


def test_a_margin_is_searched_for_only_where_it_is_needed_and_not_given():
    estimated = QUICK | {"estimation.method": "ls"}
    for keys in QUICK, estimated | {"adaptation.margin_db": 0}:
        assert fl.run(calibrated(keys)).table["margin_db"].isna().all()
    found = row(calibrated(estimated))
    given = row(calibrated(estimated | {"adaptation.margin_db": found.margin_db}))
    assert (found.bits, found.bit_errors) == (given.bits, given.bit_errors)
    # It is the same for every seed, so that runs can be pooled, and hides no stale knowledge.
    stale = {"seed": 5, "channel.speed_kmh": 100, "adaptation.feedback_delay_ms": 5}
    assert row(calibrated(estimated | stale)).margin_db == found.margin_db


def test_a_fixed_rate_on_one_mode_is_that_rate():
    rule = {"rule": "fixed-rate", "rate": 0.5, "target_ber": 1e-2, "max_bits_per_symbol": 2}
    scenario = calibrated(QUICK | {"adaptation": rule, "code.rates": ["1/3", "1/2"]})
    for scheme in {"type": "sc-fde"}, ONE_MODE["scheme"]:
        assert row(scenario.replace({"scheme": scheme})).rate_sent == pytest.approx(0.5)
        with pytest.raises(fl.FmgscError, match=r"gives 0.333 or 0.666"):
            scenario.replace({"scheme": scheme, "code.rates": ["1/3"]})
