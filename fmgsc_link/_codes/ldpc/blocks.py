"""5G NR's code blocks in any redundancy version, by the circular buffer of TS 38.212, 5.4.2.1."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fmgsc_link._codes.ldpc.decoding import feed, message_limit
from fmgsc_link._codes.ldpc.encoding import encode_rate
from fmgsc_link._codes.ldpc.graph import Rows
from fmgsc_link._codes.ldpc.nr import CORE_ROWS, Lifting, mother_graph
from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.buffers import empty
from fmgsc_link._compute.simd import LANES
from fmgsc_link._link.code import NOT_FINITE

VERSIONS = (0, 2, 3, 1)  # In the order of the transmissions.
_STARTS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}  # Of each version, in lifting sizes.
_KNOWN = 1e3  # The LLR of a filler bit.


class Block(NamedTuple):
    """A code block of so many `bits`. Fillers of 0 stand behind them."""

    lifting: Lifting
    bits: int


@lru_cache(maxsize=1024)
def _runs(block: Block, length: int, transmission: int) -> list[tuple[slice, slice]]:
    """Stretches of the bits that are sent, and the matrix's columns that each one has."""
    base, width, z, _ = block.lifting
    size = (width + block.lifting.rows) * z
    columns = np.roll(np.arange(2 * z, size), -_STARTS[base][VERSIONS[transmission % 4]] * z)
    columns = np.resize(columns[(columns < block.bits) | (columns >= width * z)], length)
    ends = [0, *(np.flatnonzero(np.diff(columns) != 1) + 1).tolist(), length]
    pairs = pairwise(ends)
    return [
        (slice(a, b), slice(int(columns[a]), int(columns[a]) + b - a)) for a, b in pairs if b > a
    ]


def _first_rows(rows: Rows, count: int) -> Rows:
    return Rows(rows.starts[: count + 1], rows.columns[: rows.starts[count]])


def _columns(block: Block, runs: Sequence[tuple[slice, slice]]) -> int:
    """How many columns reach to the last one that is sent. Each later check adds one."""
    _, width, z, _ = block.lifting
    return max([(width + CORE_ROWS) * z, *(columns.stop for _, columns in runs)])


def encode_blocks(bits: Array, block: Block, length: int, transmission: int) -> Array:
    """`[blocks, length]` coded bits for `[blocks, block.bits]`."""
    graph, runs = mother_graph(block.lifting), _runs(block, length, transmission)
    size, used = len(graph.information), _columns(block, runs)
    filled = np.zeros((len(bits), size), np.uint8)
    filled[:, : block.bits] = bits
    words = empty((len(bits), used), np.uint8)
    equations = _first_rows(graph.equations, used - size)
    encode_rate(words, filled, np.arange(len(bits)), used, *equations, graph.information, 0)
    return np.concatenate([words[:, columns] for _, columns in runs], axis=1)


def decode_blocks(llrs: Sequence[Array], block: Block, iterations: int) -> Array:
    """`[blocks, block.bits]`, from the `[blocks, length]` LLRs of each transmission so far."""
    graph, count = mother_graph(block.lifting), len(llrs[0])
    runs = [_runs(block, llr.shape[1], i) for i, llr in enumerate(llrs)]
    size, used = len(graph.information), _columns(block, [run for some in runs for run in some])
    total = empty((count + 1, used), np.float32)[:count]  # The decoder's vectors overhang.
    total[:] = 0
    total[:, block.bits : size] = -_KNOWN
    for llr, some in zip(llrs, runs, strict=True):
        for sent, columns in some:
            total[:, columns] += llr[:, sent]
    checks, decoded = _first_rows(graph.checks, used - size), empty((count, size), np.uint8)
    state = (
        np.full((2, LANES), -1),
        empty((used, LANES), np.int16),
        empty((len(checks.columns) + used, LANES), np.int16),
        empty((LANES, used + LANES), np.int16),
    )
    settings = np.array([0, _limit(block.lifting), iterations, count, 0])
    soft = np.zeros((0, 0), np.float32)
    feed(decoded, soft, np.arange(count), total, *state, *checks, graph.information, settings)
    if settings[-1]:
        raise FmgscError(f"LdpcDecoder: {NOT_FINITE}")
    return decoded[:, : block.bits]


@lru_cache(maxsize=128)
def _limit(found: Lifting) -> int:
    return message_limit(mother_graph(found))
