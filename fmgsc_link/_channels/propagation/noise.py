"""Gaussian noise on arrays, by Box and Muller's method."""

import math

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty, floats, per_draw
from fmgsc_link._compute.elementary import cos_sin, log
from fmgsc_link._compute.elements import ELEMENT, get_element, put_element
from fmgsc_link._compute.jit import helper, inline
from fmgsc_link._compute.shuffles import join_4, split_4, zip_lanes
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
)
from fmgsc_link._compute.slicing import chained, sliced
from fmgsc_link._compute.threefry import threefry
from fmgsc_link._compute.tiles import fetch

NOISE_STREAM = 0  # The second word of the generator's counter.
_STRETCH = 32 * ELEMENT  # Values of a row that get their noise at a time.
Key = tuple[Vector, Vector]  # The two words of each lane's seed.


@inline
def _box_muller(a: Vector, b: Vector, variance: Vector) -> tuple[Vector, Vector]:
    """√(−σ² ln u) exp(iφ) from two random words.

    u takes 40 bits, so the tail reaches 7.5 sigma. One bit is a sign, and φ takes the other 23.
    """
    fraction = (convert(view(b & 255, np.int32), np.float32) + 0.5) * 2.0**-8
    uniform = (convert(a, np.float32) + fraction) * 2.0**-32
    radius = sqrt(log(uniform) * (0.0 - variance))
    radius = view(view(radius, np.uint32) ^ ((b & 256) << 23), np.float32)
    cos, sin = cos_sin((convert(view(b, np.int32) >> 9, np.float32) + 0.5) * (math.pi * 2.0**-23))
    return radius * cos, radius * sin


@inline
def _four_times(vector: Vector) -> Vector:
    return join_4(vector, vector, vector, vector)


@helper
def noise_tile(
    tile: Array, size: int, starts: Vector, step: int, key: Key, variance: Vector, coming: Array
) -> None:
    """Fill `size` elements, and up to three more, with the noise of a draw in each lane.

    Element i has that of the draw's sample `starts` + i `step`. This loop leaves the memory idle,
    so it also fetches as many values of `coming` as it makes.
    """
    k0, k1 = _four_times(key[0]), _four_times(key[1])
    variances = _four_times(variance)
    counters = join_4(starts, starts + step, starts + 2 * step, starts + 3 * step)
    for first in range(0, size, 4):
        fetch(coming, first * ELEMENT, 4 * ELEMENT)
        a, b = threefry(k0, k1, counters + first * step, NOISE_STREAM)
        real, imaginary = _box_muller(a, b, variances)
        reals, imaginaries = split_4(real), split_4(imaginary)
        for i in range(4):
            put_element(tile, (first + i) * ELEMENT, reals[i], imaginaries[i])


@sliced(draws="out signal variance seed")
def _add(out: Array, signal: Array, variance: Array, seed: Array) -> None:
    """Add circular Gaussian noise. Rows hold real and imaginary parts in turn."""
    size = signal.shape[1]
    noise, last = np.empty(_STRETCH, np.float32), np.empty(_STRETCH, np.float32)
    for draw in range(len(signal)):
        key = splat(seed[draw, 0]), splat(seed[draw, 1])
        for first in range(0, size, _STRETCH):
            count = min(_STRETCH, size - first)
            at = draw * size + first
            starts = lane_numbers() + first // 2
            elements = -(-count // ELEMENT)
            coming = out[draw, first:]
            noise_tile(noise, elements, starts, LANES, key, splat(variance[draw]), coming)
            ragged = count % ELEMENT  # Whole vectors would overhang the row's end.
            if ragged:
                move(last, 0, signal, at, count)
            source, target, start = (last, last, 0) if ragged else (signal[draw], out[draw], first)
            for i in range(0, count, ELEMENT):
                fetch(signal, at + _STRETCH + i, ELEMENT)
                real, imaginary = get_element(noise, i)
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
