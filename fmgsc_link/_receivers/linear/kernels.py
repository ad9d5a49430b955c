"""Linear equalisers on arrays: one weight for each subcarrier, without bias in any group."""

import math
from collections.abc import Callable

import numpy as np

from fmgsc_link._channels.propagation.multipath import fade
from fmgsc_link._channels.propagation.noise import add_noise
from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.buffers import empty, squared
from fmgsc_link._compute.jit import kernel
from fmgsc_link._compute.labels import add_by
from fmgsc_link._compute.shortcuts import shortcut
from fmgsc_link._compute.simd import get, put
from fmgsc_link._compute.slicing import chained, sliced
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.response import frequency_response
from fmgsc_link._link.sinr import MAX_VARIANCE, MIN_VARIANCE
from fmgsc_link._receivers import blockwise
from fmgsc_link._receivers.round_trip import NEEDS, is_within_prefix, round_trip
from fmgsc_link._waveforms.modem import steps
from fmgsc_link._waveforms.modem.kernels import despread, modulate


@kernel
def _mmse(labels: Array, power: Array, response: Array, noise: Array) -> tuple[Array, Array]:
    """The unbiased MMSE weight of each subcarrier, and the error variance 1/γ of its group."""
    draws, size = labels.shape
    weights, variance = np.empty((draws, size), np.complex64), np.empty((draws, size), np.float32)
    real, imaginary, errors, biases = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    sums = np.empty((size + 1, 3))
    scale = 0.0
    ratio = 0.0
    for draw in range(draws):
        for n in range(size):
            h = complex(response[draw, n])
            amplitude = math.sqrt(power[draw, n])
            x, y = h.real * amplitude, h.imag * amplitude
            wanted = x * x + y * y
            unwanted = max(noise[draw, n], 1e-30)
            share = 1 / (wanted + unwanted)
            real[n], imaginary[n] = x * share, -y * share
            errors[n], biases[n] = unwanted * share, wanted * share
        add_by(labels[draw], errors, biases, sums)
        group = -1
        for n in range(size):
            if labels[draw, n] != group:
                group = labels[draw, n]
                inverse_bias = 1 / max(sums[group, 1], sums[group, 2] * MIN_VARIANCE)
                scale = sums[group, 2] * inverse_bias
                ratio = sums[group, 0] * inverse_bias if group else MAX_VARIANCE
                ratio = min(max(ratio, MIN_VARIANCE), MAX_VARIANCE)
            weights[draw, n] = complex(real[n] * scale, imaginary[n] * scale)
            variance[draw, n] = ratio
    return weights, variance


def _weights(frame: Frame, response: Array, noise: Array, residual: float) -> tuple[Array, Array]:
    scale = np.float32(residual)
    noise = noise[:, 0, 0] if residual == 1 else noise[:, 0, 0] / scale
    weights, variance = _mmse(frame.labels, frame.power, response[:, 0, 0], noise)
    return weights, variance if residual == 1 else np.minimum(variance * scale, MAX_VARIANCE)


@sliced(draws="out grid weights")
def _multiply(out: Array, grid: Array, weights: Array) -> None:
    draws, blocks, size = grid.shape
    for row in range(draws * blocks):
        factors = weights[row // blocks]
        for n in range(size):
            put(out, row * size + n, get(grid, row * size + n) * get(factors, n))


@chained
def equalize(
    grid: Array, frame: Frame, state_response: Array, state_noise: Array, residual: float
) -> tuple[Array, Array]:
    if state_response.shape[2] > 1:
        return blockwise.equalize(grid, frame, (state_response, state_noise), residual)
    weights, variance = _weights(frame, state_response, state_noise, residual)
    _multiply(out := empty(grid.shape, np.complex64), grid, weights)
    return out, variance


@chained
def demodulate(
    signal: Array,
    frame: Frame,
    state_response: Array,
    state_noise: Array,
    cyclic_prefix: int,
    residual: float,
) -> tuple[Array, Array]:
    """DFT, equaliser and despreading. With one set of weights, each tile does all three."""
    if signal.ndim != 2:
        raise FmgscError("the equaliser takes one antenna; give the link a combiner")
    if state_response.shape[2] > 1:
        grid = steps.from_samples(signal, frame.labels.shape[1], cyclic_prefix)
        grid, variance = equalize(grid, frame, state_response, state_noise, residual)
        return steps.from_grid(grid, frame), variance
    weights, variance = _weights(frame, state_response, state_noise, residual)
    return despread(signal, frame, weights, cyclic_prefix), variance


@chained
def _from_symbols(
    symbols: Array,
    frame: Frame,
    taps: Array,
    noise_variance: Array,
    seed: Array,
    state_response: Array,
    state_noise: Array,
    cyclic_prefix: int,
    residual: float,
) -> tuple[Array, Array]:
    if state_response.shape[2] > 1:
        signal = add_noise(
            fade(modulate(symbols, frame, cyclic_prefix), taps), noise_variance, seed
        )
        return demodulate(signal, frame, state_response, state_noise, cyclic_prefix, residual)
    weights, variance = _weights(frame, state_response, state_noise, residual)
    through = weights * frequency_response(taps, weights.shape[1]) * np.sqrt(frame.power)
    factors = np.stack([through, weights], axis=1)
    return round_trip(symbols, frame, factors, (noise_variance, seed), cyclic_prefix), variance


def _suits(taps: Array, cyclic_prefix: int) -> bool:
    return taps.ndim == 2 and is_within_prefix(taps, cyclic_prefix)


_RECEIVER = steps.from_samples, equalize
_ROUND_TRIP = steps.to_grid, steps.to_samples, fade, add_noise, *_RECEIVER
shortcut(demodulate, _RECEIVER, "one antenna, no pilots, and MMSE or zero forcing")(steps.from_grid)
shortcut(_from_symbols, _ROUND_TRIP, f"one antenna, MMSE or zero forcing, {NEEDS}", _suits)(
    steps.from_grid
)


def equalize_by(
    grid: Array,
    frame: Frame,
    state_response: Array,
    state_noise: Array,
    weigh: Callable[[Array, Array], Array],
) -> tuple[Array, Array]:
    """With any weights w, the bias is μ = mean(w a), and the error mean(|w a − μ|² + |w|² σ²)."""
    path = state_response[:, 0].astype(complex) * np.sqrt(frame.power)[:, None]
    used = np.broadcast_to(frame.labels[:, None] > 0, path.shape)
    noise = np.broadcast_to(np.maximum(state_noise[:, 0], 1e-30), path.shape)[used].astype(float)
    weights = weigh(path[used], noise)
    rows = np.arange(used[..., 0].size).reshape(*used.shape[:2], 1)
    groups = np.unique((frame.labels[:, None] + used.size * rows)[used], return_inverse=True)[1]

    def mean(values: Array) -> Array:
        return np.asarray((np.bincount(groups, values) / np.bincount(groups))[groups])

    through = weights * path[used]
    bias = mean(through.real) + 1j * mean(through.imag)
    bias[squared(bias) < 1e-200] = 1e-100
    error = mean(squared(through - bias) + squared(weights) * noise) / squared(bias)
    alive = (error < MAX_VARIANCE) & (squared(bias) > 1e-199)
    unbiased = np.zeros(used.shape, np.complex64)
    unbiased[used] = np.where(alive, weights / bias, 0)
    variance = np.full(used.shape, MAX_VARIANCE, np.float32)
    variance[used] = np.where(alive, np.maximum(error, MIN_VARIANCE), MAX_VARIANCE)
    return grid * unbiased, variance if np.size(variance, 1) > 1 else variance[:, 0]
