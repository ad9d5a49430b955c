"""Exact max-log demapping by folding each axis, codeword by codeword.

Complex values travel as uint64. `spacings[b]` is half the distance between two levels.
"""

from typing import Any

import numpy as np

from fmgsc_link._common import MAX_BITS_PER_SYMBOL, Array
from fmgsc_link._compute.buffers import by_block, empty, plain
from fmgsc_link._compute.jit import allocating, helper, inline
from fmgsc_link._compute.shuffles import unzip_lanes, zip_lanes
from fmgsc_link._compute.simd import (
    LANES,
    SIGN,
    Vector,
    floor,
    get,
    load,
    magnitude,
    move,
    put,
    select,
    splat,
    view,
)
from fmgsc_link._compute.slicing import sliced
from fmgsc_link._compute.tiles import TILE_ROWS
from fmgsc_link._compute.transposition import transpose
from fmgsc_link._link import qam
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.framing import (
    BLOCK,
    DRAW,
    EDGES,
    LEAD,
    ORDER,
    RATE,
    RUN,
    SKIP,
    STRIDE,
    lowest_order,
)

# Columns behind a codeword that `demap_tile` may overwrite.
OVERHANG = 2 * MAX_BITS_PER_SYMBOL


# Room for the LLRs, of which the last 48 vectors are work space; the symbols' values, variances,
# number and order; and where the LLRs of 16 symbols in a row start.
Run = tuple[Array, Array, Array, int, int, Array]


@inline
def _fold(out: Array, at: int, x: Vector, half: Vector, weight: Vector) -> Vector:
    """Write the LLR of the sign among 2 × half levels. The folded axis holds the other bits."""
    distance = magnitude(x)
    inner = floor(distance * 0.5)
    inner = select(inner < half - 1.0, inner, half - 1.0)
    llr = view((inner + 1.0) * (inner - distance) * weight, np.uint32)
    put(out, at, llr ^ (view(x, np.uint32) & SIGN))
    return half - distance


@inline
def _fold_4(out: Array, at: int, x: Vector, weight: Vector) -> Vector:
    """`_fold` for four levels."""
    distance = magnitude(x)
    outer = distance * 2.0 - 2.0
    llr = view(select(outer > distance, outer, distance) * (0.0 - weight), np.uint32)
    put(out, at, llr ^ (view(x, np.uint32) & SIGN))
    return 2.0 - distance


@inline
def _put_levels(out: Array, at: int, x: Vector, y: Vector, weight: Vector, b: int) -> None:
    """Write a vector of LLRs for each of b bits. The axes have levels ±1, ±3, ..."""
    half = splat(np.float32(1 << (b >> 1)))
    if b & 1:
        x, y, at = y, _fold(out, at, x, half, weight), at + LANES
    for _ in range((b >> 1) - 2):
        half = half * 0.5
        x, y = _fold(out, at, x, half, weight), _fold(out, at + LANES, y, half, weight)
        at += 2 * LANES
    if b >= 4:
        x, y = _fold_4(out, at, x, weight), _fold_4(out, at + LANES, y, weight)
        at += 2 * LANES
    if b >= 2:
        put(out, at, x * (0.0 - weight))
        put(out, at + LANES, y * (0.0 - weight))


@helper
def _collect(
    out: Array, to: int, source: Array, at: int, apart: int, members: Array, first: int, count: int
) -> None:
    """Copy `count` values of a run, from its member `first` on. Blocks lie `apart` from `at` on."""
    if len(members) == apart:
        move(out, to, source, at + first, count)
        return
    end = to + count
    while to < end:
        taken = min(len(members) - first, end - to)
        for j in range(taken):
            put(out, to + j, get(source, at + get(members, first + j)))
        to, at, first = to + taken, at + apart, 0


@helper
def _collect_variances(
    out: Array, to: int, variance: Array, block: int, members: Array, first: int, count: int
) -> None:
    """Like `_collect`, from a draw's `[blocks, N]` variances, or from one block that repeats."""
    each = len(variance) > 1
    done = count if each else min(len(members), count)
    size = variance.shape[1] * each
    _collect(out, to, variance, block * size, size, members, first, done)
    while done < count:
        move(out, to + done, out, to, min(done, count - done))
        done *= 2


