"""The precoder and the separator on arrays. `_link.streams` has the formulas."""

import numpy as np

from fmgsc_link._channels.propagation.multipath import fade
from fmgsc_link._channels.propagation.noise import add_noise
from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty, plain, squared
from fmgsc_link._compute.shortcuts import shortcut
from fmgsc_link._compute.simd import get, put
from fmgsc_link._compute.slicing import chained, sliced
from fmgsc_link._link import streams
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.response import frequency_response
from fmgsc_link._receivers.combining import combined
from fmgsc_link._receivers.round_trip import NEEDS, is_within_prefix, round_trip
from fmgsc_link._waveforms.modem import steps

_MOST_IN_TILES = 1 << 14  # Places. More would not stay in the cache.


@sliced(draws="out grid precoding is_used")
def _precode(out: Array, grid: Array, precoding: Array, is_used: Array) -> None:
    draws, senders, blocks, size = out.shape
    count = precoding.shape[2]
    values = np.empty(size, np.complex64)
    for row in range(draws * blocks):
        draw, block = divmod(row, blocks)
        out[draw, :, block] = 0
        for stream in range(count):
            for n in range(size):
                put(values, n, get(grid, (row * size + n) * count + stream))
            for sender in range(senders):
                total, factors = out[draw, sender, block], precoding[draw, sender, stream]
                for n in range(size if is_used[draw, sender, stream] else 0):
                    put(total, n, get(total, n) + get(values, n) * get(factors, n))


@chained
def precode(grid: Array, precoding: Array) -> Array:
    out = empty((*precoding.shape[:2], grid.shape[1], precoding.shape[3]), np.complex64)
    _precode(out, grid, precoding, precoding.any(axis=3))
    return out


def _separator(
    frame: Frame,
    response: Array,
    precoding: Array,
    noise_variance: Array,
    gain: Array,
    distortion: Array,
    residual: float,
    interference: Array | None,
    estimate_variance: Array | None,
) -> tuple[Array, tuple[Array, ...]]:
    """The weights for `combined`, and what `StreamSeparator` revises."""
    draws, senders, count, size = precoding.shape
    antennas = response.shape[1] // senders
    amplitude = np.sqrt(streams.by_stream(frame.power, count).astype(float))[:, None]
    precoder = (precoding * amplitude)[:, None]
    # [draws, 1 or blocks, receive antennas, transmit antennas, N]
    matrices = np.moveaxis(response.reshape(draws, antennas, senders, -1, size), 3, 1)
    noise = np.maximum(noise_variance.astype(float), 1e-20).reshape(-1, 1, 1, 1)
    sent = squared(precoder).sum(axis=(2, 3))[:, None]
    for added, power in (interference, 1), (estimate_variance, sent):
        if added is not None:
            added = added if response.ndim == 4 else added.mean(axis=2, keepdims=True)
            noise = noise + added.swapaxes(1, 2) * power
    gain, distortion = (
        x.reshape(-1, 1, 1, 1, x.shape[1] if x.ndim == 2 else 1) for x in (gain, distortion)
    )
    matched, gram = streams.matched_filter(matrices, noise, precoder * gain, distortion)
    sinr, rows = streams.stream_sinr(gram, residual)
    root = np.sqrt(sinr)
    weights = streams.product(rows, matched) * streams.reciprocal(root)[..., None, :]
    seen = plain(streams.side_by_side(root * streams.reciprocal(amplitude)), np.complex64)
    seen = seen if response.ndim == 4 else seen[:, 0]
    ones = np.ones(draws, np.float32)
    nothing = np.zeros((draws, 1, 1, size * count), np.float32)
    revised = seen, ones, ones + 0j, 0 * ones, nothing, nothing, plain(gram, None)
    return plain(np.moveaxis(weights, 1, 3), np.complex64), revised


@chained
def _from_symbols(
    symbols: Array,
    frame: Frame,
    precoding: Array,
    taps: Array,
    noise_variance: Array,
    seed: Array,
    response: Array,
    gain: Array,
    distortion: Array,
    cyclic_prefix: int,
    residual: float,
    interference: Array | None = None,
    estimate_variance: Array | None = None,
) -> tuple[Array, ...]:
    known = frame, response, precoding, noise_variance, gain, distortion
    weights, revised = _separator(*known, residual, interference, estimate_variance)
    draws, senders, count, size = precoding.shape
    weights = weights[:, :, :, 0]
    matrices = frequency_response(taps, size).reshape(draws, -1, senders, size)
    sent = precoding * np.sqrt(streams.by_stream(frame.power, count))[:, None]
    through = streams.product(weights, streams.product(matrices, sent))
    columns = np.concatenate([through, weights], axis=2).swapaxes(1, 2)
    link = plain(streams.side_by_side(columns), None), (noise_variance, seed), cyclic_prefix
    return round_trip(symbols, frame, *link, count, despreads=False), *revised


def _suits(precoding: Array, taps: Array, response: Array, cyclic_prefix: int) -> bool:
    """Shapes that do not fit are left to the layers, which refuse them."""
    is_still = taps.ndim == response.ndim == 3 and is_within_prefix(taps, cyclic_prefix)
    if not is_still or precoding.ndim != 4 or taps.shape[:2] != response.shape[:2]:
        return False
    fits = precoding.size > 0 and not taps.shape[1] % precoding.shape[1]
    return fits and precoding[0, 0].size <= _MOST_IN_TILES


_ROUND_TRIP = steps.to_grid, precode, steps.to_samples, fade, add_noise, steps.from_samples


@shortcut(_from_symbols, _ROUND_TRIP, NEEDS, _suits)
@chained
def separate(
    grid: Array,
    frame: Frame,
    response: Array,
    precoding: Array,
    noise_variance: Array,
    gain: Array,
    distortion: Array,
    residual: float,
    interference: Array | None = None,
    estimate_variance: Array | None = None,
) -> tuple[Array, ...]:
    known = frame, response, precoding, noise_variance, gain, distortion
    weights, revised = _separator(*known, residual, interference, estimate_variance)
    return combined(grid, weights), *revised
