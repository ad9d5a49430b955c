"""QAM, the modulator, the channel and the equaliser against explicit formulas."""

import numba
import numpy as np
import pytest
from helpers import complex_normal, fixed_link, random_allocation, row, within_sigmas
from scipy.linalg import dft
from scipy.special import erfc

import fmgsc_link
from fmgsc_link import Allocation, ConvolutionalCode, FmgscWarning, Uncoded, layers, models, theory
from fmgsc_link._compute import transposition

BACKENDS = ["numba", "tensorflow"]


def all_points(b):
    labels = np.arange(2**b)[:, None] >> np.arange(b) & 1
    frame = Allocation.from_labels([1], b, 1).frame(Uncoded(b), 2**b)
    return labels, layers.QamMapper()(labels, frame).numpy().ravel()


@pytest.mark.parametrize("b", range(1, 17))
def test_demapper_is_exact_max_log(b):
    labels, points = all_points(b)
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1, abs=1e-5)
    received = 1.3 * complex_normal(np.random.default_rng(b), 1, 21, 1)
    distances = np.abs(received.reshape(-1, 1) - points) ** 2 / 0.1
    expected = [[d[bit == 0].min() - d[bit == 1].min() for bit in labels.T] for d in distances]
    frame = Allocation.from_labels([1], b, 1).frame(Uncoded(b), 21)
    for backend in BACKENDS:
        llr = layers.QamDemapper(backend=backend)(received, [[0.1]], frame)
        np.testing.assert_allclose(llr, expected, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("b", [2, 4, 8])
@pytest.mark.parametrize("size", [8, 15, 16])
def test_a_whole_band_has_sionnas_symbols(b, size):
    from sionna.phy import mapping

    bits = np.random.default_rng(b).integers(0, 2, (9, size * b))
    frame = Allocation.from_labels([1] * size, b, 1).frame(Uncoded(size * b), 9)
    expected = mapping.Mapper("qam", b)(bits.astype("f"))
    np.testing.assert_allclose(layers.QamMapper()(bits, frame)[0], expected, atol=1e-6)


def test_labels_and_llr_signs_are_sionnas():
    from sionna.phy import mapping
    from sionna.phy.fec import conv

    labels, points = all_points(6)
    np.testing.assert_allclose(
        mapping.Mapper("qam", 6)(labels.astype("f"))[:, 0], points, atol=1e-6
    )
    rng, code = np.random.default_rng(0), ConvolutionalCode(codeword_bits=30)
    bits, frame = (
        rng.integers(0, 2, (8, 30)),
        Allocation.from_labels([1] * 16, 6, 1 / 3).frame(code, 8),
    )
    sent = layers.QamMapper()(layers.ConvolutionalEncoder(code)(bits), frame).numpy()
    received = (sent + 0.45 * complex_normal(rng, *sent.shape)).astype("F")
    ours = layers.QamDemapper()(received, np.full((1, 16), 0.2), frame)
    theirs = mapping.Demapper("maxlog", "qam", 6)(received[0], 0.2)
    decoded = layers.ViterbiDecoder(code)(ours).numpy()
    assert 0 < (decoded != bits).mean() < 0.3
    assert (
        (conv.ViterbiDecoder(gen_poly=["101", "111", "111"], terminate=True)(ours) == decoded)
        .numpy()
        .all()
    )
    assert (layers.ViterbiDecoder(code)(theirs).numpy() == decoded).all()


@pytest.mark.parametrize(
    ("size", "groups"), [(1, 1), (5, 2), (16, 3), (61, 4), (64, 2), (149, 1), (600, 2), (1024, 3)]
)
def test_modulator_is_the_papers_matrix_product(size, groups):
    rng, prefix = np.random.default_rng(size), min(size, 3)
    allocation, symbols = random_allocation(rng, 3, size, groups), complex_normal(rng, 3, 19, size)
    expected = np.zeros_like(symbols)
    for draw, labels in enumerate(allocation.labels):
        for group in set(labels) - {0}:
            mapping = np.eye(size)[:, labels == group]
            amplitude = np.sqrt(size / np.count_nonzero(labels))
            spread = amplitude * mapping @ dft(mapping.shape[1], "sqrtn")
            expected[draw] += (
                symbols[draw][:, labels == group] @ spread.T @ dft(size, "sqrtn").conj()
            )
    expected = np.concatenate([expected[..., -prefix:], expected], axis=2).reshape(3, -1)
    frame = allocation.frame(Uncoded(), 19)
    for backend in BACKENDS:
        signal = layers.Modulator(prefix, backend=backend)(symbols, frame)
        np.testing.assert_allclose(signal, expected, atol=2e-5)
        back, _ = layers.Demodulator(prefix, backend=backend)(
            signal, frame, np.ones((3, size)), 0.1
        )
        np.testing.assert_allclose(back, symbols * (allocation.labels > 0)[:, None], atol=2e-5)


def test_every_dft_length():
    rng, size = np.random.default_rng(0), 330
    labels = (np.arange(size) <= np.arange(size)[:, None]).astype(int)
    symbols = complex_normal(rng, size, 1, size)
    frame = Allocation.from_labels(labels, 1, 1, power=1).frame(Uncoded(), 1)
    spectra = np.fft.fft(layers.Modulator(0)(symbols, frame), norm="ortho")
    for m in range(1, size + 1):
        expected = np.fft.fft(symbols[m - 1, 0, :m], norm="ortho")
        np.testing.assert_allclose(spectra[m - 1, :m], expected, atol=1e-5)


def test_the_extremes_are_ofdm_and_sc_fde():
    symbols = complex_normal(np.random.default_rng(0), 1, 5, 64)
    for labels, blocks in (
        (np.arange(1, 65), np.fft.ifft(symbols, norm="ortho")),
        ([1] * 64, symbols),
    ):
        signal = layers.Modulator(8)(
            symbols, Allocation.from_labels(labels, 2, 1).frame(Uncoded(), 5)
        )
        np.testing.assert_allclose(
            signal, np.dstack([blocks[..., -8:], blocks]).reshape(1, -1), atol=1e-5
        )


@pytest.mark.parametrize(("samples", "count"), [(3, 7), (1500, 1), (2500, 1300)])
def test_channel_is_a_linear_convolution(samples, count):
    rng = np.random.default_rng(0)
    signal, taps = complex_normal(rng, 2, samples), complex_normal(rng, 2, count) / count**0.5
    expected = [np.convolve(x, h)[:samples] for x, h in zip(signal, taps, strict=True)]
    np.testing.assert_allclose(layers.MultipathChannel()(signal, taps), expected, atol=2e-5)


@pytest.mark.parametrize("snr_db", [0, 15, 30])
def test_each_groups_sinr_is_the_papers(snr_db):
    rng, blocks, link = np.random.default_rng(snr_db), 12_000, models.Link()
    taps = complex_normal(rng, 3, 8) / 8**0.5
    gains = np.abs(np.fft.fft(taps, 64)) ** 2
    labels = fmgsc_link.group_subcarriers(gains, snr_db, 3, method="ep-ss").labels
    labels[gains < 0.1] = 0
    inputs = link.make_inputs(Allocation.from_labels(labels, 4, 1 / 3), taps, snr_db, blocks=blocks)
    signals = link(inputs, outputs=["symbols", "equalized"])
    errors = np.abs(signals["equalized"] - signals["symbols"]) ** 2
    for draw in range(3):
        for group in 1, 2, 3:
            members, power = labels[draw] == group, 64 / np.count_nonzero(labels[draw])
            gamma = 1 / np.mean(1 / (1 + power * gains[draw, members] * 10 ** (snr_db / 10))) - 1
            assert 4 * 4.34 / np.sqrt(blocks * members.sum()) < 0.1  # Four standard errors.
            assert abs(10 * np.log10(errors[draw][:, members].mean() * gamma)) < 0.1


def test_qam_ber_has_the_textbook_forms():
    def q(x):
        return erfc(x / np.sqrt(2)) / 2

    d = np.sqrt(10 / 5)
    assert theory.qam_ber(2, 10) == pytest.approx(q(np.sqrt(10)))
    assert theory.qam_ber(4, 10) == pytest.approx((3 * q(d) + 2 * q(3 * d) - q(5 * d)) / 4)
    assert theory.rayleigh_qam_ber(2, 10) == pytest.approx((1 - np.sqrt(5 / 6)) / 2)


@pytest.mark.parametrize("b", range(1, 17))
def test_uncoded_ber_on_a_flat_channel(b):
    result = row(fixed_link(3 * b, b, 30, code__type="none"))
    assert result.bit_errors > 10_000
    assert within_sigmas(result, theory.qam_ber(b, 3 * b))


@pytest.mark.parametrize("b", [1, 2, 5, 6])
def test_uncoded_ofdm_meets_the_rayleigh_formula(b):
    options = {"channel": {}, "code__type": "none", "waveform__blocks": 16}
    assert within_sigmas(
        row(fixed_link(15, b, 20_000, "ofdm", **options)), theory.rayleigh_qam_ber(b, 15)
    )


def test_extreme_snr_and_a_spectral_null_stay_finite():
    assert row(fixed_link(120, 12, 3)).bit_errors == 0
    link = models.Link()
    for labels in np.arange(1, 65), [1] * 64:
        allocation = Allocation.from_labels(labels, 12, 1 / 3, one_stream=True)
        llr = link(link.make_inputs(allocation, [1, 1], 120), outputs=["llr"])["llr"].numpy()
        assert np.isfinite(llr).all() and llr.any()
    schemes = [{"type": kind} for kind in ("ofdm", "sc-fde", "fmg-sc")]
    null = {"model": "fixed", "impulse_response": [1, 1]}
    scenario = fmgsc_link.Scenario(
        snr_db=[0, 120], channel=null, stop={"realizations": 2, "max_bits": 0}, scheme=schemes
    )
    assert np.isfinite(fmgsc_link.run(scenario).table[["rate_gap", "ber", "papr_mean_db"]]).all(
        axis=None
    )


@pytest.mark.parametrize("size", [61, 600])
def test_padding_is_no_data(size):
    result = row(fixed_link(30, 3, 5, waveform={"subcarriers": size, "blocks": 37}))
    assert (result.bits, result.bit_errors) == (5 * (37 * size * 3 // 3078) * 1024, 0)
    assert result.throughput == pytest.approx(result.bits / (5 * 37 * size))
    assert result.padding == pytest.approx(37 * size * 3 % 3078 / (37 * size * 3))


def test_a_short_prefix_warns_and_interferes():
    echo = {"model": "fixed", "impulse_response": [1, 0, 0, 0, "0.6j"]}
    enough = row(fixed_link(40, 4, 4, channel=echo, waveform__cyclic_prefix=4))
    assert enough.sinr_measured_db == pytest.approx(enough.sinr_predicted_db, abs=0.1)
    with pytest.warns(FmgscWarning, match="cyclic_prefix: 3 is too short"):
        short = row(fixed_link(40, 4, 4, channel=echo, waveform__cyclic_prefix=3))
    assert short.sinr_measured_db < short.sinr_predicted_db - 10


@pytest.mark.parametrize("avx512", [False, True])
def test_both_forms_of_the_transposition_match_numpy(avx512, monkeypatch):
    monkeypatch.setattr(transposition, "HAS_AVX512", avx512)
    move = numba.njit(lambda a, to, b, rows: transposition.transpose(a, 1, to, b, 2, rows))
    source = np.random.default_rng(1).normal(size=(16, 19)).astype(np.float32)
    for width in 3, 10, 16, 21:
        target = np.zeros(16 * width + 17, np.float32)
        move(target, np.arange(16) * width, source, np.arange(16) * 19)
        # Rows narrower than a vector overlap, and the later one must win.
        rows = target[1 : 1 + 16 * width].reshape(16, width)
        np.testing.assert_array_equal(rows[:, :16], source[:, 2:18].T[:, :width])
        assert target[0] == 0
        assert not rows[:, 16:].any()
