"""TensorFlow operations that many layers need, and the bridge from a graph to the kernels."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.buffers import ALIGNMENT
from fmgsc_link._compute.framework import keras, tf
from fmgsc_link._compute.threefry import KEY_PARITY, ROTATIONS

Tensor: TypeAlias = Any
KERNEL_OPERATION = "fmgsc_kernel"
_WORTH_SHARING = 1 << 20  # Bytes.
_NO_GRADIENT = 'the "numba" back end has no gradients; give the link or layer backend="tensorflow"'


def spec(dtype: str, *shape: int | None) -> Tensor:
    """A symbolic tensor."""
    return keras.KerasTensor(shape, dtype)


def to_complex(real: Tensor) -> Tensor:
    """A real tensor as complex64, keeping its gradient."""
    real = tf.cast(real, tf.float32)
    return tf.complex(real, tf.zeros_like(real))


def power_of(signal: Tensor) -> Tensor:
    """|x|², with a finite gradient at 0."""
    return tf.math.real(signal) ** 2 + tf.math.imag(signal) ** 2


def adopted(array: Any) -> Any:
    """A large array as a tensor on the same memory, if that is aligned as TensorFlow needs it."""
    is_large = isinstance(array, np.ndarray) and array.nbytes >= _WORTH_SHARING
    if is_large and array.flags.carray and not array.ctypes.data % ALIGNMENT:
        return tf.experimental.dlpack.from_dlpack(array.__dlpack__())
    return array


def view_of(tensor: Tensor) -> Array:
    """A tensor's values; those of a large one without a copy."""
    shared = np.asarray(tensor._numpy())
    return shared if shared.nbytes >= _WORTH_SHARING else shared.copy()


def call_numpy(function: Callable[..., Any], arguments: dict[str, Any], specs: Any) -> Any:
    """`function(**arguments)` on arrays, as one operation of the graph that is being built."""

    def run(*flat: Array) -> list[Array]:
        results: list[Array] = tf.nest.flatten(
            function(**tf.nest.pack_sequence_as(arguments, flat))
        )
        return results

    expected = tf.nest.flatten(specs)
    dtypes = [one.dtype for one in expected]
    results = tf.numpy_function(run, tf.nest.flatten(arguments), dtypes, name=KERNEL_OPERATION)
    results = tf.nest.flatten(results)
    for result, one in zip(results, expected, strict=True):
        result.set_shape(one.shape)
    return tf.nest.pack_sequence_as(specs, results)


def refuse_gradient(arguments: Any, results: Any) -> Any:
    """The results of kernels, such that a gradient through them is an error and not left out."""
    sources = [
        x
        for x in tf.nest.flatten(arguments)
        if isinstance(x, tf.Tensor | tf.Variable) and not x.dtype.is_integer
    ]
    flat = tf.nest.flatten(results)
    places = [i for i, result in enumerate(flat) if not result.dtype.is_integer]
    if not sources or not places:
        return results
    graph = tf.compat.v1.get_default_graph()

    @tf.custom_gradient  # type: ignore[untyped-decorator]
    def tie(*sources: Tensor) -> Any:
        def backward(*_: Tensor, **__: Any) -> list[Tensor]:
            if tf.executing_eagerly() or tf.compat.v1.get_default_graph() is graph:
                raise FmgscError(_NO_GRADIENT)
            # A tape around a tf.function asks for every gradient, wanted or not.
            return [source * math.nan for source in sources]

        return [tf.identity(tf.stop_gradient(flat[i])) for i in places], backward

    tied = dict(zip(places, tie(*map(tf.convert_to_tensor, sources)), strict=True))
    return tf.nest.pack_sequence_as(results, [tied.get(i, x) for i, x in enumerate(flat)])


def random_words(seed: Tensor, count: Tensor, stream: Tensor) -> tuple[Tensor, Tensor]:
    """Two `[rows, count]` uint32 words for the counters (0 ... count − 1, stream)."""
    keys = [seed[:, :1], seed[:, 1:]]
    keys.append(keys[0] ^ keys[1] ^ np.uint32(KEY_PARITY))
    a, b = tf.cast(tf.range(count), tf.uint32) + keys[0], tf.cast(stream, tf.uint32) + keys[1]
    for group in range(1, 6):
        for turn in ROTATIONS[(group - 1) % 2]:
            a = a + b
            b = (tf.bitwise.left_shift(b, turn) | tf.bitwise.right_shift(b, 32 - turn)) ^ a
        a, b = a + keys[group % 3], b + keys[(group + 1) % 3] + np.uint32(group)
    return a, b


def delayed(signal: Tensor, count: int) -> list[Tensor]:
    """The signal, put off by 0 to `count` − 1 samples on its last axis."""
    padded = tf.pad(signal, [[0, 0]] * (signal.shape.rank - 1) + [[count, 0]])
    size = tf.shape(signal)[-1]
    return [padded[..., count - lag : count - lag + size] for lag in range(count)]
