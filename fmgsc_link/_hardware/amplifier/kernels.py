"""The amplifier on arrays. Rows hold real and imaginary parts in turn."""

import math

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty, floats
from fmgsc_link._compute.elementary import exp, inverse_fourth_root, log
from fmgsc_link._compute.jit import inline
from fmgsc_link._compute.shuffles import unzip_lanes, zip_lanes
from fmgsc_link._compute.simd import LANES, Vector, load, magnitude, move, put, select, sqrt
from fmgsc_link._compute.slicing import chained, sliced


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
