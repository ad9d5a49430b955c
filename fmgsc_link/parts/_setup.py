"""One point of a scenario: its keys, and the parts that they choose."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._link.code import Code
from fmgsc_link._link.constellation import Constellation
from fmgsc_link._link.grid import ResourceGrid
from fmgsc_link._link.pilots import PilotPattern
from fmgsc_link._link.stages import needs_shaping
from fmgsc_link.parts._blocks import default_blocks
from fmgsc_link.parts._kinds import Channel, CodeFamily, Equalizer, Estimation, Hardware, Modulation
from fmgsc_link.parts._loading import LoadingRule, Waveform
from fmgsc_link.parts._part import Feature, Part, is_users, powers_from
from fmgsc_link.parts._protocol import Protocol, Retransmission, Schedule
from fmgsc_link.parts._sources import ChannelSource, at_antennas

_PAPR_BLOCKS = 32
# Besides its own part, the channel's draws depend on the keys that start with these.
_CHANNEL_KEYS = (
    "waveform.",
    *(f"channel.{name}" for name in ("carrier", "receive", "transmit", "antenna", "time")),
    "adaptation.feedback_delay_ms",
    "stop.realizations",
)
# What takes long to make, or is read from files that a cluster's worker does not have.
_KEPT = ("code", "constellation", "band", "channel", "noise_shape", "grid")


@dataclass(frozen=True, eq=False)
class Setup(Mapping[str, Any]):
    """Everything about one point. `setup["waveform.cyclic_prefix"]` is the value of a key.

    Attributes:
        given: The keys that were written, and have an effect.
        folder: What paths are relative to.
        own_layers: The user's layers, by place.
        most_power: What a scheme may put on one subcarrier, over P/N. A mask lowers it while the
            scheme is asked to load; the mask's shape is then part of the SNRs.
        findings: What parts have found out in `Part.prepared`; see `finding`.
    """

    settings: Mapping[str, Any]
    chosen: Mapping[str, Part]  # As `parts`, with the features that are off.
    idle: Mapping[str, str]  # Keys without effect, each with what it would need.
    sources: dict[object, ChannelSource]  # Shared by the points of a scenario.
    given: frozenset[str]
    folder: Path
    own_layers: Mapping[str, Any]
    most_power: float = math.inf
    findings: Mapping[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Any:
        return self.settings[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.settings)

    def __len__(self) -> int:
        return len(self.settings)

    def uses(self, name: str) -> bool:
        """Whether a key has an effect at this point."""
        return name in self.settings and name not in self.idle

    def changed(self, keys: Mapping[str, Any] | None = None, **attributes: Any) -> "Setup":
        """A copy with other values of keys or attributes. It keeps its code, channel and grid."""
        kept = {name: attributes.pop(name, getattr(self, name)) for name in _KEPT}
        other = replace(self, **{"settings": {**self.settings, **(keys or {})}, **attributes})
        vars(other).update(kept)
        return other

    def finding(self, **values: Any) -> "Setup":
        """A copy with more `findings`.

        A number or a text becomes a column of the point's row, and a `Chart` a figure of the
        report. An `Output` enters net gains. Anything else is kept only for the parts' own hooks.
        """
        return self.changed(findings={**self.findings, **values})

    @cached_property
    def parts(self) -> Mapping[str, Part]:
        """The parts in use, by kind. Features and metrics stand under "KIND.NAME"."""
        return {
            name: part
            for name, part in self.chosen.items()
            if not isinstance(part, Feature) or part.is_on(self)
        }

    @property
    def waveform(self) -> Waveform:
        """The scheme."""
        return cast(Waveform, self.chosen["waveform"])

    @property
    def rule(self) -> LoadingRule:
        """The loading rule."""
        return cast(LoadingRule, self.chosen["loading"])

    @property
    def equalizer(self) -> Equalizer:
        """The equaliser."""
        return cast(Equalizer, self.chosen["equalizer"])

    @property
    def code_family(self) -> CodeFamily:
        """The part that makes the `code`."""
        return cast(CodeFamily, self.chosen["code"])

    @property
    def hardware(self) -> list[Hardware]:
        """The effects of real radios that are on."""
        return [part for part in self.parts.values() if isinstance(part, Hardware)]

    @property
    def protocols(self) -> list[Protocol]:
        """The link protocols that are on."""
        return [part for part in self.parts.values() if isinstance(part, Protocol)]

    @property
    def retransmission(self) -> Retransmission | None:
        """The one among them that sends wrong codewords again, if any."""
        return next((x for x in self.protocols if isinstance(x, Retransmission)), None)

    @cached_property
    def code(self) -> Code:
        """The channel code."""
        return self.code_family.code(self)

    @cached_property
    def constellation(self) -> Constellation:
        """What is sent for each label."""
        return cast(Modulation, self.chosen["constellation"]).constellation(self)

    @cached_property
    def channel(self) -> ChannelSource:
        """The model that the channel's realisations are drawn from."""
        part = cast(Channel, self.chosen["channel"])
        values = (repr(value) for name, value in self.items() if name.startswith(_CHANNEL_KEYS))
        identity = part, self.pilots.any, *values  # Pilots fix a response's timing.
        if identity not in self.sources:
            ends = self.antennas, self.transmit_antennas
            correlation = self.get("channel.antenna_correlation", 0.0)
            self.sources[identity] = at_antennas(part.source(self), *ends, correlation)
        return self.sources[identity]

    @cached_property
    def grid(self) -> ResourceGrid:
        """The resource grid, as all parts have laid it out."""
        prefix, spacing_hz = self["waveform.cyclic_prefix"], self["waveform.subcarrier_spacing_hz"]
        spatial = self.transmit_antennas, self.spatial_streams
        grid = ResourceGrid(self.subcarriers, prefix, spacing_hz, self.band, self.pilots, *spatial)
        for part in self.parts.values():
            grid = part.lay_out(grid, self)
        return grid

    @property
    def subcarriers(self) -> int:
        """The size of the DFT."""
        return int(self["waveform.subcarriers"])

    @cached_property
    def band(self) -> Array:
        """The places in the DFT of the subcarriers that are not guards, in rising order."""
        return cast(Channel, self.chosen["channel"]).band(self)

    @cached_property
    def pilots(self) -> PilotPattern:
        """Where the pilots are: `is_pilot(blocks)` tells it for each block that is sent."""
        return cast(Estimation, self.chosen["estimator"]).pattern(self)

    @property
    def pilot_blocks(self) -> int:
        """The blocks of pilots before each draw's data."""
        return self.pilots.preamble

    @cached_property
    def blocks(self) -> int:
        """The blocks of data on each draw."""
        return int(self["waveform.blocks"] or default_blocks(self))

    @property
    def papr_blocks(self) -> int:
        """The blocks of each draw on which the oversampled waveform is measured."""
        default = min(self.blocks, _PAPR_BLOCKS) if "link" in self["measure"] else self.blocks
        return int(self["waveform.papr_blocks"] or default)

    @property
    def measured_blocks(self) -> int:
        """The blocks of each draw that are sent: all, unless only the waveform is measured."""
        return self.blocks if "link" in self["measure"] else self.papr_blocks

    @property
    def highest_order(self) -> int:
        """The most bits that the keys let a symbol carry."""
        return int(self.get("adaptation.bits_per_symbol") or self["adaptation.max_bits_per_symbol"])

    @property
    def snr_key(self) -> str:
        """The key that the point's noise was given by: "snr_db" or "ebno_db"."""
        return "snr_db" if self["ebno_db"] is None else "ebno_db"

    @property
    def antennas(self) -> int:
        """The number of receive antennas."""
        return int(self.get("channel.receive_antennas", 1))

    @property
    def transmit_antennas(self) -> int:
        """They share the power. A channel's axis of antennas has a pair r × this + t for each."""
        return int(self.get("channel.transmit_antennas", 1))

    @property
    def antenna_pairs(self) -> int:
        """The size of that axis."""
        return self.antennas * self.transmit_antennas

    @property
    def spatial_streams(self) -> int:
        """The most. An allocation has stream s of subcarrier n at place n × this + s."""
        wanted = self.get("scheme.streams")
        return min(self.transmit_antennas, self.antennas if wanted in ("auto", None) else wanted)

    @property
    def sample_rate_hz(self) -> float:
        """The rate of the taps and of the samples before pulse shaping."""
        return float(self["waveform.subcarriers"] * self["waveform.subcarrier_spacing_hz"])

    @property
    def oversampled_rate_hz(self) -> float:
        """The rate of the waveform that enters the amplifier."""
        return float(self.sample_rate_hz * self["waveform.oversampling"])

    def samples_in(self, time_ms: float) -> float:
        """A time, in samples."""
        return time_ms * 1e-3 * self.sample_rate_hz

    @property
    def noise_variance(self) -> float:
        """σ², for a signal of unit power on each subcarrier of the band."""
        loss_db = sum(part.snr_loss_db(self) for part in self.hardware)
        return float(10 ** ((loss_db - self["snr_db"]) / 10))

    @cached_property
    def noise_shape(self) -> Array | None:
        """`[N]`: the factor on σ² of each subcarrier, if the noise is not white."""
        said = ((part, part.noise_shape(self)) for part in self.hardware)
        shapes = [powers_from(part, x, len(self.band)) for part, x in said if x is not None]
        return np.prod(shapes, axis=0) if shapes else None

    @property
    def white_noise(self) -> float:
        """The variance of the noise that all subcarriers have. The rest counts as interference."""
        return self.noise_variance * (1 if self.noise_shape is None else self.noise_shape.min())

    @property
    def has_coloured_noise(self) -> bool:
        """Whether the link has to add Gaussian noise of a power that differs from the white one."""
        default = Hardware.interference_on
        interfering = (x for x in self.hardware if type(x).interference_on is not default)
        return self.noise_shape is not None or any(not x.interferes_itself for x in interfering)

    @property
    def has_state_for_each_block(self) -> bool:
        """Whether the receiver's channel state may change from one block to the next."""
        return bool(self.channel.doppler) or self.pilots.recur or self.equalizer.iterates

    @property
    def has_own_code(self) -> bool:
        """Whether the link has a part or a layer of the user's."""
        return bool(self.own_layers) or any(map(is_users, self.parts.values()))

    @cached_property
    def schedule(self) -> Schedule:
        """The frames of each draw, as the keys and the protocols ask. Its period is never None."""
        asked = [protocol.schedule(self) for protocol in self.protocols]
        longest = max(asked, key=lambda x: x.settling + x.frames, default=Schedule())
        frames, period_ms = self["adaptation.frames"], self["adaptation.period_ms"]
        if period_ms is None and frames is None:
            period_ms = longest.period_ms
        if period_ms is None:
            samples = len(self.pilots.is_pilot(self.blocks)) * self.grid.period
            period_ms = 1e3 * samples / self.sample_rate_hz
        return Schedule(frames or longest.frames, period_ms, longest.settling)

    @property
    def never_ages(self) -> bool:
        """Whether later frames and transmissions meet the same channel, unless the speed is 0."""
        has_speed = bool(self.given & {"channel.speed_kmh", "channel.doppler_hz"})
        return self.channel.later(1.0) is self.channel and (self.channel.is_stale or not has_speed)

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
        needed = any(part.oversamples(self) for part in self.hardware)
        return bool(self["waveform.pulse_shaping"] or needed or needs_shaping(self.own_layers))
