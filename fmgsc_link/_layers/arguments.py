"""A layer's arguments as arrays or tensors of the types that their names stand for."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.buffers import plain
from fmgsc_link._compute.framework import tf
from fmgsc_link._compute.graph import Tensor, spec, to_complex
from fmgsc_link._layers.checks import check_cast, check_values
from fmgsc_link._link.frame import Frame, TrustedFrame
from fmgsc_link._link.stages import AFTER

# The type of each argument and signal, by its name. A part's layers add those of their own.
DTYPES = {
    name: dtype
    for dtype, names in {
        "uint8": "bits coded interleaved decoded",
        "uint32": "seed",
        "int32": "transmission",
        "float32": "llr deinterleaved variance noise_variance distortion interference "
        "estimate_variance state_noise soft_buffer",
        "complex64": "symbols grid precoded precoding modulated signal waveform amplified sent "
        "faded received received_grid data data_grid combined equalized_grid equalized "
        "taps response estimate gain state_response",
    }.items()
    for name in names.split()
}
_FRAME_DTYPES = Frame("int32", "float32", "int32", "int32", "int32", "int32")


def _converted(name: str, value: Any, dtype: str | None) -> Array:
    try:
        array = np.asarray(value)
    except ValueError:
        raise FmgscError(f"{name} must be an array of numbers, with rows of one length") from None
    if dtype is not None and array.dtype != dtype:
        check_cast(name, array, dtype)
    return plain(array, dtype).reshape(array.shape)


def _cast(name: str, value: Any, dtype: str | None) -> Tensor:
    if not tf.is_tensor(value):
        return tf.constant(_converted(name, value, dtype))
    if dtype is None or value.dtype == dtype:
        return tf.convert_to_tensor(value)
    concrete = tf.executing_eagerly()
    check_cast(name, value.numpy() if concrete else np.zeros(0, value.dtype.as_numpy_dtype), dtype)
    is_real = dtype == "complex64" and not value.dtype.is_complex
    return to_complex(value) if is_real else tf.cast(value, dtype)


def _convert(convert: Callable[[str, Any, str | None], Any], name: str, value: Any) -> Any:
    if name != "frame":
        return convert(name, value, DTYPES.get(name.removeprefix(AFTER)))
    if not isinstance(value, tuple | list) or len(value) != len(Frame._fields):
        raise FmgscError(
            f"frame must come from Allocation.frame, and not be {type(value).__name__}"
        )
    return Frame(*map(convert, (f"frame.{field}" for field in Frame._fields), value, _FRAME_DTYPES))


def as_tensor(name: str, value: Any) -> Any:
    """An argument as a tensor of the type that its name stands for."""
    return _convert(_cast, name, value)


def as_array(name: str, value: Any) -> Any:
    """An argument, checked, as an array of the type that its name stands for."""
    array = value if isinstance(value, TrustedFrame) else _convert(_converted, name, value)
    check_values(name, array)
    return array


def check_if_eager(tensors: Mapping[str, Any]) -> None:
    """`as_array`'s checks, for tensors that have values."""
    for name, tensor in tensors.items() if tf.executing_eagerly() else ():
        as_array(name, tensor)


def unmixed(argument: Any) -> Any:
    """A frame or a dict with tensors throughout, if it has any: Keras refuses a mixture."""
    parts = tf.nest.flatten(argument) if isinstance(argument, dict | Frame) else []
    if any(isinstance(part, tf.Tensor | tf.Variable) for part in parts):
        return tf.nest.map_structure(lambda part: _cast("an input", part, None), argument)
    return argument


def spec_for(name: str, shape: Any) -> Any:
    """A symbolic argument of this shape, or of these shapes for a frame."""
    if name == "frame":
        return Frame(
            *(spec(dtype, *part) for dtype, part in zip(_FRAME_DTYPES, shape, strict=True))
        )
    return spec(DTYPES.get(name, "float32"), *shape)


def signature(example: Any) -> Any:
    """`tf.TensorSpec`s that fit these inputs or signals with any number of draws and codewords."""
    if isinstance(example, Frame):
        specs = type(example)(*map(signature, example))
        return specs._replace(extent=tf.TensorSpec(example.extent.shape, tf.int32))
    if isinstance(example, Mapping):
        return {name: signature(value) for name, value in example.items()}
    if isinstance(example, tuple):
        return tuple(map(signature, example))
    return tf.TensorSpec((None, *example.shape[1:])[: len(example.shape)], example.dtype)


def shapes_of(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """What `spec_for` takes for each of these inputs, with any number of draws and codewords."""

    def shape(value: Any) -> list[int | None]:
        sizes = value.shape if tf.is_tensor(value) else np.shape(value)
        return [None, *sizes[1:]] if len(sizes) else []

    shapes: dict[str, Any] = {k: shape(x) for k, x in inputs.items() if k != "frame"}
    if "frame" in inputs:
        *fields, extent = as_tensor("frame", inputs["frame"])
        shapes["frame"] = [*map(shape, fields), list(extent.shape)]
    return shapes
