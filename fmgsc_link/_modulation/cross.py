"""Cross QAM for odd orders from 5 bits on, and its exact max-log demapper.

The outer columns of the rectangle are moved above and below it, as in Smith, "Odd-bit quadrature
amplitude-shift keying", IEEE Trans. Communications, 1975. A quadrant is then three by three square
cells without the corner. Two bits choose the quadrant and three the cell. The others are Gray along
one axis each, as in the rectangle.
"""

from typing import Any, Self

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.elementary import maximum, minimum
from fmgsc_link._compute.jit import helper, inline
from fmgsc_link._compute.shuffles import unzip_lanes
from fmgsc_link._compute.simd import LANES, Vector, floor, load, magnitude, put, select, splat
from fmgsc_link._compute.slicing import sliced
from fmgsc_link._compute.tiles import TILE_ROWS
from fmgsc_link._compute.transposition import transpose
from fmgsc_link._link import qam
from fmgsc_link._link.constellation import Constellation, Qam
from fmgsc_link._modulation.demapping import Run, demap_each_run, demap_span

_LEAST_BITS = 5


def _levels(bits: int) -> Array:
    """The points by their label, on the odd whole numbers."""
    points = np.round(Qam().points(bits).astype(complex) / qam.spacings()[bits])
    if bits < _LEAST_BITS or not bits % 2:
        return np.asarray(points)
    x, y, side = np.abs(points.real), np.abs(points.imag), 1 << bits // 2 - 1
    moved_x = np.where(y > side, x - 2 * side, 4 * side - x)
    moved_y = np.where(y > side, 4 * side - y, y + 2 * side)
    moved = np.sign(points.real) * moved_x + 1j * np.sign(points.imag) * moved_y
    return np.asarray(np.where(x > 3 * side, moved, points))


@inline
def _to_nearest(x: Vector, low: float, high: float) -> Vector:
    """The squared distance to the nearest odd number between two even ones."""
    level = minimum(floor(x * 0.5) * 2.0, splat(np.float32(high - 2)))
    gap = x - 1.0 - maximum(level, splat(np.float32(low)))
    return gap * gap


@inline
def _by_bit(x: Vector, half: float, limit: float) -> tuple[Vector, Vector]:
    """To the nearest levels under `limit` with a 0 and a 1 in the bit that flips at odd `half`s."""
    run = minimum(floor(x * (0.5 / half)), splat(np.float32(limit / (2 * half) - 1)))
    edge = (run * 2.0 + 1.0) * half
    level = minimum(floor(x * 0.5) * 2.0 + 1.0, splat(np.float32(limit - 1)))
    below, above = x - minimum(level, edge - 1.0), x - maximum(level, edge + 1.0)
    is_odd = run > floor(run * 0.5) * 2.0
    zero, one = select(is_odd, below, above), select(is_odd, above, below)
    return zero * zero, one * one


@inline
def _low_bit(x: Vector, half: float, side: float, near: Vector, far: Vector) -> Vector:
    """The cross is a wide and a tall rectangle. On the other axis, they are `near` and `far`."""
    wide, tall = _by_bit(x, half, 3 * side), _by_bit(x, half, 2 * side)
    return minimum(wide[0] + near, tall[0] + far) - minimum(wide[1] + near, tall[1] + far)


@helper
def _cross_span(run: Run, spacings: Array, rate: int) -> None:
    """`demap_span`, with crosses. x0 to x2 are the distances to their columns of cells."""
    out, values, variances, count, b, rows = run
    if b < _LEAST_BITS or not b & 1:
        demap_span(run, spacings, rate)
        return
    work, spacing = len(out) - LANES * LANES, spacings[b]
    side = float(1 << (b >> 1) - 1)
    for first in range(0, count, LANES):
        real, imaginary = unzip_lanes(load(values, 2 * first), load(values, 2 * first + LANES))
        x, y = magnitude(real) * (1 / spacing), magnitude(imaginary) * (1 / spacing)
        weight = spacing**2 / load(variances, first)
        x0, y0 = _to_nearest(x, 0.0, side), _to_nearest(y, 0.0, side)
        x1, y1 = _to_nearest(x, side, 2 * side), _to_nearest(y, side, 2 * side)
        x2, y2 = _to_nearest(x, 2 * side, 3 * side), _to_nearest(y, 2 * side, 3 * side)
        x01, y01 = minimum(x0, x1), minimum(y0, y1)
        x012, y012 = minimum(x01, x2), minimum(y01, y2)
        least = minimum(x012 + y01, x01 + y2)
        across = ((x + 1.0) * (x + 1.0) + y012 - least) * weight
        put(out, work, select(real < 0.0, across, 0.0 - across))
        across = ((y + 1.0) * (y + 1.0) + x012 - least) * weight
        put(out, work + LANES, select(imaginary < 0.0, across, 0.0 - across))
        put(out, work + 2 * LANES, (x01 + y01 - minimum(x2 + y01, x01 + y2)) * weight)
        zero, one = minimum(x012 + y0, x0 + y2), minimum(x012 + y1, x1 + y2)
        put(out, work + 3 * LANES, (zero - one) * weight)
        zero, one = minimum(x1, x2) + y01, minimum(x0 + y01, x01 + y2)
        put(out, work + 4 * LANES, (zero - one) * weight)
        half = side
        for bit in range(_LEAST_BITS, b, 2):
            half *= 0.5
            put(out, work + bit * LANES, _low_bit(y, half, side, x01, x012) * weight)
            put(out, work + (bit + 1) * LANES, _low_bit(x, half, side, y01, y012) * weight)
        transpose(out, first * b, rows, out, work, TILE_ROWS)


@sliced(rows="codewords")
def _demap_rows(
    out: Array, codewords: Array, symbols: Array, variance: Array, layout: Array, spacings: Array
) -> None:
    """`demapping.demap_rows`, with crosses. It is a kernel apart, since few links need it."""
    demap_each_run(_cross_span, spacings, out, codewords, symbols, variance, layout)


class CrossQam(Constellation):
    """QAM of up to so many bits a symbol, with crosses in place of the rectangles."""

    def __init__(self, max_bits: int) -> None:
        levels = [_levels(bits) for bits in range(1, max_bits + 1)]
        super().__init__(*levels)
        self.__name__ = "cross QAM"
        spacings = [np.mean(np.abs(x) ** 2) ** -0.5 for x in levels]
        self._spacings = np.array([1.0, *spacings])

    def row_demapper(self) -> tuple[Any, Array]:
        return _demap_rows, self._spacings

    def get_config(self) -> dict[str, Any]:
        return {"max_bits": self.orders[-1]}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        return cls(**config)
