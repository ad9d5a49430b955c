"""OFDM: each subcarrier is a group, and one coded stream spans them all."""

import math
from typing import Any, ClassVar

import numpy as np

from fmgsc_link._allocation.power import capped_water_filling, water_filling
from fmgsc_link._common import Array
from fmgsc_link._link.allocation import Allocation
from fmgsc_link._link.sinr import gap_rate
from fmgsc_link._waveforms.ofdm.bit_loading import load_any_modes, load_subcarriers
from fmgsc_link._waveforms.ofdm.one_mode import load_one_mode
from fmgsc_link.parts import Modes, Setup, Waveform, key
from fmgsc_link.parts._modes import bits_to_name
from fmgsc_link.parts._part import Remarks
from fmgsc_link.parts._registry import enter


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


class Ofdm(Waveform):
    one_stream: ClassVar = True

    bit_loading: bool = key(
        True,
        "Each subcarrier has its own order and power. Else, as with nr, all have one mode.",
    )

    @property
    def spreads(self) -> bool:
        return False

    def arrange(self, snr: Array, setup: Setup, modes: Modes | None) -> tuple[Array, Array]:
        return np.ones(snr.shape, np.int32).cumsum(axis=1, dtype=np.int32), np.ones(snr.shape)

    def load(self, snr: Array, setup: Setup, modes: Modes) -> Allocation:
        if self._is_wideband(setup):
            return load_one_mode(snr, modes, setup)
        if setup.code.amplitudes:
            return load_any_modes(snr, modes, setup.most_power)
        return load_subcarriers(snr, modes.needs, setup.most_power)

    def _is_wideband(self, setup: Setup) -> bool:
        return not self.bit_loading or setup.code.fills_streams

    def keeps_thresholds(self, setup: Setup) -> bool:
        return not self._is_wideband(setup)  # An effective SINR is an approximation.

    def revisions(self, setup: Setup) -> dict[str, Any]:
        is_chosen = self._is_wideband(setup) and not setup.get("adaptation.bits_per_symbol")
        return {"effective SINR": "of the bits"} if is_chosen else {}

    def idle(self, setup: Setup) -> Remarks:
        if setup.get("adaptation.bits_per_symbol"):
            yield "scheme.bit_loading", "a rule that chooses the orders"

    def faults(self, setup: Setup) -> Remarks:
        if self.bit_loading and "scheme.bit_loading" in setup.given and setup.code.fills_streams:
            yield "scheme.bit_loading", "a transport block cannot have several orders"

    def predict(self, snr: Array, setup: Setup) -> tuple[Array, Array]:
        return predicted_rates(snr, setup)

    def feedback_bits(self, setup: Setup, modes: Modes | None) -> int:
        if self._is_wideband(setup):
            return bits_to_name(len(modes.staircase.need) if modes else 1)
        if modes and setup.code.amplitudes:
            return len(setup.band) * bits_to_name(len(modes.staircase.need))
        orders = max(map(len, modes.needs.values())) if modes else 1
        return len(setup.band) * bits_to_name(orders) + bits_to_name(len(setup.code.code_rates))

    def implied(self, setup: Setup) -> dict[str, Any]:
        return {"scheme.groups": len(setup.band)}


enter("waveform", "ofdm", Ofdm)
