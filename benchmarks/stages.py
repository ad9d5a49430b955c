"""The time of each stage of a workload, on one core: `python benchmarks/stages.py [NAME]`."""

import sys
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import workload

import fmgsc_link
from fmgsc_link._simulation import links, measure


def stage_times(name: str, draws: int) -> dict[str, float]:
    """Nanoseconds for each symbol, measured inside a real run by wrapping the stages."""
    seconds: Counter[str] = Counter()

    def timed(label: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*args: Any, **kwargs: Any) -> Any:
            started = time.perf_counter()
            result = function(*args, **kwargs)
            seconds[label] += time.perf_counter() - started
            return result

        return wrapper

    def timed_link(task: Any) -> Any:
        link = new_link(task)
        for stage, layer in link.stages.items():
            layer._kernel = timed(stage, layer._kernel)
        return link

    new_link, links.new_link = links.new_link, timed_link
    links.call = timed("call", links.call)
    measure.prepare = timed("channel draws and allocation", measure.prepare)
    fmgsc_link.run(workload.scenario(name, 100), workers=1)
    seconds.clear()
    scenario = workload.scenario(name, draws)
    timed("all", fmgsc_link.run)(scenario, workers=1)
    total, call = seconds.pop("all"), seconds.pop("call")
    outside = seconds["channel draws and allocation"]
    seconds["Keras and TensorFlow"] = call - (seconds.total() - outside)
    seconds["framing, counting and the rest"] = total - call - outside
    size = scenario.to_dict()["waveform"]["subcarriers"]
    return {stage: 1e9 * t / (draws * workload.BLOCKS * size) for stage, t in seconds.items()}


if __name__ == "__main__":
    chosen = sys.argv[1] if len(sys.argv) > 1 else "16-QAM"
    width = workload.scenario(chosen, 1).to_dict()["waveform"]["subcarriers"]
    times = stage_times(chosen, 2_000_000 // width)
    for stage, nanoseconds in {**times, "total": sum(times.values())}.items():
        print(f"{stage:32}{nanoseconds:6.2f} ns a symbol")
