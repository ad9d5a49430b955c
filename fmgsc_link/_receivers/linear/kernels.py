"""Linear equalisers on arrays: one weight for each subcarrier, without bias in any group."""

import math
from collections.abc import Callable

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import per_draw, squared
from fmgsc_link._compute.jit import kernel
from fmgsc_link._compute.shortcuts import shortcut
from fmgsc_link._compute.slicing import chained
from fmgsc_link._compute.tiles import add_by
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.sinr import MAX_VARIANCE, MIN_VARIANCE, ZERO_FORCING
from fmgsc_link._receivers.blockwise import equalize
from fmgsc_link._receivers.linear.round_trip import STAGES, round_trip, suits
from fmgsc_link._waveforms.modem.kernels import despread
from fmgsc_link._waveforms.modem.steps import spectra_of


@kernel
def _mmse(
    labels: Array, power: Array, response: Array, noise: Array, gain: Array, distortion: Array
) -> tuple[Array, Array]:
    """The unbiased MMSE weight of each subcarrier, and the error variance 1/γ of its group."""
    draws, size = labels.shape
    weights, variance = np.empty((draws, size), np.complex64), np.empty((draws, size), np.float32)
    real, imaginary, errors, biases = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    sums, scale, ratio = np.empty((size + 1, 3)), 0.0, 0.0
    for draw in range(draws):
        g, floor, relative = complex(gain[draw]), noise[draw], distortion[draw]
        for n in range(size):
            h = complex(response[draw, n])
            a, amplitude = h * g, math.sqrt(power[draw, n])
            x, y = a.real * amplitude, a.imag * amplitude
            wanted = x * x + y * y
            unwanted = max(floor + relative * (h.real * h.real + h.imag * h.imag), 1e-30)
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
            weights[draw, n], variance[draw, n] = (
                complex(real[n] * scale, imaginary[n] * scale),
                ratio,
            )
    return weights, variance


def _weights(frame: Frame, channel: tuple[Array, ...], residual: float) -> tuple[Array, Array]:
    (response, noise, gain, distortion), scale = channel, np.float32(residual)
    weights, variance = _mmse(
        frame.labels, frame.power, response, noise / scale, gain, distortion / scale
    )
    return weights, variance if residual == 1 else np.minimum(variance * scale, MAX_VARIANCE)


def _demodulator(residual: float) -> Callable[..., tuple[Array, Array]]:
    """MMSE for symbols of this power."""

    @chained
    def from_symbols(
        symbols: Array,
        frame: Frame,
        taps: Array,
        noise_variance: Array,
        seed: Array,
        response: Array,
        gain: Array,
        distortion: Array,
        cyclic_prefix: int,
    ) -> tuple[Array, Array]:
        noise, *rest = (per_draw(x, len(taps)) for x in (noise_variance, gain, distortion))
        weights, variance = _weights(frame, (response, noise, *rest), residual)
        return round_trip(symbols, frame, taps, noise, seed, weights, cyclic_prefix), variance

    @shortcut(from_symbols, after=STAGES, suits=suits)
    @chained
    def from_signal(
        signal: Array,
        frame: Frame,
        response: Array,
        noise_variance: Array,
        gain: Array,
        distortion: Array,
        cyclic_prefix: int,
    ) -> tuple[Array, Array]:
        noise, gain, distortion = (
            per_draw(x, len(signal)) for x in (noise_variance, gain, distortion)
        )
        channel = response, noise, gain, distortion
        if response.ndim == 3:
            spectra = spectra_of(signal, response.shape[2], cyclic_prefix)
            return equalize(spectra, frame, channel, residual)
        weights, variance = _weights(frame, channel, residual)
        return despread(signal, frame, weights, cyclic_prefix), variance

    return from_signal


demodulate, force_zeros = _demodulator(1.0), _demodulator(ZERO_FORCING)


@chained
def demodulate_by(
    signal: Array,
    frame: Frame,
    response: Array,
    noise_variance: Array,
    gain: Array,
    distortion: Array,
    cyclic_prefix: int,
    weigh: Callable[[Array, Array], Array],
) -> tuple[Array, Array]:
    floor, gain, distortion = (x.reshape(-1, 1) for x in (noise_variance, gain, distortion))
    path = response.astype(complex) * gain * np.sqrt(frame.power)
    noise = np.maximum(floor + distortion * squared(response), 1e-30).astype(float)
    used = frame.labels > 0
    weights = weigh(path[used], noise[used])
    groups = np.unique(
        (frame.labels + used.size * np.arange(len(used))[:, None])[used], return_inverse=True
    )[1]

    def mean(values: Array) -> Array:
        return np.asarray((np.bincount(groups, values) / np.bincount(groups))[groups])

    through = weights * path[used]
    bias = mean(through.real) + 1j * mean(through.imag)
    bias[squared(bias) < 1e-200] = 1e-100
    error = mean(squared(through - bias) + squared(weights) * noise[used]) / squared(bias)
    unbiased, variance = (
        np.zeros(used.shape, np.complex64),
        np.full(used.shape, MAX_VARIANCE, np.float32),
    )
    alive = (error < MAX_VARIANCE) & (squared(bias) > 1e-199)
    unbiased[used] = np.where(alive, weights / bias, 0)
    variance[used] = np.where(alive, np.maximum(error, MIN_VARIANCE), MAX_VARIANCE)
    return despread(signal, frame, unbiased, cyclic_prefix), variance
