"""Your own channel estimator beside least squares, with guards and two antennas."""

import matplotlib.pyplot as plt
import numpy as np

import fmgsc_link as fl


def lmmse(raw, noise, setup):
    """R (R + S)⁻¹ on the raw estimate, for the covariance R of the response and S of the noise.

    See Edfors et al., "OFDM channel estimation by singular value decomposition", 1998.
    """
    profile = setup.channel.power_profile
    delays = np.outer(setup.band, np.arange(len(profile))) / setup.subcarriers
    modes = np.exp(-2j * np.pi * delays) * np.sqrt(profile)  # R = modes @ modes.conj().T
    matched = modes.conj().T / noise[..., None, :]
    error = modes @ np.linalg.inv(matched @ modes + np.eye(len(profile)))
    response = error @ (matched @ raw[..., None])
    return response[..., 0], (error * modes.conj()).real.sum(axis=-1)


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
