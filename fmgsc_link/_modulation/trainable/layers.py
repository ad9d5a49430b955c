"""A mapper whose points are weights, and the demapper that follows them."""

from typing import Any, ClassVar

import numpy as np
import numpy.typing as npt

from fmgsc_link._compute.framework import keras, serializable, tf
from fmgsc_link._compute.graph import Tensor, power_of, to_complex
from fmgsc_link._layers.arguments import DTYPES, as_tensor, check_if_eager
from fmgsc_link._layers.checks import check_shapes
from fmgsc_link._layers.stage import TakesArrays, require, require_in_graph
from fmgsc_link._link.constellation import Constellation
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.qam import label_bits
from fmgsc_link._modulation.layout import by_codeword, by_symbol

__all__ = ["ExactDemapper", "TrainableMapper"]

DTYPES["points"] = "complex64"


def _checked(axes: dict[str, str], **arguments: Any) -> list[Any]:
    tensors = {name: as_tensor(name, value) for name, value in arguments.items()}
    check_shapes(axes, tensors, {})
    check_if_eager(tensors)
    return list(tensors.values())


@serializable
class TrainableMapper(TakesArrays, keras.layers.Layer):  # type: ignore[misc]
    """Maps to 2^b points that are weights, and that it always scales to unit mean energy.

    They start as `points`, by their label with the first bit highest. Input: as for `QamMapper`,
    with b bits on every used subcarrier. Output: the symbols, and the signal `points`.
    """

    revises: ClassVar = ("points",)

    def __init__(self, points: npt.ArrayLike, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        start = Constellation(points)
        (self._bits,) = start.orders
        self._start = start.points(self._bits)
        parts = keras.initializers.Constant(np.array([self._start.real, self._start.imag]))
        self.parts = self.add_weight(shape=(2, 1 << self._bits), initializer=parts, name="parts")

    def build(self, *_: Any) -> None:
        """The weights need no shapes."""

    def constellation(self) -> Constellation:
        """The points as they now are, for `modulation.constellation`."""
        real, imaginary = self.parts.numpy()
        return Constellation(real + 1j * imaginary)

    def call(self, bits: Tensor, frame: Frame) -> tuple[Tensor, Tensor]:
        bits, frame = _checked({"bits": "codewords coded_bits"}, bits=bits, frame=frame)
        fits = tf.reduce_all(frame.bits_per_symbol % self._bits == 0)
        require_in_graph(fits, self, f"needs {self._bits} bits on every used subcarrier")
        points = tf.complex(self.parts[0], self.parts[1])
        points /= to_complex(tf.sqrt(tf.reduce_mean(power_of(points))))
        levels = by_symbol(tf.cast(bits > 0, tf.int32), frame, self._bits, self)
        labels = tf.reduce_sum(levels * 2 ** np.arange(self._bits, dtype=np.int32)[::-1], axis=3)
        symbols = tf.complex(*(tf.gather(x(points), labels) for x in (tf.math.real, tf.math.imag)))
        return tf.where(frame.bits_per_symbol[:, None] > 0, symbols, 0), points

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), "points": self._start.view(np.float32).tolist()}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "TrainableMapper":
        return cls(**config | {"points": np.array(config["points"]).view(complex)})


@serializable
class ExactDemapper(TakesArrays, keras.layers.Layer):  # type: ignore[misc]
    """LLR_i = log Σ exp(−|y − x|² / σ²) over the `points` x whose bit i is 1 − the same for 0.

    Input and output are as for `QamDemapper`. Gradients reach the points.
    """

    def build(self, *_: Any) -> None:
        """There are no weights."""

    def call(self, symbols: Tensor, variance: Tensor, frame: Frame, points: Tensor) -> Tensor:
        axes = {"symbols": "draws blocks N", "variance": "draws changing? N", "points": "points"}
        symbols, variance, frame, points = _checked(
            axes, symbols=symbols, variance=variance, frame=frame, points=points
        )
        bits = points.shape[0].bit_length() - 1
        require(bits > 0 and points.shape[0] == 1 << bits, self, "needs 2, 4, 8, ... points")
        variance = variance if variance.shape.rank == 3 else variance[:, None]
        scores = -power_of(symbols[..., None] - points) / variance[..., None]
        likelihoods = tf.exp(scores - tf.stop_gradient(tf.reduce_max(scores, 3, keepdims=True)))
        is_one = label_bits(bits).astype(np.float32)
        one, zero = (tf.math.log(likelihoods @ x + 1e-30) for x in (is_one, 1 - is_one))
        return by_codeword(one - zero, frame, self)
