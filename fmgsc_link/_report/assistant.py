"""A second process that draws every other figure of a command's report.

A figure takes half a second under the GIL. The assistant loads matplotlib while the run goes on,
and then waits for the name of a result folder.
"""

import gc
import os
import sys
from pathlib import Path

if __name__ == "__main__":
    gc.disable()
    from fmgsc_link._report.figures import figures_of, render
    from fmgsc_link._report.folder import save
    from fmgsc_link._report.results import Results

    render([lambda ax: ax.semilogy([1, 1000])])
    if name := sys.stdin.buffer.read():
        for sketch in list(figures_of(Results.load(os.fsdecode(name))))[1::2]:
            save(sketch, Path(os.fsdecode(name)))
    os._exit(0)  # The command is waiting, and an orderly exit takes as long as a figure.
