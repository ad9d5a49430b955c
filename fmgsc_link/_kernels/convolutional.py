"""Convolutional encoding, and Viterbi decoding with one codeword in each vector lane.

The shift register holds the current input in its top bit; a state is the register without it.
"""

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._kernels.jit import helper, inline, kernel
from fmgsc_link._kernels.simd import (
    LANES,
    Vector,
    get,
    load,
    move,
    pack,
    prefetch,
    put,
    select,
    splat,
    unpack,
)
from fmgsc_link._kernels.tiles import gather_rows

_IMPOSSIBLE = -1e30

# Two tuples, as long as the code has memory and generators. A tuple's length is part of its type,
# so the decoder is compiled for each size of code, with its loops unrolled.
_Sizes = tuple[tuple[int, ...], tuple[int, ...]]


@kernel
def encode(
    out: Array, bits: Array, rates: Array, words: Array, places: Array, memory: int, stride: int
) -> None:
    """Encode, terminate and puncture each row; `out` needs the slack of `jit.empty`.

    One look-up makes `stride` steps. `words[rate, leap % period, window]` holds the up to 16 bits
    that they send, given their inputs and the `memory` before, the oldest lowest.
    `places[rate, leap]` is where those go; one more entry gives the codeword's length.
    """
    size, width = bits.shape[1], out.shape[1]
    windows = 1 << (memory + stride)
    padded = np.zeros(size + 2 * memory + 2 * LANES, np.uint8)
    for row in range(len(bits)):
        move(padded, memory, bits, row * size, size)
        table, place, phase = words[rates[row]], places[rates[row]], 0
        for leap in range(len(place) - 1):
            window = pack(load(padded, leap * stride) > 0) & (windows - 1)
            put(out, row * width + get(place, leap), load(table, (phase + window) * LANES))
            phase = 0 if phase + windows == len(table) * windows else phase + windows
        out[row, place[-1] :] = 0


@inline
def _next_llr(tile: Array, sources: Array, at: int, coming: Array) -> Vector:
    prefetch(coming, at * LANES)
    return load(tile, get(sources, at) * LANES)


@inline
def _branch_metrics(
    branches: Array, tile: Array, sources: Array, step: int, generators: int, coming: Array
) -> None:
    """The sum of the step's LLRs for each pattern of coded bits; the first stays 0."""
    # LLVM leaves the loop below rolled, so the first three generators are written out.
    a = _next_llr(tile, sources, step * generators, coming)
    b = _next_llr(tile, sources, step * generators + 1, coming)
    both = a + b
    put(branches, LANES, a)
    put(branches, 2 * LANES, b)
    put(branches, 3 * LANES, both)
    if generators > 2:
        c = _next_llr(tile, sources, step * generators + 2, coming)
        put(branches, 4 * LANES, c)
        put(branches, 5 * LANES, a + c)
        put(branches, 6 * LANES, b + c)
        put(branches, 7 * LANES, both + c)
    for output in range(3, generators):
        llr = _next_llr(tile, sources, step * generators + output, coming)
        for known in range(0, LANES << output, LANES):
            put(branches, known + (LANES << output), load(branches, known) + llr)


@inline
def _survivor(a: Vector, b: Vector, chosen: Vector, flag: Vector) -> tuple[Vector, Vector]:
    return select(b > a, b, a), select(b > a, chosen | flag, chosen)


@helper
def _forward_4(
    tile: Array,
    sources: Array,
    outputs: Array,
    sizes: _Sizes,
    branches: Array,
    choices: Array,
    coming: Array,
) -> None:
    """`_forward` for four states, whose metrics stay in registers."""
    m0, one = splat(np.float32(0.0)), splat(np.int32(1))
    m1 = m2 = m3 = splat(np.float32(_IMPOSSIBLE))
    o0, o1, o2, o3 = outputs[0], outputs[1], outputs[2], outputs[3]
    o4, o5, o6, o7 = outputs[4], outputs[5], outputs[6], outputs[7]
    for step in range(len(sources)):
        _branch_metrics(branches, tile, sources, step, len(sizes[1]), coming)
        chosen = splat(np.int32(0))
        n0, chosen = _survivor(m0 + load(branches, o0), m1 + load(branches, o1), chosen, one)
        n2, chosen = _survivor(m0 + load(branches, o4), m1 + load(branches, o5), chosen, one * 2)
        n1, chosen = _survivor(m2 + load(branches, o2), m3 + load(branches, o3), chosen, one * 4)
        n3, chosen = _survivor(m2 + load(branches, o6), m3 + load(branches, o7), chosen, one * 8)
        put(choices, step * LANES, chosen)
        m0, m1, m2, m3 = n0, n1, n2, n3
        if step % 32 == 31:
            m0, m1, m2, m3 = m0 - m0, m1 - m0, m2 - m0, m3 - m0


