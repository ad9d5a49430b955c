"""Convolutional encoding, and Viterbi decoding with one codeword in each vector lane.

The shift register holds the current input in its top bit; a state is the register without it.
"""

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._kernels.jit import helper, kernel
from fmgsc_link._kernels.simd import LANES, get, load, put, select, splat, unpack
from fmgsc_link._kernels.tiles import gather_rows

_IMPOSSIBLE = -1e30


@kernel
def encode(out: Array, bits: Array, rates: Array, words: Array, places: Array, memory: int) -> None:
    """Encode, terminate and puncture each row; `out` needs the slack of `jit.empty`.

    `words[rate, step % period, register]` holds the bits that a step sends, one in each byte, and
    `places[rate, step]` is where they go; one more entry gives the codeword's length.
    """
    size, width = bits.shape[1], out.shape[1]
    period = words.shape[1] << (memory + 1)
    for row in range(len(bits)):
        table, place = words[rates[row]], places[rates[row]]
        register, phase = 0, 0
        for step in range(size + memory):
            bit = get(bits, row * size + step) & 1 if step < size else 0
            register = (register >> 1) | (bit << memory)
            put(out, row * width + get(place, step), get(table, phase + register))
            phase += 2 << memory
            phase = 0 if phase == period else phase
        out[row, place[-1] :] = 0


@helper
def _forward(
    tile: Array, sources: Array, outputs: Array, metrics: Array, branches: Array, choices: Array
) -> None:
    """Add, compare and select. Each word of `choices` holds the decisions of 16 butterflies."""
    states = len(outputs) // 2
    half, words = states // 2, (states + 31) // 32
    old, new = 0, states * LANES
    for state in range(states):
        put(metrics, state * LANES, splat(np.float32(_IMPOSSIBLE if state else 0.0)))
    put(branches, 0, splat(np.float32(0.0)))
    for step in range(len(sources)):
        for output in range(sources.shape[1]):
            llr = load(tile, get(sources, step * sources.shape[1] + output) * LANES)
            for known in range(0, LANES << output, LANES):
                put(branches, known + (LANES << output), load(branches, known) + llr)
        for word in range(words):
            chosen, flag = splat(np.int32(0)), splat(np.int32(1))
            for j in range(16 * word, min(16 * word + 16, half)):
                even = load(metrics, old + 2 * j * LANES)
                odd = load(metrics, old + (2 * j + 1) * LANES)
                for bit in range(2):
                    a = even + load(branches, get(outputs, bit * states + 2 * j))
                    b = odd + load(branches, get(outputs, bit * states + 2 * j + 1))
                    put(metrics, new + (bit * half + j) * LANES, select(b > a, b, a))
                    chosen = select(b > a, chosen | flag, chosen)
                    flag = flag + flag
            put(choices, (step * words + word) * LANES, chosen)
        old, new = new, old
        if step % 32 == 31:  # Keep the metrics small, or float32 would lose their differences.
            base = load(metrics, old)
            for state in range(old, old + states * LANES, LANES):
                put(metrics, state, load(metrics, state) - base)


@helper
def _trace_back(choices: Array, steps: int, memory: int, packed: Array) -> None:
    """Walk back from state 0. `packed[i, lane]` gets the inputs of 16 steps from 16 i on."""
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
    sources: Array,
    outputs: Array,
    memory: int,
    tile: Array,
    metrics: Array,
    branches: Array,
    choices: Array,
) -> None:
    """Decode the given rows, which share a code rate.

    `sources[step, output]` is the column of that coded bit, or the codeword's length if it was
    punctured. `outputs[register]` is 16 times the pattern of coded bits. The last four arguments
    are work space; the tile's column behind the codeword must be zero.
    """
    size, steps = out.shape[1], len(sources)
    length = len(tile) - 1
    offsets = np.empty(LANES, np.int64)
    packed = np.empty(steps + LANES, np.int32)
    for first in range(0, len(rows), LANES):
        for lane in range(LANES):
            offsets[lane] = rows[min(first + lane, len(rows) - 1)] * llr.shape[1]
        gather_rows(tile, llr, offsets, length)
        _forward(tile, sources, outputs, metrics, branches, choices)
        _trace_back(choices, steps, memory, packed)
        whole = size // 16 * 16
        for lane in range(min(LANES, len(rows) - first)):
            at = rows[first + lane] * size
            for step in range(0, whole, 16):
                put(out, at + step, unpack(get(packed, step + lane)))
            for step in range(whole, size):
                put(out, at + step, np.uint8(get(packed, whole + lane) >> (step - whole) & 1))
