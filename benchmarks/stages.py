"""The time of each stage of a workload, on one core: `python benchmarks/stages.py [NAME]`."""

import sys
import time
from collections import Counter
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import workload

import fmgsc_link
from fmgsc_link._simulation import links, measure


def stage_times(name: str, draws: int) -> dict[str, float]:
    """Nanoseconds for each symbol, measured inside a real run by wrapping the stages."""
    seconds: Counter[str] = Counter()
    scenario = workload.scenario(name, draws)
    fmgsc_link.run(workload.scenario(name, 100))

    def timed(label: str, owner: Any, attribute: str) -> Any:
        function = getattr(owner, attribute)

        def wrapper(*args: Any, **kwargs: Any) -> Any:
            started = time.perf_counter()
            result = function(*args, **kwargs)
            seconds[label] += time.perf_counter() - started
            return result

        return patch.object(owner, attribute, wrapper)

    link = fmgsc_link.sample(scenario).link
    with ExitStack() as stack:
        stack.enter_context(patch.object(links, "link_for", lambda task: link))
        for stage, layer in link.stages.items():
            stack.enter_context(timed(stage, layer, "_kernel"))
        stack.enter_context(
            timed("deinterleaver and decoder", link.stages["deinterleaver"], "_decode")
        )
        stack.enter_context(timed("call", links, "call"))
        stack.enter_context(timed("channel draws and allocation", measure, "prepare"))
        stack.enter_context(timed("all", fmgsc_link, "run"))
        fmgsc_link.run(scenario, workers=1, progress=False)
    total, call = seconds.pop("all"), seconds.pop("call")
    outside = seconds["channel draws and allocation"]
    seconds["Keras"] = call - (seconds.total() - outside)
    seconds["framing, counts and the rest"] = total - call - outside
    size = scenario.to_dict()["waveform"]["subcarriers"]
    return {stage: 1e9 * t / (draws * workload.BLOCKS * size) for stage, t in seconds.items()}


if __name__ == "__main__":
    chosen = sys.argv[1] if sys.argv[1:] else "16-QAM"
    width = workload.scenario(chosen, 1).to_dict()["waveform"]["subcarriers"]
    times = stage_times(chosen, 2_000_000 // width)
    for stage, nanoseconds in {**times, "total": sum(times.values())}.items():
        print(f"{stage:32}{nanoseconds:6.2f} ns a symbol")
