"""The moving channel, and what the receiver knows of it."""

from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from fmgsc_link._channels.propagation.multipath import received_for
from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.buffers import floats
from fmgsc_link._compute.framework import serializable, tf
from fmgsc_link._compute.graph import Tensor, delayed, spec
from fmgsc_link._compute.jit import inline
from fmgsc_link._compute.operations import ON_TENSORS, Operations
from fmgsc_link._compute.shuffles import swap_pairs
from fmgsc_link._compute.simd import (
    LANES,
    Vector,
    convert,
    get,
    lane_numbers,
    load,
    move,
    put,
    splat,
)
from fmgsc_link._compute.slicing import chained, sliced
from fmgsc_link._layers.arguments import DTYPES
from fmgsc_link._layers.checks import Sizes
from fmgsc_link._layers.stage import PlainStage, Propagating, Stage, require

__all__: list[str] = []
DTYPES["drift"] = "complex64"
_DRIFT = "draws pairs? knots taps"


Sums = tuple[Vector, Vector, Vector, Vector]  # For the two parts of the taps, and of their slopes.


@inline
def _added(sums: Sums, x: Vector, tap: complex, slope: complex) -> Sums:
    a, b, c, d = sums
    return a + x * tap.real, b + x * tap.imag, c + x * slope.real, d + x * slope.imag


@inline
def _at_time(sums: Sums, place: int, spacing: int) -> Vector:
    a, b, c, d = sums
    sign = convert(lane_numbers() & 1, np.float32) * 2.0 - 1.0
    time = convert((lane_numbers() + place) >> 1, np.float32) * (1 / spacing)
    return a + c * time + swap_pairs(b + d * time) * sign


