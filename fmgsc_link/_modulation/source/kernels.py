"""The bit source on arrays."""

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty
from fmgsc_link._compute.simd import LANES, get, lane_numbers, put, splat, unpack
from fmgsc_link._compute.slicing import chained, sliced
from fmgsc_link._compute.threefry import threefry
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.framing import DRAW, INDEX

# The second word of the generator's counter; the noise has 0.
FIRST_CODEWORD_STREAM = 1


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
