"""Measures the SINR that each order and code rate needs, with the link itself on a flat channel."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._link.allocation import Allocation
from fmgsc_link._results.counts import Counts
from fmgsc_link._results.intervals import ber_interval
from fmgsc_link._results.store import open_store
from fmgsc_link._scenario.resolve import Resolver
from fmgsc_link._simulation import tables
from fmgsc_link._simulation.executors import Executor
from fmgsc_link._simulation.own import Examiner
from fmgsc_link._simulation.progress import Report
from fmgsc_link._simulation.schedule import complete
from fmgsc_link._simulation.tables import Entry, Table
from fmgsc_link._simulation.task import Own, Task, Thresholds
from fmgsc_link.parts._kinds import LoadingRule, Waveform
from fmgsc_link.parts._modes import Modes
from fmgsc_link.parts._part import is_users
from fmgsc_link.parts._setup import Setup
from fmgsc_link.parts._sources import Responses

_STEP_DB = 0.05
_AIM = 0.65  # Of the target: leaves room for the width of the interval.
_CLOSE_ENOUGH = 0.4  # A pass with a BER below this share of the target wastes SINR.
_EVENTS_TO_STEER, _EVENTS_TO_CONFIRM = 25, 80
_MAX_TRIES = 40


@dataclass
class Calibrator:
    """Gives each point its thresholds, and measures those that no table has yet.

    With `fresh`, it measures all of them. Seeds are fixed and each entry is searched on its own,
    so a table does not depend on the scenario or on what was cached before.
    """

    executor: Executor
    report: Report
    examiner: Examiner = field(default_factory=Examiner)
    fresh: bool = False
    tables: dict[str, Table] = field(default_factory=dict)
    used: dict[tuple[str, str, int], Entry] = field(default_factory=dict)
    measured: int = 0

    def thresholds(self, setup: Setup) -> Thresholds:
        rates = [str(rate) for rate in setup.code.code_rates]
        orders = range(1, setup["adaptation.max_bits_per_symbol"] + 1)
        own = self._own(setup)
        homes = {rate: self._table(setup, rate, own) for rate in rates}
        missing = [(rate, b) for rate in rates for b in orders if not homes[rate].find(rate, b)]
        for done, (rate, b) in enumerate(missing):
            table = homes[rate]
            self.report(f"Calibrating {table.file_name.rpartition('_')[0]}", done / len(missing))
            table.entries.append(self._search(setup, own, rate, b))
            self.measured += 1
            tables.keep(table)
        found = {(r, b): entry for r in rates for b in orders if (entry := homes[r].find(r, b))}
        self.used |= {(homes[r].file_name, r, b): entry for (r, b), entry in found.items()}
        return {rate: [found[rate, b].threshold_db for b in orders] for rate in rates}

    def entries(self) -> list[dict[str, Any]]:
        """The thresholds that were used, each with what its table holds for."""
        rows = []
        for (name, _, _), entry in self.used.items():
            table = self.tables[name]
            link = {
                key: table.link.get(key) for key in ("codeword_bits", "interleaver", "target_ber")
            }
            rows.append({"code": table.code_name, **link, **entry.model_dump()})
        return rows

    def _own(self, setup: Setup) -> Own:
        """Those of the user's layers that a threshold depends on, tried on the flat link."""
        if not setup.own_layers and not any(map(is_users, setup.parts.values())):
            return Own()
        rate, b = setup.code.code_rates[0], min(2, setup["adaptation.max_bits_per_symbol"])
        snr_db = round(10 * math.log10(2 ** (b * float(rate)) - 1) + 6, 2)
        layers = self.examiner.layers_at(setup, tables.CALIBRATED_STAGES)
        return self.examiner.examined(flat_task(setup, layers, rate, b, {"snr_db": snr_db})).own

    def _table(self, setup: Setup, rate: str, own: Own) -> Table:
        table = tables.empty_table(setup, Fraction(rate), own.names)
        if table.file_name not in self.tables and not self.fresh:
            tables.fill(table)
        return self.tables.setdefault(table.file_name, table)

    def _search(self, setup: Setup, own: Own, rate: str, b: int) -> Entry:
        """Walk down the waterfall with short runs, then confirm with a long one on new noise."""
        target, burst = setup["adaptation.target_ber"], setup.code.burst_bits
        # Start 2 dB from the capacity of this efficiency, where errors are cheap to count.
        step = round((10 * math.log10(2 ** (b * float(Fraction(rate))) - 1) + 2) / _STEP_DB)
        seen: list[tuple[float, float, float]] = []
        failed, passed, best, searched, size = -math.inf, math.inf, None, 0, 1.0
        expected = 1.0
        for attempt in range(_MAX_TRIES):
            confirming = expected < 1.5 * target
            events = _EVENTS_TO_CONFIRM if confirming else _EVENTS_TO_STEER
            keys = {"snr_db": round(step * _STEP_DB, 2), "seed": 1000 * b + attempt}
            keys |= {
                "stop.min_errors": events,
                "stop.max_bits": int(events * size / (_AIM * target)),
            }
            counts = self._count(
                replace(flat_task(setup, own.layers, Fraction(rate), b, keys), own=own)
            )
            ber, words = counts["ber"], counts["codeword_ber"]
            high = ber_interval(ber, words, True, False, burst)[1]
            searched += int(ber.y)
            if words.hits >= 5:  # The size of a burst, weighted as it counts in the variance.
                size = min(max(words.scatter / ber.x, 1.0), 4 * burst)
            seen.append((step * _STEP_DB, max(ber.x, size / 2) / ber.y, max(words.hits, 1)))
            if high <= target:
                passed = step
                best = Entry(
                    code_rate=rate,
                    bits_per_symbol=b,
                    threshold_db=round(step * _STEP_DB, 2),
                    ber_high=float(f"{high:.4g}"),
                    bits=int(ber.y),
                    bit_errors=int(ber.x),
                    codeword_errors=int(words.hits),
                    seed=1000 * b + attempt,
                    bits_searched=searched,
                )
            elif confirming or ber.value > 2 * target:
                failed = step
            if best and (
                best.bit_errors >= _CLOSE_ENOUGH * target * best.bits or passed - failed <= 2
            ):
                break
            # Aim well above the target first, so that the last step is a short one.
            expected = (
                _AIM * target if seen[-1][1] < 30 * target else max(seen[-1][1] / 100, 8 * target)
            )
            step = round(
                min(max(_snr_for(seen, expected) / _STEP_DB, failed + 1, -1000), passed - 1, 3000)
            )
        if best is None:
            raise FmgscError(
                f"calibration: {b} bits a symbol at rate {rate} do not reach BER {target:g} at any "
                "SNR that was tried; lower adaptation.max_bits_per_symbol, or check your layers"
            )
        return best.model_copy(update={"bits_searched": searched})

    def _count(self, task: Task) -> Counts:
        with open_store(None) as store:
            complete([task], self.executor, store, lambda text, share: None)
            return store.tally(task.plan).counts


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
    flat["code.type"] = setup._family if layers else setup._family.at_rate(rate)
    plain = Resolver(setup.folder).resolve(flat)
    values = {**plain, "code.type": setup["code.type"]}
    return Task(
        replace(plain, _values=values, own_layers=layers), Responses(np.ones((1, 1), complex))
    )


def _snr_for(seen: list[tuple[float, float, float]], wanted: float) -> float:
    """Where to look next, by a line through the nearest points: log BER against linear SNR."""
    snr_db, ber, _ = seen[-1]
    nearest = sorted(seen, key=lambda point: abs(math.log(point[1] / wanted)))[:4]
    x = np.array([10 ** ((point[0] - snr_db) / 10) for point in nearest])
    y = np.log([point[1] for point in nearest])
    weights = np.array([min(point[2], 100) for point in nearest]) / (
        1 + (y - math.log(wanted)) ** 2
    )
    mean_x, mean_y = np.average(x, weights=weights), np.average(y, weights=weights)
    # Q(√(c x)) has about this slope; it steadies the fit while the points are few or close.
    prior, stiffness = min(math.log(ber) + 1, -0.5), 1e-3 * weights.sum()
    slope = (weights @ ((x - mean_x) * (y - mean_y)) + stiffness * prior) / (
        weights @ (x - mean_x) ** 2 + stiffness
    )
    ratio = mean_x + (math.log(wanted) - mean_y) / min(slope, -0.1)
    return snr_db + 10 * math.log10(min(max(ratio, 0.5), 2.0))
