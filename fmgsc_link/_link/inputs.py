"""The input tensors of a link."""

from typing import Any

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import plain
from fmgsc_link._link.frame import Frame, pad_codewords


def link_inputs(
    frame: Frame,
    taps: Array,
    response: Array,
    noise_variance: float,
    seed: tuple[int, int, int],
    backend: str,
) -> dict[str, Any]:
    """`seed` is the run's seed, what the draws are used for, and the number of the first."""
    draws = len(taps)
    return {
        "frame": pad_codewords(frame) if backend == "tensorflow" else frame,
        "taps": plain(taps, np.complex64),
        "response": plain(response, np.complex64),
        "noise_variance": np.full(draws, noise_variance, np.float32),
        "gain": np.ones(draws, np.complex64),
        "distortion": np.zeros(draws, np.float32),
        "seed": _draw_seeds(*seed, draws),
    }


def _draw_seeds(seed: int, purpose: int, first: int, count: int) -> Array:
    """`[count, 2]` uint32: a distinct key for each of the draws from `first` on."""
    base = np.random.SeedSequence([seed, purpose]).generate_state(1, np.uint64)
    # An odd multiplier maps distinct draws to distinct keys that differ in many bits.
    keys = base + np.arange(first, first + count, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return np.asarray(keys.view(np.uint32).reshape(count, 2))
