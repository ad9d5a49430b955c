"""Bit error rates of Gray QAM and of convolutional codes."""

import math

import numpy as np
import numpy.typing as npt
from scipy.special import ndtr

from fmgsc_link._codes.convolutional.code import ConvolutionalCode
from fmgsc_link._codes.convolutional.puncturing import best_pattern, bit_weight_spectrum
from fmgsc_link._common import MAX_BITS_PER_SYMBOL, Array, FmgscError
from fmgsc_link._link.qam import axis_bits, spacings


def _boundary_terms(bits_per_symbol: int, snr_db: npt.ArrayLike) -> tuple[Array, Array]:
    """Weights c_k and arguments x_k of BER = Σ c_k Q(√x_k), one for each decision boundary."""
    if not 1 <= bits_per_symbol <= MAX_BITS_PER_SYMBOL:
        raise FmgscError(f"bits_per_symbol must be 1 to {MAX_BITS_PER_SYMBOL}")
    weights = np.zeros(2 ** axis_bits(bits_per_symbol)[0] - 1)
    for bits in axis_bits(bits_per_symbol):
        gray = np.arange(2**bits) ^ (np.arange(2**bits) >> 1)
        for i in range(2**bits - 1):
            wrong = np.bitwise_count(gray[i:] ^ gray[i]).astype(int)
            weights[: len(wrong) - 1] += 2 * np.diff(wrong) / 2**bits / bits_per_symbol
    distances = (2 * np.arange(len(weights)) + 1) * spacings()[bits_per_symbol]
    return weights, 2 * distances**2 * 10 ** (np.asarray(snr_db, float)[..., None] / 10)


def qam_ber(bits_per_symbol: int, snr_db: npt.ArrayLike) -> Array:
    """The exact BER of uncoded Gray rectangular QAM on a flat channel, at Es/N0 = `snr_db`.

    >>> f"{qam_ber(1, 9.6):.2e}"
    '9.74e-06'
    """
    weights, arguments = _boundary_terms(bits_per_symbol, snr_db)
    return np.asarray(ndtr(-np.sqrt(arguments)) @ weights)


def rayleigh_qam_ber(bits_per_symbol: int, snr_db: npt.ArrayLike, antennas: int = 1) -> Array:
    """`qam_ber` averaged over Rayleigh fading, where Q(√x) becomes p = (1 − √(x / (2 + x))) / 2.

    With maximum-ratio combining of L `antennas`, it is p^L Σ C(L − 1 + k, k) (1 − p)^k, over k < L.

    >>> f"{rayleigh_qam_ber(1, 10):.4f}"
    '0.0233'
    """
    if antennas < 1:
        raise FmgscError(f"antennas must be at least 1, not {antennas}")
    weights, arguments = _boundary_terms(bits_per_symbol, snr_db)
    one = (1 - np.sqrt(1 - 2 / (2 + arguments))) / 2
    terms = sum(math.comb(antennas - 1 + k, k) * (1 - one) ** k for k in range(antennas))
    return np.asarray(one**antennas * terms @ weights)


def union_bound(code: ConvolutionalCode, snr_db: npt.ArrayLike, bits_per_symbol: int = 2) -> Array:
    """The union bound Σ β_d Q(√(2 d Es / (b N0))) on the BER of BPSK or QPSK at the code's rate.

    β_d counts the wrong information bits on error events of weight d, for each information bit.
    The sum runs to 20 past the free distance. It is tight below a BER of about 1e-4.

    >>> f"{union_bound(ConvolutionalCode(), 4.0):.1e}"
    '1.7e-05'
    """
    if bits_per_symbol not in (1, 2) or len(code.code_rates) != 1:
        raise FmgscError("the union bound needs 1 or 2 bits a symbol, and a code with one rate")
    spectrum = bit_weight_spectrum(code.generators, best_pattern(code.generators, *code.code_rates))
    weights = np.flatnonzero(spectrum)[0] + np.arange(21)
    snr = 10 ** (np.asarray(snr_db, float)[..., None] / 10)
    return np.asarray(ndtr(-np.sqrt(2 * weights * snr / bits_per_symbol)) @ spectrum[weights])
