"""The oscillator's phase, and its tracking, on arrays."""

import cmath
import math

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.elementary import cos_sin, exp, minimum
from fmgsc_link._compute.jit import helper, inline, kernel
from fmgsc_link._compute.shuffles import zip_lanes
from fmgsc_link._compute.simd import LANES, Vector, floor, get, load, magnitude, put, splat

# The tracker tries 16 phases, up to so many standard deviations from what it expects.
_STEP = 0.4
GRID = (np.arange(LANES, dtype=np.float32) - (LANES - 1) / 2) * np.float32(_STEP)
UNRESOLVED = _STEP**2 / 12  # The variance of a phase that is uniform within one step.
WIDEST = 0.25  # The largest of those deviations: QAM looks the same after a quarter turn.


@inline
def _phasor(angle: Vector) -> tuple[Vector, Vector]:
    cos, sin = cos_sin((angle - floor(angle * (0.5 / math.pi) + 0.5) * (2 * math.pi)) * 0.5)
    return cos * cos - sin * sin, cos * sin * 2.0


@kernel
def rotate(
    out: Array, signal: Array, steps: Array, mean: float, size: int, period: int, known: bool
) -> None:
    """Turn each sample by the sum of `mean` + `steps` so far; see `Oscillator`."""
    draws, antennas, width = signal.shape
    angles = np.zeros(period + LANES, np.float32)
    phasors = np.empty(period + LANES, np.complex64)
    for draw in range(draws):
        phase = 0.0
        for first in range(0, width, period):
            phase %= 2 * math.pi
            for i in range(period):
                phase += mean + get(steps, draw * steps.shape[1] + first + i)
                put(angles, i, np.float32(phase))
            for i in range(0, period, LANES):
                cos, sin = _phasor(load(angles, i))
                low, high = zip_lanes(cos, sin)
                put(phasors, i, low)
                put(phasors, i + LANES // 2, high)
            common = phasors[period - size : period].sum() if known else np.complex64(1)
            undo = np.complex64(common.conjugate() / max(abs(common), 1e-30))
            for at in range(draw * antennas * width + first, (draw + 1) * antennas * width, width):
                for i in range(period):
                    put(out, at + i, get(signal, at + i) * get(phasors, i) * undo)


@inline
def _miss(x: Vector, levels: int) -> Vector:
    """The squared distance to the nearest of ±1, ±3, ...; with one level, to 0."""
    size = magnitude(x)
    top = splat(np.float32(levels - 1))
    miss = size - minimum(floor(size * 0.5) * 2.0 + 1.0, top)
    return miss * miss


@helper
def _posterior(
    symbols: Array,
    variance: Array,
    bits: Array,
    spacings: Array,
    table: Array,
    phases: Vector,
    prior: Vector,
    work: Array,
) -> tuple[float, float]:
    """The mean and the variance of the phase, from −log of its prior and the nearest points."""
    (cos, sin), cost = _phasor(phases), prior
    for n in range(len(bits)):
        if bits[n] and len(table):
            seen = symbols[n]
            real, imaginary = cos * seen.real + sin * seen.imag, cos * seen.imag - sin * seen.real
            nearest = splat(np.float32(np.inf))
            for point in table[1 << bits[n] : 2 << bits[n]]:
                dx, dy = real - point.real, imaginary - point.imag
                nearest = minimum(nearest, dx * dx + dy * dy)
            cost = cost + nearest * (1 / variance[n])
        elif bits[n]:
            b, spacing = bits[n], spacings[bits[n]]
            x, y = symbols[n].real / spacing, symbols[n].imag / spacing
            miss = _miss(cos * x + sin * y, 1 << (b + 1) // 2) + _miss(
                cos * y - sin * x, 1 << b // 2
            )
            cost = cost + miss * (spacing * spacing / variance[n])
    put(work, 0, cost)
    put(work, LANES, phases)
    least = work[0]
    for lane in range(LANES):
        least = min(least, work[lane])
    put(work, 0, exp(least - cost))
    total = first = second = 0.0
    for lane in range(LANES):
        weight, phase = work[lane], work[LANES + lane]
        total = total + weight
        first = first + weight * phase
        second = second + weight * phase * phase
    return first / total, max(second / total - (first / total) ** 2, 0.0)


@kernel
def track(
    out: Array,
    variances: Array,
    symbols: Array,
    variance: Array,
    bits: Array,
    spacings: Array,
    table: Array,
    walk: Array,
    interval: int,
) -> None:
    """Follow the phase from block to block, on a coarse grid and then on a fine one.

    `walk` is, for each draw, the variance that a block adds. Pilots set the phase to 0.
    `table` has the points, unless they are QAM. This is the blind phase search of Pfau, Hoffmann
    and Noé (J. Lightwave Technology, 2009), with a Gaussian prior from the block before.
    """
    draws, blocks, size = symbols.shape
    work = np.empty(2 * LANES, np.float32)
    grid = load(GRID, 0)
    for draw in range(draws):
        phase = uncertainty = 0.0
        for block in range(blocks):
            if block % interval == 0:
                phase = uncertainty = 0.0
            row, own = out[draw, block], variance[draw, block % variance.shape[1]]
            expected = uncertainty = min(uncertainty + walk[draw], WIDEST**2) + 1e-12
            undo = np.complex64(cmath.exp(-1j * phase))
            change = 0.0
            for n in range(size):
                row[n] = symbols[draw, block, n] * undo
            for _ in range(2):
                phases = grid * math.sqrt(uncertainty) + change
                prior = phases * phases * (0.5 / expected)
                change, found = _posterior(
                    row, own, bits[draw], spacings, table, phases, prior, work
                )
                uncertainty = found + uncertainty * UNRESOLVED
            undo = np.complex64(cmath.exp(-1j * change))
            phase = phase + change
            for n in range(size):
                row[n], variances[draw, block, n] = row[n] * undo, own[n] + uncertainty
