"""Compiles the hot kernels for three kinds of x86 CPU, and counts their vector instructions.

Each build also runs the same link, so the error counts can be compared.
"""

import os
import re
import subprocess
import sys
import tempfile


def report() -> None:
    import workload

    import fmgsc_link
    from fmgsc_link._codes.convolutional import trellis_kernels
    from fmgsc_link._modulation import demapping
    from fmgsc_link._receivers import round_trip

    # With one worker, this process compiles every kernel itself.
    errors = fmgsc_link.run(workload.scenario("adaptive K=2", 300), workers=1).table["bit_errors"][
        0
    ]
    cells = []
    for kernel in round_trip.tile_by_tile, demapping.demap_tile, trellis_kernels.viterbi:
        code = "\n".join(kernel.compiled.inspect_asm().values())
        used = re.findall(r"\tv?(?:add|sub|mul|max|fn?m(?:add|sub)\d+)ps\s.*%([xyz]mm)\d+", code)
        cells.append(f"{len(used)} {max(set(used), key=used.count)}")
    print(" | ".join(cells), "|", errors, "|")


if __name__ == "__main__":
    if sys.argv[1:]:
        sys.exit(report())
    print("| CPU | modem, channel and noise | demapper | Viterbi | bit errors |\n|" + "---|" * 5)
    for cpu in "this one", "haswell", "x86-64":
        target = {} if cpu == "this one" else {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": ""}
        with tempfile.TemporaryDirectory() as cache:  # Cached kernels have no assembly to show.
            environment = os.environ | target | {"NUMBA_CACHE_DIR": cache}
            print(f"| {cpu} | ", end="", flush=True)
            subprocess.run([sys.executable, __file__, "report"], env=environment, check=True)
