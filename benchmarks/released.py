"""The workload beside that of an earlier commit: `python benchmarks/released.py [COMMIT]`."""

import subprocess
import sys
import tempfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
from studies import spread, take_turns

RELEASED, STARTS, ROUNDS, DRAWS = "d15b9a3", 5, 9, 100_000
ROOT = Path(__file__).parents[1]
RUNNER = f"""
import sys, time
sys.path[:0] = [".", "benchmarks"]
import fmgsc_link, workload
for _ in sys.stdin:
    started = time.perf_counter()
    row = fmgsc_link.run(workload.scenario("16-QAM", {DRAWS}), progress=False).table.iloc[0]
    print(row.bits / (time.perf_counter() - started), row.bit_errors, flush=True)
"""


def race(folders: dict[str, str | Path], errors: dict[str, str]) -> dict[object, np.ndarray]:
    """The speeds of a new process in each folder. Their bit errors go into `errors`."""

    def speed(name: str, runner: subprocess.Popen) -> float:
        print(file=runner.stdin, flush=True)
        bits_a_second, errors[name] = runner.stdout.readline().split()
        return float(bits_a_second)

    with ExitStack() as stack:
        pipes, contenders = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}, {}
        for name, folder in folders.items():
            runner = subprocess.Popen([sys.executable, "-c", RUNNER], cwd=folder, **pipes)
            contenders[name] = partial(speed, name, stack.enter_context(runner))
            contenders[name]()  # It compiles.
        return take_turns(contenders, ROUNDS)


def main(commit: str) -> None:
    with tempfile.TemporaryDirectory() as earlier:
        files = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "x"], input=files, cwd=earlier, check=True)
        folders, errors = {commit: earlier, "this checkout": ROOT}, {}
        # One process may be some percent faster than the next, for as long as it lives.
        races = [race(folders, errors) for _ in range(STARTS)]
    speeds = {name: np.concatenate([one[name] for one in races]) for name in folders}
    print("\n| workload | Mbit/s | over the first | bit errors |\n|---|---|---|---|")
    for name, values in speeds.items():
        ratio = spread(values / speeds[commit], 2)
        print(f"| {name} | {spread(values / 1e6, 0)} | {ratio} | {errors[name]} |")


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else RELEASED)
