"""Gray-labelled rectangular QAM of unit mean energy.

Even bits of a label choose the real part and odd bits the imaginary part, most significant first.
For even orders these are the labels of 3GPP and Sionna.
"""

from functools import cache

import numpy as np

from fmgsc_link._common import MAX_BITS_PER_SYMBOL, Array


def axis_bits(bits_per_symbol: int) -> tuple[int, int]:
    """The bits on the real and on the imaginary axis."""
    return (bits_per_symbol + 1) // 2, bits_per_symbol // 2


@cache
def spacings() -> Array:
    """Half the distance between neighbouring points, for each number of bits a symbol."""
    orders = range(1, MAX_BITS_PER_SYMBOL + 1)
    energies = [sum((4**m - 1) / 3 for m in axis_bits(b)) for b in orders]
    return np.power([1.0, *energies], -0.5)


@cache
def points() -> Array:
    """All constellations in one table: entry 2^b + label, with the label's first bit lowest."""
    table = np.zeros(2 << MAX_BITS_PER_SYMBOL, np.complex64)
    for b in range(1, MAX_BITS_PER_SYMBOL + 1):
        labels, axes = np.arange(1 << b), np.zeros((2, 1 << b))
        for level in reversed(range(b)):
            sign = 1 - 2 * (labels >> level & 1)
            axes[level % 2] = sign * (2 ** ((b - 1 - level) // 2) - axes[level % 2])
        table[1 << b : 2 << b] = (axes[0] + 1j * axes[1]) * spacings()[b]
    return table
