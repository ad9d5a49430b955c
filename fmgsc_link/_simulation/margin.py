"""`margin_db = "auto"`: the least margin at which the whole link holds its target."""

import math
from dataclasses import replace
from functools import partial

from fmgsc_link._results.counts import Counts
from fmgsc_link._results.store import Store
from fmgsc_link._simulation.executors import Executor
from fmgsc_link._simulation.identity import past_stale_counts
from fmgsc_link._simulation.progress import Report
from fmgsc_link._simulation.schedule import complete
from fmgsc_link._simulation.target import Target
from fmgsc_link._simulation.task import Task, link_alone, with_values

_STEP_DB = 0.125
_LEAST, _MOST = -160, 240  # In steps.
# What a trial takes at least, if the point itself has so many draws.
_DRAWS = 128
_BITS = 2e7
_SECOND_LOOK = 4  # Times the bits, where the error rate is low but its interval is wide.
_OTHER_DRAWS = 0x5EA7C4  # Turns the scenario's seed into that of the search.


def with_margin(task: Task, executor: Executor, store: Store, report: Report) -> Task:
    """Bracket the margin, then halve. The trials' counts are stored, so a search resumes too."""
    setup, target = task.setup, Target.of(task.setup)
    trial = {"seed": setup["seed"] ^ _OTHER_DRAWS}
    trial["stop.realizations"] = min(setup["stop.realizations"], _DRAWS)
    bare = link_alone(task)

    def count(step: int, wrong: int, bits: int) -> Counts:
        limits = {"stop.min_errors": wrong, "stop.max_bits": bits}
        tried = with_values(bare, trial | limits | {"adaptation.margin_db": step * _STEP_DB})
        tried = past_stale_counts(tried, store)
        complete([tried], executor, store, lambda _, share: report("Finding a margin", share))
        return store.tally(tried.plan).counts

    def holds(step: int) -> bool | None:
        """None if nothing is sent."""
        for effort in 1, _SECOND_LOOK:
            counts = target.trial(partial(count, step), effort * target.events(_BITS))
            if not counts["ber"].y:
                return None
            if target.high(counts, static=False) <= target.value:
                return True
            if counts[target.name].value > target.value / 2:
                break
        return False

    failed = _LEAST - 1
    passed = _MOST + 1
    step = 0
    stride = 8
    found = math.nan
    while passed - failed > 1:
        verdict = holds(step)
        if verdict is False:
            failed = step
        else:
            passed = step
            found = step * _STEP_DB if verdict else found
        if failed < _LEAST:
            step = max(passed - stride, _LEAST)
        else:
            step = min(failed + stride, _MOST) if passed > _MOST else (failed + passed) // 2
        stride *= 2
    margin = {"adaptation.margin_db": 0.0 if math.isnan(found) else found}
    return replace(with_values(task, margin), margin_db=found)
