"""A plain function on NumPy arrays as a layer."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.buffers import SINGLE
from fmgsc_link._compute.framework import keras, serializable, tf
from fmgsc_link._compute.graph import call_numpy, refuse_gradient, spec
from fmgsc_link._layers.arguments import DTYPES
from fmgsc_link._layers.checks import check_cast
from fmgsc_link._layers.stage import TakesArrays
from fmgsc_link._link.frame import Frame, symbol_shape
from fmgsc_link._link.stages import STAGES, signals_of, stages_of

_LIKE_SYMBOLS = ("symbols", "grid", "combined", "equalized_grid", "equalized", "variance")
_LIKE_CODEWORDS = ("coded", "interleaved", "llr", "deinterleaved")


@serializable
class Function(TakesArrays, keras.layers.Layer):  # type: ignore[misc]
    """Runs `function`, which returns the signals that `gives` names.

    It gets its first argument as a copy that it may change, and the others to read only.
    """

    def __init__(self, function: Callable[..., Any], gives: Sequence[str], **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.function = function
        self.gives = tuple(gives)
        self.revises = tuple(getattr(function, "revises", ()))
        self.__name__ = getattr(function, "__name__", type(function).__name__)
        for name in ("decides", "fmgsc_version"):
            if hasattr(function, name):
                setattr(self, name, getattr(function, name))

    def build(self, *_: Any) -> None:
        """There are no weights."""

    def get_config(self) -> dict[str, Any]:
        function = keras.saving.serialize_keras_object(self.function)
        return {**super().get_config(), "function": function, "gives": self.gives}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        return cls(
            **config | {"function": keras.saving.deserialize_keras_object(config["function"])}
        )

    def on_arrays(self, first: Any, /, link_frame: Frame, **others: Any) -> list[Array]:
        first = _to_read(first) if isinstance(first, tuple) else np.array(first)
        return self.in_place(first, link_frame, **others)

    def in_place(self, first: Any, /, link_frame: Frame, **others: Any) -> list[Array]:
        """`on_arrays` for a first argument that nothing else needs."""
        try:
            results = self.function(first, **{name: _to_read(x) for name, x in others.items()})
        except Exception as error:
            cause = f"failed with {type(error).__name__}: {error}"
            raise FmgscError(f"the function '{self.__name__}' {cause}") from error
        names = *self.gives, *self.revises
        results = results if isinstance(results, tuple | list) and names[1:] else [results]
        if len(results) != len(names):
            raise FmgscError(f"the function '{self.__name__}' must return {' and '.join(names)}")
        shape = symbol_shape(link_frame)
        return [self._checked(*pair, shape) for pair in zip(names, results, strict=True)]

    def _checked(self, name: str, values: Any, shape: tuple[int, ...]) -> Array:
        array = np.asarray(values)
        dtype = DTYPES.get(name)
        role = f"the {name} from the function '{self.__name__}'"
        check_cast(role, array, dtype or "complex64")
        if name == "variance":
            try:
                array = np.broadcast_to(array[:, None] if array.ndim == 2 else array, shape)
            except ValueError:
                raise FmgscError(
                    f"{role} must fit {list(shape)}, not be {list(array.shape)}"
                ) from None
        return np.asarray(array, dtype or SINGLE.get(array.dtype.kind), order="C")

    def call(self, first: Any, **others: Any) -> Any:
        arguments = {"first": first, **others}

        def run(first: Any, **others: Any) -> list[Array]:
            return self.on_arrays(first, **others)

        if tf.executing_eagerly():
            results = [tf.constant(values) for values in run(**arguments)]
        else:
            results = call_numpy(run, arguments, list(self.compute_output_spec(**arguments)))
        return tuple(refuse_gradient(arguments, results))

    def compute_output_spec(self, first: Any, link_frame: Frame, **others: Any) -> Any:
        def output(name: str) -> Any:
            if name in _LIKE_SYMBOLS:
                return spec(DTYPES[name], *symbol_shape(link_frame))
            if name in _LIKE_CODEWORDS:
                return spec(DTYPES[name], None, link_frame.extent.shape[1])
            like = others.get(name, first)  # Of any other, only the rank is taken as known.
            return spec(DTYPES.get(name, like.dtype), *[None] * len(like.shape))

        return tuple(map(output, (*self.gives, *self.revises)))


def _to_read(value: Any) -> Any:
    if isinstance(value, tuple):
        return Frame(*map(_to_read, value))
    view = np.asarray(value).view()
    view.flags.writeable = False
    return view


def as_layer(place: str, given: Any) -> Any:
    """One Keras layer for a layer, a function, or a list of them."""
    members = list(given) if isinstance(given, list | tuple) else [given]
    passed = (STAGES[stages_of(place)[0]][0] if stages_of(place) else ()) or signals_of(place)
    for i, member in enumerate(members):
        if callable(member) and not isinstance(member, keras.layers.Layer | type):
            members[i] = Function(
                member, signals_of(place) if i == len(members) - 1 else passed[-1:]
            )
    return (
        keras.Sequential(members)
        if isinstance(given, list | tuple) and given
        else (members or [given])[0]
    )
