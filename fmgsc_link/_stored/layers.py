"""Opens saved models of format 1 and early recordings, whose layers worked on samples."""

import copy
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import Any, ClassVar, Self

import numpy as np

from fmgsc_link._compute.framework import keras, serializable, tf
from fmgsc_link._compute.graph import Tensor, spec
from fmgsc_link._hardware.papr_reduction.layers import GridCompressor
from fmgsc_link._layers.estimation import ChannelEstimator, GridEstimator
from fmgsc_link._layers.pilots import PilotInserter
from fmgsc_link._layers.stage import TakesArrays, load_objects, save_objects
from fmgsc_link._layers.state import ChannelState
from fmgsc_link._link.constellation import Qam
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.sinr import ZERO_FORCING
from fmgsc_link._link.stages import Backend
from fmgsc_link._receivers.antennas.layers import GridCombiner
from fmgsc_link._receivers.iterative.layers import FeedbackEqualizer, TurboEqualizer
from fmgsc_link._receivers.linear.layers import Demodulator
from fmgsc_link._waveforms.gfdm.layers import GfdmEqualizer, GfdmSpreader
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
        self.remover = estimator.remover()
        return estimator

    def call(self, signal: Tensor, noise_variance: Tensor) -> Any:
        inner = self._inner
        _, response, variance = inner(self._to_grid(signal, inner.subcarriers), noise_variance)
        error = variance[:, 0, 0, 0] * (inner.subcarriers / len(inner.band))
        return self.remover(signal), response, tf.cast(noise_variance, tf.float32) + error

    def compute_output_spec(self, signal: Tensor, noise_variance: Tensor) -> Any:
        """Tracing `call` would need the number of blocks, which a saved model leaves open."""
        grid = spec("complex64", *signal.shape[:-1], None, self._inner.subcarriers)
        _, response, _ = self._inner.compute_output_spec(grid, noise_variance)
        return self.remover.compute_output_spec(signal), response, spec("float32", signal.shape[0])


@serializable
class Combiner(InTime):
    revises = ("response",)
    _make = GridCombiner

    def call(self, signal: Tensor, response: Tensor) -> Any:
        grid, response = self._inner(self._to_grid(signal, response.shape[-1]), response)
        return self._to_samples(grid), response


@serializable
class Compressor(InTime):
    revises = ("side",)
    _make = GridCompressor

    def call(self, signal: Tensor, frame: Frame) -> Any:
        grid, side = self._inner(self._to_grid(signal, frame.labels.shape[1]), frame)
        return self._to_samples(grid), side


@serializable
class FeedbackDemodulator(Demodulating):
    _make = partial(FeedbackEqualizer, constellation=Qam())


@serializable
class TurboDemodulator(Demodulating):
    _make = partial(TurboEqualizer, constellation=Qam())


@serializable
class GfdmModulator(Modulating):
    _make = GfdmSpreader


@serializable
class GfdmDemodulator(Demodulating):
    _make = GfdmEqualizer

    def __init__(self, **settings: Any) -> None:
        super().__init__(despreads=True, **settings)


@serializable
class ZeroForcingDemodulator(Demodulator):
    residual = ZERO_FORCING


def from_format_1(config: dict[str, Any], stages: tuple[str, ...]) -> dict[str, Any]:
    """A model's configuration as later formats have it.

    Format 1 estimated from samples, showed its antennas only by a combiner in time, and had the
    phases of all candidates of selected mapping as one string of digits.
    """
    own, kinds = copy.deepcopy(config["layers"]), set()
    for layer in _within(own):
        kinds.add(layer["class_name"])
        if isinstance(digits := layer["config"].get("turns"), str):
            turns = np.array(list(digits), int).reshape(-1, layer["config"]["subcarriers"])
            layer["config"]["turns"] = turns.tolist()
    if config["pilot_blocks"] and "estimator" in stages and "estimator" not in own:
        sizes = config["subcarriers"], config["cyclic_prefix"], config["pilot_blocks"]
        estimator = ChannelEstimator(*sizes, backend=config["backend"])
        own["estimator"] = keras.saving.serialize_keras_object(estimator)
    return config | {"layers": own, "antennas": 1 + ("Combiner" in kinds)}


def _within(own: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """The stored layers, and the members of any that is a `Sequential`."""
    for layer in own.values():
        yield from layer["config"]["layers"] if layer["class_name"] == "Sequential" else [layer]
