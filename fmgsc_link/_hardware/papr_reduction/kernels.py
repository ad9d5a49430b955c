"""The peaks of a block's shaped waveform, and what lowers them, 16 blocks at a time.

Spectra are `[draws, blocks, 2 N]`. A `Pulse` tells how they become `OVERSAMPLING` × N samples.
"""

import math
from functools import lru_cache

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.dft import PLAN_SIZE, make_plan, transform
from fmgsc_link._compute.elementary import log, maximum, minimum
from fmgsc_link._compute.elements import ELEMENT, get_element, put_element, put_product
from fmgsc_link._compute.jit import helper, kernel
from fmgsc_link._compute.simd import LANES, Vector, load, move, put, select, splat, sqrt
from fmgsc_link._compute.tiles import block_rows, gather_rows, scatter_rows
from fmgsc_link._waveforms.pulse.rrc import raised_cosine

OVERSAMPLING = 4
# For each bin of the oversampled block that is not empty: its place, its subcarrier and its gain.
Pulse = tuple[Array, Array, Array]


@lru_cache(maxsize=16)
def pulse_bins(size: int, rolloff: float) -> Pulse:
    """The root-raised-cosine pulse, scaled so that the samples keep the subcarriers' mean power."""
    bins = np.arange(-size, size)
    gains = np.sqrt(raised_cosine(bins / size, rolloff) / size)
    kept = gains > 1e-6
    return bins[kept] % (OVERSAMPLING * size), bins[kept] % size, gains[kept]


@helper
def _shape(x: Array, y: Array, tile: Array, factors: Array, pulse: Pulse, plan: Array) -> bool:
    """The waveform, backwards in time, which changes no peak. True if it is in `y`."""
    places, sources, gains = pulse
    length = OVERSAMPLING * len(factors)
    x[: length * ELEMENT] = 0
    for i in range(len(places)):
        real, imaginary = get_element(tile, sources[i] * ELEMENT)
        put_product(x, places[i] * ELEMENT, real, imaginary, factors[sources[i]] * gains[i])
    return transform(x, y, length, plan)


@kernel
def choose(
    chosen: Array, peaks: Array, spectra: Array, candidates: Array, pulse: Pulse, work: Array
) -> None:
    """For each block, the row of `candidates` whose phases give it the lowest peak; and that."""
    draws, blocks = chosen.shape
    size = candidates.shape[1]
    tile = work[0]
    x = work[1]
    y = work[2]
    length = OVERSAMPLING * size
    plan = np.empty(PLAN_SIZE * length, np.complex64)
    rows = np.empty(LANES, np.int64)
    make_plan(plan, length, x, y)
    for draw in range(draws):
        for first in range(0, blocks, LANES):
            block_rows(rows, draw, blocks, first, 2 * size, 0)
            gather_rows(tile, spectra, rows, 2 * size)
            lowest, best = splat(np.float32(np.inf)), splat(np.float32(0))
            for candidate in range(len(candidates)):
                samples = y if _shape(x, y, tile, candidates[candidate], pulse, plan) else x
                peak = splat(np.float32(0))
                for at in range(0, length * ELEMENT, ELEMENT):
                    real, imaginary = get_element(samples, at)
                    peak = maximum(peak, real * real + imaginary * imaginary)
                lowest, best = minimum(peak, lowest), select(peak < lowest, candidate, best)
            put(x, 0, best)
            put(y, 0, lowest)
            move(chosen, draw * blocks + first, x, 0, min(LANES, blocks - first))
            move(peaks, draw * blocks + first, y, 0, min(LANES, blocks - first))


