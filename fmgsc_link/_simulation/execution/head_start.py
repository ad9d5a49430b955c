"""With an empty cache, a second process compiles some kernels while this one loads TensorFlow.

Numba compiles under the GIL, so a thread would not do. This module is also that process's program.
"""

import gc
import importlib
from contextlib import suppress
from functools import cache
from typing import Any

from numba.core import sigutils

from fmgsc_link._compute.cache import ELSEWHERE, KERNEL_FOLDER
from fmgsc_link._helpers import start_helper
from fmgsc_link._simulation.execution.executors import available_cores

_SYMBOLS = "float32[:, :, ::1]"
_ROWS = "float32[:, ::1]"
_GAINS = "complex64[:, ::1]"
_DEMAPPED = f"uint64[:, :, ::1], {_SYMBOLS}, int32[:, :, ::1], float64[::1]"
# About half of the work that most links need, in the order in which it is needed.
KERNELS = {
    "_waveforms.modem.kernels.run_modem": (
        f"{_SYMBOLS}, {_SYMBOLS}, int32[:, ::1], {_GAINS}, {_ROWS}, int64"
    ),
    "_receivers.round_trip.tile_by_tile": (
        f"{_SYMBOLS}, {_SYMBOLS}, int32[:, ::1], complex64[:, :, ::1], float32[::1], "
        f"uint32[:, ::1], int64, int64, int64, {_ROWS}"
    ),
    "_modulation.demapping.demap_rows": f"{_ROWS}, int32[:, ::1], {_DEMAPPED}",
    "_codes.interleaver.kernels.deinterleave_rows": f"{_ROWS}, {_ROWS}, int32[:, ::1]",
    "_waveforms.pulse.kernels._interpolate": f"uint64[:, ::1], uint64[:, ::1], {_ROWS}",
    "_codes.interleaver.kernels.alike_rows": "int32[:, ::1], int64[::1]",
    "_codes.convolutional.trellis_kernels.fill_tile": f"{_ROWS}, int64[::1], {_ROWS}, int64",
    "_codes.interleaver.kernels.design": "int64, int64",
    "_modulation.demapping.demap_tile": (
        f"{_ROWS}, int64[::1], int32[:, ::1], {_DEMAPPED}, uint64[:, ::1], {_ROWS}"
    ),
    "_link.code.wrong_bits": "uint8[:, ::1], uint8[:, ::1], int64[::1]",
}


def dispatcher(name: str) -> Any:
    """Numba's object for an entry of `KERNELS`."""
    module, _, function = name.rpartition(".")
    kernel = getattr(importlib.import_module(f"fmgsc_link.{module}"), function)
    return getattr(kernel, "compiled", kernel)


@cache
def start() -> None:
    """Does nothing if the first of the kernels is known, or if there is no core to spare."""
    name, signature = next(iter(KERNELS.items()))
    first = dispatcher(name)
    known = first.signatures or first._cache.holds(
        sigutils.normalize_signature(f"({signature})")[0], first.targetctx
    )
    if known or available_cores() < 2:
        return
    with suppress(OSError):
        helper = start_helper(__name__, NUMBA_CACHE_DIR=str(KERNEL_FOLDER))
        ELSEWHERE.update({f"fmgsc_link.{name}": lambda: helper.poll() is None for name in KERNELS})


if __name__ == "__main__":
    gc.disable()
    for _name, _signature in KERNELS.items():
        dispatcher(_name).compile(sigutils.normalize_signature(f"({_signature})")[0])
