"""The rate that the paper predicts, and with several transmit antennas the capacity."""

from dataclasses import replace
from typing import ClassVar

from fmgsc_link._link.state import on_axes
from fmgsc_link.parts import Column, Draws, Metric, Setup
from fmgsc_link.parts._allocating import predicted_rates
from fmgsc_link.parts._part import Remarks, taken_columns
from fmgsc_link.parts._registry import enter

_STATE = "the state that rates are predicted on"


class Rate(Metric):
    result_columns: ClassVar = {
        "capacity": Column(
            "With several transmit antennas: log2 det(I + SNR H Hᴴ / antennas), at equal power.",
            "Capacity (bit/s/Hz)",
        )
    }

    def faults(self, setup: Setup) -> Remarks:
        if setup.transmit_antennas > 1:
            yield from taken_columns(setup, "channel.transmit_antennas", "capacity")

    def before_allocation(self, draws: Draws) -> None:
        """The formula knows no hardware, and takes any interference as it is at equal power."""
        noise = on_axes(draws.setup.white_noise)
        draws.memory[_STATE] = replace(draws.truth, noise=noise, impairment=None)

    def measure(self, draws: Draws) -> None:
        state = draws.memory[_STATE]
        continuous, quantized = predicted_rates(state, draws.setup)
        if draws.setup.transmit_antennas > 1:
            draws.count("capacity", state.capacity())
        draws.count("rate_gap", continuous)
        draws.count("rate_quantized", quantized)


enter("metric", "rate", Rate)
