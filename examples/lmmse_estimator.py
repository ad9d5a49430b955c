"""Your own channel estimator beside least squares, with guards and two antennas."""

import matplotlib.pyplot as plt
import numpy as np

import fmgsc_link as fl


def lmmse(raw, noise, setup):
    """R (R + σ² I)⁻¹ on the raw estimate, where R is the covariance of the response.

    See Edfors et al., "OFDM channel estimation by singular value decomposition", 1998.
    """
    profile, noise = setup.channel.power_profile, noise.mean(axis=3, keepdims=True)
    delays = np.outer(setup.band, np.arange(len(profile))) / setup.subcarriers
    taps_to_band = np.exp(-2j * np.pi * delays)
    powers, modes = np.linalg.eigh(taps_to_band * profile @ taps_to_band.conj().T)
    kept = powers.clip(0) / (powers.clip(0) + noise)
    response = (raw @ modes.conj() * kept) @ modes.T
    return response, (kept * noise) @ abs(modes.T) ** 2


fl.register("estimator", "wiener", lmmse)
scenario = fl.Scenario(
    snr_db=[-2, 1, 4, 7],
    measure=["link"],
    waveform={"used_subcarriers": 48, "cyclic_prefix": 16, "blocks": 24},
    channel={"receive_antennas": 2},
    code={"type": "none"},
    adaptation={"rule": "fixed", "bits_per_symbol": 2, "target_ber": 1e-2},
    stop={"realizations": 300, "max_bits": 0},
    scheme=[
        {"type": "sc-fde", "label": method, "estimation": {"method": method}}
        for method in ("ls", "wiener", "perfect")
    ],
)
results = fl.run(scenario)
results.plot_ber()
plt.show()
