"""Measures the SINR that each order and code rate needs, with the link itself on a flat channel."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._link.allocation import Allocation
from fmgsc_link._link.sinr import capacity_snr_db
from fmgsc_link._results.counts import Counts
from fmgsc_link._results.store import open_store
from fmgsc_link._scenario.resolve import Resolver
from fmgsc_link._simulation.calibration import tables
from fmgsc_link._simulation.calibration.tables import Entry, Table
from fmgsc_link._simulation.calibration.target import Target
from fmgsc_link._simulation.calibration.thresholds import find_threshold
from fmgsc_link._simulation.execution.executors import Executor
from fmgsc_link._simulation.execution.progress import Report
from fmgsc_link._simulation.execution.schedule import trial_counts
from fmgsc_link._simulation.own_code.checker import OwnCodeChecker
from fmgsc_link._simulation.task import Own, Task, Thresholds, by_rate_and_order
from fmgsc_link.parts._kinds import measured_modes
from fmgsc_link.parts._loading import LoadingRule, Waveform
from fmgsc_link.parts._modes import Modes
from fmgsc_link.parts._setup import Setup
from fmgsc_link.parts._sources import Responses

# The keys that set the shapes of the received signals.
_SHAPES = [f"waveform.{x}" for x in ("subcarriers", "cyclic_prefix", "used_subcarriers", "dc_null")]
_SHAPES += ["channel.receive_antennas"]


class _Flat(NamedTuple):
    """The user's share of the link that thresholds are measured on, and the keys that it needs."""

    own: Own
    keys: dict[str, Any]


@dataclass
class Calibrator:
    """Gives each point its thresholds, and measures those that no table has yet.

    With `fresh`, it measures all of them. Seeds are fixed and each entry is searched on its own,
    so a table does not depend on the scenario or on what was cached before.
    """

    executor: Executor
    report: Report
    checker: OwnCodeChecker = field(default_factory=OwnCodeChecker)
    fresh: bool = False
    tables: dict[str, Table] = field(default_factory=dict)
    used: dict[tuple[str, str, int], Entry] = field(default_factory=dict)
    measured: int = 0
    passed_over: bool = False  # Whether tables of users' code were there, but not vouched for.

    def thresholds(self, setup: Setup) -> Thresholds:
        flat = self._flat(setup)
        wanted = [(str(rate), b) for rate, b in measured_modes(setup)]
        homes = {mode: self._table(setup, *mode, flat.own) for mode in wanted}
        missing = [mode for mode in wanted if not homes[mode].find(*mode)]
        for done, (rate, b) in enumerate(missing):
            table = homes[rate, b]
            self.report(f"Calibrating {table.file_name.rpartition('_')[0]}", done / len(missing))
            table.entries.append(self._search(setup, flat, Fraction(rate), b))
            self.measured += 1
            tables.keep(table)
        found = {(r, b): entry for r, b in wanted if (entry := homes[r, b].find(r, b))}
        self.used |= {(homes[r, b].file_name, r, b): entry for (r, b), entry in found.items()}
        return by_rate_and_order({mode: x.threshold_db for mode, x in found.items()}, setup)

    def entries(self) -> list[dict[str, Any]]:
        """The thresholds that were used, each with what its table holds for."""
        rows = []
        for (name, _, _), entry in self.used.items():
            table = self.tables[name]
            link = {
                key: table.link.get(key) for key in ("codeword_bits", "interleaver", "target_ber")
            }
            link |= {key: value for key, value in table.link.items() if key == "target_bler"}
            rows.append({"code": table.code_name, **link, **entry.model_dump()})
        return rows

    def _flat(self, setup: Setup) -> _Flat:
        """The user's layers that a threshold depends on, tried on the plainest link that suits."""
        if not setup.has_own_code:
            return _Flat(Own(), {})
        layers = self.checker.layers_at(setup, tables.CALIBRATED_STAGES)
        if not self.checker.reads_samples(setup, layers):
            with suppress(FmgscError):  # They may be made for the point's N or blocks.
                return self._tried(setup, layers, {})
        keys = {name: setup[name] for name in _SHAPES if setup[name] is not None}
        keys |= {"waveform.blocks": setup.blocks, "estimation.method": setup.parts["estimator"]}
        return self._tried(setup, layers, keys)

    def _tried(self, setup: Setup, layers: Mapping[str, Any], keys: dict[str, Any]) -> _Flat:
        rate = setup.code.code_rates[0]
        b = min((b for _, b in measured_modes(setup)), key=lambda b: abs(b - 2))
        snr_db = round(float(capacity_snr_db(b * float(rate))) + 6, 2)
        own = self.checker.checked(flat_task(setup, layers, rate, b, keys | {"snr_db": snr_db})).own
        return _Flat(replace(own, names={**own.names, "link": repr(keys)}) if keys else own, keys)

    def _table(self, setup: Setup, rate: str, b: int, own: Own) -> Table:
        table = tables.empty_table(setup, Fraction(rate), b, own.names)
        if table.file_name not in self.tables and not self.fresh:
            if own.is_vouched:
                tables.fill(table)
            elif tables.location(table).exists():
                self.passed_over = True
        return self.tables.setdefault(table.file_name, table)

    def _search(self, setup: Setup, flat: _Flat, rate: Fraction, b: int) -> Entry:
        with open_store(None) as store:

            def count(snr_db: float, seed: int, codeword_errors: int, bits: int) -> Counts:
                keys = {"snr_db": snr_db, "seed": 1000 * b + seed, "stop.max_bits": bits}
                keys |= flat.keys | {"stop.min_errors": codeword_errors}
                task = replace(flat_task(setup, flat.own.layers, rate, b, keys), own=flat.own)
                return trial_counts(task, self.executor, store, lambda text, share: None, "")

            code = flat_task(setup, flat.own.layers, rate, b, flat.keys | {"snr_db": 0}).setup.code
            target = Target.of(setup)._replace(
                burst_bits=code.burst_bits, codeword_bits=code.codeword_bits
            )
            found = find_threshold(count, target, b * float(rate))
        if found is None:
            name, value = setup.target
            raise FmgscError(
                f"calibration: {b} bits a symbol at rate {rate} do not reach {name.upper()} "
                f"{value:g} at any SNR that was tried; lower adaptation.max_bits_per_symbol, "
                "or check your layers"
            )
        snr_db, attempt, counts, searched = found
        high = target._replace(name="ber").high(counts, static=True)
        return Entry(
            code_rate=str(rate),
            bits_per_symbol=b,
            threshold_db=snr_db,
            ber_high=float(f"{high:.4g}"),
            bits=int(counts["ber"].y),
            bit_errors=int(counts["ber"].x),
            codeword_errors=int(counts["bler"].x),
            seed=1000 * b + attempt,
            bits_searched=searched,
        )


