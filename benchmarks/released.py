"""The workload beside that of an earlier commit: `python benchmarks/released.py [COMMIT]`."""

import subprocess
import sys
import tempfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from studies import spread, take_turns

RELEASED, ROUNDS, DRAWS = "7b0dd23", 21, 100_000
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


def main(commit: str) -> None:
    errors = {}

    def speed(name: str, runner: subprocess.Popen) -> float:
        print(file=runner.stdin, flush=True)
        bits_a_second, errors[name] = runner.stdout.readline().split()
        return float(bits_a_second)

    with ExitStack() as stack:
        earlier = stack.enter_context(tempfile.TemporaryDirectory())
        files = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "x"], input=files, cwd=earlier, check=True)
        pipes, contenders = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}, {}
        for name, folder in (commit, earlier), ("this checkout", ROOT):
            runner = subprocess.Popen([sys.executable, "-c", RUNNER], cwd=folder, **pipes)
            contenders[name] = partial(speed, name, stack.enter_context(runner))
            contenders[name]()  # It compiles.
        speeds = take_turns(contenders, ROUNDS)
    print("\n| workload | Mbit/s | over the first | bit errors |\n|---|---|---|---|")
    for name, values in speeds.items():
        ratio = spread(values / speeds[commit], 2)
        print(f"| {name} | {spread(values / 1e6, 0)} | {ratio} | {errors[name]} |")


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else RELEASED)
