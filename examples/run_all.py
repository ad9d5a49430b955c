"""Runs every example, and saves its figure to `results/examples` in place of showing it."""

import os
import runpy
import sys
from pathlib import Path

os.environ["MPLBACKEND"] = "agg"

import matplotlib.pyplot as plt

if __name__ == "__main__":
    folder = Path("results", "examples")
    folder.mkdir(parents=True, exist_ok=True)
    plt.show = lambda: None
    for path in map(Path, sys.argv[1:] or sorted(Path(__file__).parent.glob("*.py"))):
        if path.name != Path(__file__).name:
            print(path.name, flush=True)
            runpy.run_path(str(path), run_name="__main__")
            if not any(ax.get_lines() for ax in plt.gcf().axes):
                sys.exit(f"{path.name} drew nothing")
            plt.savefig(folder / f"{path.stem}.png", dpi=90)
            plt.close("all")
