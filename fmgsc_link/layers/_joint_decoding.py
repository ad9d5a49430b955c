"""The kernels of demapper, deinterleaver and decoder as one step, with no LLRs in memory.

The decoder works on tiles of 16 codewords. Where these are permuted alike, the demapper writes
straight into the tile, and the decoder reads it through the permutation.
"""

from collections.abc import Mapping
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np

from fmgsc_link._allocation.allocation import Frame
from fmgsc_link._common import Array
from fmgsc_link._kernels import convolutional, demapping, framing, interleaving
from fmgsc_link._kernels.jit import empty
from fmgsc_link._kernels.simd import LANES
from fmgsc_link.layers._coding import ViterbiDecoder
from fmgsc_link.layers._interleaving import Deinterleaver
from fmgsc_link.layers._qam import QamDemapper


class JointDecoding:
    """From equalised symbols to bits."""

    def __init__(
        self, demapper: QamDemapper, deinterleaver: Deinterleaver, decoder: ViterbiDecoder
    ) -> None:
        self._demapper, self._decoder = demapper, decoder
        self._lengths = decoder.code.lengths
        self._columns = cache(self._new_columns)

    def _new_columns(self, rate: int, b: int) -> Array:
        return self._decoder._tile_columns(rate, interleaving.design(self._lengths[rate], b))

    def _check(self, arguments: Mapping[str, Any]) -> None:
        self._demapper._check(arguments)
        frame = arguments["frame"]
        llr = np.broadcast_to(0, (len(frame.codewords), frame.extent.shape[1]))
        self._decoder._check({"llr": llr, "frame": frame})

    def _kernel(self, symbols: Array, variance: Array, frame: Frame) -> Array:
        operands, table = self._demapper._operands(symbols, variance, frame), frame.codewords
        (_, blocks, size), width = symbols.shape, frame.extent.shape[1]
        self._decoder._rates(len(table), frame)
        decoded = self._decoder._new_output(frame.is_data)
        starts = (frame.draw * np.int64(blocks) + table[:, framing.BLOCK]) * 2 * size
        ordered, ends = interleaving.alike_rows(table, np.array(self._lengths))
        bounds = [0, *ends.tolist()]
        for rate, length in enumerate(self._lengths):
            own = bounds[rate * interleaving.KINDS :][: interleaving.KINDS + 1]
            counts = {b: high - low for b, (low, high) in enumerate(pairwise(own)) if low < high}
            decoding = partial(self._decoder._decoding, decoded, rate=rate, source=symbols)
            if counts.pop(0, 0):
                rows = ordered[own[0] : own[1]]
                llr, straight = empty((2, LANES, width), np.float32)
                odd, lanes = table[rows], np.arange(len(rows)) % LANES
                with decoding(rows, starts=starts[rows]) as tile:
                    demapping.demap(llr, odd, *operands)
                    interleaving.deinterleave(straight, llr, odd)
                    convolutional.fill_tile(tile, lanes, straight, length)
            if counts:
                rows, shape = (
                    ordered[own[1] : own[-1]],
                    (LANES, length // min(counts) + 2 * LANES + 1),
                )
                tables = np.array([self._columns(rate, b) for b in counts])
                kinds = np.arange(len(counts)).repeat(list(counts.values()))
                work = np.zeros(shape, np.uint64), np.ones(shape, np.float32)
                with decoding(rows, starts=starts[rows], tables=tables, kinds=kinds) as tile:
                    demapping.demap_tile(tile, rows, table, *operands, *work)
        return decoded
