"""What the transmitter knows of an estimated channel: the estimate from an earlier frame."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fmgsc_link._link.band import band_gains, on_band
from fmgsc_link._link.response import frequency_response
from fmgsc_link.parts._masking import pilot_power

if TYPE_CHECKING:
    from fmgsc_link.parts._draws import Draws

_ROUNDS = 4
_MOST_DEVIATIONS = 3
_FAINTEST = 1e-6
_SOUNDING = 1  # The purpose that gives the earlier frame noise of its own.


def sound(draws: "Draws", is_plain: bool) -> None:
    """Send pilots alone over the earlier channel, and make their estimate what is known.

    `is_plain` stands for least squares on pilot blocks, whose error is L/M of the noise.
    """
    setup = draws.setup
    response = frequency_response(draws.earlier, setup.subcarriers)
    earlier = replace(draws, taps=draws.earlier, response=response)
    earlier._silence()
    earlier.interference = draws.interference
    earlier._coloured = draws._coloured
    earlier.frame_number = draws.frame_number
    is_plain = is_plain and setup._mask is None and setup.transmit_antennas == 1
    by_formula = is_plain and not np.any(draws.interference)
    names = ["estimate"] if by_formula else ["estimate", "estimate_variance"]
    found = [signals for _, signals in earlier.send(1, names, _SOUNDING)]
    estimates = np.concatenate([signals["estimate"] for signals in found])
    draws.known_gains = band_gains(estimates.astype(complex), setup.band)
    draws._known_response = estimates.reshape(draws.response.shape).astype(complex)
    if not by_formula:
        variances = np.concatenate([signals["estimate_variance"] for signals in found])
        errors = on_band(variances[:, 0, 0], setup.band) * pilot_power(setup)
    else:
        used = len(setup.band)
        taps = min(setup["waveform.cyclic_prefix"] + 1, used)
        errors = np.asarray(draws.known_noise * taps / (used * setup.pilot_blocks))
    noise = draws.known_noise
    draws.known_noise = noise + errors
    if not (setup.rule.calibrated and setup.rule.adaptive):
        return
    # The loading favours subcarriers whose estimates are too high, the more so the fewer it uses.
    # So each dB of margin also takes one standard deviation of the error off the amplitudes.
    doubt = np.minimum(setup["adaptation.margin_db"], _MOST_DEVIATIONS) * np.sqrt(errors)
    draws.known_gains = np.maximum(np.sqrt(draws.known_gains) - doubt, _FAINTEST) ** 2
    # The estimate's error is multiplied by the symbols, so it grows with their power. A loading
    # that puts all power on a few subcarriers cannot lift them over it.
    boost = np.ones((len(draws.taps), 1))
    for _ in range(_ROUNDS):
        draws.allocate()
        power = draws.allocation.power
        felt = (power**2).sum(axis=1, keepdims=True) / np.maximum(
            power.sum(1, keepdims=True), 1e-30
        )
        boost = np.maximum(boost, felt)
        draws.known_noise = noise + errors * boost
