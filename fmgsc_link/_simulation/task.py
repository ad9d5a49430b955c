"""A task: one point with everything that its counts depend on, and nothing else."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, cast

import numpy as np

from fmgsc_link._common import LINK_REVISION, as_json, short_hash
from fmgsc_link._link.code import has_large_events
from fmgsc_link._results.charts import Chart, Output
from fmgsc_link._results.counts import Counts
from fmgsc_link._results.intervals import interval_of
from fmgsc_link._results.tally import Plan, Precision, Record
from fmgsc_link._scenario.catalog import catalog
from fmgsc_link._scenario.expand import Point
from fmgsc_link._scenario.resolve import section_of
from fmgsc_link._scenario.stopping import precise_column
from fmgsc_link._simulation.calibration.target import Target
from fmgsc_link._simulation.execution.batches import planned_batch
from fmgsc_link.parts._allocating import joins_streams, ranks
from fmgsc_link.parts._blocks import follows_channel
from fmgsc_link.parts._kinds import allowed_orders
from fmgsc_link.parts._modes import Modes, bits_to_name
from fmgsc_link.parts._part import keys_of
from fmgsc_link.parts._setup import Setup
from fmgsc_link.parts._sources import ChannelSource, Responses

# For each code rate, the SINR in dB that 1, 2, ... bits a symbol need, if they are on offer.
Thresholds = Mapping[str, list[float | None]]


def by_rate_and_order(needs_db: Mapping[tuple[str, int], float], setup: Setup) -> Thresholds:
    """The thresholds of a point, from those of the modes that are on offer."""
    rates = map(str, setup.code.code_rates)
    return {rate: [needs_db.get((rate, b)) for b in allowed_orders(setup)] for rate in rates}


def digest(content: Any) -> str:
    """A short name for JSON values."""
    return short_hash(json.dumps(content, sort_keys=True).encode())


@dataclass(frozen=True, eq=False)
class Own:
    """What the user has added to a link.

    Attributes:
        layers: By place: those that were given, and those that the user's parts made.
        names: For each place and each part, a name that changes whenever that does.
        random: Whether a layer draws random numbers, so that one draw may fare worse than another.
        is_vouched: Whether equal names are enough to reuse counts and thresholds.
        token: Stands for these very layers in this run, also in another process.
    """

    layers: Mapping[str, Any] = field(default_factory=dict)
    names: Mapping[str, str] = field(default_factory=dict)
    random: bool = False
    token: str = ""
    is_vouched: bool = True


@dataclass(frozen=True, eq=False)
class Task:
    setup: Setup
    channel: ChannelSource
    thresholds: Thresholds | None = None
    own: Own = field(default_factory=Own)
    revision: int = LINK_REVISION
    margin_db: float | None = None  # What a search has found for the setup; NaN if none holds.
    generation: int = 1  # Counts of users' code that are not reused stay in the earlier ones.
    audited: int = 0  # So many draws get the audit's checks, in place of the metrics.

    @cached_property
    def modes(self) -> Modes | None:
        if self.thresholds is None:
            modes = self.setup.rule.modes(self.setup)
            return modes and modes.among(self.setup.constellation.orders)
        needs = {
            Fraction(r): np.r_[0, 10 ** (np.array([np.inf if x is None else x for x in db]) / 10)]
            for r, db in self.thresholds.items()
        }
        return Modes(needs, measured=True, fragility=Target.of(self.setup).colour_margin)

    @property
    def taps(self) -> int:
        """The length of the channel."""
        return len(self.channel.power_profile)

    @cached_property
    def plan(self) -> Plan:
        s = self.setup
        if self.audited:
            return Plan(f"audit {self._key()}", self.audited, self.audited, 0, 0, 0)
        symbols = s.blocks * len(s.band) if "link" in s["measure"] else 0
        symbols *= s.schedule.frames
        batch = planned_batch(s)
        limits = s["stop.realizations"], s["stop.min_errors"], s["stop.max_bits"]
        precision = None
        if s["stop.precision"]:
            precision = Precision(precise_column(s), s["stop.precision"], **self._nature())
        return Plan(self._key(), batch, *limits, symbols, precision)

    @cached_property
    def family(self) -> str | None:
        """A name that the points of a curve share, if they receive the same signal but for noise.

        It is None where making that signal takes too little of the time to be worth sharing.
        """
        s = self.setup
        is_costly = (s.is_shaped or self.channel.doppler) and s["backend"] == "numba"
        is_plain = not (s.has_own_code or s.protocols or s.schedule.is_sequence or self.audited)
        if is_costly and is_plain and "link" in s["measure"] and not follows_channel(s):
            return with_values(self, {"snr_db": 0}).plan.key
        return None

    def upper_bound(self, counts: Counts) -> float:
        """Of the error rate that the target is for."""
        nature = self._nature()
        ends = interval_of(
            self.setup.target[0], counts, nature["static"], nature["outage"], nature["burst"]
        )
        return ends[1]

    def _nature(self) -> dict[str, Any]:
        """What the intervals need to know of the link."""
        s = self.setup
        channel = self.channel
        is_list = isinstance(channel, Responses) and not channel.is_static
        random = self.own.random or any(part.random for part in s.parts.values())
        followed = s.rule.adaptive and not channel.is_stale and not s.pilots.any
        followed = followed and not channel.outlasts(s["waveform.cyclic_prefix"])
        return {
            "static": channel.is_static and not s.pilots.any and not random,
            "outage": random or not (channel.is_static or followed),
            "burst": s.code.burst_bits,
            "channels": len(cast(Responses, channel).responses) if is_list else 0,
        }

    def _key(self) -> str:
        """Only keys that differ from their default count, so a new key leaves old tasks alone."""
        s = self.setup
        known = catalog().keys
        flat = {
            name: value
            for name, value in as_json(dict(s)).items()
            if s.uses(name)
            and name in known
            and known[name][0].counts
            and s[name] != default_of(s, name)
        }
        flat |= {
            "waveform.blocks": s.blocks,
            "waveform.papr_blocks": s.papr_blocks,
        } | self._revisions()
        names = dict(self.own.names)
        if self.generation > 1:
            names["what they read"] = f"version +{self.generation}"
        return digest([self.revision, flat, self.channel.fingerprint, self.thresholds, names])

    def _revisions(self) -> dict[str, Any]:
        setup, code = self.setup, self.setup.code
        found = {
            f"{kind}.{k}": v
            for kind, part in setup.parts.items()
            for k, v in part.revisions(setup).items()
        }
        if self.thresholds and has_large_events(code) and not code.colour_sensitivity:
            found["colour_sensitivity"] = 0  # Counts of format 2 have LDPC's for any such code.
        return found

    def _feedback_bits(self) -> int | None:
        s = self.setup
        each = s.rule.feedback_bits(s, self.modes)
        if each is None:
            return each
        return each * (1 if joins_streams(s) else s.spatial_streams) + bits_to_name(len(ranks(s)))

    def record(self, point: Point) -> Record:
        s = self.setup
        channel = self.channel
        nested = dict[str, Any]()
        for name, value in as_json(dict(point.setup)).items():
            section, _, inner = name.rpartition(".")
            (nested.setdefault(section, {}) if section else nested)[inner] = value
        nested["snr_db"] = s["snr_db"]
        outputs = (x for x in s.findings.values() if isinstance(x, Output))
        return Record(
            label=point.label,
            swept=point.swept,
            plan=self.plan,
            settings=nested,
            idle_keys=list(s.idle),
            blocks=s.blocks,
            pilot_blocks=int(s.pilots.is_pilot(s.blocks).sum()),
            used=len(s.band),
            margin_db=self.margin_db,
            ebno_db=s["ebno_db"],
            feedback_bits=self._feedback_bits(),
            is_fixed=s.rule.fixed_rate(s) is not None,
            by_formula=self.modes is not None and not self.modes.measured,
            findings={k: x for k, x in s.findings.items() if isinstance(x, int | float | str)},
            charts={k: list(x) for k, x in s.findings.items() if isinstance(x, Chart)},
            output=next(outputs, Output()).stored(),
            **self._nature(),
            content={"channel": channel.fingerprint, **self._revisions(), **self.own.names}
            | ({} if self.margin_db is None else {"margin": f"found +{self.margin_db}"}),
        )


def default_of(setup: Setup, name: str) -> Any:
    """A key's default with the parts that a point has chosen."""
    section, _, inner = name.rpartition(".")
    for kind, part in setup.parts.items():
        if section_of(kind) == section and (info := keys_of(type(part)).get(inner)):
            return info.default
    return catalog().defaults[name]


def with_values(task: Task, values: Mapping[str, Any]) -> Task:
    """The task with other values for keys that choose no part."""
    return replace(task, setup=task.setup.changed(values))


def link_alone(task: Task) -> Task:
    """The task with no metric but the link's errors, and no precision to reach."""
    setup = task.setup
    chosen = {k: x for k, x in setup.chosen.items() if k == "metric.link" or "metric." not in k}
    bare = replace(task, setup=setup.changed(chosen=chosen))
    return with_values(bare, {"measure": ("link",), "stop.precision": None})


def with_setup(task: Task, setup: Setup) -> Task:
    """The task for a variant of its point, which may have another channel."""
    return replace(task, setup=setup, channel=setup.channel)
