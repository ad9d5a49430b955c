"""A matched, lossy line. Its response at the frequency f, over the length d, is

    H = exp(−d ((1 + j) a √f + b f))

The skin effect gives the term a, whose phase equals its loss in nepers. The dielectric gives b. The
line's mean delay is left out.
"""

import math
from typing import cast

import numpy as np

from fmgsc_link._channels.spectra import OnGrid
from fmgsc_link._common import Array
from fmgsc_link.parts import Channel, ChannelSource, Setup, key
from fmgsc_link.parts._part import Remarks
from fmgsc_link.parts._registry import enter

_NEPERS = math.log(10) / 20  # In one decibel.
_MOST_LOSS_DB = 240


class Cable(Channel):
    length_m: float = key(..., "The line's length.", 0, 1e6)
    skin_loss_db: float = key(2.0, "Of 100 m at 1 MHz. It grows with √f.", 0, 1e3)
    dielectric_loss_db: float = key(0.02, "Of 100 m at 1 MHz. It grows with f.", 0, 1e3)

    def _losses_db(self, setup: Setup) -> tuple[Array, Array]:
        hertz = setup["channel.carrier_frequency_hz"] + setup._offsets_hz(self.band(setup))
        megahertz = hertz.clip(0) / 1e6
        hundreds = self.length_m / 100
        skin = self.skin_loss_db * np.sqrt(megahertz)
        return hundreds * skin, hundreds * self.dielectric_loss_db * megahertz

    def source(self, setup: Setup) -> ChannelSource:
        skin, dielectric = self._losses_db(setup)
        response = np.exp(-_NEPERS * ((1 + 1j) * skin + dielectric))
        source = OnGrid(response[None, None].repeat(setup._pairs, 1), self.band(setup), setup)
        loss = skin + dielectric
        source.origin = f"{self.length_m:g} m, which lose {loss.min():.1f} to {loss.max():.1f} dB"
        return source

    def faults(self, setup: Setup) -> Remarks:
        if not {"waveform.lowest_frequency_hz", "channel.carrier_frequency_hz"} & setup.given:
            yield "waveform.lowest_frequency_hz", "a cable needs this, or the carrier's frequency"
        elif setup["channel.carrier_frequency_hz"] + setup._offsets_hz(setup.band).min() < 0:
            yield "channel.carrier_frequency_hz", "the band would reach below 0 Hz"
        elif (least := np.add(*self._losses_db(setup)).min()) > _MOST_LOSS_DB:
            yield "channel.length_m", f"the line loses {least:.0f} dB or more, so nothing arrives"

    def cautions(self, setup: Setup) -> Remarks:
        return cast(OnGrid, setup.channel).cautions(setup)


enter("channel", "cable", Cable, gives_way=True)
