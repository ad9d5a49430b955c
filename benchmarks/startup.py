"""The time of a command that runs ten draws, beside the release: `startup.py [ROUNDS]`."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from released import RELEASED, ROOT, checkout
from studies import spread

SCENARIO = """
snr_db = 20
adaptation = { rule = "calibrated" }
stop = { realizations = 10, max_bits = 0 }
scheme = { type = "fmg-sc" }
"""


def seconds(package: Path, folder: str, *arguments: str) -> float:
    unset = "NUMBA_CACHE_DIR", "PYTHONDONTWRITEBYTECODE"  # An installed package has its bytecode.
    environment = {k: v for k, v in os.environ.items() if k not in unset}
    started = time.perf_counter()
    subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=environment | {"FMGSC_CACHE": folder, "PYTHONPATH": str(package)},
        check=True,
        capture_output=True,
    )
    return time.perf_counter() - started


def times(package: Path) -> list[float]:
    """With an empty cache, with a full one twice, and of importing TensorFlow alone."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "ten.toml").write_text(SCENARIO)
        run = partial(seconds, package, folder)
        cold, *warm = (run("-m", "fmgsc_link", "run", "ten.toml", "--out", out) for out in "abc")
        return [cold, np.mean(warm), run("-c", "import tensorflow")]


def main(rounds: str = "5") -> None:
    with checkout(RELEASED) as earlier:
        compileall.compile_dir(earlier / "fmgsc_link", quiet=1)
        found = [[times(earlier), times(ROOT)] for _ in range(int(rounds))]
    then, now = np.moveaxis(found, 0, -1)
    print(f"\n| | seconds | over {RELEASED} |\n|---|---|---|")
    for name, old, new in zip(("empty cache", "full cache", "TensorFlow"), then, now, strict=True):
        print(f"| {name} | {spread(new)} | {spread(new / old, 2)} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
