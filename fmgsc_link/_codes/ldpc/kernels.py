"""The encoder and the decoder on arrays, one code rate after the other."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import TYPE_CHECKING, cast

import numpy as np

from fmgsc_link._codes.ldpc import interleaving
from fmgsc_link._codes.ldpc.decoding import (
    feed,
    message_limit,
    new_settings,
    new_state,
    require_finite,
)
from fmgsc_link._codes.ldpc.encoding import encode_rate
from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty
from fmgsc_link._compute.shortcuts import shortcut
from fmgsc_link._compute.simd import LANES, move
from fmgsc_link._compute.slicing import Chain, sliced
from fmgsc_link._link import framing
from fmgsc_link._link.constellation import Constellation, Qam
from fmgsc_link._link.frame import Frame, data_rows, rates_of
from fmgsc_link._modulation import demapping, searching

if TYPE_CHECKING:
    from fmgsc_link._codes.ldpc.code import LdpcCode


def encode(bits: Array, code: "LdpcCode", frame: Frame | None = None) -> Array:
    rates = rates_of(frame, code, len(bits))
    if code.repeats_bits:
        return cast(Array, code.redundancy(bits, _table_of(rates), 0))
    bits = code.outer_code(bits, rates, 0)
    coded = empty((len(bits), max(code.lengths)), np.uint8)
    for rate in np.unique(rates):
        graph = code.graph_at(rate)
        rows = np.flatnonzero(rates == rate)
        tables = *graph.equations, graph.information, graph.first_sent
        encode_rate(coded, bits, rows, code.lengths[rate], *tables)
    return coded


def _table_of(rates: Array) -> Array:
    table = np.zeros((len(rates), framing.CODEWORD_FIELDS), np.int32)
    table[:, framing.RATE] = rates
    return table


@sliced(rows="rows")
def _pick(out: Array, rows: Array, llr: Array) -> None:
    for i in range(len(rows)):
        move(out, i * out.shape[1], llr, rows[i] * llr.shape[1], out.shape[1])


def _decode(
    fill: Callable[[Array, Array], None],
    count: int,
    code: "LdpcCode",
    frame: Frame | None,
    soft: Array | None = None,
) -> Array:
    """`fill(llr, rows)` notes the kernels that put the LLRs of 16 of these rows into `llr`."""
    rates = np.where(data_rows(frame, count), rates_of(frame, code, count), -1)
    decoded = empty((count, code.codeword_bits), np.uint8)
    decoded[rates < 0] = 0
    soft = np.zeros((0, 0), np.float32) if soft is None else soft
    for rate in np.unique(rates[rates >= 0]):
        graph = code.graph_at(rate)
        rows = np.flatnonzero(rates == rate)
        length = code.lengths[rate]
        llr = empty((LANES, length), np.float32)
        state = new_state(graph.size, len(graph.checks.columns), length)
        settings = new_settings(graph.first_sent, _limit(code, rate), code.iterations, len(rows))
        with Chain() as chain:
            fill(llr, rows)
            feed(decoded, soft, rows, llr, *state, *graph.checks, graph.information, settings)
        chain.run_by_tiles(len(rows))
        require_finite(settings)
    return code.outer_code(decoded, rates.clip(0), 1)


@lru_cache(maxsize=256)
def _limit(code: "LdpcCode", rate: int) -> int:
    return message_limit(code.graph_at(rate))


def _decode_symbols(symbols: Array, variance: Array, frame: Frame, code: "LdpcCode") -> Array:
    return _decode_points(symbols, variance, frame, code, Qam())


def _decode_points(
    symbols: Array, variance: Array, frame: Frame, code: "LdpcCode", constellation: Constellation
) -> Array:
    demap_rows = searching.row_demapper(constellation, symbols, variance, frame)

    def fill(llr: Array, rows: Array) -> None:
        mixed = empty(llr.shape, np.float32)
        table = frame.codewords[rows]
        demap_rows(mixed, table)
        interleaving.permute_rows(llr, mixed, table, code.level_order, 1)

    return _decode(fill, len(frame.codewords), code, frame)


@shortcut(
    _decode_points,
    [searching.demap_sent, interleaving.deinterleave],
    "cross or shaped QAM, and a rate that repeats no bits",
    lambda code, constellation: not code.repeats_bits and bool(constellation.row_demapper()),
)
@shortcut(
    _decode_symbols,
    [demapping.demap, interleaving.deinterleave],
    "the built-in QAM, and a rate that repeats no bits",
    lambda code: not code.repeats_bits,
)
def decode(llr: Array, code: "LdpcCode", frame: Frame | None = None) -> Array:
    if code.repeats_bits:
        is_data = data_rows(frame, len(llr))
        decoded = np.zeros((len(llr), code.codeword_bits), np.uint8)
        table = _table_of(rates_of(frame, code, len(llr)))
        decoded[is_data] = code.combine([llr[is_data]], table[is_data])
        return decoded
    return _decode(partial(_pick_from, llr), len(llr), code, frame)


def _pick_from(llr: Array, out: Array, rows: Array) -> None:
    _pick(out, rows, llr)


def extrinsic(llr: Array, frame: Frame, code: "LdpcCode") -> Array:
    """What the checks add to the LLRs."""
    soft = empty(llr.shape, np.float32)
    soft[~frame.is_data] = 0
    _decode(partial(_pick_from, llr), len(llr), code, frame, soft)
    return soft
