"""A mask on the transmitted power of each subcarrier."""

from typing import Any

import numpy as np
from pydantic import field_validator

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._hardware.band_lists import as_levels, digest, over_band
from fmgsc_link.parts import Hardware, Setup, key
from fmgsc_link.parts._part import Remarks
from fmgsc_link.parts._registry import enter

_NOTCH_DB = 60  # So far under the mask's highest level, a subcarrier carries nothing.
_LOW_DB = -20
_NAME = "waveform.power_mask_db"


class Mask(Hardware):
    power_mask_db: tuple[float, ...] | str | None = key(
        None,
        f"The most power on a subcarrier, over P/N: a list over the band, or a file. "
        f"{_NOTCH_DB} dB under its highest level is a notch.",
        counts=False,
    )

    _levels = field_validator("power_mask_db", mode="before")(as_levels)

    def power_mask(self, setup: Setup) -> Array:
        levels = over_band(_NAME, setup)
        if levels.max() < -2 * _NOTCH_DB:
            raise FmgscError(f"{_NAME}: it leaves no subcarrier any power")
        return np.where(levels > levels.max() - _NOTCH_DB, 10 ** (levels / 10), 0)

    def revisions(self, setup: Setup) -> dict[str, Any]:
        return {"levels": digest(setup.grid.power_limit)}

    def cautions(self, setup: Setup) -> Remarks:
        if (top := 10 * np.log10(self.power_mask(setup).max())) < _LOW_DB:
            yield _NAME, f"it is over P/N, and not in dBm/Hz, so it lowers the SNR by {-top:.0f} dB"


enter("hardware", "waveform.mask", Mask)
