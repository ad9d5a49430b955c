"""Bernoulli-Gaussian impulses."""

import math
from typing import Any, ClassVar

from fmgsc_link._channels.propagation.layers import gaussian
from fmgsc_link._compute.framework import serializable
from fmgsc_link._compute.graph import Tensor
from fmgsc_link._compute.operations import Operations
from fmgsc_link._layers.arguments import DTYPES
from fmgsc_link._layers.stage import PlainStage

__all__: list[str] = []

DTYPES["impulse_variance"] = "float32"
_WHEN, _WHAT = 0x1A90_15E0, 0x1A90_15E1  # They turn a draw's seed into those of its impulses.


@serializable
class Impulses(PlainStage):
    """Each sample gets, with this `probability`, complex Gaussian noise of `impulse_variance`."""

    _settings = ("probability",)
    _axes: ClassVar = {
        "signal": "draws antennas? samples",
        "impulse_variance": "draws",
        "seed": "draws 2",
    }
    _gives = ("complex64 draws antennas? samples",)

    def __init__(self, probability: float, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.probability = probability

    def call(self, signal: Tensor, impulse_variance: Tensor, seed: Tensor) -> Tensor:
        return self._run(signal=signal, impulse_variance=impulse_variance, seed=seed)

    def apply(
        self, ops: Operations, signal: Tensor, impulse_variance: Tensor, seed: Tensor
    ) -> Tensor:
        # The power of unit Gaussian noise passes −ln p with the probability p.
        is_hit = ops.squared(gaussian(ops, signal, seed, _WHEN)) >= -math.log(self.probability)
        size = ops.reshape(impulse_variance**0.5, (-1, *[1] * (len(signal.shape) - 1)))
        return signal + ops.as_complex(is_hit) * ops.as_complex(size) * gaussian(
            ops, signal, seed, _WHAT
        )
