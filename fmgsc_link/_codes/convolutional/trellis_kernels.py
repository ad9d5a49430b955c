"""Convolutional encoding, and Viterbi decoding with one codeword in each vector lane.

The shift register holds the current input in its top bit; a state is the register without it.

A state's metric is M(s) = max over s' of M(s') + Σ c L, with the coded bits c of the branch from s'
and their LLRs L. See Forney, "The Viterbi algorithm", Proc. IEEE, 1973.
"""

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.jit import helper, inline
from fmgsc_link._compute.simd import (
    LANES,
    Vector,
    get,
    load,
    move,
    pack,
    put,
    select,
    splat,
    unpack,
    view,
)
from fmgsc_link._compute.slicing import sliced
from fmgsc_link._compute.tiles import fetch, gather_rows

_IMPOSSIBLE = -1e30

# A tuple as long as the code's memory, or as its generators. A tuple's length is part of its type,
# so the decoder is compiled for each size of code, with its loops unrolled.
Size = tuple[int, ...]


def branch_places(outputs: Array) -> Array:
    """For the coded bits `[register, generator]`, where `branch_metrics` puts each one's metric."""
    return np.asarray(outputs @ (LANES << np.arange(outputs.shape[1])), np.int32)


@sliced(rows="out bits rates")
def encode_rows(
    out: Array, bits: Array, rates: Array, words: Array, places: Array, memory: int, stride: int
) -> None:
    """Encode, terminate and puncture each row; `out` needs the slack of `buffers.empty`.

    One look-up makes `stride` steps. `words[rate, leap % period, window]` holds the up to 16 bits
    that they send, given their inputs and the `memory` before, the oldest lowest.
    `places[rate, leap]` is where those go; one more entry gives the codeword's length.
    """
    size = bits.shape[1]
    width = out.shape[1]
    windows = 1 << (memory + stride)
    padded = np.zeros(size + 2 * memory + 2 * LANES, np.uint8)
    for row in range(len(bits)):
        move(padded, memory, bits, row * size, size)
        table = words[rates[row]]
        place = places[rates[row]]
        phase = 0
        if len(table) == 1:  # With one phase, every leap sends as many bits.
            target = out[row]
            sent = place[1]
            for leap in range(len(place) - 1):
                window = pack(load(padded, leap * stride) > 0) & (windows - 1)
                put(target, leap * sent, load(table, window * LANES))
        else:
            for leap in range(len(place) - 1):
                window = pack(load(padded, leap * stride) > 0) & (windows - 1)
                put(out, row * width + get(place, leap), load(table, (phase + window) * LANES))
                phase = 0 if phase + windows == len(table) * windows else phase + windows
        out[row, place[-1] :] = 0


@inline
def _llr(tile: Array, sources: Array, at: int) -> Vector:
    return load(tile, get(sources, at) * LANES)


@inline
def _ahead(starts: Array, step: int) -> int:
    """Where the next tile's input is fetched from: the lanes take turns of 32 steps."""
    lane = min(step >> 5 & 15, len(starts) - 1)
    turn = step >> 9
    return int(get(starts, lane)) + (32 * turn + (step & 31)) * 3 * LANES


@inline
def branch_metrics(branches: Array, tile: Array, sources: Array, step: int, count: int) -> None:
    """The sum of the step's LLRs for each pattern of coded bits; the first stays 0."""
    # LLVM leaves the loop below rolled, so the first three generators are written out.
    a, b = _llr(tile, sources, step * count), _llr(tile, sources, step * count + 1)
    both = a + b
    put(branches, LANES, a)
    put(branches, 2 * LANES, b)
    put(branches, 3 * LANES, both)
    if count > 2:
        c = _llr(tile, sources, step * count + 2)
        put(branches, 4 * LANES, c)
        put(branches, 5 * LANES, a + c)
        put(branches, 6 * LANES, b + c)
        put(branches, 7 * LANES, both + c)
    for output in range(3, count):
        llr = _llr(tile, sources, step * count + output)
        for known in range(0, LANES << output, LANES):
            put(branches, known + (LANES << output), load(branches, known) + llr)


@inline
def _survivor(a: Vector, b: Vector, chosen: Vector, flag: Vector) -> tuple[Vector, Vector]:
    return select(b > a, b, a), select(b > a, chosen | flag, chosen)


@helper
def _forward_4(
    tile: Array,
    sources: Array,
    middle: int,
    generators: Size,
    choices: Array,
    coming: Array,
    starts: Array,
) -> None:
    """`_forward` for two or three generators that are 7 where `middle` has a bit, and else 5.

    Such a code has only four patterns of coded bits, so all metrics stay in registers.
    """
    m0, one = splat(np.float32(0.0)), splat(np.int32(1))
    m1 = m2 = m3 = splat(np.float32(_IMPOSSIBLE))
    count = len(generators)
    u = splat(np.float32(middle & 1))
    v = splat(np.float32(middle >> 1 & 1))
    w = splat(np.float32(middle >> 2))
    for first in range(0, len(sources), 32):
        ahead = _ahead(starts, first)
        for step in range(first, min(first + 32, len(sources))):
            fetch(coming, ahead + (step - first) * 3 * LANES, 3 * LANES)
            a, b = _llr(tile, sources, step * count), _llr(tile, sources, step * count + 1)
            every, sevens, fives = a + b, a * u + b * v, a * (1.0 - u) + b * (1.0 - v)
            if count > 2:
                c = _llr(tile, sources, step * count + 2)
                every, sevens, fives = every + c, sevens + c * w, fives + c * (1.0 - w)
            n0, chosen = _survivor(m0, m1 + every, splat(np.int32(0)), one)
            n1, chosen = _survivor(m2 + sevens, m3 + fives, chosen, one * 2)
            n2, chosen = _survivor(m0 + every, m1, chosen, one * 4)
            n3, chosen = _survivor(m2 + fives, m3 + sevens, chosen, one * 8)
            put(choices, step * LANES, chosen)
            m0, m1, m2, m3 = n0, n1, n2, n3
        m0, m1, m2, m3 = m0 - m0, m1 - m0, m2 - m0, m3 - m0