@helper
def _collect_run(
    values: Array,
    variances: Array,
    symbols: Array,
    variance: Array,
    layout: Array,
    place: tuple[int, int, int, int, int, int],
) -> tuple[int, int, int]:
    """Copy a codeword's symbols of order b, and their variances, into contiguous buffers.

    They hold so many `bits`, from `skip` bits into a block on.
    Returns their number, the bits of the first that come before, and where the next run starts.
    """
    draw, run, block, skip, bits, b = place
    _, blocks, size = symbols.shape
    end = run + layout[draw, STRIDE, layout[draw, ORDER, run]] // b
    members = layout[draw, ORDER, run:end]
    first, skip = divmod(skip, b)
    count = (skip + bits + b - 1) // b
    _collect(values, 0, symbols, (draw * blocks + block) * size, size, members, first, count)
    _collect_variances(variances, 0, variance[draw], block, members, first, count)
    return count, skip, end


@helper
def demap_span(run: Run, spacings: Array, _: int) -> None:
    """Demap a run of QAM symbols."""
    out, values, variances, count, b, rows = run
    work = len(out) - LANES * LANES
    spacing = spacings[b]
    for first in range(0, count, LANES):
        x, y = unzip_lanes(load(values, 2 * first), load(values, 2 * first + LANES))
        weight, to = 4 * spacing**2 / load(variances, first), first * b
        _put_levels(out, work if b > 1 else to, x * (1 / spacing), y * (1 / spacing), weight, b)
        if b == 2:
            low, high = zip_lanes(load(out, work), load(out, work + LANES))
            put(out, to, low)
            put(out, to + LANES, high)
        elif b == 4:
            real = zip_lanes(load(out, work), load(out, work + 2 * LANES))
            imaginary = zip_lanes(load(out, work + LANES), load(out, work + 3 * LANES))
            for part in range(2):
                low, high = zip_lanes(real[part], imaginary[part])
                put(out, to + 2 * part * LANES, low)
                put(out, to + (2 * part + 1) * LANES, high)
        elif b > 1:
            transpose(out, to, rows, out, work, TILE_ROWS)


@allocating
def demap_each_run(
    span: Any,
    table: Any,
    out: Array,
    codewords: Array,
    symbols: Array,
    variance: Array,
    layout: Array,
) -> None:
    """`demap_rows`, with the helper `span` for each run of symbols of one order.

    That takes a `Run`, the constellation's `table`, and the codeword's place in the code's rates.
    """
    width = out.shape[1]
    values = np.zeros(width + 2 * LANES, np.uint64)
    variances = np.ones(width + 2 * LANES, np.float32)
    llr = np.zeros(width + 5 * LANES * LANES, np.float32)
    rows = np.empty(LANES, np.int64)
    floats = values.view(np.float32)
    for row in range(len(codewords)):
        draw = codewords[row, DRAW]
        run = int(codewords[row, RUN])
        block, skip = int(codewords[row, BLOCK]), int(codewords[row, SKIP])
        for b in range(1, MAX_BITS_PER_SYMBOL + 1):
            done = codewords[row, EDGES + b - 1]
            bits = codewords[row, EDGES + b] - done
            if bits:
                place = draw, run, block, skip, bits, b
                count, skip, end = _collect_run(values, variances, symbols, variance, layout, place)
                for lane in range(LANES):
                    rows[lane] = lane * b
                span((llr, floats, variances, count, b, rows), table, codewords[row, RATE])
                move(out, row * width + done, llr, skip, bits)
                run = end
                block = 0
                skip = 0
        out[row, codewords[row, EDGES + MAX_BITS_PER_SYMBOL] :] = 0


@sliced(rows="codewords")
def demap_rows(
    out: Array, codewords: Array, symbols: Array, variance: Array, layout: Array, spacings: Array
) -> None:
    """Write the LLRs of any rows of the codeword table into the first rows of `out`."""
    demap_each_run(demap_span, spacings, out, codewords, symbols, variance, layout)


