"""Gaussian noise on arrays, by Box and Muller's method."""

import math

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty, floats, per_draw
from fmgsc_link._compute.elementary import cos_sin, log
from fmgsc_link._compute.jit import inline
from fmgsc_link._compute.simd import (
    LANES,
    Vector,
    convert,
    load,
    move,
    prefetch,
    put,
    sqrt,
    view,
    zip_lanes,
)
from fmgsc_link._compute.slicing import chained, sliced
from fmgsc_link._compute.threefry import threefry

NOISE_STREAM = 0  # The second word of the generator's counter.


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
def _add(out: Array, signal: Array, variance: Array, seed: Array) -> None:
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
                a, b = threefry(k0, k1, (first + i) // 2, NOISE_STREAM)
                c, d = threefry(k0, k1, (first + i) // 2 + LANES, NOISE_STREAM)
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


@chained
def add_noise(signal: Array, noise_variance: Array, seed: Array, in_place: bool = False) -> Array:
    noisy = signal if in_place else empty(signal.shape, np.complex64)
    rows = (floats(values).reshape(len(signal), -1) for values in (noisy, signal))
    _add(*rows, per_draw(noise_variance, len(signal)), seed)
    return noisy
