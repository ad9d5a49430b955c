"""The paper's rates for OFDM."""

import math

from fmgsc_link._allocation.power import capped_water_filling, water_filling
from fmgsc_link._common import Array
from fmgsc_link._link.sinr import gap_rate
from fmgsc_link._waveforms.ofdm.bit_loading import load_subcarriers
from fmgsc_link.parts import Modes, Setup


def predicted_rates(snr: Array, setup: Setup) -> tuple[Array, Array]:
    """For each draw: by water-filling, and by loading whole bits with no limit on the order."""
    gap_db = setup["adaptation.gap_db"]
    rates = setup.code.code_rates
    power = water_filling(snr, gap_db)
    if power.max() > setup.most_power:
        power = capped_water_filling(snr, gap_db, setup.most_power)
    continuous = gap_rate(snr * power, gap_db)
    most = math.log2(1 + snr.max() * snr.shape[1]) / min(rates)
    uncapped = Modes.by_gap(rates, gap_db, int(most) + 1)
    return continuous.mean(axis=1), load_subcarriers(snr, uncapped.needs, setup.most_power).rate
