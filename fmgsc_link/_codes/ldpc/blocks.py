"""5G NR's code blocks in any redundancy version, by the circular buffer of TS 38.212, 5.4.2.1."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fmgsc_link._codes.ldpc.base_graphs import CORE_ROWS, Lifting, mother_graph
from fmgsc_link._codes.ldpc.decoding import (
    feed,
    message_limit,
    new_settings,
    new_state,
    require_finite,
)
from fmgsc_link._codes.ldpc.encoding import encode_rate
from fmgsc_link._codes.ldpc.graph import Rows
from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty

VERSIONS = (0, 2, 3, 1)  # In the order of the transmissions.
_STARTS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}  # Of each version, in lifting sizes.
_PUNCTURED = 2  # The first columns of the base graph are never sent.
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
    version = VERSIONS[transmission % len(VERSIONS)]
    columns = np.roll(np.arange(_PUNCTURED * z, size), -_STARTS[base][version] * z)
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
    size = len(graph.information)
    used = _columns(block, runs)
    filled = np.zeros((len(bits), size), np.uint8)
    filled[:, : block.bits] = bits
    words = empty((len(bits), used), np.uint8)
    equations = _first_rows(graph.equations, used - size)
    encode_rate(words, filled, np.arange(len(bits)), used, *equations, graph.information, 0)
    return np.concatenate([words[:, columns] for _, columns in runs], axis=1)


def decode_blocks(
    llrs: Sequence[Array], block: Block, iterations: int, soft_of: int | None = None
) -> Array:
    """`[blocks, block.bits]`, from the `[blocks, length]` LLRs of each transmission so far.

    With `soft_of`, it gives the decoder's LLRs of that transmission's coded bits instead.
    """
    graph = mother_graph(block.lifting)
    count = len(llrs[0])
    runs = [_runs(block, llr.shape[1], i) for i, llr in enumerate(llrs)]
    size = len(graph.information)
    used = _columns(block, [run for some in runs for run in some])
    total = empty((count + 1, used), np.float32)[:count]  # The decoder's vectors overhang.
    total[:] = 0
    total[:, block.bits : size] = -_KNOWN
    for llr, some in zip(llrs, runs, strict=True):
        for sent, columns in some:
            total[:, columns] += llr[:, sent]
    checks, decoded = _first_rows(graph.checks, used - size), empty((count, size), np.uint8)
    state = new_state(used, len(checks.columns), used)
    settings = new_settings(0, _limit(block.lifting), iterations, count)
    soft = np.zeros((0, 0) if soft_of is None else total.shape, np.float32)
    feed(decoded, soft, np.arange(count), total, *state, *checks, graph.information, settings)
    require_finite(settings)
    if soft_of is None:
        return decoded[:, : block.bits]
    return np.hstack([soft[:, columns] + total[:, columns] for _, columns in runs[soft_of]])


@lru_cache(maxsize=128)
def _limit(found: Lifting) -> int:
    return message_limit(mother_graph(found))
