"""Pulse shaping and PAPR."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, complex_normal, fixed_link, row, within_sigmas

import fmgsc_link
from fmgsc_link import layers, theory


@pytest.mark.parametrize(
    ("rolloff", "oversampling"), [(0, 8), (0.1, 8), (0.15, 3), (0.99, 4), (1, 4)]
)
def test_pulse_is_a_root_raised_cosine(rolloff, oversampling):
    taps = layers.PulseShaper(rolloff, oversampling).taps
    np.testing.assert_allclose(taps, taps[::-1], atol=1e-12)
    assert np.sum(taps**2) == pytest.approx(1)
    f = np.abs(np.fft.fftfreq(1 << 14, 1 / oversampling))
    edge = np.clip((f - (1 - rolloff) / 2) / max(rolloff, 1e-9), 0, 1)
    error = np.abs(np.fft.fft(taps, len(f))) / oversampling**0.5 - np.cos(np.pi / 2 * edge)
    assert np.mean(error**2) < 1e-4


def test_default_span_leaves_minus_sixty_db():
    signal = complex_normal(np.random.default_rng(0), 2, 3000)

    def interference_db(span):
        back = layers.MatchedFilter(span=span)(layers.PulseShaper(span=span)(signal))
        return 10 * np.log10(np.mean(np.abs(back.numpy() - signal) ** 2))

    assert interference_db(16) == pytest.approx(-33, abs=2)
    assert interference_db(None) < -59


def test_shaped_link_has_the_ber_of_the_symbol_rate_link():
    plain, shaped = (
        row(fixed_link(11, 4, 60, "fmg-sc", channel={}, waveform__pulse_shaping=on))
        for on in (False, True)
    )
    assert plain.bit_errors > 1000
    # The noise is the same, so only the filters' residual interference can change a decision.
    assert abs(shaped.bit_errors - plain.bit_errors) < 2 * np.sqrt(plain.bit_errors)
    assert shaped.sinr_measured_db != plain.sinr_measured_db


def test_noise_before_the_matched_filter_gives_the_exact_ber():
    drawn = fmgsc_link.sample(fixed_link(21, 6, 1, code__type="none"), 8)
    sent = drawn.link(drawn.inputs, outputs=["bits", "waveform"])
    noisy = layers.AWGN()(sent["waveform"], 8 * 10**-2.1, drawn.inputs["seed"])
    inputs = drawn.inputs | {"received": layers.MatchedFilter()(noisy)}
    errors = drawn.link(inputs, outputs=["bit_errors"])["bit_errors"].numpy().sum()
    expected = theory.qam_ber(6, 21) * sent["bits"].numpy().size
    assert abs(errors - expected) < 4 * np.sqrt(expected)
    assert within_sigmas(
        row(fixed_link(39, 12, 8, code__type="none", waveform__pulse_shaping=True)),
        theory.qam_ber(12, -10 * np.log10(10**-3.9 + 1e-6)),
    )


@pytest.mark.parametrize("case", pd.read_csv(DATA / "papr.csv").to_dict("records"), ids=str)
def test_papr_agrees_with_the_reference(case):
    kind, *words = case["scheme"].split()
    options = {"measure": ["papr"]}
    if kind == "fmg-sc":
        options |= {"channel": {}, "scheme__groups": int(words[0][2:]), "scheme__grouping": "spgs"}
    snr_db = np.nan_to_num(case["snr_db"])
    result = fmgsc_link.run(
        fixed_link(snr_db, case["bits_per_symbol"], 1000, kind, **options)
    ).table
    assert result["papr_mean_db"][0] == pytest.approx(case["papr_mean_db"], abs=0.1)
    assert result["papr_tail_db"][0] == pytest.approx(case["papr_exceeded_by_1e-3_db"], abs=0.25)


def test_papr_memory_does_not_grow_with_the_blocks():
    def peak(draws):
        waveform = {
            "subcarriers": 8,
            "cyclic_prefix": 0,
            "oversampling": 4,
            "rrc_span": 4,
            "blocks": 10_000,
        }
        scenario = fixed_link(0, 2, draws, measure=["papr"], waveform=waveform)
        tracemalloc.start()
        try:
            fmgsc_link.run(scenario, workers=1)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)
    assert peak(1000) < peak(100) + 10e6  # Keeping 1e7 values would take 40 MB.
