"""Runs notebooks, all by default, and saves them with their outputs."""

import re
import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb"))):
        notebook, started = nbformat.read(path, as_version=4), time.monotonic()
        NotebookClient(notebook, timeout=600, record_timing=False).execute()
        # A warning names the kernel's temporary file for its cell.
        text = re.sub(r'"[^"\s]*ipykernel_\d+/\d+\.py', '"cell', nbformat.writes(notebook))
        path.write_text(text + "\n", encoding="utf-8")
        print(f"{path.name}: {time.monotonic() - started:.0f} s")
