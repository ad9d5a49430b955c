"""Starts one of the package's modules as a second process, which ends with this one."""

import atexit
import os
import subprocess
import sys
from pathlib import Path


def start_helper(module: str, **variables: str) -> "subprocess.Popen[bytes]":
    """It imports nothing from the working folder, where a `random.py` would pass for Python's."""
    home = Path(__file__).resolve().parents[1]
    here = Path.cwd().resolve()
    folders = [folder for folder in sys.path if Path(folder).resolve() != here]
    # The package itself may lie there. Put last, that folder hides nothing else.
    program = (
        f"import sys; sys.path[:] = {[*folders, str(home)]!r}; "
        f"import runpy; runpy.run_module({module!r}, run_name='__main__')"
    )
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    process = subprocess.Popen(
        [sys.executable, "-P", "-c", program],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=environment | variables,
    )
    atexit.register(process.__exit__, None, None, None)  # It closes the pipe, and waits.
    atexit.register(process.kill)  # The last to be registered runs first.
    return process
