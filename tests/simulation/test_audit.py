"""A run notices when one part believes what another did not do."""

import re

import numpy as np
import pytest
from helpers import Scale, fixed_link, row
from own_layers import HalfPi, PskDemapper, PskMapper

import fmgsc_link as fl
from fmgsc_link import FmgscError, FmgscWarning, theory
from fmgsc_link._api.run import execute
from fmgsc_link._hardware.papr_reduction import kernels
from fmgsc_link._simulation import measuring
from fmgsc_link._simulation.own_code import trial

TWO_TAPS = {"model": "fixed", "impulse_response": [0.8, 0.6]}
TRACKED = {
    "estimation": {"method": "ls", "pilot_interval": 8},
    "oscillator__linewidth_hz": 30,
    "waveform__blocks": 64,
}


def half_pi(equalizer, bits=1, **keys):
    keys = {"channel": TWO_TAPS, "receiver__equalizer": equalizer, "code__type": "none"} | keys
    return fixed_link(8, bits, 4, HalfPi(), **keys)


def tracked_psk():
    own = {"mapper": PskMapper(), "demapper": PskDemapper()}
    return fixed_link(20, 3, 4, code__type="none", scheme__layers=own, **TRACKED)


def findings(scenario, **options):
    with pytest.warns(FmgscWarning, match="audit of") as caught:
        fl.run(scenario, **options)
    return " ".join(str(one.message) for one in caught)


@pytest.mark.parametrize(
    "scenario",
    [
        lambda: half_pi("dfe"),
        lambda: half_pi("turbo", 2, code__type="convolutional"),
        tracked_psk,
    ],
)
def test_decisions_on_other_symbols_than_were_sent_are_refused(scenario):
    with pytest.raises(FmgscError, match=r"decides on .* your layers for (after:symbols|mapper)"):
        fl.run(scenario())


@pytest.mark.filterwarnings("error")
def test_a_turn_that_keeps_the_points_is_let_through():
    turned, plain = (row(half_pi(x, 2)) for x in ("dfe", "mmse"))
    assert turned.ber < plain.ber


def test_without_that_refusal_the_audit_finds_them(monkeypatch):
    monkeypatch.setattr(trial, "_check_decisions", lambda *_: None)
    assert re.search("feedback leaves .* 'after:symbols'", findings(half_pi("dfe")))
    assert re.search("wrong where their LLRs say .* 'mapper'", findings(tracked_psk()))


@pytest.mark.filterwarnings("ignore:overflow")
def test_it_finds_tone_reservation_with_a_fixed_step(monkeypatch):
    def fixed_step(spectra, free, limit, rounds, *rest):
        steps = free * (0.6 * free.shape[1] / free.sum(axis=1, keepdims=True))
        kernels.compress(spectra, steps, limit, 0.0, rounds, False, *rest)

    monkeypatch.setattr(kernels, "cancel_peaks", fixed_step)
    wide = {"subcarriers": 1024, "used_subcarriers": 300, "blocks": 16}
    scenario = fixed_link(
        30, 4, 2, "ofdm", waveform=wide, scheme__papr_reduction="tone-reservation"
    )
    assert "PAPR is no lower" in findings(scenario)


@pytest.mark.parametrize(
    ("place", "factor", "finding"),
    [
        ("after:symbols", 2, r"power is \+6.0 dB"),
        ("after:signal", 0.5, "power is -6.0 dB"),
        ("after:amplified", 2, r"power is \+6.0 dB"),
        ("after:faded", 2, r"symbols' error is \+"),
        ("after:llr", 10, "wrong where their LLRs say"),
        ("after:deinterleaved", 0.1, "wrong where their LLRs say"),
    ],
)
def test_it_finds_a_scale(place, factor, finding):
    text = findings(fixed_link(6, 2, 2), layers={place: Scale(factor)})
    assert re.search(f"{finding}.* your layer for '{place}'", text)


def test_its_warnings_are_stored_and_it_changes_no_count(tmp_path, monkeypatch):
    monkeypatch.setattr("fmgsc_link._report.folder.figures_of", lambda results: [])
    scenario = fixed_link(0, 2, 10, code__type="none", scheme__layers={"after:symbols": Scale(2)})
    findings(scenario, out=tmp_path)
    assert "audit of" in (tmp_path / "report.html").read_text()
    monkeypatch.setattr(measuring, "audit", None)
    with pytest.warns(FmgscWarning, match="audit of"):
        results, computed = execute(scenario, tmp_path, None, None, False, reuse=True)
    (result,) = results.table.itertuples()
    assert not computed and result.realizations == 10
    assert abs(result.ber - theory.qam_ber(2, 20 * np.log10(2))) < result.ber_high - result.ber_low


def test_it_finds_a_throughput_above_the_capacity():
    text = findings(fixed_link(-6, 2, 2), layers={"noise": Scale(1)})
    assert re.search(r"throughput is 2.\d+ times the channel's capacity", text)


def test_it_finds_garbled_bits_at_a_high_sinr():
    text = findings(fixed_link(30, 2, 2), layers={"after:decoded": lambda bits: bits[:, ::-1]})
    assert re.search(r"BER is 0.[45]\d at an SINR that should leave almost no error", text)
