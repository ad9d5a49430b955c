"""Features that meet only through the shared values, against closed forms or a simpler link."""

import numpy as np
import pytest
from helpers import complex_normal, fixed_link, row, within_sigmas
from scipy.special import logsumexp

import fmgsc_link as fl

pytestmark = pytest.mark.filterwarnings("error:audit of")

FADING = {"channel__model": "exponential"}
UNCODED = {"code__type": "none"}
PILOTS = {"dmrs": {"pilots": "dmrs"}, "comb": {"pilot_spacing": 4}}
METHODS = ["slm", "pts", "clipping", "companding", "tone-reservation"]
TWO_BY_TWO = {"channel__transmit_antennas": 2, "channel__receive_antennas": 2}


@pytest.mark.parametrize("method", ["ls", "lmmse"])
@pytest.mark.parametrize("pilots", PILOTS)
def test_pilots_follow_an_oscillator(pilots, method):
    """The phase turns by 0.2 rad in a block, and walks by 0.07. Unfollowed, the SINR is under 0."""

    def sinr_db(estimation, **oscillator):
        keys = {"estimation": estimation, "oscillator": oscillator, "waveform__blocks": 48}
        return row(fixed_link(15, 2, 40, "ofdm", **keys, **UNCODED)).sinr_measured_db

    estimation = {"method": method, **PILOTS[pilots]}
    radio = {"frequency_offset_hz": 850, "linewidth_hz": 20}
    of_oscillator = sinr_db({}) - sinr_db({}, **radio)
    assert 0.1 < of_oscillator < 1
    assert sinr_db(estimation) - sinr_db(estimation, **radio) < of_oscillator + 0.6


def test_the_phase_is_followed_on_spatial_streams():
    estimation = {"method": "ls", "pilot_blocks": 2, "pilot_interval": 12}
    keys = {"estimation": estimation, "waveform__blocks": 48, **FADING, **UNCODED}
    keys |= {"channel__transmit_antennas": 2, "channel__receive_antennas": 4}
    still, turning = (
        row(fixed_link(15, 2, 20, **keys, oscillator__frequency_offset_hz=x)) for x in (0, 500)
    )
    assert turning.sinr_measured_db == pytest.approx(still.sinr_measured_db, abs=0.5)


NR = {"code__type": "nr", "adaptation__bits_per_symbol": None, "adaptation__mcs": 16}
NOTCHED = {"channel__model": "fixed", "channel__impulse_response": [0.7, 0.7]}


def turbo_and_linear(snr_db, **keys):
    return (
        row(fixed_link(snr_db, 4, 60, receiver__equalizer=x, **keys)) for x in ("turbo", "mmse")
    )


@pytest.mark.parametrize(
    ("snr_db", "keys"),
    [(8.5, NR), (-11.6, NR | {"adaptation__mcs": 0, "adaptation__mcs_table": 3})],
    ids=["nr", "repeating"],
)
def test_turbo_has_nothing_to_cancel_on_a_flat_channel(snr_db, keys):
    turbo, linear = turbo_and_linear(snr_db, **keys)
    assert 0.05 < linear.bler < 0.95 and turbo.bler == pytest.approx(linear.bler, abs=0.1)


@pytest.mark.parametrize(
    "keys", [{}, {"estimation": {"method": "lmmse", "pilots": "dmrs"}}], ids=str
)
def test_turbo_gains_with_transport_blocks(keys):
    turbo, linear = turbo_and_linear(13, **NR, **NOTCHED, **keys)
    assert turbo.bler < 0.1 and linear.bler > 0.9


@pytest.mark.parametrize("code", [NR, {"code__type": "ldpc", "code__rates": ["2/3"]}], ids=str)
def test_turbo_gains_in_each_redundancy_version(code):
    """Every first transmission fails, and only the turbo equaliser's second one succeeds."""
    keys = {"harq__transmissions": 2, "adaptation__frames": 1, "waveform__blocks": 12}
    turbo, linear = turbo_and_linear(6.2, **code, **NOTCHED, **keys)
    assert turbo.bler == linear.bler == 1
    assert turbo.bler_residual < 0.2 and linear.bler_residual > 0.6


def rare(snr_db, **keys):
    keys |= {"channel__model": "rayleigh", "channel__sampling": "importance"}
    return row(fixed_link(snr_db, 2, 8000, "ofdm", waveform__subcarriers=16, **keys, **UNCODED))


def test_importance_sampling_of_zero_forced_streams():
    """Each stream has half the power, and the diversity of R − T + 1 antennas."""
    result = rare(
        25, channel__transmit_antennas=2, channel__receive_antennas=4, receiver__equalizer="zf"
    )
    snr = 10**2.5 / 4
    p = (1 - np.sqrt(snr / (1 + snr))) / 2
    truth = p**3 * (1 + 3 * (1 - p) + 6 * (1 - p) ** 2)  # Proakis, for three branches.
    assert truth < 1e-6 and within_sigmas(result, truth)
    assert result.ber_high < 3 * result.ber_low


def test_importance_sampling_of_correlated_antennas():
    """Combining them is combining independent ones, whose powers are the eigenvalues."""
    result = rare(35, channel__receive_antennas=2, channel__antenna_correlation=0.9)
    snrs = np.array([1.9, 0.1]) * 10**3.5 / 2
    truth = (snrs / (snrs - snrs[::-1]) * (1 - np.sqrt(snrs / (1 + snrs)))).sum() / 2
    assert truth < 1e-6 and within_sigmas(result, truth)
    assert result.ber_high < 1.5 * result.ber_low


