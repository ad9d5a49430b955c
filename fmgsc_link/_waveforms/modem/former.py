"""Layers on the grid, in the form on samples that saved models of format 1 and recordings have."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, ClassVar, Self

from fmgsc_link._compute.framework import keras, serializable, tf
from fmgsc_link._compute.graph import Tensor, spec
from fmgsc_link._link.estimation.layers import GridEstimator
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.layer import TakesArrays, load_objects, save_objects
from fmgsc_link._link.pilots.layers import PilotInserter
from fmgsc_link._link.stages import Backend
from fmgsc_link._link.state.layers import ChannelState
from fmgsc_link._waveforms.modem.layers import BlockDft, BlockIdft, GroupDespreader


@lru_cache(maxsize=16)
def _dft(size: int, cyclic_prefix: int, backend: Backend) -> BlockDft:
    return BlockDft(size, cyclic_prefix, backend=backend)


class InTime(TakesArrays, keras.layers.Layer):  # type: ignore[misc]
    """Runs an `inner` layer between DFTs. By default, `_make` makes it from the settings."""

    _make: ClassVar[Callable[..., Any]]

    def __init__(
        self, cyclic_prefix: int, backend: Backend = "numba", inner: Any = None, **settings: Any
    ) -> None:
        super().__init__(
            **{k: settings.pop(k) for k in ("name", "trainable", "dtype") if k in settings}
        )
        self._config: Callable[[], dict[str, Any]] = lambda: {
            "cyclic_prefix": cyclic_prefix,
            "backend": backend,
            **settings,
            **({"inner": keras.saving.serialize_keras_object(inner)} if inner else {}),
        }
        self.cyclic_prefix = cyclic_prefix
        self.backend = backend
        self._inner = inner or self._made(backend=backend, **settings)
        self._to_samples = BlockIdft(cyclic_prefix, backend=backend)

    def _made(self, **settings: Any) -> Any:
        return type(self)._make(**settings)

    def _to_grid(self, signal: Tensor, size: int) -> Tensor:
        return _dft(size, self.cyclic_prefix, self.backend)(signal)

    def build(self, *_: Any) -> None:
        """There are no weights."""

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), **save_objects(self._config())}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        inner = config.get("inner") and keras.saving.deserialize_keras_object(config["inner"])
        settings = load_objects({k: v for k, v in config.items() if k != "inner"})
        return cls(inner=inner, **settings)


@serializable
class Modulating(InTime):
    """A spreader, with the IDFT behind it."""

    def call(self, symbols: Tensor, frame: Frame) -> Tensor:
        return self._to_samples(self._inner(symbols, frame))


@serializable
class Demodulating(InTime):
    """An equaliser, with the arguments of `layers.Demodulator`."""

    def __init__(self, *args: Any, despreads: bool = False, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._state = ChannelState(backend=self.backend)
        self._despreader = GroupDespreader(backend=self.backend) if despreads else None

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"despreads": self._despreader is not None}

    def call(
        self,
        signal: Tensor,
        frame: Frame,
        response: Tensor,
        noise_variance: Tensor,
        gain: Tensor = 1.0,
        distortion: Tensor = 0.0,
    ) -> tuple[Tensor, Tensor]:
        state = self._state(response, frame, noise_variance, gain, distortion)
        values, variance = self._inner(self._to_grid(signal, frame.labels.shape[1]), frame, *state)
        return self._despreader(values, frame) if self._despreader else values, variance


@serializable
class RecurringPilots(PilotInserter):
    """Its former name."""


@serializable
class InterpolatingEstimator(InTime):
    """It added the estimate's error to the noise."""

    revises = ("noise_variance",)

    def _made(self, **settings: Any) -> Any:
        estimator = GridEstimator(cyclic_prefix=self.cyclic_prefix, **settings)
        self._remover = estimator._remover()
        return estimator

    def call(self, signal: Tensor, noise_variance: Tensor) -> Any:
        inner = self._inner
        _, response, variance = inner(self._to_grid(signal, inner.subcarriers), noise_variance)
        error = variance[:, 0, 0, 0] * (inner.subcarriers / len(inner.band))
        return self._remover(signal), response, tf.cast(noise_variance, tf.float32) + error

    def compute_output_spec(self, signal: Tensor, noise_variance: Tensor) -> Any:
        """Tracing `call` would need the number of blocks, which a saved model leaves open."""
        grid = spec("complex64", *signal.shape[:-1], None, self._inner.subcarriers)
        _, response, _ = self._inner.compute_output_spec(grid, noise_variance)
        return self._remover.compute_output_spec(signal), response, spec("float32", signal.shape[0])
