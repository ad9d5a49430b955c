"""Soft decisions to feed back, by expectation propagation, 16 blocks at a time.

A symbol's posterior mean m still holds some of the equaliser's own error. That share, α, is the
posterior's variance over the equaliser's variance s, each a mean over the group. Taking it out of
the equalised symbol y leaves a guess that does not feed errors back to themselves:

    guess = (m − α y) / (1 − α)        its error's power = s α / (1 − α)

See Şahin, Cipriano, Poulliat and Boucheret, "A framework for iterative frequency domain EP-based
receiver design", IEEE Trans. Communications, 2018.
"""

import math

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.elementary import maximum, minimum, power_of_two
from fmgsc_link._compute.elements import put_element
from fmgsc_link._compute.jit import helper, inline, kernel
from fmgsc_link._compute.simd import (
    LANES,
    Vector,
    floor,
    get,
    load,
    magnitude,
    prefetch,
    put,
    select,
    splat,
)
from fmgsc_link._compute.tiles import TILE_ROWS, block_rows, fetch, gather_rows, scatter_rows
from fmgsc_link._compute.transposition import transpose

_LEAST_LOG = -30.0  # Of a posterior. Less would add nothing, and leave the range of float32.
_MOST_SHARE = 0.97  # With a larger α, the decisions tell nothing new.


@inline
def _rough_exp(x: Vector) -> Vector:
    """e^x within 0.4%."""
    whole = floor(x * (1 / math.log(2)))
    rest = x * (1 / math.log(2)) - whole
    return (1.0 + rest * (0.6565 + 0.3435 * rest)) * power_of_two(whole)


@inline
def _share(score: Vector, best: Vector) -> Vector:
    """A point's posterior over that of the best."""
    return _rough_exp(maximum(score - best, splat(np.float32(_LEAST_LOG))))


@inline
def _with_prior(score: Vector, level: Vector, prior: Vector, half: Vector) -> tuple[Vector, Vector]:
    """Add the prior of a level's sign bit. The folded axis holds the other bits."""
    return score + select(level < 0.0, prior, 0.0), half - magnitude(level)


@inline
def _axis(
    x: Vector, weight: Vector, bits: int, priors: Array, first: int, has_priors: bool
) -> tuple[Vector, Vector]:
    """The mean and variance among the four nearest of ±1, ±3, ....

    Bit i has its prior LLRs in row `first` + 2 i. The levels are written out, to stay in registers.
    """
    count = min(1 << bits, 4)
    zero = splat(np.float32(0))
    top = splat(np.float32((1 << bits) - 1))
    lowest = floor(x * 0.5 + 0.5) * 2.0 - (count - 1)
    lowest = minimum(maximum(lowest, 0.0 - top), top - 2 * (count - 1))
    l0, l1, l2, l3 = lowest, lowest + 2, lowest + 4, lowest + 6
    s0, s1 = (l0 - x) * (x - l0) * weight, (l1 - x) * (x - l1) * weight
    s2, s3 = (l2 - x) * (x - l2) * weight, (l3 - x) * (x - l3) * weight
    half = top + 1.0
    for bit in range(bits if has_priors else 0):
        prior = load(priors, (first + 2 * bit) * LANES)
        half = half * 0.5
        s0, l0 = _with_prior(s0, l0, prior, half)
        s1, l1 = _with_prior(s1, l1, prior, half)
        s2, l2 = _with_prior(s2, l2, prior, half)
        s3, l3 = _with_prior(s3, l3, prior, half)
    best = maximum(s0, s1) if count > 1 else s0
    best = maximum(best, maximum(s2, s3)) if count > 2 else best
    p0 = _share(s0, best)
    p1 = _share(s1, best) if count > 1 else zero
    p2 = _share(s2, best) if count > 2 else zero
    p3 = _share(s3, best) if count > 2 else zero
    total = p0 + p1 + p2 + p3
    mean = (p1 * 2 + p2 * 4 + p3 * 6) / total
    return lowest + mean, maximum((p1 * 4 + p2 * 16 + p3 * 36) / total - mean * mean, zero)


@inline
def _score(
    x: Vector, y: Vector, weight: Vector, point: complex, label: int, priors: Array, bits: int
) -> Vector:
    """The log of a point's posterior, but for a constant. `bits` of its label have priors."""
    score = ((x - point.real) * (point.real - x) + (y - point.imag) * (point.imag - y)) * weight
    for bit in range(bits):
        if label >> bit & 1:
            score = score + load(priors, bit * LANES)
    return score


@helper
def _decide_among(
    means: Array,
    sums: Array,
    seen: Array,
    noise: Array,
    n: int,
    group: int,
    points: Array,
    priors: Array,
    bits: int,
) -> None:
    """`_decide` for any points, by their labels with the first bit lowest."""
    x, y = load(seen, 2 * n * LANES), load(seen, (2 * n + 1) * LANES)
    variance = load(noise, n * LANES)
    zero = splat(np.float32(0))
    weight = 1.0 / variance
    best = zero - 1e30
    for label in range(len(points)):
        best = maximum(best, _score(x, y, weight, points[label], label, priors, bits))
    total = real = imaginary = square = zero
    for label in range(len(points)):
        point = points[label]
        score = _score(x, y, weight, point, label, priors, bits)
        share = _share(score, best)
        real, imaginary = real + share * point.real, imaginary + share * point.imag
        square = square + share * (point.real * point.real + point.imag * point.imag)
        total = total + share
    real, imaginary = real / total, imaginary / total
    put_element(means, 2 * n * LANES, real, imaginary)
    spread = maximum(square / total - real * real - imaginary * imaginary, zero)
    put_element(sums, group, load(sums, group) + spread, load(sums, group + LANES) + variance)


