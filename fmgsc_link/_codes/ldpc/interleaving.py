"""The bit interleaver of TS 38.212, 5.4.2.2: the first coded bits take the strongest bit levels.

A codeword here may start within a symbol, and in OFDM it may span several orders. So the rule is
put this way: the coded bits fill its places by their depth (level + 1/2) / order, and then by
time. On whole symbols of one order, that is the standard's rule.
"""

from fractions import Fraction
from typing import Any

import numpy as np

from fmgsc_link._codes.ldpc.scrambling import descramble, scramble
from fmgsc_link._common import MAX_BITS_PER_SYMBOL, Array
from fmgsc_link._compute.buffers import empty
from fmgsc_link._compute.simd import get, move, put
from fmgsc_link._compute.slicing import sliced
from fmgsc_link._link.frame import Frame, rates_of
from fmgsc_link._link.framing import EDGES, LEAD

_PAIRS = [(b, level) for b in range(1, MAX_BITS_PER_SYMBOL + 1) for level in range(b)]
BY_DEPTH = np.array(sorted(_PAIRS, key=lambda pair: Fraction(2 * pair[1] + 1, pair[0])))


@sliced(rows="codewords")
def permute_rows(out: Array, values: Array, codewords: Array, levels: Array, inverse: int) -> None:
    """Interleave, or undo it, as many rows as `codewords` has. What is not sent stays in place."""
    width = values.shape[1]
    for row in range(len(codewords)):
        at = straight = row * width
        for pair in range(len(levels)):
            b, level = levels[pair, 0], levels[pair, 1]
            low, high = codewords[row, EDGES + b - 1], codewords[row, EDGES + b]
            if low == high:
                continue
            first = at + low + (level + (0 if low else codewords[row, LEAD])) % b
            count = (at + high - first + b - 1) // b
            if inverse:
                for i in range(count):
                    put(out, straight + i, get(values, first + i * b))
            else:
                for i in range(count):
                    put(out, first + i * b, get(values, straight + i))
            straight += count
        move(out, straight, values, straight, at + width - straight)


def _permute(values: Array, frame: Frame, code: Any, inverse: int) -> Array:
    rates_of(frame, code, len(values))
    out = empty(values.shape, values.dtype)
    permute_rows(out, values, code.as_interleaved(frame.codewords), code.level_order, inverse)
    return out


def interleave(bits: Array, frame: Frame, code: Any) -> Array:
    interleaved = _permute(bits, frame, code, 0)
    return scramble(interleaved) if code.scrambles else interleaved


def deinterleave(llr: Array, frame: Frame, code: Any) -> Array:
    return _permute(descramble(llr) if code.scrambles else llr, frame, code, 1)
