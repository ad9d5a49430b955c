"""Square QAM whose amplitudes are not equally likely, and its exact demapper.

    LLR_i = log Σ P(x) exp(−(y − x)² / σ²) over the x whose bit i is 1 − the same for 0

The sums run over the levels of one axis. Max-log would cost too much here, as the low bits of a
shaped symbol are all but lost in the noise.
"""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.elementary import exp, log, maximum
from fmgsc_link._compute.jit import helper
from fmgsc_link._compute.shuffles import unzip_lanes
from fmgsc_link._compute.simd import LANES, get, load, put, splat
from fmgsc_link._compute.slicing import sliced
from fmgsc_link._compute.tiles import TILE_ROWS
from fmgsc_link._compute.transposition import transpose
from fmgsc_link._link import qam
from fmgsc_link._link.constellation import Qam
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.framing import ROW
from fmgsc_link._modulation.demapping import Run, demap_each_run, demap_span

_SPACINGS = qam.spacings()
_MOST_LEVELS = 32
_RAREST = 1e-9


@helper
def _shaped_span(run: Run, tables: tuple[Array, Array], rate: int) -> None:
    """A rate's axis has each label's level and the log of its prior, with its first bit lowest."""
    out, values, variances, count, b, rows = run
    axis, spacings = tables[0][rate], tables[1]
    if not axis[0, 0]:
        demap_span(run, spacings, rate)
        return
    results = len(out) - LANES * LANES
    work = out[results - _MOST_LEVELS * LANES :]
    for first in range(0, count, LANES):
        parts = unzip_lanes(load(values, 2 * first), load(values, 2 * first + LANES))
        weight = 1.0 / load(variances, first)
        for part in range(2):
            size = 1 << (b >> 1)
            best = splat(np.float32(-3e38))
            for label in range(size):
                gap = parts[part] - get(axis, label)
                score = get(axis, _MOST_LEVELS + label) - gap * gap * weight
                put(work, label * LANES, score)
                best = maximum(best, score)
            for label in range(size):
                put(work, label * LANES, exp(load(work, label * LANES) - best))
            for bit in range((b >> 1) - 1, -1, -1):  # Each bit is summed out in turn.
                size >>= 1
                zeros = ones = splat(np.float32(0))
                for label in range(size):
                    zero, one = load(work, label * LANES), load(work, (size + label) * LANES)
                    zeros, ones = zeros + zero, ones + one
                    put(work, label * LANES, zero + one)
                put(out, results + (2 * bit + part) * LANES, log(ones / zeros))
        transpose(out, first * b, rows, out, results, TILE_ROWS)


@sliced(rows="codewords")
def _demap_rows(
    out: Array, codewords: Array, symbols: Array, variance: Array, layout: Array, axes: Array
) -> None:
    """`demapping.demap_rows`, with each shaped rate's priors."""
    demap_each_run(_shaped_span, (axes, _SPACINGS), out, codewords, symbols, variance, layout)


class ShapedQam(Qam):
    """QAM that is scaled, for each code rate, to unit energy under that rate's priors.

    `amplitudes` has each rate's order, or 0 if it is plain, and how often each label of an
    amplitude's top bits comes, first bit highest.
    """

    is_qam = False
    is_shaped = True

    def __init__(self, amplitudes: Sequence[Sequence[Any]]) -> None:
        super().__init__()
        self._amplitudes = [[order, list(priors)] for order, priors in amplitudes]
        self._orders = np.array([order for order, _ in amplitudes])
        self._scales = np.ones(len(amplitudes), np.float32)
        self._axes = np.zeros((len(amplitudes), 2, _MOST_LEVELS), np.float32)
        for rate in np.flatnonzero(self._orders).tolist():
            order, priors = amplitudes[rate]
            bits = qam.label_bits(order // 2)[:, ::-1]
            levels = qam.points()[(1 << order) + bits @ 4 ** np.arange(order // 2)].real
            shaped = len(priors).bit_length() - 1
            shares = np.array(priors)[bits[:, 1 : 1 + shaped] @ 2 ** np.arange(shaped)[::-1]]
            self._scales[rate] = (2 * np.average(levels**2, weights=shares)) ** -0.5
            axis = levels * self._scales[rate], np.log(shares + _RAREST)
            self._axes[rate, :, : len(levels)] = axis

    def priors(self, bits_per_symbol: int, rate_index: int = 0) -> Array:
        order, shares = self._amplitudes[rate_index]
        if order != bits_per_symbol:
            return super().priors(bits_per_symbol)
        # The axes take the label's bits in turn, and each starts with its sign.
        bits = qam.label_bits(order)
        weights = 2 ** np.arange(len(shares).bit_length() - 1)[::-1]
        axes = (bits[:, 2 + axis :: 2][:, : len(weights)] @ weights for axis in (0, 1))
        both = np.prod([np.take(shares, labels) + _RAREST for labels in axes], axis=0)
        return np.asarray(both / both.sum())

    def turns(self, frame: Frame) -> Array:
        bits = np.asarray(frame.bits_per_symbol)
        if not len(frame.codewords):
            return np.ones(bits.shape, np.float32)[:, None]
        rates = np.asarray(frame.rate_index)[frame.layout[:, ROW]]
        if ((bits * np.isin(bits, self._orders) != self._orders[rates]) & (bits > 0)).any():
            raise FmgscError("with shaping, each code rate is for its own order only")
        return np.asarray(self._scales[rates][:, None])

    def row_demapper(self) -> tuple[Any, Array]:
        return _demap_rows, self._axes

    def get_config(self) -> dict[str, Any]:
        return {"amplitudes": self._amplitudes}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        return cls(**config)