@inline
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
    first: int,
    has_priors: bool,
) -> None:
    """A subcarrier's posterior means. Its group sums their variance, and the equaliser's."""
    variance, posterior = load(noise, n * LANES), load(sums, group)
    weight = spacing * spacing / variance
    for part in range(2):
        x = load(seen, (2 * n + part) * LANES) * (1 / spacing)
        mean, spread = _axis(x, weight, (b + 1 - part) // 2, priors, first + part, has_priors)
        put(means, (2 * n + part) * LANES, mean * spacing)
        posterior = posterior + spread * (spacing * spacing)
    put(sums, group, posterior)
    put(sums, group + LANES, load(sums, group + LANES) + variance)


@kernel
def soft_decisions(
    guess: Array,
    residual: Array,
    symbols: Array,
    variance: Array,
    labels: Array,
    bits: Array,
    spacings: Array,
    table: Array,
    priors: Array,
    starts: Array,
    strides: Array,
) -> None:
    """From equalised symbols to a guess, and the power of its error in each block and group.

    `table` has the points, unless they are QAM.
    If there are `priors`, those of the symbol at n in block t start at `starts[n] + t strides[n]`.
    """
    draws = symbols.shape[0]
    blocks = symbols.shape[1]
    size = labels.shape[1]
    seen, means = np.empty(2 * size * LANES, np.float32), np.empty(2 * size * LANES, np.float32)
    noise, sums = np.empty(size * LANES, np.float32), np.empty((size + 1, 2 * LANES), np.float32)
    own = np.empty(LANES * LANES, np.float32)
    has_priors = len(priors) > 0
    pairs, rows = np.empty(LANES, np.int64), np.empty(LANES, np.int64)
    places = np.empty(LANES, np.int64)
    for draw in range(draws):
        for first in range(0, blocks, LANES):
            block_rows(pairs, draw, blocks, first, 2 * size, 0)
            block_rows(rows, draw, blocks, first, size, 0)
            gather_rows(seen, symbols, pairs, 2 * size)
            gather_rows(noise, variance, rows, size)
            sums[: labels[draw].max() + 1] = 0
            held, held_stride = 0, -1  # `own` has 16 priors of each block, from this one on.
            for n in range(size):
                b, group = bits[draw, n], 2 * LANES * labels[draw, n]
                row = 0
                if has_priors:
                    row = starts[draw, n] - held
                    if strides[draw, n] != held_stride or not 0 <= row <= LANES - b:
                        held = starts[draw, n]
                        held_stride = strides[draw, n]
                        row = 0
                        block_rows(places, 0, blocks, first, held_stride, held)
                        transpose(own, 0, TILE_ROWS, priors, 0, places)
                        for lane in range(LANES):
                            prefetch(priors, places[lane] + LANES * held_stride)
                fetch(symbols, pairs[-1] + 2 * (size + n * LANES), 2 * LANES)
                fetch(guess, pairs[0] + 2 * n * LANES, 2 * LANES)
                prefetch(variance, rows[-1] + size + n * LANES)
                prefetch(residual, rows[0] + n * LANES)
                if len(table):
                    points = table[1 << b : 2 << b]
                    known = own[row * LANES :]
                    _decide_among(means, sums, seen, noise, n, group, points, known, b * has_priors)
                else:
                    _decide(
                        means, sums, seen, noise, n, group, b, spacings[b], own, row, has_priors
                    )
            for n in range(size):
                group = 2 * LANES * labels[draw, n]
                share = load(sums, group) / load(sums, group + LANES)
                scale = 1.0 / (1.0 - minimum(share, splat(np.float32(_MOST_SHARE))))
                left = select(share < _MOST_SHARE, load(noise, n * LANES) * share * scale, 1.0)
                for at in (2 * n * LANES, (2 * n + 1) * LANES):
                    put(
                        means,
                        at,
                        select(left < 1.0, (load(means, at) - share * load(seen, at)) * scale, 0.0),
                    )
                put(noise, n * LANES, minimum(left, splat(np.float32(1))))
            scatter_rows(guess, pairs, means, 2 * size)
            scatter_rows(residual, rows, noise, size)


@kernel
def pick(out: Array, values: Array, sources: Array, lengths: Array) -> None:
    """`out[row, i] = values[row, sources[row, i]]`, for the first `lengths[row]` columns."""
    for row in range(len(out)):
        at = row * out.shape[1]
        for first in range(at, at + lengths[row], LANES):
            prefetch(values, first + out.shape[1])  # The CPU foresees no reads out of order.
            prefetch(out, first + out.shape[1])
            for i in range(first, min(first + LANES, at + lengths[row])):
                put(out, i, get(values, at + get(sources, i)))


@kernel
def line_up(stream: Array, values: Array, sources: Array, lengths: Array) -> None:
    """The inverse of `pick`, with the rows laid end to end."""
    start = 0
    for row in range(len(values)):
        at = row * values.shape[1]
        for first in range(at, at + lengths[row], LANES):
            prefetch(stream, start + lengths[row] + first - at)
            prefetch(values, first + values.shape[1])
            for i in range(first, min(first + LANES, at + lengths[row])):
                put(stream, start + get(sources, i), get(values, i))
        start += lengths[row]
