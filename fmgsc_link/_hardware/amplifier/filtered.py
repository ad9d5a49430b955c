"""The amplifier together with the filters on its two sides."""

import math
from functools import lru_cache

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty, floats, plain
from fmgsc_link._compute.dft import fill_roots, transform
from fmgsc_link._compute.elements import ELEMENT, get_element, put_element, put_product
from fmgsc_link._compute.jit import helper
from fmgsc_link._compute.passes import butterfly_8
from fmgsc_link._compute.simd import (
    LANES,
    PART,
    get,
    move,
)
from fmgsc_link._compute.slicing import chained, sliced
from fmgsc_link._compute.tiles import gather_rows, scatter_rows
from fmgsc_link._hardware.amplifier.kernels import curve_of, gain_of
from fmgsc_link._waveforms import pulse


@helper
def _scaled_eighths(
    eighths: Array, spectrum: Array, response: Array, roots: Array, few: Array
) -> None:
    """The first pass of the DFT of `spectrum × response`. Eight shorter DFTs then complete it."""
    count, pitch = len(response) // 8, eighths.shape[1]
    for j in range(count):
        for k in range(8):
            real, imaginary = get_element(spectrum, (j + k * count) * ELEMENT)
            put_product(few, k * ELEMENT, real, imaginary, get(response, j + k * count))
        for at in range(0, LANES, PART):
            butterfly_8(few, at, ELEMENT, eighths, j * ELEMENT + at, pitch, roots, j)


@helper
def _add_joined(total: Array, eighths: Array, response: Array, roots: Array, few: Array) -> None:
    """Add `response` times the DFT whose last pass joins these eight shorter ones."""
    count, pitch = len(response) // 8, eighths.shape[1]
    for j in range(count):
        for k in range(8):
            real, imaginary = get_element(eighths, j * ELEMENT + k * pitch)
            put_product(few, k * ELEMENT, real, imaginary, get(roots, j * k))
        for at in range(0, LANES, PART):
            butterfly_8(few, at, ELEMENT, few, 8 * ELEMENT + at, ELEMENT, None, 0)
        for k in range(8):
            (x, y), w = get_element(few, (8 + k) * ELEMENT), get(response, j + k * count)
            to = (j + k * count) * ELEMENT
            a, b = get_element(total, to)
            put_element(total, to, a + x * w.real - y * w.imag, b + x * w.imag + y * w.real)


@helper
def _amplify_between(tile: Array, spare: Array, size: int, plan: Array, curve: Array) -> None:
    """Apply the curve between two DFTs."""
    if transform(tile, spare, size, plan):
        tile, spare = spare, tile
    for at in range(0, size * ELEMENT, ELEMENT):
        x, y = get_element(tile, at)
        gain = gain_of(x, y, curve[0], curve[1])
        put_element(tile, at, x * gain, y * gain)
    transform(tile, spare, size, plan)


@sliced(draws="out signal")
def _send(out: Array, signal: Array, filters: Array, span: int, curve: Array, work: Array) -> None:
    """Shape, amplify and match one phase at a time, by DFTs of 16 overlapping stretches.

    `filters` is `[2, phases, size]`: the responses of the shaper, and of the matched filter. The
    curve has no memory, so it can take the samples in any order. All four DFTs are therefore
    forward ones, and the inner two go an eighth at a time, which fits the first-level cache.
    """
    (_, phases, size), samples = filters.shape, signal.shape[1]
    hop, eighth = 2 * (size - 2 * span), size // 8
    roots, plan = np.empty(size, np.complex64), np.empty(eighth, np.complex64)
    fill_roots(roots, size)
    fill_roots(plan, eighth)
    x, y, spare, staged, eighths = work[0], work[1], work[2], work[3], work[4].reshape(8, -1)
    rows, each = np.arange(LANES) * (len(staged) // LANES), -(-samples // hop)
    for first in range(0, len(signal) * each, LANES):
        lanes = min(LANES, len(signal) * each - first)
        staged[:] = 0
        for lane in range(lanes):
            draw, stretch = divmod(first + lane, each)
            start = stretch * hop - 2 * span
            low, high = max(start, 0), min(start + 2 * size, samples)
            move(staged, rows[lane] + low - start, signal, draw * samples + low, high - low)
        gather_rows(x, staged, rows, 2 * size)
        spectrum, total = (y, x) if transform(x, y, size, roots) else (x, y)
        total[:] = 0
        for phase in range(phases):
            _scaled_eighths(eighths, spectrum, filters[0, phase], roots, spare)
            for k in range(8):
                _amplify_between(eighths[k], spare, eighth, plan, curve)
            _add_joined(total, eighths, filters[1, phase], roots, spare)
        sent = spectrum if transform(total, spectrum, size, roots) else total
        scatter_rows(staged, rows, sent[2 * span * ELEMENT :], hop)
        for lane in range(lanes):
            draw, stretch = divmod(first + lane, each)
            start = stretch * hop
            move(out, draw * samples + start, staged, rows[lane], min(hop, samples - start))


@lru_cache(maxsize=16)
def _filters(rolloff: float, oversampling: int, span: int) -> Array:
    taps, size = pulse.phases(rolloff, oversampling, span), 8 << (span - 1).bit_length()
    shaper = np.fft.fft(taps * math.sqrt(oversampling), size) / size
    # Behind two forward DFTs, the frequencies run backwards.
    matched = np.fft.ifft(taps[:, ::-1] / math.sqrt(oversampling), size)
    return plain([shaper, matched], np.complex64)


@chained
def shape_amplify_match(
    signal: Array,
    rolloff: float,
    oversampling: int,
    span: int,
    backoff_db: float,
    smoothness: float | None,
) -> Array:
    """The three stages, without the oversampled waveform ever being in memory."""
    sent, filters = empty(signal.shape, np.complex64), _filters(rolloff, oversampling, span)
    # Rows and eighths that lay a power of two apart would compete for the same cache lines.
    work = empty((5, (filters.shape[2] + 8) * ELEMENT), np.float32)
    _send(floats(sent), floats(signal), filters, span, curve_of(backoff_db, smoothness), work)
    return sent
