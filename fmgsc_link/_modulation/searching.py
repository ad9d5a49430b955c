"""Max-log demapping of any points, by the distance to each, 16 blocks at a time.

LLR_i = (min |y − x|² over the x whose bit i is 0 − the same over those whose bit is 1) / σ²
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from fmgsc_link._common import MAX_BITS_PER_SYMBOL, Array
from fmgsc_link._compute.buffers import by_block, empty, floats, plain, squared
from fmgsc_link._compute.elementary import minimum
from fmgsc_link._compute.jit import kernel
from fmgsc_link._compute.simd import LANES, load, put
from fmgsc_link._compute.tiles import block_rows, gather_rows
from fmgsc_link._link import qam
from fmgsc_link._link.constellation import ONLY_NOISE, Constellation, Qam
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.framing import LENGTH, ROW, START, STRIDE
from fmgsc_link._modulation import demapping


@kernel
def _search(
    out: Array, symbols: Array, variance: Array, bits: Array, layout: Array, table: Array
) -> None:
    draws = symbols.shape[0]
    blocks = symbols.shape[1]
    size = bits.shape[1]
    seen, rows = np.empty(2 * size * LANES, np.float32), np.empty(LANES, np.int64)
    nearest = np.empty((MAX_BITS_PER_SYMBOL, 2, LANES), np.float32)  # For each bit, as 0 and as 1.
    for draw in range(draws):
        for first in range(0, blocks, LANES):
            block_rows(rows, draw, blocks, first, 2 * size, 0)
            gather_rows(seen, symbols, rows, 2 * size)
            for n in range(size):
                b = bits[draw, n]
                x, y = load(seen, 2 * n * LANES), load(seen, (2 * n + 1) * LANES)
                nearest[:b] = np.inf
                for label in range(1 << b):
                    point = table[(1 << b) + label]
                    distance = (x - point.real) * (x - point.real) + (y - point.imag) * (
                        y - point.imag
                    )
                    for bit in range(b):
                        at = (2 * bit + (label >> bit & 1)) * LANES
                        put(nearest, at, minimum(load(nearest, at), distance))
                length = layout[draw, LENGTH, n]
                for lane in range(min(LANES, blocks - first) if b else 0):
                    block = first + lane
                    weight = 1 / variance[draw, block % variance.shape[1], n]
                    start = layout[draw, START, n] + block * layout[draw, STRIDE, n]
                    row, column = layout[draw, ROW, n] + start // length, start % length
                    for bit in range(b):
                        out[row, column] = (nearest[bit, 0, lane] - nearest[bit, 1, lane]) * weight
                        row, column = (row, column + 1) if column + 1 < length else (row + 1, 0)


def demap_points(
    symbols: Array, variance: Array, frame: Frame, constellation: Constellation
) -> Array:
    """LLRs for symbols that are not turned."""
    if constellation.is_qam:
        return demapping.demap(symbols, variance, frame)
    require_orders(frame, constellation)
    llr = empty((len(frame.codewords), frame.extent.shape[1]), np.float32)
    if constellation.row_demapper():
        row_demapper(constellation, symbols, variance, frame)(llr, frame.codewords)
        return llr
    llr[:] = 0
    known = frame.bits_per_symbol, frame.layout, constellation.kernel_table
    _search(llr, floats(symbols), plain(by_block(variance), None), *known)
    return llr


def demap_sent(
    symbols: Array, variance: Array, frame: Frame, constellation: Constellation
) -> Array:
    """LLRs for symbols as the mapper sends them."""
    if constellation.alternates:
        symbols = symbols * constellation.turns(frame).conj()
    return demap_points(symbols, variance, frame, constellation)


def row_demapper(
    constellation: Any, symbols: Array, variance: Array, frame: Frame
) -> Callable[[Array, Array], None]:
    """What writes the LLRs of any rows of the codeword table, for QAM or a `row_demapper`."""
    *operands, spacings = demapping.operands(symbols, variance, frame)
    if constellation.is_qam:
        return lambda out, rows: demapping.demap_rows(out, rows, *operands, spacings)
    require_orders(frame, constellation)
    if constellation.is_shaped:
        constellation.turns(frame)  # It refuses an order that has no priors.
    function, table = constellation.row_demapper()
    return lambda out, rows: function(out, rows, *operands, table)


def prior_llrs(frame: Frame, constellation: Constellation) -> Array:
    """log P(1)/P(0) of each sent bit, which is what the demapper makes of noise alone."""
    draws, size = frame.labels.shape
    nothing = np.zeros((draws, len(frame.extent), size), np.complex64)
    return demap_points(
        nothing, np.full((draws, size), ONLY_NOISE, np.float32), frame, constellation
    )


class Derotated(NamedTuple):
    """A frame's constellation without π/2-BPSK's rotation or shaping's scale, for the kernels.

    Attributes:
        turns: The factor on each place's points, or None if all are 1.
        tables: Each place's order, QAM's spacings, and the points unless they are QAM's.
    """

    turns: Array | None
    tables: tuple[Array, Array, Array]

    @classmethod
    def of(cls, constellation: Constellation, frame: Frame) -> Self:
        require_orders(frame, constellation)
        points = constellation.kernel_table[: 0 if isinstance(constellation, Qam) else None]
        tables = frame.bits_per_symbol, qam.spacings(), points
        return cls(constellation.turns(frame) if constellation.has_turns else None, tables)

    def seen(self, symbols: Array, variance: Array) -> tuple[Array, Array]:
        """Symbols and their `[draws, blocks, N]` variance, as the kernel takes them."""
        if self.turns is None:
            return symbols, variance
        return symbols / self.turns, variance / squared(self.turns)

    def sent(self, symbols: Array, variance: Array) -> tuple[Array, Array]:
        """The inverse of `seen`."""
        if self.turns is None:
            return symbols, variance
        return symbols * self.turns, variance * squared(self.turns)


def require_orders(frame: Frame, constellation: Constellation) -> None:
    """Refuse a frame that would make a kernel read past the table."""
    constellation.require(frame.bits_per_symbol[frame.bits_per_symbol > 0])
