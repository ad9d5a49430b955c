"""Milliseconds that `group_subcarriers` takes for each channel, on one core."""

import timeit
from functools import partial

import numpy as np

from fmgsc_link import group_subcarriers

SNRS_DB = (0, 10, 20, 30)

if __name__ == "__main__":
    rng, profile = np.random.default_rng(1), np.exp(-np.arange(8)) / np.exp(-np.arange(8)).sum()
    print("| N | K | " + " | ".join(f"{snr} dB" for snr in SNRS_DB) + " |\n|" + "---|" * 6)
    for size, groups in (64, 2), (64, 8), (256, 8), (1024, 2), (1024, 8), (4096, 2), (4096, 8):
        draws = max(4_000_000 // size**2, 8)
        taps = rng.normal(size=(draws, 16)).view(complex) * np.sqrt(profile / 2)
        gains = np.abs(np.fft.fft(taps, size)) ** 2
        calls = (partial(group_subcarriers, gains, snr_db, groups) for snr_db in SNRS_DB)
        times = [min(timeit.repeat(call, number=1, repeat=3)) / draws * 1e3 for call in calls]
        print(f"| {size} | {groups} | " + " | ".join(f"{t:.3g}" for t in times) + " |")
