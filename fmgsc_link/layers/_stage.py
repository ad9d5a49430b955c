"""The base of the built-in layers: one definition of shapes, and two back ends."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Literal, Self, TypeAlias, get_args

import numpy as np

from fmgsc_link._allocation.allocation import Frame, TrustedFrame
from fmgsc_link._coding.code import Code, Uncoded
from fmgsc_link._coding.convolutional import ConvolutionalCode
from fmgsc_link._common import Array, FmgscError
from fmgsc_link._kernels.jit import plain
from fmgsc_link.layers._checks import Sizes, check_cast, check_shapes, check_values
from fmgsc_link.layers._framework import keras, serializable, tf

Backend = Literal["numba", "tensorflow"]
Tensor: TypeAlias = Any

for _saved in (ConvolutionalCode, Uncoded):
    serializable(_saved)

# The type of each argument and signal, by its name.
DTYPES = {
    name: dtype
    for dtype, names in {
        "uint8": "bits coded interleaved decoded",
        "uint32": "seed",
        "float32": "llr deinterleaved variance noise_variance distortion",
        "complex64": "symbols modulated signal waveform amplified sent faded received data "
        "equalized taps response estimate gain",
    }.items()
    for name in names.split()
}
_NO_GRADIENT = 'the "numba" back end has no gradients; give the link or layer backend="tensorflow"'
_FRAME_DTYPES = Frame("int32", "float32", "int32", "int32", "int32", "int32")


def spec(dtype: str, *shape: int | None) -> Tensor:
    """A symbolic tensor."""
    return keras.KerasTensor(shape, dtype)


def require(condition: Any, layer: Any, message: str) -> None:
    """Refuse input that a kernel would read or write past the end of."""
    if not condition:
        raise FmgscError(f"{type(layer).__name__}: {message}")


def require_in_graph(condition: Tensor, layer: Any, message: str) -> None:
    """`require` for a tensor, when it runs. XLA leaves such checks out."""
    if tf.executing_eagerly():
        require(condition, layer, message)
    else:
        text = f"FmgscError: {type(layer).__name__}: {message}\n"
        tf.debugging.check_numerics(tf.where(condition, 0.0, math.nan), text)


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
        return convert(name, value, DTYPES.get(name))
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


def call_numpy(function: Callable[..., Any], arguments: dict[str, Any], specs: Any) -> Any:
    """`function(**arguments)` on arrays, as one operation of the graph that is being built."""

    def run(*flat: Array) -> list[Array]:
        results: list[Array] = tf.nest.flatten(
            function(**tf.nest.pack_sequence_as(arguments, flat))
        )
        return results

    expected = tf.nest.flatten(specs)
    results = tf.numpy_function(run, tf.nest.flatten(arguments), [one.dtype for one in expected])
    results = tf.nest.flatten(results)
    for result, one in zip(results, expected, strict=True):
        result.set_shape(one.shape)
    return tf.nest.pack_sequence_as(specs, results)


def refuse_gradient(arguments: Any, results: Any) -> Any:
    """The results of kernels, such that a gradient through them is an error and not left out."""
    sources = [x for x in tf.nest.flatten(arguments) if tf.is_tensor(x) and not x.dtype.is_integer]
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


def _unmixed(argument: Any) -> Any:
    parts = tf.nest.flatten(argument) if isinstance(argument, dict | Frame) else []
    if any(isinstance(part, tf.Tensor | tf.Variable) for part in parts):
        return tf.nest.map_structure(lambda part: _cast("an input", part, None), argument)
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
    _optional: tuple[str, ...] = ()
    _chains = False
    _axes: ClassVar[dict[str, str]] = {}  # For each argument, the names of its axes.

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

    def symbolic_call(self, *args: Any, **kwargs: Any) -> Any:
        for name, value in inspect.signature(self.call).bind(*args, **kwargs).arguments.items():
            history = getattr(value, "_keras_history", None)
            from_input = history and isinstance(history.operation, keras.layers.InputLayer)
            if from_input and name in ("symbols", "signal", "waveform") and "float" in value.dtype:
                raise FmgscError(
                    f"{type(self).__name__}: a {value.dtype} input drops the imaginary part of "
                    f'{name}; start the model with keras.Input(shape, dtype="complex64")'
                )
        return super().symbolic_call(*args, **kwargs)

    def _sizes(self) -> Sizes:
        """The axes whose size the layer's settings fix."""
        return {}

    def _fit(self, sizes: Sizes) -> None:
        """Refuse sizes that do not suit each other."""

    def _check(self, arguments: Mapping[str, Any]) -> None:
        try:
            sizes = check_shapes(self._axes, arguments, self._sizes())
        except FmgscError as error:
            raise FmgscError(f"{type(self).__name__}: {error}") from None
        self._fit(sizes)

    def _on_arrays(self, **arguments: Any) -> Any:
        arrays = {name: as_array(name, value) for name, value in arguments.items()}
        self._check(arrays)
        return self._kernel(**arrays)

    def _run(self, **arguments: Any) -> Any:
        given = {k: v for k, v in arguments.items() if v is not None or k not in self._optional}
        if self.backend == "numba" and tf.executing_eagerly():
            return refuse_gradient(
                given, tf.nest.map_structure(tf.constant, self._on_arrays(**given))
            )
        tensors = {name: as_tensor(name, value) for name, value in given.items()}
        self._check(tensors)
        if self.backend == "numba":
            specs = self.compute_output_spec(**tensors)
            return refuse_gradient(tensors, call_numpy(self._on_arrays, tensors, specs))
        for name, tensor in tensors.items() if tf.executing_eagerly() else ():
            as_array(name, tensor)
        return self._graph(**tensors)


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
