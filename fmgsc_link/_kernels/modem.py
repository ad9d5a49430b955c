"""FMG-SC modulation and MMSE demodulation, 16 blocks at a time."""

import math

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._kernels.dft import (
    ELEMENT,
    PLAN_SIZE,
    copy_element,
    get_element,
    make_plan,
    put_product,
    transform,
)
from fmgsc_link._kernels.jit import helper, kernel
from fmgsc_link._kernels.simd import LANES, get, move, prefetch
from fmgsc_link._kernels.tiles import fetch, gather_rows, scatter_rows, sort_by

# Bounds on a symbol's error variance that keep LLRs and path metrics finite in float32.
MIN_VARIANCE, MAX_VARIANCE = 1e-15, 1e15


@helper
def _scale(target: Array, source: Array, factors: Array, coming: Array, at: int) -> None:
    for n in range(len(factors)):
        prefetch(coming, at + n * LANES)
        x, y = get_element(source, n * ELEMENT, 0)
        put_product(target, n * ELEMENT, 0, x, y, get(factors, n))


@helper
def _spread(
    tile: Array, x: Array, y: Array, members: Array, ends: Array, plans: Array, real: int
) -> None:
    """Replace each group's elements by their DFT."""
    group = 0
    while ends[group] < len(members):
        low, high = ends[group], ends[group + 1]
        group += 1
        if high - low < 2:
            continue
        # A group of all subcarriers already stands in order.
        source = tile if high - low == len(members) else x
        for j in range(high - low if high - low < len(members) else 0):
            copy_element(x, j, tile, get(members, low + j))
        moved = transform(source, y, high - low, plans[PLAN_SIZE * low :], real)
        for j in range(high - low if moved or high - low < len(members) else 0):
            copy_element(tile, get(members, low + j), y if moved else x, j)


@kernel
def run_modem(
    symbols: Array, signal: Array, labels: Array, factors: Array, work: Array, receive: bool
) -> None:
    """Modulate `symbols` into `signal`, or with `receive` the reverse.

    Both are [draws, blocks, 2 × samples]. `factors` multiplies each subcarrier, between the two
    unitary transforms. `work` holds three tiles.
    """
    draws, size = labels.shape
    blocks, period = signal.shape[1], signal.shape[2]
    prefix, half = period - 2 * size, period * LANES // 2
    tile, x, y = work[0], work[1], work[2]
    natural, members = np.empty(size, np.int32), np.empty(size, np.int32)
    for n in range(size):
        natural[n] = n
    ends = np.empty(size + 1, np.int32)
    plan, plans = np.empty(PLAN_SIZE * size, np.complex64), np.empty(PLAN_SIZE * size, np.complex64)
    scaled = np.empty(size, np.complex64)
    symbol_rows, signal_rows = np.empty(LANES, np.int64), np.empty(LANES, np.int64)
    real = 0 if receive else LANES
    make_plan(plan, size, x, y)
    for draw in range(draws):
        sort_by(labels[draw], natural, members, ends)
        for j in range(ends[0]):
            scaled[members[j]] = 0
        for group in range(size):
            low, high = ends[group], ends[group + 1]
            if low == size:
                break
            if high - low == size:
                move(plans, 0, plan, 0, len(plan))
            elif high - low > 1:
                make_plan(plans[PLAN_SIZE * low :], high - low, x, y)
            unitary = 1 / math.sqrt(size * max(high - low, 1))
            for j in range(low, high):
                scaled[members[j]] = factors[draw, members[j]] * unitary
        for first in range(0, blocks, LANES):
            for lane in range(LANES):  # Spare lanes repeat the last block.
                block = draw * blocks + min(first + lane, blocks - 1)
                symbol_rows[lane], signal_rows[lane] = block * 2 * size, block * period + prefix
            next_symbols, next_signal = symbol_rows[-1] + 2 * size, signal_rows[-1] + 2 * size
            if receive:
                gather_rows(x, signal, signal_rows, 2 * size)
                fetch(signal, next_signal, half)
                result = y if transform(x, y, size, plan, real) else x
                _scale(tile, result, scaled, symbols, next_symbols)
                fetch(signal, next_signal + half, half)
                _spread(tile, x, y, members, ends, plans, LANES - real)
                fetch(symbols, next_symbols + size * LANES, size * LANES)
                scatter_rows(symbols, symbol_rows, tile, 2 * size)
            else:
                gather_rows(tile, symbols, symbol_rows, 2 * size)
                fetch(signal, next_signal, half)
                _spread(tile, x, y, members, ends, plans, LANES - real)
                _scale(x, tile, scaled, symbols, next_symbols)
                fetch(signal, next_signal + half, half)
                result = y if transform(x, y, size, plan, real) else x
                fetch(symbols, next_symbols + size * LANES, size * LANES)
                scatter_rows(signal, signal_rows, result, 2 * size)
                for at in signal_rows:
                    move(signal, at - prefix, signal, at + 2 * size - prefix, prefix)


@kernel
def equalizer(
    labels: Array, power: Array, response: Array, noise: Array, gain: Array, distortion: Array
) -> tuple[Array, Array]:
    """The unbiased MMSE weight of each subcarrier, and the error variance 1/γ of its group."""
    draws, size = labels.shape
    weights, variance = np.empty((draws, size), np.complex64), np.empty((draws, size), np.float32)
    errors, biases, counts = np.empty(size + 1), np.empty(size + 1), np.empty(size + 1)
    raw = np.empty(size, np.complex128)
    for draw in range(draws):
        errors[:], biases[:], counts[:] = 0, 0, 0
        for n in range(size):
            h = complex(response[draw, n])
            a = h * gain[draw] * math.sqrt(power[draw, n])
            wanted = a.real**2 + a.imag**2
            unwanted = max(noise[draw] + distortion[draw] * (h.real**2 + h.imag**2), 1e-30)
            share = 1 / (wanted + unwanted)
            raw[n] = a.conjugate() * share
            errors[labels[draw, n]] += unwanted * share
            biases[labels[draw, n]] += wanted * share
            counts[labels[draw, n]] += 1
        for n in range(size):
            group = labels[draw, n]
            inverse_bias = 1 / max(biases[group], counts[group] * MIN_VARIANCE)
            weights[draw, n] = raw[n] * (counts[group] * inverse_bias)
            ratio = errors[group] * inverse_bias if group else MAX_VARIANCE
            variance[draw, n] = min(max(ratio, MIN_VARIANCE), MAX_VARIANCE)
    return weights, variance
