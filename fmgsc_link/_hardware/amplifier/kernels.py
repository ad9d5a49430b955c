"""The amplifier on arrays. Rows hold real and imaginary parts in turn."""

import math

import numpy as np
import scipy.fft

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty, floats, plain
from fmgsc_link._compute.elementary import exp, inverse_fourth_root, log
from fmgsc_link._compute.jit import inline, kernel
from fmgsc_link._compute.shuffles import unzip_lanes, zip_lanes
from fmgsc_link._compute.simd import LANES, Vector, get, load, magnitude, move, put, select, sqrt
from fmgsc_link._compute.slicing import chained, sliced

_STRETCH = 256


@inline
def gain_of(x: Vector, y: Vector, saturation: float, smoothness: float) -> Vector:
    if smoothness == 2:  # The default needs only a root. The scale keeps the square within range.
        scaled = (x * x + y * y) * (2.0**-60 / saturation)
        return inverse_fourth_root(scaled * scaled + 2.0**-120) * 2.0**-30
    drive = (x * x + y * y) * (1 / saturation) + 1e-30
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
        gain = gain_of(x, y, saturation, smoothness)
        low, high = zip_lanes(x * gain, y * gain)
        put(out, first, low)
        put(out, first + LANES, high)


@chained
def amplify(waveform: Array, backoff_db: float, smoothness: float | None) -> Array:
    out = empty(waveform.shape, np.complex64)
    rows = math.prod(waveform.shape[:1]), math.prod(waveform.shape[1:])
    _compress(
        floats(out.reshape(rows)), floats(waveform.reshape(rows)), curve_of(backoff_db, smoothness)
    )
    return out


def curve_of(backoff_db: float, smoothness: float | None) -> Array:
    return np.array([10 ** (backoff_db / 10), smoothness or math.inf], float)


@kernel
def _look_up(out: Array, samples: Array, table: Array, drive: float) -> None:
    """One of `curves`, by straight lines between the entries of its table.

    The first of the two passes over each stretch is in vectors.
    """
    steps = len(table) // 2 - 1
    staged, places = np.zeros(2 * _STRETCH, np.float32), np.empty(_STRETCH, np.float32)
    for first in range(0, len(out), 2 * _STRETCH):
        count = min(2 * _STRETCH, len(out) - first)
        move(staged, 0, samples, first, count)
        for n in range(0, _STRETCH, LANES):
            x, y = unzip_lanes(load(staged, 2 * n), load(staged, 2 * n + LANES))
            rest = 1.0 / (sqrt(x * x + y * y) * drive + 1.0)
            place = (1.0 - rest) * steps
            put(places, n, select(place < steps - 1e-3, place, steps - 1e-3))
            low, high = zip_lanes(x * rest, y * rest)
            put(staged, 2 * n, low)
            put(staged, 2 * n + LANES, high)
        for n in range(0, count, 2):
            whole = np.int32(get(places, n >> 1))
            share, i = get(places, n >> 1) - np.float32(whole), 2 * whole
            a = get(table, i) + (get(table, i + 2) - get(table, i)) * share
            b = get(table, i + 1) + (get(table, i + 3) - get(table, i + 1)) * share
            real, imaginary = get(staged, n), get(staged, n + 1)
            put(out, first + n, real * a - imaginary * b)
            put(out, first + n + 1, real * b + imaginary * a)


def through_curves(waveform: Array, tables: Array, backoff_db: float, spacing: float) -> Array:
    """The sum of each table's output, `spacing` samples later than the one before."""
    outputs = empty((len(tables), *waveform.shape), np.complex64)
    for out, table in zip(outputs, tables, strict=True):
        rows = floats(out.reshape(-1)), floats(waveform.reshape(-1))
        _look_up(*rows, floats(table), 10 ** (-backoff_db / 20))
    delays, samples = spacing * np.arange(1, len(tables)), waveform.shape[-1]
    if np.allclose(delays, delays.round()):
        for delay, out in zip(delays.round().astype(int), outputs[1:], strict=True):
            outputs[0, ..., delay:] += out[..., : max(samples - delay, 0)]
        return np.asarray(outputs[0])
    size = scipy.fft.next_fast_len(samples + math.ceil(delays[-1]))
    step = np.exp(-2j * np.pi * spacing * np.fft.fftfreq(size)).astype(np.complex64)
    later = np.zeros(size, np.complex64)
    for out in outputs[:0:-1]:  # By Horner's rule.
        later = (later + scipy.fft.fft(out, size)) * step
    return plain(outputs[0] + scipy.fft.ifft(later)[..., :samples], np.complex64)
