"""The least margin at which the whole link holds its target, found by running it.

`margin_db = "auto"` asks for that, and the search then shows the target itself, however long that
takes. The rule `calibrated` searches by itself wherever its thresholds cannot vouch for a link.
That search has a budget. If the target is too low to be measured within it, the margins for two
higher error rates are extended in a straight line, in dB against the logarithm of the rate. A
waterfall gets steeper, so that errs on the safe side, but a lower floor goes unseen.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._link.stages import touches
from fmgsc_link._results.counts import Counts
from fmgsc_link._results.store import Store
from fmgsc_link._simulation.calibration.tables import CALIBRATED_STAGES
from fmgsc_link._simulation.calibration.target import Target
from fmgsc_link._simulation.execution.executors import Executor
from fmgsc_link._simulation.execution.progress import Report
from fmgsc_link._simulation.execution.schedule import trial_counts
from fmgsc_link._simulation.own_code.identity import past_stale_counts
from fmgsc_link._simulation.task import Task, link_alone, with_setup, with_values
from fmgsc_link.parts import ChannelSource, Protocol

_FIRST_STRIDE_DB = 1.0
_OTHER_DRAWS = 0x5EA7C4  # Turns a seed into that of the search.
_DRAWS = 128  # What a trial takes at least, if they are not too long.

# For "auto".
_AUTO_RANGE_DB, _AUTO_STEP_DB = (-20, 30), 0.125
_BITS = 2e7
_SECOND_LOOK = 4  # Times the bits, where the error rate is low but its interval is wide.

# For the search with a budget.
_LEAST_DB, _MOST_DB, _STEP_DB = -6, 100, 0.25
_SYMBOLS, _MOST_DRAWS = 1 << 24, 4096  # The budget of a trial.
_LOOKS = 16, 8, 4, 2, 1  # A trial is judged when it has had the budget over each of these.
_AIM = 0.8  # Of the level: the most that a trial may measure, if its interval does not decide.
_DOUBT = 2.5  # Times the level: the most that the interval may then reach.
_SLIGHT = 0.15  # Of the level: so few errors tell as little as none, whatever their interval.
_FEW_DRAWS, _PLAINLY = 8, 1.5  # So many erring draws, at so many times the level, end a trial.
_EVENTS = 100  # A trial that would have seen so many errors at its level has seen enough.
_FEWEST_EVENTS = 2  # A level that gives fewer within the budget cannot be measured.
_LEVELS_APART = 30
_MOST_SLOPE_DB = 5  # For each decade of the error rate. More is a plateau, which will end.
_SHORTER, _FEWEST_BLOCKS = 8, 16
_MOST_PADDING, _FEWER = 0.3, 4  # With more padding, a trial has whole draws, so many times fewer.

# Whether the link holds at a margin in dB, or None if it then sends nothing.
Verdict = Callable[[float], bool | None]
Trial = Callable[[float, dict[str, Any]], Counts]  # The counts at a margin, with these stop limits.


def needs_margin(task: Task) -> bool:
    """Whether a calibrated link has more in it than its thresholds were measured with."""
    setup = task.setup
    is_steered = any(protocol.steers_margin for protocol in setup.protocols)
    is_open = "adaptation.margin_db" not in setup.given and not is_steered
    if not (
        is_open and setup.rule.calibrated and setup.rule.adaptive and "link" in setup["measure"]
    ):
        return False
    are_calibrated = (touches(place, CALIBRATED_STAGES) for place in task.own.layers)
    return not (
        all(are_calibrated) and all(x.keeps_thresholds(setup) for x in setup.parts.values())
    )


def with_margin(
    task: Task, executor: Executor, store: Store, report: Report, is_auto: bool
) -> Task:
    """The task with the margin that was found. The trials are stored, so a search resumes too."""
    bare = link_alone(task) if is_auto else _for_trials(task)

    def trial(margin_db: float, limits: dict[str, Any]) -> Counts:
        tried = with_values(bare, limits | {"adaptation.margin_db": margin_db})
        tried = past_stale_counts(tried, store)
        return trial_counts(tried, executor, store, report, "Finding a margin")

    found = _shown_margin(bare, trial) if is_auto else _quick_margin(bare, trial)
    margin = {"adaptation.margin_db": 0.0 if math.isnan(found) else found}
    return replace(with_values(task, margin), margin_db=found)


def _least(holds: Verdict, start_db: float, range_db: tuple[float, float], step_db: float) -> float:
    """Bracket the margin, then halve. It is NaN if the link holds nowhere that it sends."""
    step, stride, least, most = (
        round(x / step_db) for x in (start_db, _FIRST_STRIDE_DB, *range_db)
    )
    failed, passed = least - 1, most + 1
    found = math.nan
    while passed - failed > 1:
        verdict = holds(step * step_db)
        if verdict is False:
            failed = step
        else:
            passed = step
            found = step * step_db if verdict else found
        if failed < least:
            step = max(passed - stride, least)
        else:
            step = min(failed + stride, most) if passed > most else (failed + passed) // 2
        stride *= 2
    return found


def _shown_margin(task: Task, trial: Trial) -> float:
    setup, target = task.setup, Target.of(task.setup)
    keys = {"seed": setup["seed"] ^ _OTHER_DRAWS}
    keys["stop.realizations"] = min(setup["stop.realizations"], _DRAWS)

    def count(margin_db: float, wrong: int, bits: int) -> Counts:
        return trial(margin_db, keys | {"stop.min_errors": wrong, "stop.max_bits": bits})

    def holds(margin_db: float) -> bool | None:
        for effort in 1, _SECOND_LOOK:
            counts = target.trial(partial(count, margin_db), effort * target.events(_BITS))
            if not counts["ber"].y:
                return None
            if target.high(counts, static=False) <= target.value:
                return True
            if counts[target.name].value > target.value / 2:
                break
        return False

    return _least(holds, 0, _AUTO_RANGE_DB, _AUTO_STEP_DB)


def _quick_margin(task: Task, trial: Trial) -> float:
    """Never under 0. Where only silence holds the target, nothing is sent, as on a weak channel."""
    setup, target = task.setup, Target.of(task.setup)
    short = _short_blocks(task)
    most = min(max(_SYMBOLS // (short * len(setup.band)), _LOOKS[0]), _MOST_DRAWS)
    event = target.burst_bits if target.name == "ber" else 1

    def count(margin_db: float, look: int) -> Counts:
        """A trial with the budget over `look`."""
        limits = {"stop.min_errors": 0, "stop.max_bits": 0, "waveform.blocks": short}
        first = trial(margin_db, limits | {"stop.realizations": most // _LOOKS[0]})
        draws = most // look
        if short < setup.blocks and first["padding"].value > _MOST_PADDING:
            # Narrow groups get no whole codeword in a short draw, which would hide their errors.
            limits["waveform.blocks"], draws = setup.blocks, max(draws // _FEWER, 1)
        return trial(margin_db, limits | {"stop.realizations": draws})

    def holds(level: float, margin_db: float) -> bool:
        for look in _LOOKS:
            counts = count(margin_db, look)
            errors = counts[target.name]
            is_plain = counts["bler"].hits >= _FEW_DRAWS and errors.value > _PLAINLY * level
            if is_plain or errors.x > _AIM * level * errors.y * look:  # More bits cannot save it.
                return False
            if errors.y and target.high(counts, static=False) <= level:
                return True
            if errors.y * level >= _EVENTS * event:
                return errors.value <= _AIM * level
        # A few large bursts leave the rate in doubt, even if their sum is under the level.
        is_slight = errors.x <= _SLIGHT * level * errors.y
        return is_slight or target.high(counts, static=False) <= _DOUBT * level

    within_budget = count(0.0, _LOOKS[0])[target.name].y * _LOOKS[0]
    if not within_budget:
        return 0.0
    level = min(_FEWEST_EVENTS * event / within_budget, 0.1 / _LEVELS_APART)
    if level <= target.value:
        return _least(partial(holds, target.value), 0, (0, _MOST_DB), _STEP_DB)
    before = _least(partial(holds, _LEVELS_APART * level), 0, (_LEAST_DB, _MOST_DB), _STEP_DB)
    if math.isnan(before):
        return math.nan
    last = _least(partial(holds, level), before, (before, _MOST_DB), _STEP_DB)
    slope = min((last - before) / math.log10(_LEVELS_APART), _MOST_SLOPE_DB)
    margin_db = last + slope * math.log10(level / target.value)
    return float(np.ceil(margin_db / _STEP_DB).clip(0) * _STEP_DB + 0.0)


def _short_blocks(task: Task) -> int:
    """Errors gather in few draws, so many short ones tell the most, unless something builds up."""
    setup = task.setup
    builds_up = any(part.random for part in setup.parts.values())
    if builds_up or task.own.layers or setup.code.fills_streams or setup.pilots.recur:
        return setup.blocks
    shorter = 2 if setup.is_shaped else _SHORTER  # An amplifier's probes take time in each draw.
    ample = setup.changed({"waveform.blocks": None}).blocks // shorter
    return min(max(ample, _FEWEST_BLOCKS), setup.blocks)


def _for_trials(task: Task) -> Task:
    """The first transmissions of single frames, on draws that are the same for every seed."""
    setup = link_alone(task).setup
    chosen = {k: x for k, x in setup.chosen.items() if not isinstance(x, Protocol)}
    values = {"seed": 1 ^ _OTHER_DRAWS, "adaptation.frames": None}
    source = task.channel
    source = _KnownInTime(source) if source.is_stale or source.doppler else source
    return with_setup(task, setup.changed(values, chosen=chosen, channel=source))


class _KnownInTime(ChannelSource):
    """The same draws, held still and known as they are. A margin is not meant to hide their age."""

    def __init__(self, source: ChannelSource) -> None:
        self._source = source
        self.doppler, self.on_grid = source.doppler, source.on_grid
        self.fingerprint = f"known in time {source.fingerprint}"

    @cached_property
    def power_profile(self) -> Array:
        return self._source.power_profile

    @cached_property
    def delay_profile(self) -> Array:
        return self._source.delay_profile

    def draw(self, seed: int, start: int, stop: int) -> tuple[Array, Array]:
        taps = self._source.draw(seed, start, stop)[0]
        return taps, taps

    def drift(self, seed: int, start: int, stop: int, step: float, count: int) -> Array:
        *draws, taps = self.draw(seed, start, stop)[0].shape
        return np.zeros((*draws, count, taps), np.complex64)
