"""The spectrum and the ACLR of any link. An amplifier measures them without being asked."""

from typing import Any

from fmgsc_link.parts import Draws, Metric, Setup, _spectrum
from fmgsc_link.parts._part import Remarks
from fmgsc_link.parts._registry import enter


class Spectrum(Metric):
    def measure(self, draws: Draws) -> None:
        _spectrum.measure_spectrum(draws)

    def faults(self, setup: Setup) -> Remarks:
        return _spectrum.geometry_faults(setup, always=True)

    def cautions(self, setup: Setup) -> Remarks:
        return _spectrum.spectrum_cautions(setup)

    def revisions(self, setup: Setup) -> dict[str, Any]:
        return _spectrum.spectrum_revisions(setup)


enter("metric", "spectrum", Spectrum)
