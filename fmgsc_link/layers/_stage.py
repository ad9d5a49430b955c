"""The base of the built-in layers: one definition of shapes, and two back ends."""

from collections.abc import Callable
from typing import Any, Literal, Self, TypeAlias, get_args

import numpy as np

from fmgsc_link._allocation.allocation import Frame
from fmgsc_link._coding.code import Code, Uncoded
from fmgsc_link._coding.convolutional import ConvolutionalCode
from fmgsc_link._common import Array, FmgscError
from fmgsc_link._kernels.jit import plain
from fmgsc_link.layers._framework import keras, serializable, tf

Backend = Literal["numba", "tensorflow"]
Tensor: TypeAlias = Any

for _saved in (ConvolutionalCode, Uncoded):
    serializable(_saved)

DTYPES = {
    **dict.fromkeys(["bits", "decoded"], "uint8"),
    **dict.fromkeys(["llr", "variance", "noise_variance", "distortion"], "float32"),
    **dict.fromkeys(["symbols", "equalized", "signal", "waveform"], "complex64"),
    **dict.fromkeys(["taps", "response", "gain"], "complex64"),
    "seed": "uint32",
}
_FRAME_DTYPES = Frame("int32", "float32", "int32", "int32", "int32", "int32")


def spec(dtype: str, *shape: int | None) -> Tensor:
    """A symbolic tensor."""
    return keras.KerasTensor(shape, dtype)


def require(condition: Any, layer: Any, message: str) -> None:
    """Refuse input that a kernel would read or write past the end of."""
    if not condition:
        raise FmgscError(f"{type(layer).__name__}: {message}")


def floats(values: Array) -> Array:
    """Complex values as real and imaginary parts in turn."""
    return values.view(np.float32)


def to_complex(real: Tensor) -> Tensor:
    """A real tensor as complex64, keeping its gradient."""
    real = tf.cast(real, tf.float32)
    return tf.complex(real, tf.zeros_like(real))


def power_of(signal: Tensor) -> Tensor:
    """|x|², with a finite gradient at 0."""
    return tf.math.real(signal) ** 2 + tf.math.imag(signal) ** 2


def _cast(value: Any, dtype: str | None) -> Tensor:
    tensor = value if tf.is_tensor(value) else tf.convert_to_tensor(np.asarray(value))
    if dtype == "complex64" and not tensor.dtype.is_complex:
        return to_complex(tensor)
    return tf.cast(tensor, dtype or tensor.dtype)


def as_tensor(name: str, value: Any) -> Any:
    """An argument as a tensor of the type that its name stands for."""
    if name == "frame":
        return Frame(*map(_cast, value, _FRAME_DTYPES))
    return _cast(value, DTYPES.get(name))


def as_array(name: str, value: Any) -> Any:
    """An argument as an array that a kernel takes, of the type that its name stands for."""
    if name == "frame":
        return Frame(*map(plain, value, _FRAME_DTYPES))
    return plain(value, DTYPES.get(name))


def call_numpy(function: Callable[..., Any], arguments: dict[str, Any], specs: Any) -> Any:
    """`function(**arguments)` on arrays, as one operation of the graph that is being built."""

    def run(*flat: Array) -> list[Array]:
        arrays = tf.nest.pack_sequence_as(arguments, [plain(array, None) for array in flat])
        results: list[Array] = tf.nest.flatten(function(**arrays))
        return results

    expected = tf.nest.flatten(specs)
    results = tf.numpy_function(run, tf.nest.flatten(arguments), [one.dtype for one in expected])
    results = tf.nest.flatten(results)
    for result, one in zip(results, expected, strict=True):
        result.set_shape(one.shape)
    return tf.nest.pack_sequence_as(specs, results)


def _unmixed(argument: Any) -> Any:
    parts = tf.nest.flatten(argument) if isinstance(argument, dict | Frame) else []
    if any(isinstance(part, tf.Tensor | tf.Variable) for part in parts):
        return tf.nest.map_structure(lambda part: _cast(part, None), argument)
    return argument


class TakesArrays:
    """Lets arrays reach `call` as they are, and lets a frame or a dict mix them with tensors."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**{"autocast": False, **kwargs})
        self._convert_input_args = False
        self._allow_non_tensor_positional_args = True

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        named = {name: _unmixed(value) for name, value in kwargs.items()}
        return super().__call__(*map(_unmixed, args), **named)  # type: ignore[misc]


class Stage(TakesArrays, keras.layers.Layer):  # type: ignore[misc]
    """A layer that defines `_kernel` on arrays, `_graph` on tensors, and `compute_output_spec`.

    All three take the arguments of `call`. A kernel may also take `in_place`, which lets it
    overwrite its first argument. `_settings` names the constructor's arguments, which are kept as
    attributes. With `_chains`, only sliced kernels read the signals and write the first output, so
    a `Chain` may put them off.
    """

    _settings: tuple[str, ...] = ()
    _chains = False

    def __init__(self, *, backend: Backend = "numba", **kwargs: Any) -> None:
        if backend not in get_args(Backend):
            raise FmgscError(f"backend must be 'numba' or 'tensorflow', not {backend!r}")
        super().__init__(**kwargs)
        self.backend = backend

    def build(self, *_: Any) -> None:
        """There are no weights. Without this, Keras would call the layer once more to look."""

    def get_config(self) -> dict[str, Any]:
        settings = {name: getattr(self, name) for name in self._settings}
        return {**super().get_config(), "backend": self.backend, **save_objects(settings)}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        return cls(**load_objects(config))

    def _run(self, **arguments: Any) -> Any:
        given = {name: value for name, value in arguments.items() if value is not None}
        if self.backend == "numba" and tf.executing_eagerly():
            arrays = {name: as_array(name, value) for name, value in given.items()}
            return tf.nest.map_structure(tf.constant, self._kernel(**arrays))
        tensors = {name: as_tensor(name, value) for name, value in given.items()}
        if self.backend == "tensorflow":
            return self._graph(**tensors)
        return call_numpy(self._kernel, tensors, self.compute_output_spec(**tensors))


def save_objects(config: dict[str, Any]) -> dict[str, Any]:
    """A configuration with its code as JSON values."""
    if isinstance(config.get("code"), Code):
        return {**config, "code": keras.saving.serialize_keras_object(config["code"])}
    return config


def load_objects(config: dict[str, Any]) -> dict[str, Any]:
    """The inverse of `save_objects`."""
    if isinstance(config.get("code"), dict):
        return {**config, "code": keras.saving.deserialize_keras_object(config["code"])}
    return config
