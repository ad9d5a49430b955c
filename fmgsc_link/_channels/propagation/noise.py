"""Gaussian noise on arrays, by Box and Muller's method."""

import math

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty, floats, per_draw
from fmgsc_link._compute.elementary import cos_sin, log
from fmgsc_link._compute.jit import helper, inline
from fmgsc_link._compute.simd import (
    LANES,
    Vector,
    convert,
    lane_numbers,
    load,
    move,
    put,
    splat,
    sqrt,
    view,
    zip_lanes,
)
from fmgsc_link._compute.slicing import chained, sliced
from fmgsc_link._compute.threefry import threefry
from fmgsc_link._compute.tiles import fetch

NOISE_STREAM = 0  # The second word of the generator's counter.
# Short passes through a buffer of this size keep more work in flight than one long loop.
WORDS = 64 * LANES
Key = tuple[Vector, Vector]  # The two words of each lane's seed.


@inline
def _uniform(a: Vector, b: Vector) -> Vector:
    # The radius takes 40 bits, so the tail reaches 7.5 sigma; the angle takes the other 24.
    fraction = (convert(view(b & 255, np.int32), np.float32) + 0.5) * 2.0**-8
    return (convert(a, np.float32) + fraction) * 2.0**-32


@helper
def _draw_words(
    words: Array, count: int, counters: Vector, step: int, key: Key, variance: Vector
) -> None:
    """Fill `count` words with vectors of squared radii and of angles' bits in turn.

    The counters rise by `step` from one pair of vectors to the next.
    """
    k0, k1 = key
    for i in range(0, count, 4 * LANES):
        a, b = threefry(k0, k1, counters, NOISE_STREAM)
        c, d = threefry(k0, k1, counters + step, NOISE_STREAM)
        counters += 2 * step
        put(words, i, a)
        put(words, i + LANES, b)
        put(words, i + 2 * LANES, c)
        put(words, i + 3 * LANES, d)
    for i in range(0, count, 2 * LANES):
        put(words, i, _uniform(load(words, i), load(words, i + LANES)))
    for i in range(0, count, 2 * LANES):
        put(words, i, log(view(load(words, i), np.float32)) * (0.0 - variance))


@inline
def _box_muller(words: Array, at: int) -> tuple[Vector, Vector]:
    squared_radius = view(load(words, at), np.float32)
    b = load(words, at + LANES)
    radius = view(view(sqrt(squared_radius), np.uint32) ^ ((b & 256) << 23), np.float32)
    cos, sin = cos_sin((convert(view(b, np.int32) >> 9, np.float32) + 0.5) * (math.pi * 2.0**-23))
    return radius * cos, radius * sin


@helper
def noise_tile(
    tile: Array, size: int, starts: Vector, key: Key, variance: Vector, words: Array
) -> None:
    """What `add_noise` adds to `size` samples of a draw, in each lane from its start on."""
    for first in range(0, size * 2 * LANES, WORDS):
        count = min(WORDS, size * 2 * LANES - first)
        _draw_words(words, count, starts + first // (2 * LANES), 1, key, variance)
        for i in range(0, count, 2 * LANES):
            real, imaginary = _box_muller(words, i)
            put(tile, first + i, real)
            put(tile, first + i + LANES, imaginary)


@sliced(draws="out signal variance seed")
def _add(out: Array, signal: Array, variance: Array, seed: Array) -> None:
    """Add circular Gaussian noise. Rows hold real and imaginary parts in turn."""
    size = signal.shape[1]
    words, last = np.empty(WORDS, np.uint32), np.empty(WORDS, np.float32)
    for draw in range(len(signal)):
        key = splat(seed[draw, 0]), splat(seed[draw, 1])
        for first in range(0, size, WORDS):
            count = min(WORDS, size - first)
            at = draw * size + first
            _draw_words(
                words, count, lane_numbers() + first // 2, LANES, key, splat(variance[draw])
            )
            ragged = count % (2 * LANES)  # Whole vectors would overhang the row's end.
            if ragged:
                move(last, 0, signal, at, count)
            source, target, start = (last, last, 0) if ragged else (signal[draw], out[draw], first)
            for i in range(0, count, 2 * LANES):
                fetch(signal, at + WORDS + i, 2 * LANES)
                fetch(out, at + WORDS + i, 2 * LANES)
                real, imaginary = _box_muller(words, i)
                low, high = zip_lanes(real, imaginary)
                put(target, start + i, load(source, start + i) + low)
                put(target, start + i + LANES, load(source, start + i + LANES) + high)
            if ragged:
                move(out, at, last, 0, count)


@chained
def add_noise(signal: Array, noise_variance: Array, seed: Array) -> Array:
    noisy = empty(signal.shape, np.complex64)
    rows = (floats(values).reshape(len(signal), -1) for values in (noisy, signal))
    _add(*rows, per_draw(noise_variance, len(signal)), seed)
    return noisy
