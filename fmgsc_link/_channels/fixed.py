"""Channels that never change, and are the same at every antenna."""

import cmath
from typing import Any

import numpy as np
from pydantic import field_validator

from fmgsc_link._text import parse_complex
from fmgsc_link.parts import Channel, ChannelSource, Setup, key
from fmgsc_link.parts._keys import listed
from fmgsc_link.parts._registry import enter
from fmgsc_link.parts._sources import MAX_TAPS, Responses


class Flat(Channel):
    def counts_in_samples(self, setup: Setup) -> bool:
        return False

    def source(self, setup: Setup) -> ChannelSource:
        return Responses(np.ones((1, setup.antenna_pairs, 1), complex))


class Fixed(Channel):
    impulse_response: tuple[str, ...] = key(
        ..., 'The taps, used as given, such as `[0.8, "0.3-0.5j"]`.'
    )

    @field_validator("impulse_response", mode="before")
    @classmethod
    def _taps(cls, value: Any) -> tuple[str, ...]:
        taps = []
        for tap in listed(value):
            number = parse_complex(str(tap))
            if number is None or not cmath.isfinite(number) or abs(number) > 1e6:
                raise ValueError(f'{tap!r} is not a finite number up to 1e6, such as "0.3-0.5j"')
            taps.append(number)
        if len(taps) > MAX_TAPS or not any(taps):
            raise ValueError(f"needs at most {MAX_TAPS} taps, and not all zero")
        return tuple(str(tap).strip("()") for tap in taps)

    def source(self, setup: Setup) -> ChannelSource:
        return Responses(
            np.array([[list(map(complex, self.impulse_response))] * setup.antenna_pairs])
        )


enter("channel", "awgn", Flat)
enter("channel", "fixed", Fixed)
