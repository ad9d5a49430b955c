"""The workload's link built from Sionna's blocks, under XLA: what a user would write instead."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy import channel, config, mapping, ofdm, signal, utils
from sionna.phy.fec import conv, interleaving
from workload import BLOCKS, CODEWORD_BITS, PREFIX, SNR_DB, SUBCARRIERS, TAPS


def sionna_link(
    draws: int, bits_per_symbol: int, generators: list[str], codeword_bits: int = CODEWORD_BITS
) -> tuple[Callable[[], Any], int]:
    """A function that sends `draws` new draws and gives each one's errors; and a draw's bits."""
    config.seed = 1
    length = max(int(g, 8) for g in generators).bit_length()
    encoder = conv.ConvEncoder([f"{int(g, 8):0{length}b}" for g in generators], terminate=True)
    decoder = conv.ViterbiDecoder(encoder=encoder)
    coded_bits = (codeword_bits + length - 1) * len(generators)
    codewords = BLOCKS * SUBCARRIERS * bits_per_symbol // coded_bits
    # One fixed permutation: Sionna's layer would sort random numbers anew in every call.
    order = interleaving.RandomInterleaver(seed=1)(np.arange(coded_bits, dtype="f")[None])
    order = order.numpy()[0].astype(np.int32)
    source, noise = mapping.BinarySource(), channel.AWGN()
    mapper = mapping.Mapper("qam", bits_per_symbol)
    demapper = mapping.Demapper("maxlog", "qam", bits_per_symbol)
    modulator = ofdm.OFDMModulator(PREFIX)
    profile = np.exp(-np.arange(TAPS)) / np.exp(-np.arange(TAPS)).sum()
    variance, samples = 10 ** (-SNR_DB / 10), BLOCKS * (SUBCARRIERS + PREFIX)

    @tf.function(jit_compile=True)
    def send() -> Any:
        bits = source([draws * codewords, codeword_bits])
        symbols = mapper(tf.gather(encoder(bits), order, axis=1))
        spread = signal.fft(tf.reshape(symbols, [draws, BLOCKS, SUBCARRIERS]))
        sent = tf.pad(modulator(tf.signal.fftshift(spread, -1)), [[0, 0], [TAPS, 0]])
        taps = utils.complex_normal([draws, TAPS]) * np.sqrt(profile).astype(np.complex64)
        # Shifted copies, as Sionna's ApplyTimeChannel is for taps that change, and much slower.
        echoes = [taps[:, i, None] * sent[:, TAPS - i : TAPS - i + samples] for i in range(TAPS)]
        received = tf.reshape(noise(tf.add_n(echoes), variance), [draws, BLOCKS, -1])
        response = tf.signal.fft(tf.pad(taps, [[0, 0], [0, SUBCARRIERS - TAPS]]))[:, None]
        total = tf.abs(response) ** 2 + variance
        error = tf.reduce_mean(variance / total, axis=2, keepdims=True)
        weights = tf.math.conj(response) / tf.cast(total * (1 - error), tf.complex64)
        equalized = signal.ifft(signal.fft(received[..., PREFIX:]) * weights)
        llr = tf.reshape(demapper(equalized, error / (1 - error)), [-1, coded_bits])
        wrong = decoder(tf.gather(llr, np.argsort(order), axis=1)) != bits
        return tf.math.count_nonzero(tf.reshape(wrong, [draws, -1]), axis=1)

    return send, math.prod([codewords, codeword_bits])