@helper
def _forward(
    tile: Array,
    sources: Array,
    outputs: Array,
    memory: Size,
    generators: Size,
    work: Array,
    choices: Array,
    coming: Array,
    starts: Array,
) -> None:
    """Add, compare and select. Each word of `choices` holds the decisions of 16 butterflies.

    Those for an input of 0 come first, so with up to 32 states, bit s is that of state s.
    """
    states = 1 << len(memory)
    half, words = states // 2, (states + 31) // 32
    old, new = 0, states * LANES
    metrics, branches = work, work[2 * new :]
    put(branches, 0, splat(np.float32(0.0)))
    for state in range(states):
        put(metrics, state * LANES, splat(np.float32(_IMPOSSIBLE if state else 0.0)))
    for step in range(len(sources)):
        fetch(coming, _ahead(starts, step), 3 * LANES)
        branch_metrics(branches, tile, sources, step, len(generators))
        for word in range(words):
            chosen, flag = splat(np.int32(0)), splat(np.int32(1))
            for j in range(16 * word, min(16 * word + 16, half)):
                even = load(metrics, old + 2 * j * LANES)
                odd = load(metrics, old + (2 * j + 1) * LANES)
                for bit in range(2):
                    a = even + load(branches, get(outputs, bit * states + 2 * j))
                    b = odd + load(branches, get(outputs, bit * states + 2 * j + 1))
                    best, chosen = _survivor(a, b, chosen, flag << bit * min(half, 16))
                    put(metrics, new + (bit * half + j) * LANES, best)
                flag = flag + flag
            put(choices, (step * words + word) * LANES, chosen)
        old, new = new, old
        if step % 32 == 31:  # Keep the metrics small, or float32 would lose their differences.
            base = load(metrics, old)
            for state in range(old, old + states * LANES, LANES):
                put(metrics, state, load(metrics, state) - base)


@helper
def _trace_back(choices: Array, steps: int, delays: Size, packed: Array) -> None:
    """Walk back from state 0. `packed[i, lane]` gets the inputs of 16 steps from 16 i on."""
    memory = len(delays)
    half = 1 << (memory - 1)
    words = (half + 15) // 16
    state, bits = splat(np.int32(0)), splat(np.int32(0))
    for step in range(steps - 1, -1, -1):
        bit, j = state >> (memory - 1), state & (half - 1)
        chosen = load(choices, step * words * LANES)
        for word in range(1, words):
            chosen = select(j < 16 * word, chosen, load(choices, (step * words + word) * LANES))
        place = state if words == 1 else (bit << 4) | (j & 15)
        state = (j + j) | ((chosen >> place) & 1)
        bits = bits + bits + bit
        if step % 16 == 0:
            put(packed, step, bits)


@sliced(rows="rows")
def fill_tile(tile: Array, rows: Array, llr: Array, length: int) -> None:
    """Put up to 16 rows side by side."""
    offsets = np.empty(LANES, np.int64)
    for lane in range(LANES):
        offsets[lane] = rows[min(lane, len(rows) - 1)] * llr.shape[1]
    gather_rows(tile, llr, offsets, length)


@sliced()
def check_finite(finite: Array, tile: Array, length: int) -> None:
    """Clear `finite[0]` if the tile holds an infinity or NaN."""
    exponents = splat(np.int32(0))
    for at in range(0, length * LANES, LANES):  # Only a full exponent carries into the sign.
        exponents = exponents | ((view(load(tile, at), np.int32) & 0x7F800000) + 0x800000)
    if pack(exponents < 0):
        finite[0] = False


@sliced(rows="rows kinds starts")
def viterbi(
    out: Array,
    rows: Array,
    kinds: Array,
    tile: Array,
    tables: Array,
    outputs: Array,
    memory: Size,
    generators: Size,
    work: Array,
    choices: Array,
    coming: Array,
    starts: Array,
) -> None:
    """Decode the codewords in a tile's lanes into up to 16 rows of `out`.

    The rows are of one kind. `tables[kind, step, output]` is the tile's column for that coded bit;
    one of zeros if it was punctured. `outputs[register]` is 16 times the pattern of coded bits.
    `work` and `choices` are work space. The next tile is made from `coming`, from `starts` on.
    """
    size = out.shape[1]
    steps = tables.shape[1]
    sources = tables[kinds[0]]
    packed = np.empty(steps + LANES, np.int32)
    every = ((1 << len(generators)) - 1) * LANES
    if len(memory) == 2 and len(generators) < 4 and outputs[1] == outputs[4] == every:
        _forward_4(tile, sources, outputs[2] // LANES, generators, choices, coming, starts)
    else:
        _forward(tile, sources, outputs, memory, generators, work, choices, coming, starts)
    _trace_back(choices, steps, memory, packed)
    whole = size // 16 * 16
    for lane in range(len(rows)):
        at = rows[lane] * size
        for step in range(0, whole, 16):
            put(out, at + step, unpack(get(packed, step + lane)))
        for step in range(whole, size):
            put(out, at + step, np.uint8(get(packed, whole + lane) >> (step - whole) & 1))
