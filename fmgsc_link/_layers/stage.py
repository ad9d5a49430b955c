"""The base of the built-in layers: one definition of shapes, and two back ends."""

import inspect
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any, ClassVar, Self, get_args

from fmgsc_link._common import MAX_BITS_PER_SYMBOL, FmgscError
from fmgsc_link._compute.buffers import SINGLE, plain
from fmgsc_link._compute.framework import keras, tf
from fmgsc_link._compute.graph import Tensor, call_numpy, refuse_gradient, spec
from fmgsc_link._compute.operations import ON_ARRAYS, ON_TENSORS
from fmgsc_link._layers.arguments import as_array, as_tensor, check_if_eager, spec_for, unmixed
from fmgsc_link._layers.batching import batch_rank, over_batch
from fmgsc_link._layers.checks import Sizes, axes_in, check_shapes
from fmgsc_link._link.code import Code
from fmgsc_link._link.constellation import Constellation
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.stages import Backend

_ONE_SENDER = 'several transmit antennas need the "numba" back end'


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


class TakesArrays:
    """Lets arrays reach `call` as they are, and lets a frame or a dict mix them with tensors."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**{"autocast": False, **kwargs})
        self._convert_input_args = False
        self._allow_non_tensor_positional_args = True

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        named = {name: unmixed(value) for name, value in kwargs.items()}
        return super().__call__(*map(unmixed, args), **named)  # type: ignore[misc]


class Stage(TakesArrays, keras.layers.Layer):  # type: ignore[misc]
    """A layer that is its equation on tensors, `_graph`, and a faster twin on arrays, `_kernel`.

    Both take the arguments of `call`. The kernel also gets each of the `_settings` that it names:
    the constructor's arguments, which are kept as attributes. A layer without a `_graph` runs on
    the "numba" back end only.
    """

    _kernel: Callable[..., Any]
    _settings: tuple[str, ...] = ()
    _optional: tuple[str, ...] = ()  # Arguments that may be None.
    _axes: ClassVar[dict[str, str]] = {}  # For each argument, the names of its axes.

    # What the Monte Carlo knows of all its frames, which spares a graph much work.
    most_bits: int = MAX_BITS_PER_SYMBOL
    _gives: ClassVar[tuple[str, ...]] = ()  # For each output, its type and the names of its axes.

    def __init__(self, *, backend: Backend = "numba", **kwargs: Any) -> None:
        if backend not in get_args(Backend):
            raise FmgscError(f"backend must be 'numba' or 'tensorflow', not {backend!r}")
        super().__init__(**kwargs)
        self.backend = backend
        self.supports_jit = backend == "tensorflow"
        has_twin = backend == "numba" or hasattr(self, "_graph")
        require(has_twin, self, 'it runs on the "numba" back end only')

    def build(self, *_: Any) -> None:
        """There are no weights. Without this, Keras would call the layer once more to look."""

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), "backend": self.backend, **save_objects(self.settings)}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        return cls(**load_objects(config))

    def symbolic_call(self, *args: Any, **kwargs: Any) -> Any:
        bound = inspect.signature(self.call).bind(*args, **kwargs)
        if isinstance(bound.arguments.get("frame"), list | tuple):  # Saving forgets its type.
            bound.arguments["frame"] = Frame(*bound.arguments["frame"])
        for name, value in bound.arguments.items():
            history = getattr(value, "_keras_history", None)
            from_input = history and isinstance(history.operation, keras.layers.InputLayer)
            if from_input and name in ("symbols", "signal", "waveform") and "float" in value.dtype:
                raise FmgscError(
                    f"{type(self).__name__}: a {value.dtype} input drops the imaginary part of "
                    f'{name}; start the model with keras.Input(shape, dtype="complex64")'
                )
        return super().symbolic_call(*bound.args, **bound.kwargs)

    def compute_output_spec(self, *args: Any, **kwargs: Any) -> Any:
        ours: Any = next(x for x in type(self).__mro__ if x.__module__.startswith("fmgsc_link."))
        names = list(inspect.signature(ours.call).parameters)[1:]
        sizes = axes_in(self._axes, dict(zip(names, args, strict=False)) | kwargs) | self._sizes()
        if sizes.keys() & {"pairs", "antennas"}:  # Both axes exist, even while their size is open.
            sizes = {"pairs": None, "antennas": None} | sizes
        with suppress(KeyError):  # What they derive from is not known yet.
            sizes |= self._derived({k: size for k, size in sizes.items() if size is not None})
        specs = []
        for dtype, *axes in map(str.split, self._gives):
            present = [x.rstrip("?") for x in axes if x[-1] != "?" or x[:-1] in sizes]
            specs.append(spec(dtype, *(int(x) if x.isdecimal() else sizes.get(x) for x in present)))
        return tuple(specs) if len(specs) > 1 else specs[0]

    def compute_output_shape(self, *shapes: Any, **named: Any) -> Any:
        """The shape of each output, from those of the arguments of `call`."""
        given = dict(zip(inspect.signature(self.call).parameters, shapes, strict=False))
        given |= {name.removesuffix("_shape"): shape for name, shape in named.items()}
        specs = {name: spec_for(name, shape) for name, shape in given.items() if shape is not None}
        results = self.compute_output_spec(**specs)
        return tuple(x.shape for x in results) if isinstance(results, tuple) else results.shape

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that the layer was made with."""
        return {name: getattr(self, name) for name in self._settings}

    @property
    def array_function(self) -> Callable[..., Any]:
        """Its `_kernel`, by which shortcuts know the layer."""
        return self._kernel

    def axes_of(self, argument: str) -> list[str]:
        """The names of an argument's axes. One that ends in "?" may be missing."""
        return self._axes[argument].split()

    def check(self, arguments: Mapping[str, Any], **known: int) -> None:
        """Refuse arrays or tensors whose shapes do not suit it, each other, or `known` axes."""
        try:
            sizes = check_shapes(self._axes, arguments, known | self._sizes())
        except FmgscError as error:
            raise FmgscError(f"{type(self).__name__}: {error}") from None
        require(self.backend == "numba" or "senders" not in sizes, self, _ONE_SENDER)
        self._fit(sizes)

    def run_kernel(self, arrays: Mapping[str, Any]) -> Any:
        """What its kernel gives for arrays of the right types."""
        self.check(arrays)
        names = parameters_of(self._kernel)
        return self._kernel(**arrays, **{k: x for k, x in self.settings.items() if k in names})

    def _sizes(self) -> Sizes:
        """The axes whose size the layer's settings fix."""
        return {}

    def _derived(self, sizes: Sizes) -> Sizes:
        """The axes of the outputs that follow from those of the arguments."""
        return {}

    def _fit(self, sizes: Sizes) -> None:
        """Refuse sizes that do not suit each other."""

    def _on_arrays(self, **arguments: Any) -> Any:
        arrays = {name: as_array(name, value) for name, value in arguments.items()}
        return self.run_kernel(arrays)

    def _run(self, **arguments: Any) -> Any:
        given = {k: v for k, v in arguments.items() if v is not None or k not in self._optional}
        if rank := batch_rank(self._axes, given):
            return over_batch(self._run, given, rank, self._axes, self._gives)
        if self.backend == "numba" and tf.executing_eagerly():
            return refuse_gradient(
                given, tf.nest.map_structure(tf.constant, self._on_arrays(**given))
            )
        tensors = {name: as_tensor(name, value) for name, value in given.items()}
        self.check(tensors)
        if self.backend == "numba":
            specs = self.compute_output_spec(**tensors)
            return refuse_gradient(tensors, call_numpy(self._on_arrays, tensors, specs))
        check_if_eager(tensors)
        results = self._graph(**tensors)
        specs = self.compute_output_spec(**tensors)
        return tf.nest.map_structure(lambda x, like: tf.ensure_shape(x, like.shape), results, specs)


