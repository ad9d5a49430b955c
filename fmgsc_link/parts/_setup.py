"""One point of a scenario: its keys, and the parts that they choose."""

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._link.band import signed, with_streams
from fmgsc_link._link.code import Code
from fmgsc_link._link.constellation import Constellation
from fmgsc_link._link.mcs import mcs_table
from fmgsc_link._link.pilots.plan import PilotPlan
from fmgsc_link._link.pilots.sequences import comb
from fmgsc_link._link.stages import needs_shaping
from fmgsc_link.parts._blocks import default_blocks
from fmgsc_link.parts._kinds import Channel, CodeFamily, Equalizer, Estimation, Hardware, Modulation
from fmgsc_link.parts._loading import LoadingRule, Waveform
from fmgsc_link.parts._part import Part, is_users, keys_of, numbers, role_of
from fmgsc_link.parts._protocol import Protocol, Retransmission, Schedule
from fmgsc_link.parts._sources import ChannelSource, at_antennas

_PAPR_BLOCKS = 32
_MODES_IN_USE = 4  # Where each mode is a stream, OFDM gets as many blocks as so many groups.


@dataclass(frozen=True, eq=False)
class Setup(Mapping[str, Any]):
    """Everything about one point. `setup["waveform.cyclic_prefix"]` is the value of a key.

    Attributes:
        given: The keys that were written, and have an effect.
        folder: What paths are relative to.
        own_layers: The user's layers, by place.
        most_power: What a scheme may put on one subcarrier, over P/N. A mask lowers it while the
            scheme is asked to load; the mask's shape is then part of the SNRs.
    """

    _values: Mapping[str, Any]
    _chosen: Mapping[str, Part]  # By kind; hardware and metrics by "kind.name".
    _idle: Mapping[str, str]  # Keys without effect, each with what it would need.
    _sources: dict[object, ChannelSource]  # Shared by the points of a scenario.
    given: frozenset[str]
    folder: Path
    own_layers: Mapping[str, Any]
    most_power: float = math.inf
    _source: ChannelSource | None = None  # Stands in for the channel: tilted, or at a later time.

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def uses(self, name: str) -> bool:
        """Whether a key has an effect at this point."""
        return name in self._values and name not in self._idle

    @cached_property
    def parts(self) -> Mapping[str, Part]:
        """The parts in use, by kind. Hardware, protocols and metrics stand under "KIND.NAME"."""
        return {
            name: part
            for name, part in self._chosen.items()
            if not isinstance(part, Hardware | Protocol) or part.is_on(self)
        }

    @property
    def waveform(self) -> Waveform:
        """The scheme."""
        return cast(Waveform, self._chosen["waveform"])

    @property
    def rule(self) -> LoadingRule:
        """The loading rule."""
        return cast(LoadingRule, self._chosen["loading"])

    @property
    def equalizer(self) -> Equalizer:
        """The equaliser."""
        return cast(Equalizer, self._chosen["equalizer"])

    @cached_property
    def code(self) -> Code:
        """The channel code."""
        return self._family.code(self)

    @cached_property
    def constellation(self) -> Constellation:
        """What is sent for each label."""
        return cast(Modulation, self._chosen["constellation"]).constellation(self)

    @cached_property
    def channel(self) -> ChannelSource:
        """The channel's draws."""
        if self._source:
            return self._source
        part = cast(Channel, self._chosen["channel"])
        shared = (
            "waveform.",
            "channel.carrier",
            "channel.receive",
            "channel.transmit",
            "channel.antenna",
            "channel.time",
            "adaptation.feedback_delay_ms",
        )
        values = (value for name, value in self.items() if name.startswith(shared))
        identity = part, self.pilots.any, *values  # Pilots fix a response's timing.
        if identity not in self._sources:
            ends = self.antennas, self.transmit_antennas
            correlation = self.get("channel.antenna_correlation", 0.0)
            self._sources[identity] = at_antennas(part.source(self), *ends, correlation)
        return self._sources[identity]

    @property
    def subcarriers(self) -> int:
        """N."""
        return int(self["waveform.subcarriers"])

    @cached_property
    def band(self) -> Array:
        """The places in the DFT of the subcarriers that are not guards, in rising order."""
        return cast(Channel, self._chosen["channel"]).band(self)

    @property
    def antennas(self) -> int:
        """At the receiver."""
        return int(self.get("channel.receive_antennas", 1))

    @property
    def transmit_antennas(self) -> int:
        """They share the power. A channel's axis of antennas has a pair r × this + t for each."""
        return int(self.get("channel.transmit_antennas", 1))

    @property
    def spatial_streams(self) -> int:
        """The most. An allocation has stream s of subcarrier n at place n × this + s."""
        wanted = self.get("scheme.streams") if self.transmit_antennas > 1 else 1
        return (
            min(self.transmit_antennas, self.antennas) if wanted in ("auto", None) else int(wanted)
        )

    @property
    def _pairs(self) -> int:
        return self.antennas * self.transmit_antennas

    @property
    def _places(self) -> Array:
        """`band`, with each stream's place."""
        return with_streams(self.band, self.spatial_streams)

    @property
    def _joins_streams(self) -> bool:
        """Whether one transport block lies on all spatial streams."""
        return self.waveform.one_stream and self._family._blocks is not None

    @property
    def _stream_residual(self) -> float:
        """The power that the first pass assumes of other streams: 1, or for zero forcing more."""
        return max(float(np.max(self.equalizer.residual(np.ones((1, 1))))), 1.0)

    @property
    def _has_state_for_each_block(self) -> bool:
        return bool(self.channel.doppler) or self.pilots.recur or self.equalizer.iterates

    @property
    def _mixes_subcarriers(self) -> bool:
        """As GFDM and the PAPR reductions do."""
        return self.waveform.equalizes or any(x.lowers_papr for x in self._hardware)

    @property
    def _boost(self) -> float:
        """Each antenna's signal has unit power, which raises a used subcarrier's by this."""
        return self.subcarriers / len(self.band) * self.transmit_antennas

    @property
    def pilots(self) -> PilotPlan:
        """Where the pilots are: `is_pilot(blocks)` tells it for each block that is sent."""
        return cast(Estimation, self._chosen["estimator"])._plan

    @cached_property
    def _comb(self) -> Array:
        """The places in the band that have a pilot in every block, among the data."""
        spacing = self["estimation.pilot_spacing"] if self.pilots.layout == "comb" else None
        return comb(self.band, self.subcarriers, spacing) if spacing else np.zeros(0, int)

    @property
    def sample_rate_hz(self) -> float:
        """The rate of the taps and of the samples before pulse shaping."""
        return float(self["waveform.subcarriers"] * self["waveform.subcarrier_spacing_hz"])

    @property
    def noise_variance(self) -> float:
        """σ², for a signal of unit power on each subcarrier of the band."""
        loss_db = sum(part.snr_loss_db(self) for part in self._hardware)
        return float(10 ** ((loss_db - self["snr_db"]) / 10))

    @property
    def pilot_blocks(self) -> int:
        """The blocks of pilots before each draw's data."""
        return self.pilots.length

    @cached_property
    def blocks(self) -> int:
        """The blocks of data on each draw."""
        if given := self["waveform.blocks"] or self._family._blocks:
            return int(given)
        return default_blocks(self)

    @property
    def _coded_streams(self) -> int:
        """The most coded streams of a draw."""
        streams = self["scheme.groups"] if "groups" in keys_of(type(self.waveform)) else 1
        if not self.waveform.one_stream:
            streams = self.waveform.implied(self).get("scheme.groups", streams)
        elif self.code._ties_orders:
            streams = _MODES_IN_USE
        return int(streams)

    @property
    def _is_one_order(self) -> bool:
        """Whether every draw has one stream of a fixed order on all subcarriers."""
        is_whole = self.waveform.one_stream or self.waveform.implied(self).get("scheme.groups") == 1
        return is_whole and bool(self.get("adaptation.bits_per_symbol"))

    @property
    def _measured_modes(self) -> Sequence[tuple[Fraction, int]]:
        """The code rates and orders to calibrate. A code's own choice counts on every order."""
        orders = range(1, self["adaptation.max_bits_per_symbol"] + 1)
        offered = [b for b in orders if b in self.constellation.orders]
        if len(offered) == len(orders) or self.code.fills_streams:
            return self._family.contenders(self)
        return [(rate, b) for rate in self.code.code_rates for b in offered]

    @property
    def _mcs_table(self) -> list[tuple[Fraction, int]]:
        """A scheme that spreads its symbols is what 5G NR calls transform precoded."""
        number = self["adaptation.mcs_table"]
        return mcs_table(number, self.waveform.spreads, self.constellation._alternates)

    @property
    def _mcs(self) -> tuple[Fraction, int] | None:
        """The code rate and the order that `adaptation.mcs` stands for."""
        if self["adaptation.mcs"] is None or self["adaptation.rule"] != "fixed":
            return None
        return self._mcs_table[int(self["adaptation.mcs"])]

    @property
    def protocols(self) -> list[Protocol]:
        """The link protocols that are on."""
        return [part for part in self.parts.values() if isinstance(part, Protocol)]

    @property
    def retransmission(self) -> Retransmission | None:
        """The one among them that sends wrong codewords again, if any."""
        return next((x for x in self.protocols if isinstance(x, Retransmission)), None)

    @cached_property
    def schedule(self) -> Schedule:
        """The frames of each draw, as the keys and the protocols ask. Its period is never None."""
        asked = [protocol.schedule(self) for protocol in self.protocols]
        longest = max(asked, key=lambda x: x.settling + x.frames, default=Schedule())
        frames, period_ms = self["adaptation.frames"], self["adaptation.period_ms"]
        if period_ms is None and frames is None:
            period_ms = longest.period_ms
        if period_ms is None:
            blocks = len(self.pilots.is_pilot(self.blocks))
            samples = blocks * (self.subcarriers + self["waveform.cyclic_prefix"])
            period_ms = 1e3 * samples / self.sample_rate_hz
        return Schedule(frames or longest.frames, period_ms, longest.settling)

    @property
    def never_ages(self) -> bool:
        """Whether later frames and transmissions meet the same channel, unless the speed is 0."""
        has_speed = bool(self.given & {"channel.speed_kmh", "channel.doppler_hz"})
        return self.channel.later(1.0) is self.channel and (self.channel.is_stale or not has_speed)

    @property
    def papr_blocks(self) -> int:
        """The blocks of each draw on which the oversampled waveform is measured."""
        default = min(self.blocks, _PAPR_BLOCKS) if "link" in self["measure"] else self.blocks
        return int(self["waveform.papr_blocks"] or default)

    @property
    def target(self) -> tuple[str, float]:
        """The column "ber" or "bler", and the most of it that the link is to have."""
        name = "ber" if self["adaptation.target_bler"] is None else "bler"
        return name, float(self[f"adaptation.target_{name}"])

    @property
    def has_signal(self) -> bool:
        """Whether anything is measured on the link's signals, and not just on the formulas."""
        return any(name != "rate" for name in self["measure"])

    @property
    def is_shaped(self) -> bool:
        """Whether the link runs through the pulse and the matched filter."""
        needed = any(part.oversamples(self) for part in self._hardware)
        return bool(self["waveform.pulse_shaping"] or needed or needs_shaping(self.own_layers))

    def _with(self, values: Mapping[str, Any]) -> "Setup":
        """The same parts with these values. What was read from files goes along."""
        other = replace(self, _values=values)
        vars(other).update(self._from_files)
        return other

    @property
    def _from_files(self) -> dict[str, Any]:
        names = "code", "band", "channel", "_noise_shape", "_mask"
        return {name: getattr(self, name) for name in names}

    def _limited(self, most_power: float) -> "Setup":
        other = copy.copy(self)
        object.__setattr__(other, "most_power", most_power)
        return other

    def _on(self, source: ChannelSource) -> "Setup":
        other = copy.copy(self)
        vars(other).update(_source=source, channel=source)
        return other

    def _offsets_hz(self, band: Array) -> Array:
        """From the carrier to each of these subcarriers."""
        return np.asarray(signed(band, self.subcarriers) * self["waveform.subcarrier_spacing_hz"])

    def _over_band(self, method: str) -> list[Array]:
        """What the hardware says of each subcarrier."""
        said = ((part, getattr(part, method)(self)) for part in self._hardware)
        what = "a power from 0 for each subcarrier"
        found = [
            numbers(x, role_of(part), self.band.shape, "biuf", what)
            for part, x in said
            if x is not None
        ]
        if any(x.min() < 0 or not x.any() for x in found):
            raise FmgscError(f"a part's {method} must return {what}, and not only zeros")
        return found

    @cached_property
    def _noise_shape(self) -> Array | None:
        return np.prod(shapes, axis=0) if (shapes := self._over_band("noise_shape")) else None

    @cached_property
    def _mask(self) -> Array | None:
        return (
            np.min(masks, axis=0).astype(float)
            if (masks := self._over_band("power_mask"))
            else None
        )

    @property
    def _white_noise(self) -> float:
        """The part of the noise that all subcarriers have. The rest counts as interference."""
        return self.noise_variance * (1 if self._noise_shape is None else self._noise_shape.min())

    @property
    def _has_coloured_noise(self) -> bool:
        declares = (
            x for x in self._hardware if type(x).interference_on is not Hardware.interference_on
        )
        return self._noise_shape is not None or any(not x.interferes_itself for x in declares)

    @property
    def _has_own_code(self) -> bool:
        return bool(self.own_layers) or any(map(is_users, self.parts.values()))

    @property
    def _family(self) -> CodeFamily:
        return cast(CodeFamily, self._chosen["code"])

    @property
    def _hardware(self) -> list[Hardware]:
        return [part for part in self.parts.values() if isinstance(part, Hardware)]
