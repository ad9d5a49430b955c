"""A block decision-feedback equaliser for QPSK on SC-FDE, in NumPy, beside the built-in ones."""

import matplotlib.pyplot as plt
import numpy as np

import fmgsc_link as fl


def feedback(grid, frame, state_response, state_noise, rounds=4):
    """MMSE after cancelling soft decisions; Benvenuto and Tomasin, IEEE Trans. Commun., 2005."""
    h, noise = state_response[:, 0], state_noise[:, 0]
    soft, residual = np.zeros_like(grid), 1.0
    for _ in range(rounds):
        weights = h.conj() / (abs(h) ** 2 * residual + noise)
        bias = (weights * h).real.mean(axis=2, keepdims=True)
        symbols = soft + fl.despread(weights * (grid - h * fl.spread(soft, frame)), frame) / bias
        variance = 1 / bias - residual
        half_llr = np.sqrt(2) * symbols / variance
        soft = (np.tanh(half_llr.real) + 1j * np.tanh(half_llr.imag)) / np.sqrt(2)
        residual = 1 - (abs(soft) ** 2).mean(axis=2, keepdims=True)
    return symbols, variance


scenario = fl.Scenario(
    snr_db=[6, 8, 10, 12],
    measure=["link"],
    channel={"model": "fixed", "impulse_response": [0.9, "0.3-0.3j"]},
    code={"type": "none"},
    adaptation={"rule": "fixed", "bits_per_symbol": 2, "target_ber": 1e-3},
    stop={"realizations": 20, "max_bits": 0},
    scheme=[
        {"type": "sc-fde", "label": "MMSE"},
        {"type": "sc-fde", "label": "built-in DFE", "receiver": {"equalizer": "dfe"}},
        {"type": "sc-fde", "label": "NumPy DFE", "layers": {"equalizer..despreader": feedback}},
    ],
)
results = fl.run(scenario)
results.plot_ber()
plt.show()
