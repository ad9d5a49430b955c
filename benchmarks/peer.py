"""The workload's link built from Sionna's blocks, under XLA: what a user would write instead."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy import channel, config, mapping, ofdm, signal, utils
from sionna.phy.fec import conv, interleaving, ldpc
from workload import BLOCKS, PREFIX, SNR_DB, SUBCARRIERS, TAPS

from fmgsc_link._codes.interleaver.kernels import design


def sionna_link(
    draws: int, bits_per_symbol: int, code: dict[str, Any], tuned: bool
) -> tuple[Callable[[], Any], int]:
    """A function that sends `draws` new draws and gives each one's errors; and a draw's bits.

    The plain link uses a Sionna block for every stage that has one. The `tuned` link replaces two
    blocks by hand: the channel with shifted copies, and the random interleaver with a fixed gather
    by our designed permutation, which makes it our very link.
    """
    config.seed = 1
    codeword_bits = code["codeword_bits"]
    if code.get("type") == "ldpc":  # The encoder interleaves by itself.
        coded_bits = int(codeword_bits / Fraction(code["rates"][0]))
        encoder = ldpc.LDPC5GEncoder(codeword_bits, coded_bits, bits_per_symbol)
        decoder = ldpc.LDPC5GDecoder(encoder, num_iter=code["iterations"])
        interleave = deinterleave = tf.identity
    else:
        length = max(int(g, 8) for g in code["generators"]).bit_length()
        taps = [f"{int(g, 8):0{length}b}" for g in code["generators"]]
        encoder = conv.ConvEncoder(taps, terminate=True)
        decoder = conv.ViterbiDecoder(encoder=encoder)
        coded_bits = (codeword_bits + length - 1) * len(taps)
        interleave = interleaving.RandomInterleaver(seed=1)
        deinterleave = interleaving.Deinterleaver(interleave)
        if tuned:
            places = design(coded_bits, bits_per_symbol)
            interleave = partial(tf.gather, indices=np.argsort(places), axis=1)
            deinterleave = partial(tf.gather, indices=places, axis=1)
    codewords = BLOCKS * SUBCARRIERS * bits_per_symbol // coded_bits
    source, noise = mapping.BinarySource(), channel.AWGN()
    mapper = mapping.Mapper("qam", bits_per_symbol)
    demapper = mapping.Demapper("maxlog", "qam", bits_per_symbol)
    modulator = ofdm.OFDMModulator(PREFIX)
    profile = np.exp(-np.arange(TAPS)) / np.exp(-np.arange(TAPS)).sum()
    variance, samples = 10 ** (-SNR_DB / 10), BLOCKS * (SUBCARRIERS + PREFIX)
    apply_channel = channel.ApplyTimeChannel(samples, TAPS)

    def convolve(sent: Any, taps: Any) -> Any:
        if tuned:
            sent = tf.pad(sent, [[0, 0], [TAPS, 0]])
            return tf.add_n(
                [taps[:, i, None] * sent[:, TAPS - i :][:, :samples] for i in range(TAPS)]
            )
        constant = tf.reshape(taps, [draws, 1, 1, 1, 1, 1, TAPS])
        return apply_channel(sent[:, None, None], constant)[:, 0, 0, :samples]

    @tf.function(jit_compile=True)
    def send() -> Any:
        bits = source([draws * codewords, codeword_bits])
        symbols = mapper(interleave(encoder(bits)))
        spread = signal.fft(tf.reshape(symbols, [draws, BLOCKS, SUBCARRIERS]))
        taps = utils.complex_normal([draws, TAPS]) * np.sqrt(profile).astype(np.complex64)
        faded = convolve(modulator(tf.signal.fftshift(spread, -1)), taps)
        received = tf.reshape(noise(faded, variance), [draws, BLOCKS, -1])
        response = tf.signal.fft(tf.pad(taps, [[0, 0], [0, SUBCARRIERS - TAPS]]))[:, None]
        total = tf.abs(response) ** 2 + variance
        error = tf.reduce_mean(variance / total, axis=2, keepdims=True)
        weights = tf.math.conj(response) / tf.cast(total * (1 - error), tf.complex64)
        equalized = signal.ifft(signal.fft(received[..., PREFIX:]) * weights)
        llr = tf.reshape(demapper(equalized, error / (1 - error)), [-1, coded_bits])
        wrong = decoder(deinterleave(llr)) != bits
        return tf.math.count_nonzero(tf.reshape(wrong, [draws, -1]), axis=1)

    return send, codewords * codeword_bits
