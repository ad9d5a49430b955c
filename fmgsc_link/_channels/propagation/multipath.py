"""The channel's convolution on arrays. Rows hold real and imaginary parts in turn."""

import math

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty, floats
from fmgsc_link._compute.shuffles import swap_pairs
from fmgsc_link._compute.simd import (
    LANES,
    convert,
    get,
    lane_numbers,
    load,
    move,
    prefetch,
    put,
    splat,
)
from fmgsc_link._compute.slicing import chained, sliced

_SPAN = 2048  # Values filtered at a time, so that they stay in the first-level cache.


@sliced(draws="out signal taps")
def _convolve(out: Array, signal: Array, taps: Array) -> None:
    """The first samples of each sender's linear convolution, added at each receive antenna."""
    (_, senders, size), (_, pairs, lags) = signal.shape, taps.shape
    history = 2 * lags - 2
    window = np.zeros(history + _SPAN, np.float32)
    last = np.empty(_SPAN, np.float32)  # For a row's end, where whole vectors would overhang.
    sign = convert(lane_numbers() & 1, np.float32) * 2.0 - 1.0
    for row in range(len(signal) * pairs):
        draw, pair = divmod(row, pairs)
        antenna, sender = divmod(pair, senders)
        for i in range(history):
            window[_SPAN + i] = 0
        for first in range(0, size, _SPAN):
            count = min(_SPAN, size - first)
            start = (draw * senders + sender) * size + first
            move(window, 0, window, _SPAN, history)
            move(window, history, signal, start, count)
            target, to = (last, 0) if count % (2 * LANES) else (out[draw, antenna], first)
            if sender and count % (2 * LANES):
                move(last, 0, out, row // senders * size + first, count)
            for i in range(0, count, 2 * LANES):
                for line in range(2):
                    prefetch(signal, start + count + i + line * LANES)
                a = b = c = d = splat(np.float32(0))
                if sender:
                    a, c = load(target, to + i), load(target, to + i + LANES)
                for lag in range(lags):
                    tap = get(taps, row * lags + lag)
                    at = history + i - 2 * lag
                    x, y = load(window, at), load(window, at + LANES)
                    a, b = a + x * tap.real, b + x * tap.imag
                    c, d = c + y * tap.real, d + y * tap.imag
                put(target, to + i, a + swap_pairs(b) * sign)
                put(target, to + i + LANES, c + swap_pairs(d) * sign)
            if count % (2 * LANES):
                move(out, row // senders * size + first, last, 0, count)


@chained
def fade(signal: Array, taps: Array) -> Array:
    faded, sent = received_for(signal, taps), floats(signal)
    rows = (x.reshape(len(x), -1, sent.shape[-1]) for x in (floats(faded), sent))
    _convolve(*rows, taps.reshape(len(taps), -1, taps.shape[-1]))
    return faded


def received_for(signal: Array, taps: Array) -> Array:
    """Room for what arrives, with an axis for the antennas if the taps have one."""
    antennas = (pairs // math.prod(signal.shape[1:-1]) for pairs in taps.shape[1:-1])
    return empty((len(taps), *antennas, signal.shape[-1]), np.complex64)
