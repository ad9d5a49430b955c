"""A task: one point with everything that its counts depend on, and nothing else."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from fmgsc_link._allocation.loading import Allocator, Needs, gap_needs
from fmgsc_link._channels.sources import ChannelSource
from fmgsc_link._coding.code import Code, Uncoded
from fmgsc_link._coding.convolutional import ConvolutionalCode, differs_from_format_1
from fmgsc_link._common import LINK_REVISION, dotted
from fmgsc_link._results.tally import Plan, Record
from fmgsc_link._scenario.expand import Point
from fmgsc_link._scenario.rules import idle_keys
from fmgsc_link._scenario.schema import CodeSettings, Settings

# The size of the largest signal in a batch. A call of the model holds the GIL for about a
# millisecond, so it must be long for threads to scale. Chunks, and so the draws at which a point
# can stop, are multiples of a batch.
BATCH_BYTES = 1 << 24

# For each code rate, the SINR in dB that 1, 2, ... bits a symbol need.
Thresholds = Mapping[str, list[float]]


def make_code(settings: CodeSettings) -> Code:
    """The code that the scenario's keys describe."""
    if settings.type == "none":
        return Uncoded(settings.codeword_bits)
    return ConvolutionalCode(settings.generators, settings.rates, settings.codeword_bits)


def repunctured(settings: CodeSettings, rate: str) -> bool:
    """Whether counts and thresholds of format 1 are void for this rate of the code."""
    return settings.type != "none" and differs_from_format_1(settings.generators, Fraction(rate))


def digest(content: Any) -> str:
    """A short name for JSON values."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:24]


@dataclass(frozen=True, eq=False)
class OwnLayers:
    """The user's layers by stage, and a description of each that changes when the layer does.

    With `random`, one of them draws random numbers, so that one draw may fare worse than another.
    """

    layers: Mapping[str, Any] = field(default_factory=dict)
    fingerprints: Mapping[str, str] = field(default_factory=dict)
    random: bool = False


NO_LAYERS = OwnLayers()


@dataclass(frozen=True)
class Task:
    settings: Settings
    channel: ChannelSource
    thresholds: Thresholds | None = None
    own: OwnLayers = NO_LAYERS
    revision: int = LINK_REVISION

    @cached_property
    def code(self) -> Code:
        return make_code(self.settings.code)

    @property
    def amplified(self) -> bool:
        return self.settings.amplifier.model != "none" or "amplifier" in self.own.layers

    @cached_property
    def allocator(self) -> Allocator:
        scheme, rule, rates = self.settings.scheme, self.settings.adaptation, self.code.code_rates
        needs: Needs | None = None
        if rule.rule == "gap":
            needs = gap_needs(rates, rule.gap_db, rule.max_bits_per_symbol)
        elif self.thresholds is not None:
            linear = {r: np.r_[0, 10 ** (np.array(db) / 10)] for r, db in self.thresholds.items()}
            needs = {Fraction(rate): row for rate, row in linear.items()}
        return Allocator(
            groups={"ofdm": None, "sc-fde": 1, "fmg-sc": scheme.groups}[scheme.type],
            method=scheme.grouping,
            allow_unused=scheme.type == "fmg-sc" and scheme.allow_unused,
            optimal_power=scheme.power == "optimal",
            gap_db=rule.gap_db,
            code_rates=rates,
            needs=needs,
            fixed_bits=rule.bits_per_symbol or 0,
            staircase=rule.rule == "calibrated",
        )

    def batch_draws(self, blocks: int, shaped: bool, batches: int = 1) -> int:
        """How many draws of so many blocks make a batch, or several."""
        wave, rule, lengths = self.settings.waveform, self.settings.adaptation, self.code.lengths
        llr_bytes = (
            4 * (rule.bits_per_symbol or rule.max_bits_per_symbol) * max(lengths) // min(lengths)
        )
        symbol_bytes = max(llr_bytes, 16 * wave.oversampling if shaped else 16)
        size = (blocks + self.settings.pilot_blocks) * wave.subcarriers * symbol_bytes
        if self.settings.backend == "tensorflow":  # Its bit indices and DFT matrices take memory.
            size = max(16 * size, 16 * wave.subcarriers**2)
        return max(batches * BATCH_BYTES // size, 1)

    @cached_property
    def plan(self) -> Plan:
        s = self.settings
        symbols = s.blocks * s.waveform.subcarriers if "link" in s.measure else 0
        if symbols:
            batch = self.batch_draws(s.blocks, s.waveform.pulse_shaping or self.amplified)
        elif "papr" in s.measure:
            batch = self.batch_draws(s.papr_blocks, shaped=True)
        else:
            batch = max(16384 // s.waveform.subcarriers, 1)
        return Plan(
            self._key(), batch, s.stop.realizations, s.stop.min_errors, s.stop.max_bits, symbols
        )

    def _key(self) -> str:
        """Only keys that differ from their default count, so a new key leaves old tasks alone."""
        s = self.settings
        flat = dotted(s.model_dump(mode="json", exclude_defaults=True))
        ignored = {"description", "scheme.label", "amplifier.aclr_limit_db", "channel.path"}
        ignored |= {"adaptation.target_ber", *idle_keys(s)}
        flat = {k: v for k, v in flat.items() if k not in ignored and not k.startswith("stop.")}
        flat |= {"waveform.blocks": s.blocks, "waveform.papr_blocks": s.papr_blocks}
        if any(repunctured(s.code, str(rate)) for rate in self.code.code_rates):
            flat["code.puncturing"] = "spectrum"
        own = dict(self.own.fingerprints)
        return digest([self.revision, flat, self.channel.fingerprint, self.thresholds, own])

    def record(self, point: Point) -> Record:
        s, code = self.settings, self.code
        follows_channel = s.adaptation.rule != "fixed" and self.channel.correlation == 1
        follows_channel &= not s.pilot_blocks
        follows_channel &= not self.channel.power_profile[s.waveform.cyclic_prefix + 1 :].any()
        return Record(
            label=point.label,
            swept=point.swept,
            plan=self.plan,
            settings=s.model_dump(mode="json"),
            idle_keys=list(idle_keys(s)),
            blocks=s.blocks,
            pilot_blocks=s.pilot_blocks,
            feedback_bits=self.allocator.feedback_bits(s.waveform.subcarriers),
            static=self.channel.is_static and not s.pilot_blocks and not self.own.random,
            outage=self.own.random or not (self.channel.is_static or follows_channel),
            burst=expected_burst(code),
        )


def expected_burst(code: Code) -> float:
    """A generous number of wrong bits for one error event."""
    length = 3 * code.constraint_length if isinstance(code, ConvolutionalCode) else 1
    return min(length, code.codeword_bits)
