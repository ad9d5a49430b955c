"""The scrambling of 3GPP TS 38.211, 6.3.1.1, by the Gold sequence of its section 5.2.1.

At a low rate, coded bits are sent several times. Unscrambled, that repeats symbols across the
subcarriers, which changes the PAPR.
"""

from functools import lru_cache

import numpy as np

from fmgsc_link._common import Array

_DEGREE = 31
_SKIPPED = 1600
_START = (1 << 15) + 1  # n_RNTI × 2^15 + n_ID, with both at 1.


def _m_sequence(start: int, taps: tuple[int, ...], length: int) -> Array:
    """x(n + 31) = Σ x(n + tap) mod 2.

    The same holds with all distances doubled, so ever longer pieces can be made at once.
    """
    x = (start >> np.arange(_DEGREE) & 1).astype(np.uint8)
    while len(x) < length:
        scale = 1 << (len(x) // _DEGREE).bit_length() - 1
        first, count = len(x) - _DEGREE * scale, (_DEGREE - max(taps)) * scale
        x = np.r_[x, np.bitwise_xor.reduce([x[first + tap * scale :][:count] for tap in taps])]
    return x[:length]


@lru_cache(maxsize=8)
def gold_sequence(length: int) -> Array:
    """The bits c(n) that are added to each codeword."""
    both = (
        _m_sequence(1, (0, 3), _SKIPPED + length),
        _m_sequence(_START, (0, 1, 2, 3), _SKIPPED + length),
    )
    return np.asarray(np.bitwise_xor(*both)[_SKIPPED:])


def scramble(bits: Array) -> Array:
    return np.asarray(bits ^ gold_sequence(bits.shape[1]))


def descramble(llr: Array) -> Array:
    return np.asarray(llr * (1 - 2 * gold_sequence(llr.shape[1]).astype(np.float32)))
