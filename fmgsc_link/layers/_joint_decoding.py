"""The kernels of demapper, deinterleaver and decoder as one step, with no LLRs in memory.

The decoder works on tiles of 16 codewords. Where these are permuted alike, the demapper writes
straight into the tile, and the decoder reads it through the permutation.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fmgsc_link._allocation.allocation import Frame
from fmgsc_link._common import Array
from fmgsc_link._kernels import convolutional, demapping, framing, interleaving
from fmgsc_link._kernels.jit import empty
from fmgsc_link._kernels.simd import LANES
from fmgsc_link.layers._coding import ViterbiDecoder
from fmgsc_link.layers._interleaving import Deinterleaver
from fmgsc_link.layers._qam import QamDemapper

_design = lru_cache(maxsize=128)(interleaving.design)


def kinds_of_rows(frame: Frame, lengths: tuple[int, ...]) -> Iterator[tuple[int, int, Array]]:
    """The data rows by code rate and QAM order. Order 0 has the rows that fill no such tile."""
    rows, ends = interleaving.alike_rows(frame.codewords, np.array(lengths))
    for kind, (low, high) in enumerate(pairwise([0, *ends[:-1].tolist()])):
        if low < high:
            yield *divmod(kind, interleaving.KINDS), rows[low:high]


class JointDecoding(NamedTuple):
    """From equalised symbols to bits."""

    demapper: QamDemapper
    deinterleaver: Deinterleaver
    decoder: ViterbiDecoder

    def _kernel(self, symbols: Array, variance: Array, frame: Frame) -> Array:
        operands, table = self.demapper._operands(symbols, variance, frame), frame.codewords
        lengths, width = self.decoder.code.lengths, frame.extent.shape[1]
        self.deinterleaver._check((len(table), width), frame)
        decoded, (_, blocks, size) = self.decoder._new_output(frame.is_data), symbols.shape
        starts = (frame.draw * np.int64(blocks) + table[:, framing.BLOCK]) * 2 * size
        for rate, b, rows in kinds_of_rows(frame, lengths):
            length = lengths[rate]
            places = _design(length, b) if b else None
            with self.decoder._decoding(decoded, rows, rate, symbols, starts[rows], places) as tile:
                if b:
                    shape = LANES, length // b + 2 * LANES + 1
                    work = np.zeros(shape, np.uint64), np.ones(shape, np.float32)
                    demapping.demap_tile(tile, rows, table, *operands, b, *work)
                else:
                    llr, straight = empty((2, LANES, width), np.float32)
                    odd, lanes = table[rows], np.arange(len(rows)) % LANES
                    demapping.demap(llr, odd, *operands)
                    interleaving.deinterleave(straight, llr, odd)
                    convolutional.fill_tile(tile, lanes, straight, length)
        return decoded
