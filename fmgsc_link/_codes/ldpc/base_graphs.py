"""The LDPC codes of 5G NR: 3GPP TS 38.212, sections 5.2.2, 5.3.2 and 5.4.2."""

from fractions import Fraction
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fmgsc_link._codes.ldpc.graph import Graph
from fmgsc_link._common import Array, FmgscError, sionna_folder

LOWEST_RATE, HIGHEST_RATE = Fraction(30, 1024), Fraction(948, 1024)
CODEWORD_SIZES = range(12, 8448 + 1)
_SET_FACTORS = (2, 3, 5, 7, 9, 11, 13, 15)  # A lifting size is one of these times a power of 2.
MOST_BITS = {1: 8448, 2: 3840}  # In a code block of each base graph.
CORE_ROWS = 4


class Lifting(NamedTuple):
    """A base graph, its columns of information, the lifting size Z, and the set that Z is in."""

    base: int
    width: int
    size: int
    family: int

    @property
    def rows(self) -> int:
        return 46 if self.base == 1 else 42


def base_graph(bits: int, rate: float) -> int:
    """The standard's choice for a block of so many bits."""
    return 2 if bits <= 292 or (bits <= 3824 and rate <= 0.67) or rate <= 0.25 else 1


def lifting_for(base: int, bits: int, whole: int) -> Lifting:
    """For a code block of so many `bits`, which is a part of a block of `whole` ones."""
    used = 22 if base == 1 else 10 if whole > 640 else 9 if whole > 560 else 8 if whole > 192 else 6
    sizes = [(factor << j, index) for index, factor in enumerate(_SET_FACTORS) for j in range(8)]
    fitting = [(size, index) for size, index in sizes if bits <= used * size and size <= 384]
    return Lifting(base, 22 if base == 1 else 10, *min(fitting))


def lifting(bits: int, length: int) -> Lifting:
    """For `bits` information bits in `length` coded ones. Over 3,840 need the first base graph."""
    if bits not in CODEWORD_SIZES:
        raise FmgscError(f"5G NR's codewords have 12 to 8448 information bits, not {bits}")
    return lifting_for(base_graph(bits, bits / length) if bits <= MOST_BITS[2] else 1, bits, bits)


def repeats(bits: int, length: int) -> bool:
    """Whether so many coded bits go round the circular buffer more than once."""
    found = lifting(bits, length)
    return length > bits + (found.rows - 2) * found.size


@cache
def _base_graph(base: int) -> Array:
    """Sionna's table: for each edge, its row, its column, and its shift in each set."""
    path = sionna_folder() / f"phy/fec/ldpc/codes/5G_bg{base}.csv"
    table = np.genfromtxt(path, delimiter=";", skip_header=2)
    table[:, 0] = np.fmax.accumulate(table[:, 0])  # Only the first edge of a row names it.
    return np.asarray(table, np.int64)


def _lifted(found: Lifting, bits: int, checks: int) -> Graph:
    """So many rows of the lifted matrix, with the information columns from `bits` on left out."""
    base, width, z, index = found
    table = _base_graph(base)
    turn = np.arange(z)
    rows = table[:, :1] * z + turn
    columns = table[:, 1:2] * z + (turn + table[:, 2 + index, None]) % z
    kept = (rows < checks) & ((columns < bits) | (columns >= width * z))
    columns = np.where(columns < bits, columns, columns - width * z + bits)
    ones = np.ones(kept.sum(), np.int8)
    return Graph.of(csr_array((ones, (rows[kept], columns[kept])), (checks, bits + checks)), 2 * z)


@lru_cache(maxsize=64)
def nr_graph(bits: int, length: int) -> Graph:
    """The lifted matrix, without the filler bits, which are 0, and the parity that is not sent."""
    found = lifting(bits, length)
    return _lifted(found, bits, max(length + 2 * found.size - bits, CORE_ROWS * found.size))


@cache
def mother_graph(found: Lifting) -> Graph:
    """The whole lifted matrix."""
    return _lifted(found, found.width * found.size, found.rows * found.size)
