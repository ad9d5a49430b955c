"""The encoder and the decoder on arrays.

The decoder works on tiles of 16 codewords. Where these are permuted alike and nothing else needs
the LLRs, the demapper writes straight into the tile, and the decoder reads it through the
permutation.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache, partial
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from fmgsc_link._codes.convolutional.trellis_kernels import (
    branch_places,
    check_finite,
    encode_rows,
    fill_tile,
    viterbi,
)
from fmgsc_link._codes.interleaver import kernels as interleaving
from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.buffers import empty, plain
from fmgsc_link._compute.shortcuts import shortcut
from fmgsc_link._compute.simd import LANES
from fmgsc_link._compute.slicing import Chain, chained
from fmgsc_link._link import framing
from fmgsc_link._link.code import NOT_FINITE
from fmgsc_link._link.frame import Frame, data_rows, rates_of
from fmgsc_link._modulation import demapping
from fmgsc_link._modulation.demapping import OVERHANG

if TYPE_CHECKING:
    from fmgsc_link._codes.convolutional.code import ConvolutionalCode


@lru_cache(maxsize=64)
def _encoder_tables(code: "ConvolutionalCode") -> tuple[Array, Array, int, int]:
    memory, outputs, patterns, _, columns = code.trellis
    stride = min(LANES // len(code.generators), 5)
    period = math.lcm(*map(len, patterns), stride) // stride
    windows = np.arange(1 << (memory + stride))
    registers = windows[:, None] >> np.arange(stride) & (len(outputs) - 1)
    table = np.zeros((len(patterns), period, len(windows), LANES), np.uint8)
    for words, pattern in zip(table, patterns, strict=True):
        for leap, word in enumerate(words):
            kept = pattern[(leap * stride + np.arange(stride)) % len(pattern)]
            word[:, : kept.sum()] = outputs[registers][:, kept]
    return table, plain(np.c_[columns[:, ::stride, 0], code.lengths], np.int32), memory, stride


@chained
def encode(bits: Array, code: "ConvolutionalCode", frame: Frame | None = None) -> Array:
    coded = empty((len(bits), max(code.lengths)), np.uint8)
    encode_rows(coded, bits, rates_of(frame, code, len(bits)), *_encoder_tables(code))
    return coded


@lru_cache(maxsize=1024)
def _tile_columns(code: "ConvolutionalCode", rate: int, b: int) -> Array:
    """Where a tile holds each step's bits, if interleaved for b bits a symbol; 0 for in order."""
    trellis, length = code.trellis, code.lengths[rate]
    columns = np.arange(length + OVERHANG + 1, dtype=np.int32)
    if b:
        columns[:length] = interleaving.design(length, b)
    return np.asarray(columns[np.where(trellis.sent[rate], trellis.columns[rate], -1)])


@contextmanager
def _decoding(
    code: "ConvolutionalCode",
    rate: int,
    decoded: Array,
    rows: Array,
    orders: Mapping[int, int],
    source: Array,
    starts: Array,
) -> Iterator[Array]:
    """Decode rows of one rate, 16 at a time, from the tile that the block's kernels fill.

    `orders` counts the rows, in turn, that are still interleaved for each number of bits a symbol.
    The kernels read `source` from about `starts` on, counted in floats, which is fetched ahead.
    """
    trellis, length = code.trellis, code.lengths[rate]
    states = 1 << trellis.memory
    _, steps, generators = trellis.sent.shape
    tables = np.array([_tile_columns(code, rate, b) for b in orders])
    kinds = np.arange(len(orders)).repeat(list(orders.values()))
    patterns = branch_places(trellis.outputs)
    tile = empty((length + OVERHANG + 1, LANES), np.float32)
    finite = np.ones(1, bool)
    tile[-1] = 0
    work = empty(((2 * states + 2**generators) * LANES,), np.float32)
    choices = empty((steps * -(-states // 32) * LANES,), np.int32)
    sizes = (0,) * trellis.memory, (0,) * generators
    ahead = source.reshape(-1).view(np.float32), np.append(starts[LANES:], starts[:LANES])
    with Chain() as chain:
        yield tile
        check_finite(finite, tile, length)
        viterbi(decoded, rows, kinds, tile, tables, patterns, *sizes, work, choices, *ahead)
    if len(rows):
        chain.run_by_tiles(len(rows))
    if not finite[0]:
        raise FmgscError(f"ViterbiDecoder: {NOT_FINITE}")


def _new_output(wanted: Array, code: "ConvolutionalCode") -> Array:
    decoded = empty((len(wanted), code.codeword_bits), np.uint8)
    decoded[~wanted] = 0
    return decoded


def _decode_symbols(
    symbols: Array, variance: Array, frame: Frame, code: "ConvolutionalCode"
) -> Array:
    table = frame.codewords
    _, blocks, size = symbols.shape
    width = max(code.lengths)
    if frame.extent.shape[1] != width:
        raise FmgscError(f"the frame was made for another code than {code!r}")
    rates_of(frame, code, len(table))
    decoded = _new_output(frame.is_data, code)
    operands = demapping.operands(symbols, variance, frame)
    starts = (frame.draw * np.int64(blocks) + table[:, framing.BLOCK]) * 2 * size
    ordered, ends = interleaving.alike_rows(table, np.array(code.lengths))
    bounds = [0, *ends.tolist()]
    for rate, length in enumerate(code.lengths):
        own = bounds[rate * interleaving.ROW_KINDS :][: interleaving.ROW_KINDS + 1]
        counts = {b: high - low for b, (low, high) in enumerate(pairwise(own)) if low < high}
        decoding = partial(_decoding, code, rate, decoded)
        if counts.pop(0, 0):
            rows = ordered[own[0] : own[1]]
            llr, straight = empty((2, LANES, width), np.float32)
            odd, lanes = table[rows], np.arange(len(rows)) % LANES
            with decoding(rows, {0: len(rows)}, symbols, starts[rows]) as tile:
                demapping.demap_rows(llr, odd, *operands)
                interleaving.deinterleave_rows(straight, llr, odd)
                fill_tile(tile, lanes, straight, length)
        if counts:
            rows = ordered[own[1] : own[-1]]
            shape = (LANES, length // min(counts) + 2 * LANES + 1)
            work = np.zeros(shape, np.uint64), np.ones(shape, np.float32)
            with decoding(rows, counts, symbols, starts[rows]) as tile:
                demapping.demap_tile(tile, rows, table, *operands, *work)
    return decoded


@shortcut(
    _decode_symbols,
    [demapping.demap, interleaving.deinterleave],
    "the built-in QAM and the designed interleaver",
    pattern="designed",
)
def decode(llr: Array, code: "ConvolutionalCode", frame: Frame | None = None) -> Array:
    rates = rates_of(frame, code, len(llr))
    wanted = data_rows(frame, len(llr))
    decoded = _new_output(wanted, code)
    for rate, length in enumerate(code.lengths):
        rows = np.flatnonzero(wanted & (rates == rate))
        with _decoding(code, rate, decoded, rows, {0: len(rows)}, llr, rows * llr.shape[1]) as tile:
            fill_tile(tile, rows, llr, length)
    return decoded
