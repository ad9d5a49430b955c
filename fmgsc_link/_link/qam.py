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


def label_bits(bits: int) -> Array:
    """`[2^bits, bits]`: the bits of each label, the highest first."""
    return np.asarray(np.arange(1 << bits)[:, None] >> np.arange(bits)[::-1] & 1)


def axis_losses(bits: int, distances: Array, nodes: int, reach: int) -> Array:
    """`[2, distances]`: E log2(1 + r) and E √r, added over the bits of a Gray-labelled axis.

    r is the likelihood ratio against the bit that was sent, so these are the equivocation and the
    Bhattacharyya parameter. A distance is half that between two levels, in standard deviations of
    the noise. The Gauss-Hermite rule has so many `nodes`, and looks `reach` levels to each side.
    """
    count = 1 << bits
    levels, reach = np.arange(count), min(reach, count - 1)
    offsets = np.arange(-reach, reach + 1)
    labels, others = label_bits(bits)[levels ^ levels >> 1], levels + offsets[:, None]
    exists = ((others >= 0) & (others < count))[..., None]
    is_wrong = labels[others % count] != labels  # [offset, sent, bit]
    noise, weights = np.polynomial.hermite_e.hermegauss(nodes)
    density = np.exp(-((noise[:, None] - 2 * distances[:, None, None] * offsets) ** 2) / 2)
    wrong, right = (np.einsum("dno,osb->dnsb", density, x & exists) for x in (is_wrong, ~is_wrong))
    ratio = wrong / right
    each = np.array([np.log2(1 + ratio), np.sqrt(ratio)]).sum(axis=4).mean(axis=3)
    return np.asarray(each @ weights / weights.sum())
