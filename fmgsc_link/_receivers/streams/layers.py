"""From streams to antennas and back. `_link.streams` has the formulas."""

from typing import Any, ClassVar

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty, plain, squared
from fmgsc_link._compute.framework import serializable
from fmgsc_link._compute.graph import Tensor
from fmgsc_link._compute.simd import get, put
from fmgsc_link._compute.slicing import chained, sliced
from fmgsc_link._link import streams
from fmgsc_link._link.checks import Sizes
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.layer import Stage, require

__all__: list[str] = []

_PRECODING = "draws senders streams subcarriers"


@sliced(draws="out grid precoding is_used")
def _precode(out: Array, grid: Array, precoding: Array, is_used: Array) -> None:
    draws, senders, blocks, size = out.shape
    count, values = precoding.shape[2], np.empty(size, np.complex64)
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


@sliced(draws="out grid weights")
def _separate(out: Array, grid: Array, weights: Array) -> None:
    """`weights` is `[draws, 1 or blocks, streams, antennas, N]`."""
    draws, antennas, blocks, size = grid.shape
    known, count, total = weights.shape[1], weights.shape[2], np.empty(size, np.complex64)
    for row in range(draws * blocks):
        draw, block = divmod(row, blocks)
        for stream in range(count):
            total[:] = 0
            for antenna in range(antennas):
                values = grid[draw, antenna, block]
                factors = weights[draw, block % known, stream, antenna]
                for n in range(size):
                    put(total, n, get(total, n) + get(values, n) * get(factors, n))
            for n in range(size):
                put(out, (row * size + n) * count + stream, get(total, n))


class _OnStreams(Stage):
    def _fit(self, sizes: Sizes) -> None:
        if {"N", "streams", "subcarriers"} <= sizes.keys():
            fits = sizes["N"] == sizes["streams"] * sizes["subcarriers"]
            require(fits, self, "needs a place for each stream on each subcarrier")


@serializable
class Precoder(_OnStreams):
    """Multiplies the streams of each subcarrier by its matrix in `precoding`."""

    is_default = True
    _axes: ClassVar = {"grid": "draws time N", "precoding": _PRECODING}
    _gives = ("complex64 draws senders time subcarriers",)

    def call(self, grid: Tensor, precoding: Tensor) -> Tensor:
        return self._run(grid=grid, precoding=precoding)

    @staticmethod
    @chained
    def _kernel(grid: Array, precoding: Array) -> Array:
        out = empty((*precoding.shape[:2], grid.shape[1], precoding.shape[3]), np.complex64)
        _precode(out, grid, precoding, precoding.any(axis=3))
        return out


@serializable
class StreamSeparator(_OnStreams):
    """MMSE between the streams of each subcarrier, for streams of the power `residual`.

    Each then looks like a link with one antenna and noise of variance 1, whose response has the
    stream's SINR. So every equaliser works behind it. `gram` is G, with the streams' powers.
    """

    is_default = True
    revises = (
        *("response", "noise_variance", "gain", "distortion"),
        *("interference", "estimate_variance", "gram"),
    )
    _settings = ("residual",)
    _optional = ("interference", "estimate_variance")
    _axes: ClassVar = {
        "grid": "draws antennas time subcarriers",
        "response": "draws pairs changing? subcarriers",
        "precoding": _PRECODING,
        **{name: f"draws {name}_antennas {name}_blocks subcarriers" for name in _optional},
    }
    _gives = (
        *("complex64 draws time N", "complex64 draws changing? N"),
        *("float32 draws", "complex64 draws", "float32 draws"),
        *("float32 draws 1 1 N", "float32 draws 1 1 N"),
        "complex128 draws known streams streams subcarriers",
    )

    def __init__(self, residual: float = 1.0, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.residual = residual

    def call(
        self,
        grid: Tensor,
        frame: Frame,
        response: Tensor,
        precoding: Tensor,
        noise_variance: Tensor,
        gain: Tensor,
        distortion: Tensor,
        interference: Tensor = None,
        estimate_variance: Tensor = None,
    ) -> Any:
        channel = {"response": response, "precoding": precoding, "noise_variance": noise_variance}
        hardware = {"gain": gain, "distortion": distortion}
        added = {"interference": interference, "estimate_variance": estimate_variance}
        return self._run(grid=grid, frame=frame, **channel, **hardware, **added)

    def _fit(self, sizes: Sizes) -> None:
        super()._fit(sizes)
        if {"pairs", "antennas", "senders", "time"} <= sizes.keys():
            fits = sizes["pairs"] == sizes["antennas"] * sizes["senders"]
            fits = fits and sizes.get("changing", 1) in (1, sizes["time"])
            require(fits, self, "needs a response for each pair of antennas, and each block")

    @chained
    def _kernel(
        self,
        grid: Array,
        frame: Frame,
        response: Array,
        precoding: Array,
        noise_variance: Array,
        gain: Array,
        distortion: Array,
        interference: Array | None = None,
        estimate_variance: Array | None = None,
    ) -> tuple[Array, ...]:
        draws, antennas, blocks, size = grid.shape
        _, senders, count, _ = precoding.shape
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
        gain, distortion = (x.reshape(-1, 1, 1, 1, 1) for x in (gain, distortion))
        matched, gram = streams.matched_filter(matrices, noise, precoder * gain, distortion)
        sinr, rows = streams.stream_sinr(gram, self.residual)
        root = np.sqrt(sinr)
        weights = streams.product(rows, matched) * streams.reciprocal(root)[..., None, :]
        combined = empty((draws, blocks, size * count), np.complex64)
        _separate(combined, grid, plain(weights, np.complex64))
        seen = plain(streams.side_by_side(root * streams.reciprocal(amplitude)), np.complex64)
        ones, nothing = (
            np.ones(draws, np.float32),
            np.zeros((draws, 1, 1, size * count), np.float32),
        )
        seen = seen if response.ndim == 4 else seen[:, 0]
        return combined, seen, ones, ones + 0j, 0 * ones, nothing, nothing, plain(gram, None)
