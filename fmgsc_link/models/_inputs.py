"""The input tensors of a link."""

import difflib
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from fmgsc_link._allocation.allocation import Frame
from fmgsc_link._common import Array, FmgscError
from fmgsc_link._kernels.jit import plain
from fmgsc_link.layers._framework import tf

# A layer gets each of these that its `call` names as an argument.
CONTEXT = ("frame", "seed", "taps", "response", "noise_variance", "gain", "distortion", "variance")


def check_input_names(inputs: Collection[str], signals: Sequence[str]) -> None:
    """Refuse an input that nothing could read."""
    for name in inputs:
        if name not in CONTEXT and name not in signals:
            near = difflib.get_close_matches(str(name), [*CONTEXT, *signals], 1)
            hint = f"did you mean '{near[0]}'?" if near else f"the inputs are {', '.join(CONTEXT)}"
            hint = "give it to make_inputs, which sets noise_variance" if name == "snr_db" else hint
            raise FmgscError(f"'{name}' is neither an input nor a signal of the link; {hint}")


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


def pad_codewords(frame: Frame) -> Frame:
    """Round the codewords up to a power of two with empty ones, so XLA meets few shapes."""
    count = len(frame.codewords)
    spare = (1 << max(count - 1, 1).bit_length()) - count
    return frame._replace(codewords=np.pad(frame.codewords, ((0, spare), (0, 0))))


def signature(inputs: dict[str, Any]) -> dict[str, Any]:
    """`tf.TensorSpec`s that fit these inputs with any number of draws and codewords."""
    specs: dict[str, Any] = tf.nest.map_structure(
        lambda array: tf.TensorSpec((None, *array.shape[1:]), array.dtype), inputs
    )
    extent = tf.TensorSpec(inputs["frame"].extent.shape, tf.int32)
    return {**specs, "frame": specs["frame"]._replace(extent=extent)}
