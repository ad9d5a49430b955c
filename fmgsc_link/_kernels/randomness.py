"""Random bits and Gaussian noise from Threefry-2x32 with 20 rounds.

The generator is a keyed function of a counter (Salmon, Moraes, Dror and Shaw, "Parallel random
numbers: as easy as 1, 2, 3"). Each draw has its own key, so its bits and noise depend on neither
the batch nor the worker, and the TensorFlow back end can compute the very same numbers.
"""

import math

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._kernels.elementary import cos_sin, log
from fmgsc_link._kernels.framing import DRAW, INDEX
from fmgsc_link._kernels.jit import inline
from fmgsc_link._kernels.simd import (
    LANES,
    Vector,
    convert,
    get,
    lane_numbers,
    load,
    move,
    prefetch,
    put,
    splat,
    sqrt,
    unpack,
    view,
    zip_lanes,
)
from fmgsc_link._kernels.slicing import sliced

ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
KEY_PARITY = 0x1BD11BDA

# The counter's second word: the noise has one value, and each codeword of a draw another.
NOISE_STREAM, FIRST_CODEWORD_STREAM = 0, 1


@inline
def _round(a: Vector, b: Vector, turn: int) -> tuple[Vector, Vector]:
    a = a + b
    return a, ((b << turn) | (b >> (32 - turn))) ^ a


@inline
def _rounds(a: Vector, b: Vector, turns: tuple[int, int, int, int]) -> tuple[Vector, Vector]:
    a, b = _round(a, b, turns[0])
    a, b = _round(a, b, turns[1])
    a, b = _round(a, b, turns[2])
    return _round(a, b, turns[3])


@inline
def _threefry(k0: int, k1: int, first: int, stream: int) -> tuple[Vector, Vector]:
    """The outputs for the 16 counters (first + lane, stream)."""
    k2 = k0 ^ k1 ^ KEY_PARITY
    a, b = _rounds(lane_numbers() + (first + k0), splat(np.uint32(stream + k1)), ROTATIONS[0])
    a, b = _rounds(a + k1, b + (k2 + 1), ROTATIONS[1])
    a, b = _rounds(a + k2, b + (k0 + 2), ROTATIONS[0])
    a, b = _rounds(a + k0, b + (k1 + 3), ROTATIONS[1])
    a, b = _rounds(a + k1, b + (k2 + 4), ROTATIONS[0])
    return a + k2, b + (k0 + 5)


@sliced(rows="out codewords")
def random_bits(out: Array, codewords: Array, seed: Array) -> None:
    """Fill each row of `out`, which needs the slack of `jit.empty`."""
    size = out.shape[1]
    halves = np.empty(size // 16 + 2 * LANES, np.uint16)
    for row in range(len(out)):
        draw, stream = codewords[row, DRAW], FIRST_CODEWORD_STREAM + codewords[row, INDEX]
        for word in range(0, (size + 31) // 32, LANES):
            put(halves, 2 * word, _threefry(seed[draw, 0], seed[draw, 1], word, stream)[0])
        for half in range((size + 15) // 16):
            put(out, row * size + 16 * half, unpack(get(halves, half)))


@inline
def _squared_radius(a: Vector, b: Vector, variance: float) -> Vector:
    # The radius takes 40 bits, so the tail reaches 7.5 sigma; the angle takes the other 24.
    fraction = (convert(view(b & 255, np.int32), np.float32) + 0.5) * 2.0**-8
    return log((convert(a, np.float32) + fraction) * 2.0**-32) * -variance


@inline
def _box_muller(squared_radius: Vector, b: Vector) -> tuple[Vector, Vector]:
    radius = view(view(sqrt(squared_radius), np.uint32) ^ ((b & 256) << 23), np.float32)
    cos, sin = cos_sin((convert(view(b, np.int32) >> 9, np.float32) + 0.5) * (math.pi * 2.0**-23))
    low, high = zip_lanes(radius * cos, radius * sin)
    return low, high


@sliced(draws="out signal variance seed")
def add_noise(out: Array, signal: Array, variance: Array, seed: Array) -> None:
    """Add circular Gaussian noise. Rows hold real and imaginary parts in turn.

    `out` may be `signal` itself.
    """
    size = signal.shape[1]
    # Short passes through a buffer keep more independent work in flight than one long loop.
    span = 64 * LANES
    words, last = np.empty(span, np.uint32), np.empty(span, np.float32)
    for draw in range(len(signal)):
        k0, k1, power = seed[draw, 0], seed[draw, 1], variance[draw]
        for first in range(0, size, span):
            count, at = min(span, size - first), draw * size + first
            for i in range(0, count, 4 * LANES):
                a, b = _threefry(k0, k1, (first + i) // 2, NOISE_STREAM)
                c, d = _threefry(k0, k1, (first + i) // 2 + LANES, NOISE_STREAM)
                put(words, i, a)
                put(words, i + LANES, b)
                put(words, i + 2 * LANES, c)
                put(words, i + 3 * LANES, d)
            for i in range(0, count, 2 * LANES):
                put(words, i, _squared_radius(load(words, i), load(words, i + LANES), power))
            ragged = count % (2 * LANES)  # Whole vectors would overhang the row's end.
            if ragged:
                move(last, 0, signal, at, count)
            source, target, start = (last, last, 0) if ragged else (signal[draw], out[draw], first)
            for i in range(0, count, 2 * LANES):
                prefetch(signal, at + span + i)
                prefetch(signal, at + span + i + LANES)
                low, high = _box_muller(view(load(words, i), np.float32), load(words, i + LANES))
                put(target, start + i, load(source, start + i) + low)
                put(target, start + i + LANES, load(source, start + i + LANES) + high)
            if ragged:
                move(out, at, last, 0, count)