@helper
def _is_even(variance: Array, members: Array) -> bool:
    """Whether all members have one variance, as those of a group do."""
    first = get(variance, get(members, 0))
    for j in range(1, len(members)):  # noqa: SIM110 (Numba has no generators)
        if get(variance, get(members, j)) != first:
            return False
    return True


@sliced(rows="rows")
def demap_tile(
    tile: Array,
    rows: Array,
    codewords: Array,
    symbols: Array,
    variance: Array,
    layout: Array,
    spacings: Array,
    values: Array,
    variances: Array,
) -> None:
    """The LLRs of 16 codewords of one length on symbols of one order, one codeword in each lane.

    Columns count from a codeword's first symbol boundary, and wrap round. `values` and `variances`
    are work space, with a row for each lane and 32 columns more than a codeword has symbols.
    """
    _, blocks, size = symbols.shape
    pitch = values.shape[1]
    b = lowest_order(codewords, rows[0])
    length = codewords[rows[0], EDGES + b]
    whole = (length + b - 1) // b
    even = variance.shape[1] == 1
    known = -1
    for turn in range(2):  # Only if the first turn finds a run uneven does a second one follow.
        for lane in range(LANES):
            row = rows[lane]
            draw, run = codewords[row, DRAW], codewords[row, RUN]
            end = run + layout[draw, STRIDE, layout[draw, ORDER, run]] // b
            members = layout[draw, ORDER, run:end]
            first, skip = divmod(codewords[row, SKIP], b)
            # Place 0 is for a symbol that the codeword shares with the one before.
            to, count = lane * pitch + (skip == 0), (skip + length + b - 1) // b
            if turn:
                block = codewords[row, BLOCK]
                _collect_variances(variances, to, variance[draw], block, members, first, count)
                continue
            at = (draw * blocks + codewords[row, BLOCK]) * size
            _collect(values, to, symbols, at, size, members, first, count)
            even = even and (known == draw * size + run or _is_even(variance[draw], members))
            known = draw * size + run
            variances[lane, -1] = variance[draw, 0, members[0]]
        if even:
            break
    floats = values.view(np.float32)
    work = np.empty(3 * LANES * LANES, np.float32)
    starts = np.empty((2, LANES), np.int64)
    for lane in range(LANES):
        starts[0, lane], starts[1, lane] = 2 * lane * pitch, lane * pitch
        work[lane] = variances[lane, -1]
    scale, inverse = 4 * spacings[b] ** 2, 1 / spacings[b]
    weight = scale / load(work, 0)
    for first in range(0, whole + 1, LANES):
        for half in range(2):
            transpose(work, half * LANES**2, TILE_ROWS, floats, 2 * first + half * LANES, starts[0])
        if not even:
            transpose(work, 2 * LANES**2, TILE_ROWS, variances, first, starts[1])
        for i in range(min(LANES, whole + 1 - first)):
            if not even:
                weight = scale / load(work, (2 * LANES + i) * LANES)
            x, y = load(work, 2 * i * LANES) * inverse, load(work, (2 * i + 1) * LANES) * inverse
            _put_levels(tile, (first + i - 1 if first + i else whole) * b * LANES, x, y, weight, b)
    for lane in range(LANES):
        for back in range(1, codewords[rows[lane], LEAD] + 1):
            tile[length - back, lane] = tile[(whole + 1) * b - back, lane]


def operands(symbols: Array, variance: Array, frame: Frame) -> tuple[Array, ...]:
    """The last arguments of `demap_rows`, which `demap_tile` takes too."""
    return (
        symbols.view(np.uint64),
        plain(by_block(variance), None),
        frame.layout,
        qam.spacings(),
    )


def demap(symbols: Array, variance: Array, frame: Frame) -> Array:
    llr = empty((len(frame.codewords), frame.extent.shape[1]), np.float32)
    demap_rows(llr, frame.codewords, *operands(symbols, variance, frame))
    return llr
