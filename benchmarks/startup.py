"""The time of a command that runs ten draws, beside that of importing TensorFlow."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SCENARIO = """
snr_db = 20
adaptation = { rule = "calibrated" }
stop = { realizations = 10, max_bits = 0 }
scheme = { type = "fmg-sc" }
"""


def seconds(folder: str, *arguments: str) -> float:
    unset = "NUMBA_CACHE_DIR", "PYTHONDONTWRITEBYTECODE"  # An installed package has its bytecode.
    environment = {k: v for k, v in os.environ.items() if k not in unset}
    started = time.perf_counter()
    subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=environment | {"FMGSC_CACHE": folder},
        check=True,
        capture_output=True,
    )
    return time.perf_counter() - started


if __name__ == "__main__":
    print("\n| import TensorFlow (s) | empty cache | times the import | full cache | more by |")
    print("|---|---|---|---|---|")
    for _ in range(int(sys.argv[1]) if sys.argv[1:] else 5):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "ten.toml").write_text(SCENARIO)
            cold, warm = (
                seconds(folder, "-m", "fmgsc_link", "run", "ten.toml", "--out", out) for out in "ab"
            )
            bare = seconds(folder, "-c", "import tensorflow")
        print(f"| {bare:.1f} | {cold:.1f} | {cold / bare:.1f} | {warm:.1f} | {warm - bare:.1f} |")
