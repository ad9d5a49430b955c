"""Generalised frequency division multiplexing, with a raised-cosine pulse."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._link.allocation import has_groups
from fmgsc_link._waveforms.gfdm.matrices import mmse_sinr
from fmgsc_link.parts import Draws, Modes, Setup, Waveform, key
from fmgsc_link.parts._allocating import first_residual
from fmgsc_link.parts._part import Remarks, kernels_only
from fmgsc_link.parts._registry import enter

_MOST_SUBCARRIERS = 256


class Gfdm(Waveform):
    equalizes: ClassVar = True

    subsymbols: int = key(8, "M. There are N / M subcarriers, each with its own stream.", 1, 16384)
    pulse_rolloff: float = key(0.25, "Of the raised cosine that shapes each subcarrier.", 0, 1)

    def arrange(self, snr: Array, setup: Setup, modes: Modes | None) -> tuple[Array, Array]:
        labels = np.arange(snr.shape[1], dtype=np.int32) // self.subsymbols + 1
        return np.tile(labels, (len(snr), 1)), np.ones(snr.shape)

    def sinr(self, snr: Array, labels: Array, power: Array, setup: Setup) -> Array:
        return mmse_sinr(snr, power, self.subsymbols, self.pulse_rolloff)

    def feedback_bits(self, setup: Setup, modes: Modes | None) -> int:
        return len(setup.band) // self.subsymbols * (super().feedback_bits(setup, modes) or 0)

    def implied(self, setup: Setup) -> dict[str, Any]:
        return {"scheme.groups": len(setup.band) // self.subsymbols}

    def faults(self, setup: Setup) -> Remarks:
        yield from kernels_only(setup, "scheme.type")
        if setup.grid.power_limit is not None:
            yield "scheme.type", "GFDM cannot keep a power mask, since its pulses overlap"
        count, rest = divmod(len(setup.band), self.subsymbols)
        if rest or count > _MOST_SUBCARRIERS:
            yield (
                "scheme.subsymbols",
                f"needs to divide the {len(setup.band)} subcarriers into at most "
                f"{_MOST_SUBCARRIERS} equal parts",
            )

    def after_allocation(self, draws: Draws) -> None:
        labels = draws.allocation.labels.reshape(len(draws), -1, self.subsymbols)
        if (labels != labels[..., :1]).any() or has_groups(labels[..., 0]):
            raise FmgscError(
                f"GFDM needs an allocation whose groups are its {self.subsymbols} neighbours"
            )

    def layers(self, setup: Setup) -> Mapping[str, Any]:
        from fmgsc_link._waveforms.gfdm import layers

        shape = self.subsymbols, self.pulse_rolloff, setup.band.tolist()
        residual = first_residual(setup)
        return {
            "spreader": layers.GfdmSpreader(*shape),
            "equalizer": layers.GfdmEqualizer(*shape, residual=residual),
        }


enter("waveform", "gfdm", Gfdm)
