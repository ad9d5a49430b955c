"""What hardware does to a signal, as far as the loading and the receiver reckon with it."""

from typing import NamedTuple

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import squared


class Impairment(NamedTuple):
    """Bussgang's split, with one value for each draw.

    Attributes:
        gain: On the data.
        pilot_gain: On any pilots. An estimate of the channel already holds it.
        distortion: The power of the rest, on a subcarrier. It passes through the channel.
    """

    gain: Array
    pilot_gain: Array
    distortion: Array

    def after(self, earlier: "Impairment | None") -> "Impairment":
        """Both, one behind the other."""
        if earlier is None:
            return self
        distortion = earlier.distortion * squared(self.gain) + self.distortion
        return Impairment(
            earlier.gain * self.gain, earlier.pilot_gain * self.pilot_gain, distortion
        )

    def snr(self, gains: Array, noise: float | Array) -> Array:
        """What it leaves of the SNR on subcarriers of these |h|²."""
        wanted = squared(self.gain)[:, None]
        unwanted = self.distortion[:, None]
        return np.asarray(wanted * gains / (noise + unwanted * gains))
