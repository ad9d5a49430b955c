"""The bit source, and the random generator in TensorFlow operations."""

from typing import Any, ClassVar

import numpy as np

from fmgsc_link._allocation.allocation import Frame
from fmgsc_link._common import Array
from fmgsc_link._kernels import framing, randomness
from fmgsc_link._kernels.jit import empty
from fmgsc_link.layers._framework import serializable, tf
from fmgsc_link.layers._stage import Stage, Tensor, require, spec


def threefry(seed: Tensor, count: Tensor, stream: Tensor) -> tuple[Tensor, Tensor]:
    """Two `[rows, count]` uint32 words for the counters (0 ... count − 1, stream)."""
    keys = [seed[:, :1], seed[:, 1:]]
    keys.append(keys[0] ^ keys[1] ^ np.uint32(randomness.KEY_PARITY))
    a, b = tf.cast(tf.range(count), tf.uint32) + keys[0], tf.cast(stream, tf.uint32) + keys[1]
    for group in range(1, 6):
        for turn in randomness.ROTATIONS[(group - 1) % 2]:
            a = a + b
            b = (tf.bitwise.left_shift(b, turn) | tf.bitwise.right_shift(b, 32 - turn)) ^ a
        a, b = a + keys[group % 3], b + keys[(group + 1) % 3] + np.uint32(group)
    return a, b


@serializable
class BitSource(Stage):
    """Random information bits, one row for each codeword of the frame.

    Input: `frame`; `seed`, `[draws, 2]` uint32. A draw's bits depend on its seed alone.

    Output: `[codewords, codeword_bits]` uint8.
    """

    _settings = ("codeword_bits",)
    _chains = True
    _axes: ClassVar = {"seed": "draws 2"}

    def __init__(self, codeword_bits: int = 1024, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        require(codeword_bits > 0, self, "codeword_bits must be at least 1")
        self.codeword_bits = codeword_bits

    def call(self, frame: Frame, seed: Tensor) -> Tensor:
        return self._run(frame=frame, seed=seed)

    def compute_output_spec(self, frame: Frame, seed: Tensor) -> Tensor:
        return spec("uint8", frame.codewords.shape[0], self.codeword_bits)

    def _kernel(self, frame: Frame, seed: Array) -> Array:
        bits = empty((len(frame.codewords), self.codeword_bits), np.uint8)
        randomness.random_bits(bits, frame.codewords, seed)
        return bits

    def _graph(self, frame: Frame, seed: Tensor) -> Tensor:
        count = -(-self.codeword_bits // 32)
        stream = randomness.FIRST_CODEWORD_STREAM + frame.codewords[:, framing.INDEX, None]
        words, _ = threefry(tf.gather(seed, frame.draw), count, stream)
        bits = tf.bitwise.right_shift(words[..., None], np.arange(32, dtype=np.uint32))
        bits = tf.reshape(tf.cast(bits & np.uint32(1), tf.uint8), [-1, 32 * count])
        return bits[:, : self.codeword_bits]
