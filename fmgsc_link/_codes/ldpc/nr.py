"""The LDPC codes of 5G NR: 3GPP TS 38.212, sections 5.2.2, 5.3.2 and 5.4.2, first transmission."""

from fractions import Fraction
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fmgsc_link._codes.ldpc.graph import Graph
from fmgsc_link._common import Array, FmgscError, sionna_folder

LOWEST_RATE, HIGHEST_RATE = Fraction(1, 5), Fraction(11, 12)
CODEWORD_SIZES = range(12, 8448 + 1)
_SET_FACTORS = (2, 3, 5, 7, 9, 11, 13, 15)  # A lifting size is one of these times a power of 2.
_CORE_ROWS = 4


class Lifting(NamedTuple):
    """A base graph, its columns of information, the lifting size Z, and the set that Z is in."""

    base: int
    width: int
    size: int
    family: int


def lifting(bits: int, length: int) -> Lifting:
    """The standard's choice for `bits` information bits in `length` coded ones."""
    if bits not in CODEWORD_SIZES:
        raise FmgscError(f"5G NR's codewords have 12 to 8448 information bits, not {bits}")
    rate = bits / length
    base = 2 if bits <= 292 or (bits <= 3824 and rate <= 0.67) or rate <= 0.25 else 1
    used = 22 if base == 1 else 10 if bits > 640 else 9 if bits > 560 else 8 if bits > 192 else 6
    sizes = [(factor << j, index) for index, factor in enumerate(_SET_FACTORS) for j in range(8)]
    fitting = [(size, index) for size, index in sizes if bits <= used * size and size <= 384]
    if not fitting or (base == 1 and length > 3 * bits):
        raise FmgscError(f"with {bits} information bits, the rate must be at least 1/3")
    found = Lifting(base, 22 if base == 1 else 10, *min(fitting))
    if length > bits + (44 if base == 1 else 40) * found.size:
        raise FmgscError(f"with {bits} information bits, rate {rate:.3g} would repeat coded bits")
    return found


@cache
def _base_graph(base: int) -> Array:
    """Sionna's table: for each edge, its row, its column, and its shift in each set."""
    path = sionna_folder() / f"phy/fec/ldpc/codes/5G_bg{base}.csv"
    table = np.genfromtxt(path, delimiter=";", skip_header=2)
    table[:, 0] = np.fmax.accumulate(table[:, 0])  # Only the first edge of a row names it.
    return np.asarray(table, np.int64)


@lru_cache(maxsize=64)
def nr_graph(bits: int, length: int) -> Graph:
    """The lifted matrix, without the filler bits, which are 0, and the parity that is not sent."""
    base, width, z, index = lifting(bits, length)
    table, turn = _base_graph(base), np.arange(z)
    rows = table[:, :1] * z + turn
    columns = table[:, 1:2] * z + (turn + table[:, 2 + index, None]) % z
    checks = max(length + 2 * z - bits, _CORE_ROWS * z)
    kept = (rows < checks) & ((columns < bits) | (columns >= width * z))
    columns = np.where(columns < bits, columns, columns - width * z + bits)
    ones = np.ones(kept.sum(), np.int8)
    return Graph.of(csr_array((ones, (rows[kept], columns[kept])), (checks, bits + checks)), 2 * z)
