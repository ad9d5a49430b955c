"""The time of each stage of a workload, on one core: `python benchmarks/stages.py [NAME]`."""

import sys
import time
from collections import Counter
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import numba
import numpy as np
import workload

import fmgsc_link
from fmgsc_link._compute import slicing
from fmgsc_link._simulation import draws as preparation
from fmgsc_link._simulation import links

STAGES = {
    "_fill": "source",
    "encode_rows": "encoder",
    "interleave_rows": "interleaver",
    "_map_streams": "mapper",
    "modulate": "modulator",
    "_convolve": "channel",
    "_add": "noise",
    "demodulate": "demodulator",
    "tile_by_tile": "spreader to despreader",
    "_squared_errors": "SINR meter",
    "demap_tile": "demapper",
    "demap_rows": "demapper",
    "deinterleave_rows": "demapper",
    "fill_tile": "demapper",
    "check_finite": "decoder",
    "viterbi": "decoder",
}
_SLOTS = {stage: slot for slot, stage in enumerate(dict.fromkeys(STAGES.values()), 2)}
_MONOTONIC = time.CLOCK_MONOTONIC
_clock = numba.types.ExternalFunction("clock_gettime", numba.int32(numba.int32, numba.uintp))


@slicing.sliced()
def stamp(totals: np.ndarray, now: np.ndarray, slot: int) -> None:
    """Add the nanoseconds since the last stamp to a slot. Slot 0 keeps the time."""
    _clock(_MONOTONIC, now.ctypes.data)
    nanoseconds = now[0] * 10**9 + now[1]
    totals[slot] += nanoseconds - totals[0]
    totals[0] = nanoseconds


def stage_times(name: str, draws: int) -> dict[str, float]:
    """Nanoseconds for each symbol in a real run, with a time stamp between the chained kernels."""
    seconds: Counter[str] = Counter()
    totals, now = np.zeros(len(_SLOTS) + 2, np.int64), np.zeros(2, np.int64)
    run_chain = slicing.Chain.run

    def stamped(chain: slicing.Chain, *arguments: Any) -> None:
        calls, chain.calls = chain.calls, [(stamp, (totals, now, 1))]
        for function, operands in calls:
            stage = function.__name__
            if stage == "run_modem":
                stage = "demodulate" if operands[-1] else "modulate"
            chain.calls += (function, operands), (stamp, (totals, now, _SLOTS[STAGES[stage]]))
        run_chain(chain, *arguments)

    def timed(label: str, owner: Any, attribute: str) -> Any:
        function = getattr(owner, attribute)

        def wrapper(*args: Any, **kwargs: Any) -> Any:
            started = time.perf_counter()
            result = function(*args, **kwargs)
            seconds[label] += time.perf_counter() - started
            return result

        return patch.object(owner, attribute, wrapper)

    scenario = workload.scenario(name, draws)
    with ExitStack() as stack:
        stack.enter_context(patch.object(slicing.Chain, "run", stamped))
        fmgsc_link.run(scenario, workers=1, progress=False)  # A short run would not compile it all.
        totals[2:] = 0
        stack.enter_context(timed("model", links, "call"))
        stack.enter_context(timed("channel draws and allocation", preparation, "prepare"))
        stack.enter_context(timed("all", fmgsc_link, "run"))
        fmgsc_link.run(scenario, workers=1, progress=False)
    total, model = seconds.pop("all"), seconds.pop("model")
    outside = seconds["channel draws and allocation"]
    seconds.update({stage: totals[slot] / 1e9 for stage, slot in _SLOTS.items() if totals[slot]})
    seconds["equaliser weights, error counter and Keras"] = model - totals[2:].sum() / 1e9
    seconds["framing, counts and the rest"] = total - model - outside
    size = scenario.to_dict()["waveform"]["subcarriers"]
    return {stage: 1e9 * t / (draws * workload.BLOCKS * size) for stage, t in seconds.items()}


if __name__ == "__main__":
    chosen = sys.argv[1] if sys.argv[1:] else "16-QAM"
    width = workload.scenario(chosen, 1).to_dict()["waveform"]["subcarriers"]
    times = stage_times(chosen, 2_000_000 // width)
    for stage, nanoseconds in {**times, "total": sum(times.values())}.items():
        print(f"{stage:44}{nanoseconds:6.2f} ns a symbol")
