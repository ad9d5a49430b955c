"""The decoder of an uncoded link."""

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.framework import serializable, tf
from fmgsc_link._compute.graph import Tensor, spec
from fmgsc_link._layers.stage import Stage, require, require_in_graph

__all__ = ["HardDecision"]


@serializable
class HardDecision(Stage):
    """The decoder of an uncoded link: 1 where the LLR is positive.

    Input: `llr`, float32 of any shape. Output: uint8 of that shape.
    """

    def call(self, llr: Tensor) -> Tensor:
        return self._run(llr=llr)

    def compute_output_spec(self, llr: Tensor) -> Tensor:
        return spec("uint8", *llr.shape)

    def _kernel(self, llr: Array) -> Array:
        require(not np.isnan(llr.max(initial=0)), self, "an LLR is NaN")
        return np.asarray(llr > 0).view(np.uint8)

    def _graph(self, llr: Tensor) -> Tensor:
        require_in_graph(~tf.reduce_any(tf.math.is_nan(llr)), self, "an LLR is NaN")
        return tf.cast(llr > 0, tf.uint8)