@helper
def _forward(
    tile: Array,
    sources: Array,
    outputs: Array,
    sizes: _Sizes,
    metrics: Array,
    branches: Array,
    choices: Array,
    coming: Array,
) -> None:
    """Add, compare and select. Each word of `choices` holds the decisions of 16 butterflies."""
    states, generators = 1 << len(sizes[0]), len(sizes[1])
    half, words = states // 2, (states + 31) // 32
    old, new = 0, states * LANES
    for state in range(states):
        put(metrics, state * LANES, splat(np.float32(_IMPOSSIBLE if state else 0.0)))
    for step in range(len(sources)):
        _branch_metrics(branches, tile, sources, step, generators, coming)
        for word in range(words):
            chosen, flag = splat(np.int32(0)), splat(np.int32(1))
            for j in range(16 * word, min(16 * word + 16, half)):
                even = load(metrics, old + 2 * j * LANES)
                odd = load(metrics, old + (2 * j + 1) * LANES)
                for bit in range(2):
                    a = even + load(branches, get(outputs, bit * states + 2 * j))
                    b = odd + load(branches, get(outputs, bit * states + 2 * j + 1))
                    best, chosen = _survivor(a, b, chosen, flag)
                    put(metrics, new + (bit * half + j) * LANES, best)
                    flag = flag + flag
            put(choices, (step * words + word) * LANES, chosen)
        old, new = new, old
        if step % 32 == 31:  # Keep the metrics small, or float32 would lose their differences.
            base = load(metrics, old)
            for state in range(old, old + states * LANES, LANES):
                put(metrics, state, load(metrics, state) - base)


@helper
def _trace_back(choices: Array, steps: int, sizes: _Sizes, packed: Array) -> None:
    """Walk back from state 0. `packed[i, lane]` gets the inputs of 16 steps from 16 i on."""
    memory = len(sizes[0])
    half = 1 << (memory - 1)
    words = (half + 15) // 16
    state, bits = splat(np.int32(0)), splat(np.int32(0))
    for step in range(steps - 1, -1, -1):
        bit, j = state >> (memory - 1), state & (half - 1)
        chosen = load(choices, step * words * LANES)
        for word in range(1, words):
            chosen = select(j < 16 * word, chosen, load(choices, (step * words + word) * LANES))
        state = j + j + ((chosen >> ((j + j + bit) & 31)) & 1)
        bits = bits + bits + bit
        if step % 16 == 0:
            put(packed, step, bits)


@kernel
def viterbi(
    out: Array,
    llr: Array,
    rows: Array,
    leads: Array,
    sources: Array,
    outputs: Array,
    sizes: _Sizes,
    tile: Array,
    metrics: Array,
    branches: Array,
    choices: Array,
) -> None:
    """Decode the given rows, which share a code rate.

    `sources[step, output]` is the column of that coded bit, or the codeword's length if it was
    punctured. Columns count from `leads[row]` on, and wrap round. `outputs[register]` is 16 times
    the pattern of coded bits. The last four arguments are work space; the tile's column behind
    the codeword must be zero.
    """
    size, steps = out.shape[1], len(sources)
    length = len(tile) - 1
    offsets = np.empty(LANES, np.int64)
    packed = np.empty(steps + LANES, np.int32)
    put(branches, 0, splat(np.float32(0.0)))
    for first in range(0, len(rows), LANES):
        most = 0
        for lane in range(LANES):
            row = rows[min(first + lane, len(rows) - 1)]
            offsets[lane], most = row * llr.shape[1] + leads[row], max(most, leads[row])
        gather_rows(tile, llr, offsets, length - most)
        for lane in range(LANES):
            row = rows[min(first + lane, len(rows) - 1)]
            for column in range(length - most, length):
                tile[column, lane] = llr[row, (column + leads[row]) % length]
        coming = llr[rows[min(first + LANES, len(rows) - 1)]]
        if len(sizes[0]) == 2:
            _forward_4(tile, sources, outputs, sizes, branches, choices, coming)
        else:
            _forward(tile, sources, outputs, sizes, metrics, branches, choices, coming)
        _trace_back(choices, steps, sizes, packed)
        whole = size // 16 * 16
        for lane in range(min(LANES, len(rows) - first)):
            at = rows[first + lane] * size
            for step in range(0, whole, 16):
                put(out, at + step, unpack(get(packed, step + lane)))
            for step in range(whole, size):
                put(out, at + step, np.uint8(get(packed, whole + lane) >> (step - whole) & 1))
