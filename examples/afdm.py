"""AFDM (Bemani, Ksairi and Kountouris, 2023) beside OFDM, on a channel that moves in a block."""

import matplotlib.pyplot as plt
import numpy as np

import fmgsc_link as fl

N, PREFIX, n = 32, 8, np.arange(32)
# The inverse affine DFT, for c1 = 3 / 2N and c2 = 0. With N even, its prefix is the cyclic one.
chirps = np.exp(2j * np.pi * (1.5 * n[:, None] ** 2 + np.outer(n, n)) / N) / np.sqrt(N)


def detect(grid, true_taps, true_noise_variance):
    """LMMSE on each block's whole matrix. `true_taps` is [draws, samples, taps]."""
    taps = true_taps.reshape(len(grid), -1, PREFIX + N, true_taps.shape[-1])[:, :, PREFIX:]
    h = sum(taps[..., [lag]] * np.roll(chirps, lag, axis=0) for lag in range(taps.shape[-1]))
    adjoint, noise = h.conj().swapaxes(2, 3), true_noise_variance[:, None, None, None]
    inverse = np.linalg.inv(adjoint @ h + noise * np.eye(N))
    error = np.diagonal(noise * inverse, axis1=2, axis2=3).real
    symbols = inverse @ adjoint @ np.fft.ifft(grid, norm="ortho")[..., None]
    return symbols[..., 0] / (1 - error), error / (1 - error)


afdm = {"spreader": lambda symbols: np.fft.fft(symbols @ chirps.T, norm="ortho")}
scenario = fl.Scenario(
    snr_db=[5, 10, 15, 20],
    measure=["link"],
    waveform={"subcarriers": N, "cyclic_prefix": PREFIX, "blocks": 16},
    channel={"speed_kmh": 500, "carrier_frequency_hz": 4e9, "time_varying": True},
    code={"type": "none", "codeword_bits": 64},
    adaptation={"rule": "fixed", "bits_per_symbol": 2, "target_ber": 1e-3},
    stop={"realizations": 200, "max_bits": 0},
    scheme=[
        {"type": "ofdm", "label": "OFDM, one tap"},
        {"type": "sc-fde", "label": "AFDM", "layers": afdm | {"equalizer..despreader": detect}},
    ],
)
results = fl.run(scenario)
results.plot_ber()
plt.show()
