"""Spatial streams: the precoder, and the receiver that separates them."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from pydantic import field_validator

from fmgsc_link._common import Array
from fmgsc_link._link.stages import stages_of
from fmgsc_link.parts import Draws, Feature, Setup, key
from fmgsc_link.parts._allocating import stream_residual
from fmgsc_link.parts._keys import word
from fmgsc_link.parts._part import Remarks, kernels_only
from fmgsc_link.parts._registry import enter

_MOST_VALUES = 1 << 24  # In the largest array of one draw.


class Streams(Feature):
    streams: int | Literal["auto"] | None = key(
        None,
        "Spatial streams; `auto` chooses for each draw. Default: the lesser number of antennas.",
    )
    precoding: Literal["none", "svd"] = key(
        "none", "Each stream has an antenna, or a singular vector of each subcarrier."
    )

    @field_validator("streams", mode="before")
    @classmethod
    def _count(cls, value: Any) -> Any:
        if word(value) != "auto" and not (type(value) is int and value >= 1):
            raise ValueError(f'must be a whole number from 1, or "auto", not {value!r:.60}')
        return value

    def is_on(self, setup: Setup) -> bool:
        return setup.transmit_antennas > 1

    def idle(self, setup: Setup) -> Remarks:
        for name in () if self.is_on(setup) else ("streams", "precoding"):
            yield f"scheme.{name}", "channel.transmit_antennas above 1"

    def faults(self, setup: Setup) -> Remarks:
        name = "channel.transmit_antennas"
        senders = setup.transmit_antennas
        yield from kernels_only(setup, name)
        if setup.spatial_streams > senders:
            yield "scheme.streams", f"cannot be more than the {senders} transmit antennas"
        if self.streams == "auto" and not setup.rule.adaptive:
            yield "scheme.streams", '"auto" needs an adaptive rule'
        if setup.waveform.equalizes:
            yield name, "this waveform's own receiver cannot separate spatial streams"
        for place in setup.own_layers:
            if {"spreader", "precoder"} <= {*stages_of(place)} or place in (
                "demodulator",
                "after:data",
            ):
                yield name, f'several cannot be used with a layer on samples at "{place}"'
        each = max(setup.antenna_pairs, senders**2) if setup.has_state_for_each_block else senders
        blocks = setup.measured_blocks
        shaped = (blocks if setup.is_shaped else setup.papr_blocks) * setup["waveform.oversampling"]
        most = setup.subcarriers * max(blocks * each, shaped * senders // 2)
        if setup.has_signal and most > _MOST_VALUES:
            yield "waveform.blocks", "a draw cannot hold so many at all antennas; lower this"

    def cautions(self, setup: Setup) -> Remarks:
        if setup.spatial_streams > setup.antennas:
            yield "scheme.streams", f"{setup.antennas} receive antennas cannot separate so many"
        if setup.spatial_streams > 1 and self.streams != "auto" and setup.channel.is_static:
            taps = setup.channel.draw(0, 0, 1)[0]
            if (taps == taps[:, :1]).all():
                yield "scheme.streams", "all antennas have the same channel, which carries only one"

    def revisions(self, setup: Setup) -> dict[str, Any]:
        is_limited = self.streams is None and setup.antennas < setup.transmit_antennas
        return {"streams": setup.spatial_streams} if is_limited else {}

    def draw_bytes(self, setup: Setup, blocks: int) -> int:
        """The receiver has matrices for each subcarrier, and for each block if they change."""
        entries = max(setup.antenna_pairs, setup.transmit_antennas**2)
        changing = 16 * entries * blocks * setup.has_state_for_each_block
        return setup.subcarriers * max(changing, 64 * setup.antenna_pairs)

    def layers(self, setup: Setup) -> Mapping[str, Any]:
        from fmgsc_link._receivers.streams.layers import Precoder, StreamSeparator

        return {"precoder": Precoder(), "combiner": StreamSeparator(stream_residual(setup))}

    def inputs(self, draws: Draws, span: slice, blocks: int) -> Mapping[str, Array]:
        on_band = draws.precoder[span]
        precoding = np.zeros((*on_band.shape[:-1], draws.setup.subcarriers), np.complex64)
        precoding[..., draws.setup.band] = on_band
        return {"precoding": precoding}


enter("feature", "scheme.streams", Streams)
