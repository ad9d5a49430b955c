"""The amplifier on arrays. Rows hold real and imaginary parts in turn."""

import math
from functools import lru_cache

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty, floats, plain
from fmgsc_link._compute.dft import fill_roots, transform
from fmgsc_link._compute.elementary import exp, log
from fmgsc_link._compute.elements import ELEMENT, get_element, put_element, put_product
from fmgsc_link._compute.jit import helper, inline
from fmgsc_link._compute.passes import butterfly_8
from fmgsc_link._compute.shortcuts import shortcut
from fmgsc_link._compute.simd import (
    LANES,
    PART,
    Vector,
    get,
    load,
    magnitude,
    move,
    pack,
    put,
    select,
    sqrt,
    unzip_lanes,
    zip_lanes,
)
from fmgsc_link._compute.slicing import chained, sliced
from fmgsc_link._compute.tiles import gather_rows, scatter_rows
from fmgsc_link._waveforms import pulse
from fmgsc_link._waveforms.pulse.kernels import match, shape


@inline
def _gain(x: Vector, y: Vector, saturation: float, smoothness: float) -> Vector:
    drive = (x * x + y * y) * (1 / saturation) + 1e-30
    if smoothness == 2 and not pack(drive > 1e18):  # The default needs only roots.
        return 1.0 / sqrt(sqrt(drive * drive + 1.0))
    gain = 1.0 / sqrt(select(drive > 1.0, drive, 1.0))
    if smoothness < np.inf:  # Rapp's gain over the limiter's, in a form that cannot overflow.
        knee = exp(magnitude(log(drive)) * -smoothness)
        gain = gain * exp(log(knee + 1.0) * (-0.5 / smoothness))
    return gain


@sliced(draws="out waveform")
def _compress(out: Array, waveform: Array, curve: Array) -> None:
    """Rapp's `curve` of a saturation and a smoothness, which is infinite for the soft limiter."""
    saturation, smoothness = curve[0], curve[1]
    last = np.zeros(2 * LANES, np.float32)
    for first in range(0, waveform.size, 2 * LANES):
        if first + 2 * LANES <= waveform.size:
            low, high = load(waveform, first), load(waveform, first + LANES)
        else:
            move(last, 0, waveform, first, waveform.size - first)
            low, high = load(last, 0), load(last, LANES)
        x, y = unzip_lanes(low, high)
        gain = _gain(x, y, saturation, smoothness)
        low, high = zip_lanes(x * gain, y * gain)
        put(out, first, low)
        put(out, first + LANES, high)


@chained
def amplify(waveform: Array, backoff_db: float, smoothness: float | None) -> Array:
    out = empty(waveform.shape, np.complex64)
    rows = math.prod(waveform.shape[:1]), math.prod(waveform.shape[1:])
    _compress(
        floats(out.reshape(rows)), floats(waveform.reshape(rows)), _curve(backoff_db, smoothness)
    )
    return out


def _curve(backoff_db: float, smoothness: float | None) -> Array:
    return np.array([10 ** (backoff_db / 10), smoothness or math.inf], float)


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
        gain = _gain(x, y, curve[0], curve[1])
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
    x, y, spare, padded, rows = work[0], work[1], work[2], work[3], np.arange(LANES) * hop
    eighths = work[4].reshape(8, -1)
    for draw in range(len(signal)):
        for first in range(0, samples, LANES * hop):
            low, high = max(first - 2 * span, 0), min(first + LANES * hop + 2 * span, samples)
            padded[: 2 * span] = padded[high - first + 2 * span :] = 0
            move(padded, low - first + 2 * span, signal, draw * samples + low, high - low)
            gather_rows(x, padded, rows, 2 * size)
            spectrum, total = (y, x) if transform(x, y, size, roots) else (x, y)
            total[:] = 0
            for phase in range(phases):
                _scaled_eighths(eighths, spectrum, filters[0, phase], roots, spare)
                for k in range(8):
                    _amplify_between(eighths[k], spare, eighth, plan, curve)
                _add_joined(total, eighths, filters[1, phase], roots, spare)
            sent = spectrum if transform(total, spectrum, size, roots) else total
            scatter_rows(padded, rows, sent[2 * span * ELEMENT :], hop)
            move(out, draw * samples + first, padded, 0, min(LANES * hop, samples - first))


@lru_cache(maxsize=16)
def _filters(rolloff: float, oversampling: int, span: int) -> Array:
    taps, size = pulse.phases(rolloff, oversampling, span), 8 << (span - 1).bit_length()
    shaper = np.fft.fft(taps * math.sqrt(oversampling), size) / size
    # Behind two forward DFTs, the frequencies run backwards.
    matched = np.fft.ifft(taps[:, ::-1] / math.sqrt(oversampling), size)
    return plain([shaper, matched], np.complex64)


@chained
def _shape_amplify_match(
    signal: Array,
    rolloff: float,
    oversampling: int,
    span: int,
    backoff_db: float,
    smoothness: float | None,
) -> Array:
    """The three stages, without the oversampled waveform ever being in memory."""
    sent, filters = empty(signal.shape, np.complex64), _filters(rolloff, oversampling, span)
    work = empty((5, (filters.shape[2] + 8) * ELEMENT), np.float32)
    _send(floats(sent), floats(signal), filters, span, _curve(backoff_db, smoothness), work)
    return sent


shortcut(_shape_amplify_match, after=[shape, amplify])(match)
