"""Pulse shaping and the matched filter on arrays."""

import math

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty, plain
from fmgsc_link._compute.jit import helper
from fmgsc_link._compute.simd import LANES, get, load, move, put
from fmgsc_link._compute.slicing import chained, row_by_row, sliced
from fmgsc_link._waveforms.pulse import rrc

_SPAN = 2048  # Values filtered at a time, so that they stay in the first-level cache.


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
def _interpolate(out: Array, signal: Array, phases: Array) -> None:
    """`out[m P + p] = Σ phases[p, k] signal[m + k − K + 1]`. Complex values travel as uint64."""
    factor, length = phases.shape
    size = signal.shape[1]
    steps = out.shape[1] // factor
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
def _decimate(out: Array, waveform: Array, phases: Array) -> None:
    """`out[m] = Σ phases[p, k] waveform[(m + k) P + p]`. Complex values travel as uint64."""
    factor, length = phases.shape
    size = out.shape[1]
    window, total = np.zeros(_SPAN // 2 + length, np.uint64), np.zeros(_SPAN // 2, np.uint64)
    for draw in range(len(out)):
        for first in range(0, size, _SPAN // 2):
            count = min(_SPAN // 2, size - first)
            at = draw * waveform.shape[1] + first * factor
            total[:] = 0
            for phase in range(factor):
                for i in range(count + length - 1):
                    put(window, i, get(waveform, at + i * factor + phase))
                _correlate(total.view(np.float32), window.view(np.float32), phases[phase], count)
            move(out, draw * size + first, total, 0, count)


@chained
@row_by_row
def shape(signal: Array, rolloff: float, oversampling: int, span: int) -> Array:
    waveform = empty((len(signal), (signal.shape[1] + span) * oversampling), np.complex64)
    weights = rrc.phases(rolloff, oversampling, span)[:, ::-1] * math.sqrt(oversampling)
    _interpolate(waveform.view(np.uint64), signal.view(np.uint64), plain(weights, np.float32))
    return waveform


@chained
@row_by_row
def match(waveform: Array, rolloff: float, oversampling: int, span: int) -> Array:
    signal = empty((len(waveform), waveform.shape[1] // oversampling - span), np.complex64)
    weights = rrc.phases(rolloff, oversampling, span) / math.sqrt(oversampling)
    _decimate(signal.view(np.uint64), waveform.view(np.uint64), plain(weights, np.float32))
    return signal
