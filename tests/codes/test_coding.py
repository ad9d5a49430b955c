"""The code against Sionna, brute force and textbook values."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from helpers import STRONG, fixed_link, row

from fmgsc_link import Allocation, ConvolutionalCode, FmgscError, layers, theory
from fmgsc_link._codes.convolutional.puncturing import best_pattern, bit_weight_spectrum

BACKENDS = ["numba", "tensorflow"]


def sionna_pair(generators):
    from sionna.phy.fec import conv

    length = max(int(g, 8) for g in generators).bit_length()
    encoder = conv.ConvEncoder([f"{int(g, 8):0{length}b}" for g in generators], terminate=True)
    return encoder, conv.ViterbiDecoder(encoder=encoder)


@pytest.mark.parametrize("generators", [("5", "7", "7"), ("133", "171", "165")])
def test_encoder_and_decoder_match_sionna(generators):
    rng, code = np.random.default_rng(1), ConvolutionalCode(generators, codeword_bits=75)
    encoder, decoder = sionna_pair(generators)
    bits = rng.integers(0, 2, (37, 75))
    coded = encoder(bits.astype("f")).numpy()
    llr = (2 * coded - 1 + 1.5 * rng.normal(size=coded.shape)).astype("f")
    decoded = decoder(llr).numpy()
    assert (decoded != bits).any()
    for backend in BACKENDS:
        assert (layers.ConvolutionalEncoder(code, backend=backend)(bits).numpy() == coded).all()
        assert (layers.ViterbiDecoder(code, backend=backend)(llr).numpy() == decoded).all()


@pytest.mark.parametrize(
    ("generators", "rate"),
    [
        (("561", "753"), "3/4"),
        (("13", "15", "17", "11", "5"), "1/5"),
        (("5", "7", "7"), "1/2"),
        (("7", "5", "5"), "1/3"),
        (("7", "5"), "1/2"),
        (("7", "3", "6"), "1/3"),
    ],
)
def test_decoder_finds_the_most_likely_codeword(generators, rate):
    code = ConvolutionalCode(generators, [rate], codeword_bits=8)
    messages = np.array(list(itertools.product([0, 1], repeat=8)))
    codewords = layers.ConvolutionalEncoder(code)(messages).numpy()
    llr = np.random.default_rng(2).normal(size=(50, codewords.shape[1]))
    best = messages[(llr @ codewords.T).argmax(axis=1)]
    for backend in BACKENDS:
        assert (layers.ViterbiDecoder(code, backend=backend)(llr).numpy() == best).all()


@pytest.mark.parametrize("value", [-np.inf, np.inf, np.nan])
@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("generators", "bits"), [("5 7 7", 8), ("133 171 165", 4)])
def test_llrs_that_are_not_finite_are_refused(value, backend, generators, bits):
    code = ConvolutionalCode(generators.split(), codeword_bits=bits)
    decoder = layers.ViterbiDecoder(code, backend=backend)
    llr = np.full((20, 30), -1e30)
    llr[3] = np.finfo(np.float32).min
    assert not decoder(llr).numpy().any()
    llr[17, 29] = value
    with pytest.raises(Exception, match="LLRs must be finite"):
        decoder(llr)


def test_generators_have_their_top_bit_on_the_current_input():
    coded = layers.ConvolutionalEncoder(ConvolutionalCode(["13", "15"], codeword_bits=1))([[1]])
    assert coded.numpy().reshape(4, 2).T.tolist() == [[1, 0, 1, 1], [1, 1, 0, 1]]


def test_octal_is_never_read_as_decimal():
    assert ConvolutionalCode([5, 7, 7]).generators == ("5", "7", "7")
    assert ConvolutionalCode(["0o133", "0o171"]).generators == ("133", "171")
    for unquoted in [133, 171], [0o13, 0o15]:
        with pytest.raises(FmgscError, match="quote them"):
            ConvolutionalCode(unquoted)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((["6", "5"],), "catastrophic"),
        ((["7", "7", "5"], ["1/2"]), "catastrophic"),
        ((["18", "15"],), "octal"),
        ((["3", "1"],), "constraint length 2"),
        ((["5", "7"], ["1/3"]), "not one of"),
    ],
)
def test_bad_codes_are_refused(arguments, cause):
    with pytest.raises(FmgscError, match=cause):
        ConvolutionalCode(*arguments)


def test_catastrophic_means_a_common_factor():
    def gcd(a, b):
        while b:
            while a.bit_length() >= b.bit_length():
                a ^= b << (a.bit_length() - b.bit_length())
            a, b = b, a
        return a

    for a, b in itertools.product(range(8, 16), range(1, 16)):
        try:
            refused = not ConvolutionalCode([f"{a:o}", f"{b:o}"])
        except FmgscError:
            refused = True
        assert refused == (gcd(a, b).bit_count() > 1), (a, b)


def test_tail_is_sent_and_counted():
    assert (
        layers.ConvolutionalEncoder(ConvolutionalCode(codeword_bits=7))(np.ones((1, 7))).shape[1]
        == 27
    )
    result = row(fixed_link(30, 1, 2, code__codeword_bits=7, waveform__blocks=27))
    assert result.throughput == pytest.approx(7 / 27)
    assert result.throughput_net == pytest.approx(7 / 27 * 64 / 72)


def test_puncturing_is_that_of_802_11():
    bits = np.random.default_rng(3).integers(0, 2, (4, 30))
    mother = sionna_pair(["133", "171"])[0](bits.astype("f")).numpy()
    code = ConvolutionalCode(["133", "171"], ["3/4"], codeword_bits=30)
    kept = np.tile([1, 1, 1, 0, 0, 1], 12) > 0
    assert (layers.ConvolutionalEncoder(code)(bits).numpy() == mother[:, kept]).all()
    llr = np.random.default_rng(4).normal(size=mother.shape).astype("f")
    expected = sionna_pair(["133", "171"])[1](llr * kept.astype("f")).numpy()
    assert (layers.ViterbiDecoder(code)(llr[:, kept]).numpy() == expected).all()


def test_union_bound_has_the_textbook_spectra():
    def spectrum(generators, rate):
        return bit_weight_spectrum(generators, best_pattern(generators, rate))

    assert spectrum(("5", "7"), Fraction(1, 2))[5:9].tolist() == [1, 4, 12, 32]
    standard = spectrum(("133", "171"), Fraction(1, 2))
    assert standard[10:15].tolist() == [36, 0, 211, 0, 1404]
    punctured = spectrum(("133", "171"), Fraction(3, 4))
    assert (3 * punctured[5:8]).round().tolist() == [42, 201, 1492]


@pytest.mark.parametrize(
    ("code", "snr_db", "draws"),
    [
        ({}, 4, 2000),
        ({}, 4.97, 4000),  # Eb/N0 = 6.73 dB, where the BER is about 1e-6.
        ({"generators": ["133", "171"], "rates": ["3/4"]}, 7, 2000),
    ],
)
def test_coded_qpsk_meets_the_union_bound(code, snr_db, draws):
    bound = theory.union_bound(ConvolutionalCode(**code), snr_db)
    result = row(fixed_link(snr_db, 2, draws, code=code))
    assert result.codeword_errors > 20
    # At these BERs the bound is at most a quarter above the truth.
    sigma = (result.ber_high - result.ber_low) / 3.92
    assert 0.8 * bound - 3 * sigma < result.ber < bound + 3 * sigma


def test_union_bound_at_the_known_points():
    assert theory.union_bound(ConvolutionalCode(), [4, 4.97]) == pytest.approx(
        [1.7e-5, 1e-6], rel=0.1
    )


@pytest.mark.parametrize("b", range(1, 17))
def test_neighbouring_bits_part_ways(b):
    code = ConvolutionalCode(**STRONG)
    for rate, length in zip(code.code_rates, code.lengths, strict=True):
        frame = Allocation.from_labels([1] * 64, b, float(rate)).frame(code, 200)
        columns = np.tile(np.arange(max(code.lengths)), (len(frame.is_data), 1))
        places = layers.Deinterleaver(code)(columns, frame).numpy()[frame.is_data, :length]
        assert (np.sort(places) == np.arange(length)).all()
        symbol, level = np.divmod(places + length * np.arange(len(places))[:, None], b)
        assert (np.diff(symbol) != 0).all()
        # Bits that fill no whole symbol of their own codeword cannot follow the cycle of levels.
        assert b == 1 or (np.diff(level) == 0).sum(axis=1).max() <= 3 * b


def test_designed_interleaver_beats_a_random_one():
    designed, random = (
        row(fixed_link(14, 6, 300, code__interleaver=pattern)) for pattern in ("designed", "random")
    )
    assert designed.ber_high < random.ber_low
