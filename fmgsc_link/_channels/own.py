"""A user's array of draws, or function that makes one draw."""

from typing import Any, cast

import numpy as np

from fmgsc_link._channels.in_turn import in_fair_order, turn_cautions
from fmgsc_link._common import FmgscError
from fmgsc_link.parts import Channel, Setup
from fmgsc_link.parts._part import Adapter, Remarks
from fmgsc_link.parts._registry import adapts
from fmgsc_link.parts._sources import MAX_TAPS, Responses, as_pairs


@adapts("channel")
class OwnFunction(Adapter, Channel):
    def draw(self, rng: np.random.Generator, setup: Setup) -> Any:
        return self.given(rng)


@adapts("channel")
class OwnArray(Adapter, Channel):
    @classmethod
    def accepts(cls, thing: Any) -> bool:
        return hasattr(thing, "__array__") or isinstance(thing, list | tuple)

    def source(self, setup: Setup) -> Responses:
        what = f"[draws, taps] or [draws, antennas, taps], with at most {MAX_TAPS} taps"
        try:
            taps = np.atleast_2d(np.asarray(self.given.thing).astype(complex))
        except (TypeError, ValueError):
            raise FmgscError(f"channel: an array must hold numbers, as {what}") from None
        if setup.transmit_antennas > 1:
            ends = setup.antennas, setup.transmit_antennas
            taps = as_pairs(taps, ends, "channel: behind that of the draws, an array")
            taps = taps.reshape(-1, *taps.shape[-2:])
        if taps.ndim > 3 or not taps.size or taps.shape[-1] > MAX_TAPS:
            raise FmgscError(f"channel: an array must be {what}, not {list(taps.shape)}")
        if not np.isfinite(taps).all() or not taps.any():
            raise FmgscError("channel: the array's values must be finite, and not all zero")
        return Responses(in_fair_order(taps, setup))

    def cautions(self, setup: Setup) -> Remarks:
        return turn_cautions(setup, cast(Responses, setup.channel), "channel", "array")
