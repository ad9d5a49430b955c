"""The generator behind bits and noise."""

import numpy as np
import pytest
from helpers import fixed_link
from scipy import stats

import fmgsc_link
from fmgsc_link import Allocation, Uncoded, layers
from fmgsc_link._compute.graph import random_words
from fmgsc_link._link.inputs import _draw_seeds


def noise(first, draws, samples, seed=1):
    silence = np.zeros((draws, samples), np.complex64)
    return layers.AWGN()(silence, 2.0, _draw_seeds(seed, 0, first, draws)).numpy()


def test_threefry_gives_the_published_answer():
    words = random_words(np.zeros((1, 2), np.uint32), 1, 0)
    assert [int(word[0, 0]) for word in words] == [0x6B200159, 0x99BA4EFE]


@pytest.mark.long
def test_tails_out_to_five_and_a_half_sigma():
    edges, counts, total = np.array([3, 4, 4.5, 5, 5.5]), 0, 0
    for first in range(0, 32 * 240, 32):
        values = np.abs(noise(first, 32, 1 << 16).view(np.float32))
        counts, total = counts + (values[values > 3][:, None] > edges).sum(0), total + values.size
    expected = total * 2 * stats.norm.sf(edges)
    assert expected[-1] > 35
    assert (np.abs(counts - expected) < 3.5 * np.sqrt(expected)).all(), (counts, expected)


def test_noise_is_circular_gaussian():
    samples = noise(0, 4, 100_003).ravel()
    assert stats.kstest(samples.real, "norm").pvalue > 1e-3
    assert stats.kstest(samples.imag, "norm").pvalue > 1e-3
    assert stats.kstest(np.angle(samples), "uniform", (-np.pi, 2 * np.pi)).pvalue > 1e-3


def test_streams_are_independent_at_every_lag():
    size = 1 << 16
    streams = np.vstack([noise(0, 4, size), noise(0, 2, size, seed=2)])
    series = np.vstack([streams.real, streams.imag, np.abs(streams) ** 2 / 2 - 1])
    spectra = np.fft.rfft(series)
    correlation = np.fft.irfft(spectra[:, None] * spectra.conj()) / np.sqrt(size)
    correlation[range(len(series)), range(len(series)), 0] = 0
    assert np.abs(correlation).max() < stats.norm.isf(1e-3 / 2 / correlation.size)


def test_bits_are_fair_and_never_repeat():
    frame = Allocation.from_labels(np.ones((8, 64), int), 16, 1).frame(Uncoded(1000), 125)
    bits = layers.BitSource(1000)(frame, _draw_seeds(1, 0, 0, 8)).numpy()
    assert len(np.unique(bits, axis=0)) == len(bits) == 1024
    assert np.abs(bits.mean(axis=0) - 0.5).max() < 4.5 * 0.5 / np.sqrt(len(bits))
    assert abs((bits[:, 1:] == bits[:, :-1]).mean() - 0.5) < 4 * 0.5 / np.sqrt(bits.size)


def test_a_draw_depends_on_its_number_and_not_on_its_batch():
    scenario = fixed_link(10, 2, 1, channel={}, waveform__blocks=30)
    whole, tail = fmgsc_link.sample(scenario, 130), fmgsc_link.sample(scenario, 3, first=127)
    other = fmgsc_link.sample(scenario, 3, first=127, overrides={"seed": 2})
    received = [
        s.link(s.inputs, outputs=["received"])["received"].numpy() for s in (whole, tail, other)
    ]
    assert (received[0][127:] == received[1]).all()
    assert (received[1] != received[2]).all()
    assert len(np.unique(received[0][:, 0])) == 130
