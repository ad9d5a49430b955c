"""Noise that is coloured, or comes in impulses."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from pydantic import field_validator

from fmgsc_link._common import Array
from fmgsc_link._hardware.levels import as_levels, digest, file_of, level_key, over_band
from fmgsc_link.parts import Draws, Hardware, Setup, key
from fmgsc_link.parts._part import Remarks
from fmgsc_link.parts._registry import enter

_SPECTRUM = "noise.spectrum_db"


class Noise(Hardware):
    interferes_itself: ClassVar = True

    spectrum_db: tuple[float, ...] | str | dict[str, Any] | None = level_key(
        "Its shape, whose mean stays σ²"
    )
    impulse_probability: float = key(0.0, "That a sample gets an impulse of Gaussian noise.", 0, 1)
    impulse_db: float = key(20.0, "An impulse's variance, over σ².", -100, 100)

    _levels = field_validator("spectrum_db", mode="before")(as_levels)

    def is_on(self, setup: Setup) -> bool:
        return bool(self.spectrum_db or self.impulse_probability)

    def idle(self, setup: Setup) -> Remarks:
        if not self.impulse_probability:
            yield "noise.impulse_db", "noise.impulse_probability above 0"

    def noise_shape(self, setup: Setup) -> Array | None:
        if not self.spectrum_db:
            return None
        shape = 10 ** (over_band(_SPECTRUM, setup).db / 10)
        return np.asarray(shape / shape.mean())

    def faults(self, setup: Setup) -> Remarks:
        if (file := file_of(self.spectrum_db)) and file.reference_db is not None:
            yield _SPECTRUM, "reference_db has no effect, since snr_db sets the noise's mean"

    def readings(self, setup: Setup) -> Remarks:
        if file_of(self.spectrum_db):
            yield _SPECTRUM, over_band(_SPECTRUM, setup).reading

    def keeps_thresholds(self, setup: Setup) -> bool:
        return not self.impulse_probability

    def revisions(self, setup: Setup) -> dict[str, Any]:
        return {"spectrum": digest(setup.noise_shape)} if self.spectrum_db else {}

    def interference_on(self, draws: Draws) -> Array | None:
        """Both ends count the impulses by their mean power."""
        mean = self.impulse_probability * 10 ** (self.impulse_db / 10)
        return np.asarray(mean * draws.setup.noise_variance) if mean else None

    def layers(self, setup: Setup) -> Mapping[str, Any]:
        if not self.impulse_probability:
            return {}
        from fmgsc_link._hardware.noise.layers import Impulses

        return {"after:received": Impulses(self.impulse_probability, backend=setup["backend"])}

    def inputs(self, draws: Draws, span: slice, blocks: int) -> Mapping[str, Array]:
        if not self.impulse_probability:
            return {}
        setup = draws.setup
        noise = setup.noise_variance * setup.grid.signal_scale  # Of each sample.
        variance = noise * 10 ** (self.impulse_db / 10)
        return {"impulse_variance": np.full(len(draws.taps[span]), variance, np.float32)}


enter("hardware", "noise", Noise)