def reduced(method, **keys):
    keys |= {"scheme__papr_reduction": method, "measure": ["link", "papr"], "waveform__blocks": 64}
    return fixed_link(60, 2, 8, "ofdm", **keys, **FADING, **UNCODED)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.long
def test_each_spatial_stream_has_the_papr_of_one_antenna(method):
    one, two = row(reduced(method)), row(reduced(method, **TWO_BY_TWO))
    assert two.papr_mean_db == pytest.approx(one.papr_mean_db, abs=0.12)
    assert two.throughput == pytest.approx(2 * one.throughput, rel=0.01) and not two.bit_errors


@pytest.mark.parametrize("method", METHODS)
def test_a_comb_counts_towards_the_peaks_and_stays_as_it_is(method):
    comb = {"estimation": {"method": "ls", "pilot_spacing": 4}}
    gain_db = row(reduced(None)).papr_mean_db - row(reduced(method)).papr_mean_db
    plain, lower = (row(reduced(x, **comb)) for x in (None, method))
    assert plain.papr_mean_db - lower.papr_mean_db > 0.6 * gain_db and not lower.bit_errors
    pilots = []
    for drawn in (fl.sample(reduced(x, **comb)) for x in (None, method)):
        blocks = drawn.link(drawn.inputs, ["signal"])["signal"].numpy().reshape(-1, 72)[:, 8:]
        pilots.append(np.fft.fft(blocks, norm="ortho")[:, ::4])
    np.testing.assert_allclose(*pilots, atol=1e-5)


SHAPED = {"modulation__shaping": True, "code": {"type": "ldpc", "rates": ["2/3"]}}


def test_priors_are_how_often_each_point_is_sent_and_soft_symbols_use_them():
    drawn = fl.sample(fixed_link(10, 6, 1, "ofdm", **SHAPED))
    names = ["symbols", "equalized", "variance"]
    sent, seen, variance = (drawn.link(drawn.inputs, names)[x].numpy() for x in names)
    constellation, frame = drawn.link.constellation, drawn.inputs["frame"]
    points = constellation.points(6) * constellation.turns(frame)[0, 0, 0]
    counts = np.bincount(np.abs(sent.reshape(-1, 1) - points).argmin(axis=1), minlength=64)
    expected = constellation.priors(6) * sent.size
    assert expected.max() > 10 * expected.min()
    assert (np.abs(counts - expected) < 5 * np.sqrt(expected) + 3).all()
    mean, spread = constellation.soft_symbols(seen, variance, frame)
    assert np.mean(np.abs(mean - sent) ** 2) == pytest.approx(spread.mean(), rel=0.03)


def test_the_gmi_of_shaped_qam_is_that_of_bit_metric_decoding():
    scenario = fixed_link(12, 6, 4, "ofdm", measure=["gmi"], waveform__blocks=512, **SHAPED)
    drawn, rng = fl.sample(scenario), np.random.default_rng(0)
    priors = drawn.link.constellation.priors(6)
    points = drawn.link.constellation.points(6)
    points = points / np.sqrt(priors @ np.abs(points) ** 2)
    labels = rng.choice(64, 40_000, p=priors)
    seen = points[labels] + complex_normal(rng, len(labels)) * 10**-0.6
    scores = np.log(priors) - np.abs(seen[:, None] - points) ** 2 * 10**1.2
    is_same = [(labels[:, None] ^ np.arange(64)) >> bit & 1 == 0 for bit in range(6)]
    doubt = sum(np.mean(logsumexp(scores, 1) - logsumexp(scores, 1, x)) for x in is_same)
    truth = (-priors @ np.log(priors) - doubt) / np.log(2)
    assert 3.8 < truth < np.log2(1 + 10**1.2)
    assert row(scenario).gmi == pytest.approx(truth, abs=0.03)


@pytest.mark.parametrize(("transmissions", "snr_db"), [(2, 10.5), (6, 7)])
def test_chase_combining_of_shaped_symbols_is_like_one_at_a_higher_snr(transmissions, snr_db):
    """Adding LLRs loses a little against adding symbols, and repeating the priors loses more."""
    combined = row(fixed_link(snr_db, 6, 3, "ofdm", harq__transmissions=transmissions, **SHAPED))
    ideal_db = snr_db + 10 * np.log10(transmissions)
    ideal, lower = (row(fixed_link(x, 6, 3, "ofdm", **SHAPED)).bler for x in (ideal_db, 13))
    assert combined.bler == 1 and ideal <= combined.bler_residual < lower < 0.3


@pytest.mark.parametrize("equalizer", ["dfe", "turbo"])
def test_feedback_gains_on_shaped_symbols(equalizer):
    keys = SHAPED | {"channel__model": "fixed", "channel__impulse_response": [0.85, 0.5]}
    linear, iterative = (
        row(fixed_link(15.5, 6, 3, receiver__equalizer=x, **keys)) for x in ("mmse", equalizer)
    )
    assert iterative.sinr_measured_db > linear.sinr_measured_db + 0.05
    assert iterative.bler <= linear.bler


@pytest.mark.parametrize("mask_db", [0, 6])
def test_spectral_shaping_keeps_its_window_under_a_mask(mask_db):
    keys = {"scheme__spectral_shaping": 0.28, "waveform__power_mask_db": mask_db}
    power = fl.sample(fixed_link(10, 2, 1, **keys)).allocation.power[0]
    window = (1 + 0.56 * np.cos(2 * np.pi * np.arange(64) / 64)) ** 2
    scale = min(1 / window.mean(), 10 ** (mask_db / 10) / window.max())
    np.testing.assert_allclose(power, scale * window, rtol=1e-6)
