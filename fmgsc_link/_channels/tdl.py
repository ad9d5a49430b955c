"""The tapped delay lines of 3GPP TR 38.901 and TS 38.104."""

import json
import re
from functools import cache
from typing import Any, Literal

import numpy as np
from pydantic import field_validator

from fmgsc_link._channels.fading import Fading
from fmgsc_link._channels.sampling import Sampler
from fmgsc_link._common import Array, FmgscError, sionna_folder
from fmgsc_link.parts import Setup, key
from fmgsc_link.parts._keys import word
from fmgsc_link.parts._part import Remarks, other_unit
from fmgsc_link.parts._registry import enter


@cache
def _table(profile: str) -> tuple[Array, Array, bool]:
    """Sionna's table of delays and powers."""
    path = sionna_folder() / f"phy/channel/tr38901/models/TDL-{profile.upper()}.json"
    table = json.loads(path.read_text())
    return np.array(table["delays"]), 10 ** (np.array(table["powers"]) / 10), bool(table["los"])


class Tdl(Fading):
    profile: Literal["a", "b", "c", "d", "e", "a30", "b100", "c300"] = key(
        "a", "Of TR 38.901; or with its delay spread in ns, of TS 38.104."
    )
    delay_spread_ns: float = key(100.0, "RMS delay spread.", 0, 1e9)

    @field_validator("profile", mode="before")
    @classmethod
    def _without_prefix(cls, value: Any) -> Any:
        return re.sub(r"^tdl-?", "", word(value)) if isinstance(value, str) else value

    def paths(self, setup: Setup) -> tuple[Array, Array | None]:
        _, powers, line_of_sight = _table(self.profile)
        paths = Sampler.of(setup).paths(self._delays(setup), powers)
        return (paths[1:], paths[0]) if line_of_sight else (paths, None)

    def counts_in_samples(self, setup: Setup) -> bool:
        return False

    def faults(self, setup: Setup) -> Remarks:
        try:
            Sampler.of(setup).count(self._delays(setup).max())
        except FmgscError as error:
            yield "channel.delay_spread_ns", str(error)

    def idle(self, setup: Setup) -> Remarks:
        yield from super().idle(setup)
        if len(self.profile) > 1:
            yield "channel.delay_spread_ns", "a profile from A to E"

    def cautions(self, setup: Setup) -> Remarks:
        return other_unit(setup, "channel.delay_spread_ns", 0.01, "300 ns is written 300")

    def _delays(self, setup: Setup) -> Array:
        scale_ns = self.delay_spread_ns if len(self.profile) == 1 else 1  # Else they are in ns.
        return scale_ns * 1e-9 * setup.sample_rate_hz * _table(self.profile)[0]


enter("channel", "tdl", Tdl)
