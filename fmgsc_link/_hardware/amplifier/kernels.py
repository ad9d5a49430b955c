"""The amplifier on arrays. Rows hold real and imaginary parts in turn."""

import math
from functools import lru_cache

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty, floats, plain
from fmgsc_link._compute.dft import ELEMENT, get_element, make_plan, multiply, transform
from fmgsc_link._compute.elementary import exp, log
from fmgsc_link._compute.jit import inline
from fmgsc_link._compute.shortcuts import shortcut
from fmgsc_link._compute.simd import (
    LANES,
    Vector,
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
from fmgsc_link._compute.tiles import gather_rows, scatter_exchanged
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


@sliced(draws="out signal")
def _send(out: Array, signal: Array, filters: Array, span: int, curve: Array, work: Array) -> None:
    """Shape, amplify and match one phase at a time, by DFTs of 16 overlapping stretches.

    `filters` is `[2, phases, size]`: the responses of the shaper, and of the matched filter.
    """
    (_, phases, size), samples = filters.shape, signal.shape[1]
    hop, plan = 2 * (size - 2 * span), np.empty(size, np.complex64)
    padded, result = np.zeros((2, samples + LANES * hop + 2 * size), np.float32)
    spectrum, total, x, y, rows = work[0], work[1], work[2], work[3], np.arange(LANES) * hop
    make_plan(plan, size, x, y)
    for draw in range(len(signal)):
        move(padded, 2 * span, signal, draw * samples, samples)
        for first in range(0, samples, LANES * hop):
            gather_rows(x, padded[first:], rows, 2 * size)
            move(spectrum, 0, y if transform(x, y, size, plan) else x, 0, size * ELEMENT)
            total[:] = 0
            for phase in range(phases):
                multiply(x, spectrum, filters[0, phase], size, True)
                shaped = y if transform(x, y, size, plan) else x
                for at in range(0, size * ELEMENT, ELEMENT):
                    imaginary, real = get_element(shaped, at)
                    gain = _gain(real, imaginary, curve[0], curve[1])
                    put(x, at, real * gain)
                    put(x, at + LANES, imaginary * gain)
                amplified = y if transform(x, y, size, plan) else x
                for k in range(size):  # The parts change places, so that the last DFT inverts.
                    (real, imaginary), w = get_element(amplified, k * ELEMENT), filters[1, phase, k]
                    a, b = get_element(total, k * ELEMENT)
                    put(total, k * ELEMENT, a + real * w.imag + imaginary * w.real)
                    put(total, k * ELEMENT + LANES, b + real * w.real - imaginary * w.imag)
            sent = y if transform(total, y, size, plan) else total
            scatter_exchanged(result[first:], rows, sent[2 * span * ELEMENT :], hop)
        move(out, draw * samples, result, 0, samples)


@lru_cache(maxsize=16)
def _filters(rolloff: float, oversampling: int, span: int) -> Array:
    taps, size = pulse.phases(rolloff, oversampling, span), 5 << span.bit_length()
    both = taps * math.sqrt(oversampling), taps[:, ::-1] / math.sqrt(oversampling)
    return plain(np.fft.fft(both, size) / size, np.complex64)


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
    work = empty((4, (filters.shape[2] + 1) * ELEMENT), np.float32)
    _send(floats(sent), floats(signal), filters, span, _curve(backoff_db, smoothness), work)
    return sent


shortcut(_shape_amplify_match, after=[shape, amplify])(match)