def unknown_thresholds(setups: Iterable[Setup]) -> int:
    """How many thresholds of these points no table has, if the user's layers are left aside."""
    known = dict[str, Table]()
    unknown = set()
    for setup in (setup for setup in setups if setup.rule.calibrated):
        for rate, b in measured_modes(setup):
            table = tables.empty_table(setup, rate, b, {})
            if known.setdefault(table.file_name, table) is table:
                tables.fill(table)
            if not known[table.file_name].find(str(rate), b):
                unknown.add((table.file_name, rate, b))
    return len(unknown)


class _OneMode(LoadingRule):
    adaptive: ClassVar = False

    rate: Fraction
    bits: int

    def allocate(self, snr: Array, setup: Setup, modes: Modes | None) -> Allocation:
        return Allocation.from_labels(np.ones(snr.shape, int), self.bits, float(self.rate))


def flat_task(
    setup: Setup, layers: Mapping[str, Any], rate: Fraction, b: int, keys: Mapping[str, Any]
) -> Task:
    """The link that a threshold is measured on: one mode of the point's code, on a flat channel."""
    flat = {
        "measure": ["link"],
        "stop.realizations": 1,
        "adaptation.max_bits_per_symbol": b,
        **keys,
    }
    flat |= {"scheme.type": Waveform(), "adaptation.rule": _OneMode(rate=rate, bits=b)}
    # The user's layers were made for all of the code's rates.
    flat["code.type"] = (
        setup.code_family
        if layers and not setup.code.fills_streams
        else setup.code_family.at_rate(rate)
    )
    if layers or not setup.constellation.is_qam:  # Turns alone leave a threshold as it is.
        flat["modulation.constellation"] = setup.parts["constellation"]
    plain = Resolver(setup.folder).resolve(flat)
    values = {**plain, "code.type": setup["code.type"]}
    taps = np.full((1, plain.antennas, 1), plain.antennas**-0.5, complex)
    return Task(replace(plain, settings=values, own_layers=layers), Responses(taps))