@sliced(draws="out signal taps drift")
def _convolve(out: Array, signal: Array, taps: Array, drift: Array, spacing: int) -> None:
    """Between two knots, the output is that of the first plus time × that of the slope."""
    (_, senders, size), (_, pairs, knots, lags) = signal.shape, drift.shape
    history = 2 * lags - 2
    span = 2 * spacing
    padded = np.zeros(history + size + span, np.float32)
    faded = np.empty(size + span, np.float32)
    starts, slopes = np.empty(lags, np.complex64), np.empty(lags, np.complex64)
    delays = np.empty(lags, np.int64)  # Of the taps that are there; a sampled profile has gaps.
    for row in range(len(signal) * pairs):
        move(padded, history, signal, (row // pairs * senders + row % senders) * size, size)
        for first in range(0, size, span):
            knot = (row * knots + first // span) * lags
            count = 0
            for lag in range(lags):
                starts[count] = get(taps, row * lags + lag) + get(drift, knot + lag)
                slopes[count] = get(drift, knot + lags + lag) - get(drift, knot + lag)
                delays[count] = 2 * lag
                count += starts[count] != 0 or slopes[count] != 0
            for i in range(0, span, 2 * LANES):  # Two vectors share the loads of each tap.
                zero = splat(np.float32(0))
                at = first + i
                low = load(faded, at) if row % senders else zero, zero, zero, zero
                high = load(faded, at + LANES) if row % senders else zero, zero, zero, zero
                for k in range(count):
                    place, tap, slope = (
                        history + at - get(delays, k),
                        get(starts, k),
                        get(slopes, k),
                    )
                    low = _added(low, load(padded, place), tap, slope)
                    high = _added(high, load(padded, place + LANES), tap, slope)
                put(faded, at, _at_time(low, i, spacing))
                put(faded, at + LANES, _at_time(high, i + LANES, spacing))
        move(out, row // senders * size, faded, 0, size)


class _Knots(Stage):
    _settings: tuple[str, ...] = ("spacing",)

    def __init__(self, spacing: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        require(spacing > 0 and not spacing % LANES, self, f"spacing must be a multiple of {LANES}")
        self.spacing = spacing

    def _fit(self, sizes: Sizes) -> None:
        if "samples" in sizes and "knots" in sizes:
            needed = (sizes["samples"] - 1) // self.spacing + 2
            require(sizes["knots"] >= needed, self, f"drift needs {needed} knots for this signal")
        super()._fit(sizes)


@serializable
class MovingChannel(_Knots, Propagating):
    """`MultipathChannel` with taps that change at every sample.

    `drift`, `[draws, knots, taps]`, is what they have added at samples 0, `spacing`, and so on.
    """

    _axes: ClassVar = {
        "signal": "draws senders? samples",
        "taps": "draws pairs? taps",
        "drift": _DRIFT,
    }
    _gives = ("complex64 draws antennas? samples",)

    def call(self, signal: Tensor, taps: Tensor, drift: Tensor) -> Tensor:
        require(
            len(drift.shape) == len(taps.shape) + 1, self, "taps and drift need the same antennas"
        )
        return self._run(signal=signal, taps=taps, drift=drift)

    @staticmethod
    @chained
    def _kernel(signal: Array, taps: Array, drift: Array, spacing: int) -> Array:
        if not np.isfinite(drift).all():
            raise FmgscError("drift must be finite; it holds NaN or infinity")
        faded = received_for(signal, taps)
        draws = len(taps)
        sent = floats(signal)
        _convolve(
            floats(faded).reshape(draws, -1),
            sent.reshape(draws, -1, sent.shape[-1]),
            taps.reshape(draws, -1),
            drift.reshape(draws, -1, *drift.shape[-2:]),
            spacing,
        )
        return faded

    def _graph(self, signal: Tensor, taps: Tensor, drift: Tensor) -> Tensor:
        copies = delayed(signal if taps.shape.rank == 2 else signal[:, None], taps.shape[-1])
        moving = _at_each_sample(ON_TENSORS, taps, drift, signal.shape[1], self.spacing)
        return tf.reduce_sum(moving * tf.stack(copies, axis=-1), axis=-1)


def _at_each_sample(
    ops: Operations, taps: Tensor, drift: Tensor, samples: int, spacing: int
) -> Tensor:
    knot, rest = np.divmod(np.arange(samples), spacing)
    before, after = (ops.take(drift, knot + i, len(drift.shape) - 2) for i in (0, 1))
    share = (rest / spacing).astype(np.complex64)[:, None]
    return taps[..., None, :] + before + (after - before) * share


@serializable
class TrueTaps(_Knots, PlainStage):
    """The taps h[t, l] at each sample t that is sent: faded[t] = Σ_l h[t, l] sent[t − l]."""

    _axes: ClassVar = {
        "sent": "draws senders? samples",
        "taps": "draws pairs? taps",
        "drift": _DRIFT,
    }
    _gives = ("complex64 draws pairs? samples taps",)

    def call(self, sent: Tensor, taps: Tensor, drift: Tensor) -> Tensor:
        return self._run(sent=sent, taps=taps, drift=drift)

    def apply(self, ops: Operations, sent: Tensor, taps: Tensor, drift: Tensor) -> Tensor:
        return _at_each_sample(ops, taps, drift, sent.shape[-1], self.spacing)


@lru_cache(maxsize=16)
def _block_means(blocks: int, size: int, prefix: int, spacing: int) -> tuple[Array, Array]:
    """`[blocks, width]`: the knots that a block's mean rests on, and their weights."""
    samples = np.arange(blocks)[:, None] * (size + prefix) + prefix + np.arange(size)
    knots, rest = np.divmod(samples, spacing)
    rows = np.arange(blocks)[:, None]
    weights = np.zeros((blocks, size // spacing + 3))
    for side, share in enumerate([1 - rest / spacing, rest / spacing]):
        np.add.at(weights, (rows, knots - knots[:, :1] + side), share / size)
    places = np.minimum(knots[:, :1] + np.arange(weights.shape[1]), knots.max() + 1)
    return places, weights.astype(np.complex64)


@serializable
class MeanResponse(_Knots, PlainStage):
    """Hands the signal on, and tells the receiver the mean response over each block."""

    revises = ("response",)
    _settings = ("spacing", "cyclic_prefix")
    _axes: ClassVar = {
        "signal": "draws antennas? samples",
        "response": "draws pairs? N",
        "drift": _DRIFT,
    }
    _gives = ("complex64 draws antennas? samples", "complex64 draws pairs? blocks N")

    def __init__(self, spacing: int, cyclic_prefix: int, **kwargs: Any) -> None:
        super().__init__(spacing, **kwargs)
        self.cyclic_prefix = cyclic_prefix

    def call(self, signal: Tensor, response: Tensor, drift: Tensor) -> Any:
        return self._run(signal=signal, response=response, drift=drift)

    def _derived(self, sizes: Sizes) -> Sizes:
        return {"blocks": sizes["samples"] // (sizes["N"] + self.cyclic_prefix)}

    def apply(self, ops: Operations, signal: Tensor, response: Tensor, drift: Tensor) -> Any:
        size = response.shape[-1]
        prefix = self.cyclic_prefix
        knots, weights = _block_means(
            signal.shape[-1] // (size + prefix), size, prefix, self.spacing
        )
        means = ops.sum(ops.take(drift, knots, len(drift.shape) - 2) * weights[..., None], -2)
        return signal, response[..., None, :] + ops.fft(ops.widen(means, size))


@serializable
class NoiseFloor(PlainStage):
    """Hands the signal on, and has the receiver count this `power` as noise too."""

    revises = ("noise_variance",)
    _settings = ("power",)

    def __init__(self, power: float, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.power = power

    def call(self, signal: Tensor, noise_variance: Tensor) -> Any:
        return self._run(signal=signal, noise_variance=noise_variance)

    def compute_output_spec(self, signal: Tensor, noise_variance: Tensor) -> Any:
        return spec("complex64", *signal.shape), spec("float32", *noise_variance.shape)

    def apply(self, _: Operations, signal: Tensor, noise_variance: Tensor) -> Any:
        return signal, noise_variance + self.power
