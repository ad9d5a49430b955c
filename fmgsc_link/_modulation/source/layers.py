"""The bit source."""

from typing import Any, ClassVar

import numpy as np

from fmgsc_link._compute.framework import serializable, tf
from fmgsc_link._compute.graph import Tensor, random_words
from fmgsc_link._link import framing
from fmgsc_link._link.checks import Sizes
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.layer import Stage, require
from fmgsc_link._modulation.source import kernels

__all__ = ["BitSource"]


@serializable
class BitSource(Stage):
    """Random information bits, one row for each codeword of the frame.

    Input: `frame`; `seed`, `[draws, 2]` uint32. A draw's bits depend on its seed alone.

    Output: `[codewords, codeword_bits]` uint8.
    """

    _settings = ("codeword_bits",)
    _axes: ClassVar = {"seed": "draws 2"}
    _kernel = staticmethod(kernels.random_bits)
    _gives = ("uint8 codewords codeword_bits",)

    def __init__(self, codeword_bits: int = 1024, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        require(codeword_bits > 0, self, "codeword_bits must be at least 1")
        self.codeword_bits = codeword_bits

    def call(self, frame: Frame, seed: Tensor) -> Tensor:
        return self._run(frame=frame, seed=seed)

    def _derived(self, sizes: Sizes) -> Sizes:
        return {"codeword_bits": self.codeword_bits}

    def _graph(self, frame: Frame, seed: Tensor) -> Tensor:
        count = -(-self.codeword_bits // 32)
        stream = kernels.FIRST_CODEWORD_STREAM + frame.codewords[:, framing.INDEX, None]
        words, _ = random_words(tf.gather(seed, frame.draw), count, stream)
        bits = tf.bitwise.right_shift(words[..., None], np.arange(32, dtype=np.uint32))
        bits = tf.reshape(tf.cast(bits & np.uint32(1), tf.uint8), [-1, 32 * count])
        return bits[:, : self.codeword_bits]
