"""Convolutions and the amplifier. Rows hold real and imaginary parts in turn."""

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._kernels.elementary import exp, log
from fmgsc_link._kernels.jit import helper
from fmgsc_link._kernels.simd import (
    LANES,
    convert,
    get,
    lane_numbers,
    load,
    magnitude,
    move,
    prefetch,
    put,
    select,
    splat,
    sqrt,
    swap_pairs,
    unzip_lanes,
    zip_lanes,
)
from fmgsc_link._kernels.slicing import sliced

_SPAN = 2048  # Values filtered at a time, so that they stay in the first-level cache.


@sliced(draws="out signal taps")
def convolve(out: Array, signal: Array, taps: Array) -> None:
    """The first samples of each row's linear convolution. `out` may be `signal` itself."""
    size, history = signal.shape[1], 2 * taps.shape[1] - 2
    window = np.zeros(history + _SPAN, np.float32)
    last = np.empty(_SPAN, np.float32)  # For a row's end, where whole vectors would overhang.
    sign = convert(lane_numbers() & 1, np.float32) * 2.0 - 1.0
    for draw in range(len(signal)):
        for i in range(history):
            window[_SPAN + i] = 0
        for first in range(0, size, _SPAN):
            count, start = min(_SPAN, size - first), draw * size + first
            move(window, 0, window, _SPAN, history)
            move(window, history, signal, start, count)
            target, to = (last, 0) if count % (2 * LANES) else (out[draw], first)
            for i in range(0, count, 2 * LANES):
                for line in range(2):
                    prefetch(signal, start + count + i + line * LANES)
                a = b = c = d = splat(np.float32(0))
                for lag in range(taps.shape[1]):
                    tap, at = get(taps, draw * taps.shape[1] + lag), history + i - 2 * lag
                    x, y = load(window, at), load(window, at + LANES)
                    a, b = a + x * tap.real, b + x * tap.imag
                    c, d = c + y * tap.real, d + y * tap.imag
                put(target, to + i, a + swap_pairs(b) * sign)
                put(target, to + i + LANES, c + swap_pairs(d) * sign)
            if count % (2 * LANES):
                move(out, start, last, 0, count)


@helper
def _correlate(total: Array, window: Array, taps: Array, count: int) -> None:
    """`total[m] += Σ taps[k] window[m + k]` for `count` complex samples and real taps."""
    for i in range(0, 2 * count, 4 * LANES):
        a, b = load(total, i), load(total, i + LANES)
        c, d = load(total, i + 2 * LANES), load(total, i + 3 * LANES)
        for k in range(len(taps)):
            tap, at = get(taps, k), i + 2 * k
            a, b = a + load(window, at) * tap, b + load(window, at + LANES) * tap
            c, d = c + load(window, at + 2 * LANES) * tap, d + load(window, at + 3 * LANES) * tap
        put(total, i, a)
        put(total, i + LANES, b)
        put(total, i + 2 * LANES, c)
        put(total, i + 3 * LANES, d)


@sliced(draws="out signal")
def interpolate(out: Array, signal: Array, phases: Array) -> None:
    """`out[m P + p] = Σ phases[p, k] signal[m + k − K + 1]`. Complex values travel as uint64."""
    factor, length = phases.shape
    size, steps = signal.shape[1], out.shape[1] // factor
    window, total = np.zeros(_SPAN // 2 + length, np.uint64), np.zeros(_SPAN // 2, np.uint64)
    for draw in range(len(signal)):
        for first in range(0, steps, _SPAN // 2):
            count = min(_SPAN // 2, steps - first)
            for i in range(count + length - 1):
                m = first + i - length + 1
                window[i] = signal[draw, m] if 0 <= m < size else np.uint64(0)
            for phase in range(factor):
                total[:] = 0
                _correlate(total.view(np.float32), window.view(np.float32), phases[phase], count)
                for m in range(count):
                    put(out, (draw * steps + first + m) * factor + phase, get(total, m))


@sliced(draws="out waveform")
def decimate(out: Array, waveform: Array, phases: Array) -> None:
    """`out[m] = Σ phases[p, k] waveform[(m + k) P + p]`. Complex values travel as uint64."""
    factor, length = phases.shape
    size = out.shape[1]
    window, total = np.zeros(_SPAN // 2 + length, np.uint64), np.zeros(_SPAN // 2, np.uint64)
    for draw in range(len(out)):
        for first in range(0, size, _SPAN // 2):
            count, at = min(_SPAN // 2, size - first), draw * waveform.shape[1] + first * factor
            total[:] = 0
            for phase in range(factor):
                for i in range(count + length - 1):
                    put(window, i, get(waveform, at + i * factor + phase))
                _correlate(total.view(np.float32), window.view(np.float32), phases[phase], count)
            move(out, draw * size + first, total, 0, count)


@sliced(draws="out waveform")
def amplify(out: Array, waveform: Array, curve: Array) -> None:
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
        drive = (x * x + y * y) * (1 / saturation) + 1e-30
        gain = 1.0 / sqrt(select(drive > 1.0, drive, 1.0))
        if smoothness < np.inf:  # Rapp's gain over the limiter's, in a form that cannot overflow.
            knee = exp(magnitude(log(drive)) * -smoothness)
            gain = gain * exp(log(knee + 1.0) * (-0.5 / smoothness))
        low, high = zip_lanes(x * gain, y * gain)
        put(out, first, low)
        put(out, first + LANES, high)
