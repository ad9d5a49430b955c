"""The bit source."""

from typing import Any, ClassVar

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty
from fmgsc_link._compute.framework import serializable, tf
from fmgsc_link._compute.graph import Tensor, random_words
from fmgsc_link._compute.simd import LANES, get, lane_numbers, put, splat, unpack
from fmgsc_link._compute.slicing import chained, sliced
from fmgsc_link._compute.threefry import threefry
from fmgsc_link._layers.checks import Sizes
from fmgsc_link._layers.stage import Stage, require
from fmgsc_link._link import framing
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.framing import DRAW, INDEX

# The second word of the generator's counter; the noise has 0.
FIRST_CODEWORD_STREAM = 1
__all__ = ["BitSource"]


@sliced(rows="out codewords")
def _fill(out: Array, codewords: Array, seed: Array) -> None:
    """Fill each row of `out`, which needs the slack of `buffers.empty`."""
    size = out.shape[1]
    halves = np.empty(size // 16 + 2 * LANES, np.uint16)
    for row in range(len(out)):
        draw = codewords[row, DRAW]
        stream = FIRST_CODEWORD_STREAM + codewords[row, INDEX]
        for word in range(0, (size + 31) // 32, LANES):
            key = splat(seed[draw, 0]), splat(seed[draw, 1])
            words, _ = threefry(key[0], key[1], lane_numbers() + word, stream)
            put(halves, 2 * word, words)
        for half in range((size + 15) // 16):
            put(out, row * size + 16 * half, unpack(get(halves, half)))


@chained
def random_bits(frame: Frame, seed: Array, codeword_bits: int) -> Array:
    bits = empty((len(frame.codewords), codeword_bits), np.uint8)
    _fill(bits, frame.codewords, seed)
    return bits


@serializable
class BitSource(Stage):
    """Random information bits, one row for each codeword of the frame.

    Input: `frame`; `seed`, `[draws, 2]` uint32. A draw's bits depend on its seed alone.

    Output: `[codewords, codeword_bits]` uint8.
    """

    _settings = ("codeword_bits",)
    _axes: ClassVar = {"seed": "draws 2"}
    _kernel = staticmethod(random_bits)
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
        stream = FIRST_CODEWORD_STREAM + frame.codewords[:, framing.INDEX, None]
        words, _ = random_words(tf.gather(seed, frame.draw), count, stream)
        bits = tf.bitwise.right_shift(words[..., None], np.arange(32, dtype=np.uint32))
        bits = tf.reshape(tf.cast(bits & np.uint32(1), tf.uint8), [-1, 32 * count])
        return bits[:, : self.codeword_bits]