class Propagating(Stage):
    """A channel. With `senders`, it has `pairs` of antennas, and adds what each receiver gets."""

    def _derived(self, sizes: Sizes) -> Sizes:
        return {"antennas": sizes["pairs"] // sizes.get("senders", 1)}

    def _fit(self, sizes: Sizes) -> None:
        fits = not sizes.get("pairs", 1) % sizes.get("senders", 1)
        require(fits, self, "needs a channel for each pair of antennas")


class PlainStage(Stage):
    """A layer of a few operations on whole arrays, whose one definition serves both back ends."""

    apply: Callable[..., Any]  # It takes the operations, and then the arguments of `call`.

    def _kernel(self, **arguments: Any) -> Any:
        results = self.apply(ON_ARRAYS, **arguments)
        # A setting that is a NumPy number would make the results double.
        return tf.nest.map_structure(lambda x: plain(x, SINGLE.get(x.dtype.kind)), results)

    def _graph(self, **arguments: Any) -> Any:
        return self.apply(ON_TENSORS, **arguments)


@lru_cache(maxsize=256)
def parameters_of(function: Callable[..., Any]) -> frozenset[str]:
    """The names of a function's parameters."""
    return frozenset(inspect.signature(function).parameters)


def save_objects(config: dict[str, Any]) -> dict[str, Any]:
    """A configuration with its code and its constellation as JSON values."""
    objects = {name: x for name, x in config.items() if isinstance(x, Code | Constellation)}
    return config | {name: keras.saving.serialize_keras_object(x) for name, x in objects.items()}


def load_objects(config: dict[str, Any]) -> dict[str, Any]:
    """The inverse of `save_objects`."""
    names = [name for name in ("code", "constellation") if isinstance(config.get(name), dict)]
    return config | {name: keras.saving.deserialize_keras_object(config[name]) for name in names}
