"""A mask on the transmitted power of each subcarrier."""

from typing import Any

import numpy as np
from pydantic import field_validator

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._hardware.levels import (
    WIDEST_DB,
    as_levels,
    digest,
    file_of,
    level_key,
    over_band,
    spelled,
)
from fmgsc_link.parts import Hardware, Setup
from fmgsc_link.parts._part import Remarks
from fmgsc_link.parts._registry import enter

_NOTCH_DB = 60  # So far under the mask's highest level, a subcarrier carries nothing.
_LOW_DB = -20
_NAME = "waveform.power_mask_db"


class Mask(Hardware):
    power_mask_db: tuple[float, ...] | str | dict[str, Any] | None = level_key(
        f"The most power on a subcarrier, over P/N, with a notch {_NOTCH_DB} dB under its top"
    )

    _levels = field_validator("power_mask_db", mode="before")(as_levels)

    def power_mask(self, setup: Setup) -> Array:
        (levels, unit, _), file = over_band(_NAME, setup), file_of(self.power_mask_db)
        top = levels.max()
        is_sent = levels > top - _NOTCH_DB
        if file and file.reference_db is not None and top > -WIDEST_DB:
            levels = levels - (top if file.reference_db == "top" else float(file.reference_db))
        elif file and (unit != "db" or levels[is_sent].min() > 10 * np.log10(len(levels))):
            cause = f"it is in {spelled(unit)}" if unit != "db" else "as it is, it limits nothing"
            raise FmgscError(
                f"{_NAME}: {file.path}: {cause}, but a mask is in dB over P/N; set "
                f'{_NAME}.reference_db to the level that stands for P/N, or to "top"'
            )
        if levels.max() < -2 * _NOTCH_DB:
            raise FmgscError(f"{_NAME}: it leaves no subcarrier any power")
        return np.where(is_sent, 10 ** (levels / 10), 0)

    def readings(self, setup: Setup) -> Remarks:
        return [(_NAME, over_band(_NAME, setup).reading)] if file_of(self.power_mask_db) else []

    def revisions(self, setup: Setup) -> dict[str, Any]:
        return {"levels": digest(setup.grid.power_limit)}

    def cautions(self, setup: Setup) -> Remarks:
        if (top := 10 * np.log10(self.power_mask(setup).max())) < _LOW_DB:
            yield _NAME, f"it is over P/N, and not in dBm/Hz, so it lowers the SNR by {-top:.0f} dB"


enter("hardware", "waveform.mask", Mask)
