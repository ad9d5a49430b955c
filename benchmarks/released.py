"""This checkout beside an earlier one: `python benchmarks/released.py [COMMIT] [GROUP]...`.

The groups are those of `studies.py`, or "all". The default is "workload".
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from studies import BASE, GROUPS, Timed, spread, take_turns

RELEASED, STARTS, ROUNDS = "2c89995", 2, 4
SECONDS = 3  # Of each run. In a shorter one, the audit's fixed cost shows.
ROOT = Path(__file__).parents[1]
RUNNER = """
import json, sys, time, warnings
sys.path[:0] = [".", sys.argv[1]]
import fmgsc_link, studies
warnings.simplefilter("ignore", fmgsc_link.FmgscWarning)
for line in sys.stdin:
    group, name, draws = json.loads(line)
    scenario = studies.BASE.replace(studies.GROUPS[group][name])
    scenario = scenario.replace({"stop": {"realizations": draws, "max_bits": 0}})
    started = time.perf_counter()
    row = fmgsc_link.run(scenario, progress=False).table.iloc[0]
    print(row.bits / (time.perf_counter() - started), row.bit_errors, flush=True)
"""


@contextmanager
def checkout(commit: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        files = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "x"], input=files, cwd=folder, check=True)
        yield Path(folder)


def race(folders: list[Path], jobs: dict[str, tuple], errors: dict) -> dict[str, np.ndarray]:
    """For each job, the speeds of a new process in each folder. Bit errors go into `errors`."""

    def speed(runner: subprocess.Popen, name: str, side: int) -> float:
        print(json.dumps(jobs[name]), file=runner.stdin, flush=True)
        bits_a_second, errors[name, side] = runner.stdout.readline().split()
        return float(bits_a_second)

    with ExitStack() as stack:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        command = [sys.executable, "-c", RUNNER, ROOT / "benchmarks"]
        runners = [stack.enter_context(subprocess.Popen(command, cwd=x, **pipes)) for x in folders]
        speeds = {}
        for name in jobs:
            contenders = {i: partial(speed, runner, name, i) for i, runner in enumerate(runners)}
            take_turns(contenders, 1)  # They compile.
            speeds[name] = np.array(list(take_turns(contenders, ROUNDS).values()))
        return speeds


def main(commit: str = RELEASED, *groups: str) -> None:
    jobs = {
        f"{group}: {name}": (group, name, Timed(BASE.replace(keys), SECONDS).draws)
        for group in (GROUPS if "all" in groups else groups or ["workload"])
        for name, keys in GROUPS[group].items()
    }
    with checkout(commit) as earlier:
        errors = {}
        # One process may be some percent faster than the next, for as long as it lives.
        races = [race([earlier, ROOT], jobs, errors) for _ in range(STARTS)]
    print(f"\n| study | Mbit/s | over {commit} | bit errors, then and now |\n|---|---|---|---|")
    for name in jobs:
        then, now = np.concatenate([one[name] for one in races], axis=1)
        counts = f"{errors[name, 0]}, {errors[name, 1]}"
        print(f"| {name} | {np.median(now) / 1e6:.0f} | {spread(now / then, 2)} | {counts} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
