"""Soft decisions to feed back, by expectation propagation, 16 blocks at a time.

A symbol's posterior mean still holds some of the equaliser's own error. That share, α, is the
posterior's variance over the equaliser's. Taking it out leaves a guess that does not feed errors
back to themselves.
"""

import math

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.elementary import maximum, minimum
from fmgsc_link._compute.jit import helper, inline, kernel
from fmgsc_link._compute.simd import (
    LANES,
    Vector,
    convert,
    floor,
    get,
    load,
    magnitude,
    put,
    select,
    splat,
    view,
)
from fmgsc_link._compute.tiles import TILE_ROWS, block_rows, gather_rows, scatter_rows
from fmgsc_link._compute.transposition import transpose

_NEAREST = 4  # Levels of an axis that a posterior is taken over.
_MOST_ECHO = 0.97  # With a larger α, the decisions tell nothing new.


@inline
def _rough_exp(x: Vector) -> Vector:
    """e^x within 0.4%."""
    whole = floor(x * (1 / math.log(2)))
    rest = x * (1 / math.log(2)) - whole
    return (1.0 + rest * (0.6565 + 0.3435 * rest)) * view(
        (convert(whole, np.int32) + 127) << 23, np.float32
    )


@inline
def _axis(
    x: Vector, weight: Vector, bits: int, priors: Array, first: int, has_priors: bool, work: Array
) -> tuple[Vector, Vector]:
    """The mean and variance among ±1, ±3, .... Bit i has its prior LLRs in row `first` + 2 i."""
    count, zero = min(1 << bits, _NEAREST), splat(np.float32(0))
    top = splat(np.float32((1 << bits) - 1))
    lowest = floor(x * 0.5 + 0.5) * 2.0 - (count - 1)
    lowest, best = minimum(maximum(lowest, 0.0 - top), top - 2 * (count - 1)), zero - 1e30
    for i in range(count):
        level = lowest + 2 * i
        score, half = (level - x) * (x - level) * weight, top + 1.0
        for bit in range(bits if has_priors else 0):
            score = score + select(level < 0.0, load(priors, (first + 2 * bit) * LANES), zero)
            half = half * 0.5
            level = half - magnitude(level)
        put(work, i * LANES, score)
        best = maximum(best, score)
    total = mean = square = zero
    for i in range(count):
        share = _rough_exp(maximum(load(work, i * LANES) - best, zero - 30.0))
        total, mean, square = total + share, mean + share * (2 * i), square + share * (4 * i * i)
    mean = mean / total
    return lowest + mean, maximum(square / total - mean * mean, zero)


@helper
def _decide(
    means: Array,
    sums: Array,
    seen: Array,
    noise: Array,
    n: int,
    group: int,
    b: int,
    spacing: float,
    priors: Array,
    has_priors: bool,
    work: Array,
) -> None:
    """A subcarrier's posterior means. Its group sums their variance, and the equaliser's."""
    variance, doubt = load(noise, n * LANES), load(sums, group)
    weight = spacing * spacing / variance
    for part in range(2):
        x = load(seen, (2 * n + part) * LANES) * (1 / spacing)
        mean, spread = _axis(x, weight, (b + 1 - part) // 2, priors, part, has_priors, work)
        put(means, (2 * n + part) * LANES, mean * spacing)
        doubt = doubt + spread * (spacing * spacing)
    put(sums, group, doubt)
    put(sums, group + LANES, load(sums, group + LANES) + variance)


@kernel
def reconsider(
    guess: Array,
    residual: Array,
    symbols: Array,
    variance: Array,
    labels: Array,
    bits: Array,
    spacings: Array,
    priors: Array,
    starts: Array,
    strides: Array,
) -> None:
    """From equalised symbols to a guess, and the power of its error in each block and group.

    If there are `priors`, those of the symbol at n in block t start at `starts[n] + t strides[n]`.
    """
    draws, blocks, size = symbols.shape[0], symbols.shape[1], labels.shape[1]
    seen, means = np.empty((2, 2 * size * LANES), np.float32)
    noise, sums = np.empty(size * LANES, np.float32), np.empty((size + 1, 2 * LANES), np.float32)
    work, own = np.empty(_NEAREST * LANES, np.float32), np.empty(LANES * LANES, np.float32)
    pairs, rows, places = np.empty((3, LANES), np.int64)
    for draw in range(draws):
        for first in range(0, blocks, LANES):
            block_rows(pairs, draw, blocks, first, 2 * size, 0)
            block_rows(rows, draw, blocks, first, size, 0)
            gather_rows(seen, symbols, pairs, 2 * size)
            gather_rows(noise, variance, rows, size)
            sums[: labels[draw].max() + 1] = 0
            for n in range(size):
                b, group = bits[draw, n], 2 * LANES * labels[draw, n]
                if len(priors):
                    block_rows(places, 0, blocks, first, strides[draw, n], starts[draw, n])
                    transpose(own, 0, TILE_ROWS, priors, 0, places)
                _decide(
                    means, sums, seen, noise, n, group, b, spacings[b], own, len(priors) > 0, work
                )
            for n in range(size):
                group = 2 * LANES * labels[draw, n]
                echo = load(sums, group) / load(sums, group + LANES)
                scale = 1.0 / (1.0 - minimum(echo, splat(np.float32(_MOST_ECHO))))
                left = select(echo < _MOST_ECHO, load(noise, n * LANES) * echo * scale, 1.0)
                for at in (2 * n * LANES, (2 * n + 1) * LANES):
                    put(
                        means,
                        at,
                        select(left < 1.0, (load(means, at) - echo * load(seen, at)) * scale, 0.0),
                    )
                put(noise, n * LANES, minimum(left, splat(np.float32(1))))
            scatter_rows(guess, pairs, means, 2 * size)
            scatter_rows(residual, rows, noise, size)


@kernel
def pick(out: Array, values: Array, sources: Array, lengths: Array) -> None:
    """`out[row, i] = values[row, sources[row, i]]`, for the first `lengths[row]` columns."""
    for row in range(len(out)):
        at = row * out.shape[1]
        for i in range(lengths[row]):
            put(out, at + i, get(values, at + get(sources, at + i)))


@kernel
def line_up(stream: Array, values: Array, sources: Array, lengths: Array) -> None:
    """The inverse of `pick`, with the rows laid end to end."""
    start = 0
    for row in range(len(values)):
        at = row * values.shape[1]
        for i in range(lengths[row]):
            put(stream, start + get(sources, at + i), get(values, at + i))
        start += lengths[row]