@kernel
def compress(
    spectra: Array,
    steps: Array,
    limit: float,
    mu: float,
    rounds: int,
    undo: bool,
    pulse: Pulse,
    work: Array,
) -> None:
    """Each round sends the block through a curve, and adds the change, weighted by `steps`.

    The curve clips at the amplitude `limit`, or with `mu` is ln(1 + μ r) / ln(1 + μ). With `undo`,
    the rounds instead seek the spectrum that one round would have turned into the given one.
    """
    draws, blocks, _ = spectra.shape
    size = steps.shape[1]
    places, sources, gains = pulse
    tile = work[0]
    x = work[1]
    y = work[2]
    length = OVERSAMPLING * size
    plan = np.empty(PLAN_SIZE * length, np.complex64)
    rows = np.empty(LANES, np.int64)
    ones = np.ones(size, np.complex64)
    given = tile[size * ELEMENT :]
    make_plan(plan, length, x, y)
    for draw in range(draws):
        for first in range(0, blocks, LANES):
            block_rows(rows, draw, blocks, first, 2 * size, 0)
            gather_rows(tile, spectra, rows, 2 * size)
            move(given, 0, tile, 0, size * ELEMENT)
            for _ in range(rounds):
                samples = y if _shape(x, y, tile, ones, pulse, plan) else x
                for at in range(0, length * ELEMENT, ELEMENT):
                    real, imaginary = get_element(samples, at)
                    r = sqrt(real * real + imaginary * imaginary + 1e-8)
                    bent = (
                        log(r * mu + 1.0) * (1 / math.log1p(mu))
                        if mu
                        else select(r < limit, r, limit)
                    )
                    change = (bent / r - 1.0) * ((-1 if undo else 1) / OVERSAMPLING)
                    put(x, at, real * change)
                    put(x, at + LANES, imaginary * change)
                changes = y if transform(x, y, length, plan) else x
                for at in range(0, size * ELEMENT if undo else 0, LANES):
                    put(
                        tile,
                        at,
                        load(tile, at)
                        + (load(given, at) - load(tile, at)) * steps[draw, at // ELEMENT],
                    )
                for i in range(len(places)):
                    at, to = -places[i] % length * ELEMENT, sources[i] * ELEMENT
                    for part in (0, LANES):
                        change = load(changes, at + part) * (gains[i] * steps[draw, sources[i]])
                        put(tile, to + part, load(tile, to + part) + change)
            scatter_rows(spectra, rows, tile, 2 * size)


@helper
def _clipping_noise(noise: Array, samples: Array, length: int, limit: float) -> Vector:
    """What clipping at the amplitude `limit` would add to the samples. Returns their peak."""
    peak = splat(np.float32(0))
    for at in range(0, length * ELEMENT, ELEMENT):
        real, imaginary = get_element(samples, at)
        r = sqrt(real * real + imaginary * imaginary + 1e-20)
        change = select(r > limit, limit / r - 1.0, 0.0)
        put_element(noise, at, real * change, imaginary * change)
        peak = maximum(peak, r)
    return peak


@helper
def _step_size(samples: Array, direction: Array, length: int, limit: float) -> Vector:
    """The multiple of `direction` that best fits the clipping noise at the peaks."""
    match = energy = splat(np.float32(0))
    for at in range(0, length * ELEMENT, ELEMENT):
        (real, imaginary), (x, y) = get_element(samples, at), get_element(direction, at)
        r = sqrt(real * real + imaginary * imaginary + 1e-20)
        match = match + select(r > limit, (real * x + imaginary * y) * (limit / r - 1.0), 0.0)
        energy = energy + select(r > limit, x * x + y * y, 0.0)
    return match / (energy + 1e-30)


@helper
def _add_scaled(total: Array, values: Array, count: int, factor: Vector) -> None:
    for at in range(0, count * ELEMENT, LANES):
        put(total, at, load(total, at) + load(values, at) * factor)


@kernel
def cancel_peaks(
    spectra: Array, free: Array, limit: float, rounds: int, pulse: Pulse, work: Array
) -> None:
    """Add to the subcarriers where `free` is 1 what lowers each block's peak the most.

    In each round, the clipping noise c is filtered to those subcarriers, which gives f. The block
    gets β f, where β = Σ Re(c f*) / Σ |f|² over the samples above `limit`. It keeps the round of
    its lowest peak. After Wang and Tellambura, "Analysis of clipping noise and tone-reservation
    algorithms for peak reduction in OFDM systems", IEEE Trans. Vehicular Technology, 2008.
    """
    draws, blocks, _ = spectra.shape
    size = free.shape[1]
    places, sources, gains = pulse
    tiles = work[0]
    x = work[1]
    y = work[2]
    samples = work[3]
    length = OVERSAMPLING * size
    tile = tiles
    best = tiles[size * ELEMENT :]
    filtered = tiles[2 * size * ELEMENT :]
    plan = np.empty(PLAN_SIZE * length, np.complex64)
    rows = np.empty(LANES, np.int64)
    ones = np.ones(size, np.complex64)
    make_plan(plan, length, x, y)
    for draw in range(draws):
        for first in range(0, blocks, LANES):
            block_rows(rows, draw, blocks, first, 2 * size, 0)
            gather_rows(tile, spectra, rows, 2 * size)
            move(samples, 0, y if _shape(x, y, tile, ones, pulse, plan) else x, 0, length * ELEMENT)
            lowest = splat(np.float32(np.inf))
            for done in range(rounds + 1):
                peak = _clipping_noise(x, samples, length, limit)
                for at in range(0, size * ELEMENT, LANES):
                    put(best, at, select(peak < lowest, load(tile, at), load(best, at)))
                lowest = minimum(peak, lowest)
                if done == rounds:
                    break
                noise = y if transform(x, y, length, plan) else x
                filtered[: size * ELEMENT] = 0
                for i in range(len(places)):
                    if free[draw, sources[i]]:
                        at, to = -places[i] % length * ELEMENT, sources[i] * ELEMENT
                        _add_scaled(filtered[to:], noise[at:], 1, splat(np.float32(gains[i])))
                direction = y if _shape(x, y, filtered, ones, pulse, plan) else x
                step = _step_size(samples, direction, length, limit)
                _add_scaled(samples, direction, length, step)
                _add_scaled(tile, filtered, size, step)
            scatter_rows(spectra, rows, best, 2 * size)
