"""Least squares on the pilots, and its interpolation to the blocks of data."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.framework import serializable
from fmgsc_link._compute.graph import Tensor
from fmgsc_link._compute.operations import Operations
from fmgsc_link._layers.checks import Sizes
from fmgsc_link._layers.pilots import PILOT_SETTINGS, PilotRemover, Pilots
from fmgsc_link._layers.stage import Stage, require
from fmgsc_link._link.grid import FAINTEST
from fmgsc_link._link.response import tap_basis

__all__ = ["ChannelEstimator", "GridEstimator"]

ESTIMATOR_SETTINGS = (*PILOT_SETTINGS, "offset", "noise_shape")
ESTIMATES = ("complex64 draws antennas? data N", "complex64 draws pairs? changing? N")
PilotSnr = tuple[float, ...] | None  # Of each pilot, but for a common factor; None if all alike.


@lru_cache(maxsize=16)
def _basis(size: int, taps: int, band: tuple[int, ...], snr: PilotSnr) -> tuple[Array, Array]:
    """Two factors of the projection on the responses of so many taps, weighted by the `snr`."""
    vectors = tap_basis(size, taps, band)
    inward = vectors.conj()
    if snr is not None:
        scale = np.sqrt(snr)[:, None]
        inward = np.linalg.pinv(scale * vectors).T * scale
    wide = np.zeros((vectors.shape[1], size), np.complex64)
    wide[:, list(band)] = vectors.T
    return inward.astype(np.complex64), wide


@lru_cache(maxsize=4)
def _leakage(size: int, taps: int, band: tuple[int, ...], snr: PilotSnr) -> Array:
    """`[band, N]`: the share of each pilot's noise that the projection moves to each subcarrier."""
    return np.asarray(np.abs(np.matmul(*_basis(size, taps, band, snr))) ** 2)


class _LeastSquares(Pilots):
    @property
    def _pilot_snr(self) -> PilotSnr:
        return self.power

    @property
    def _taps(self) -> int:
        """The longest impulse response that the prefix can hold."""
        return min(self.cyclic_prefix + 1, self.subcarriers)

    def _least_squares(self, ops: Operations, raw: Tensor) -> tuple[Tensor, float]:
        """The nearest response `[..., N]` that the prefix can hold, and the share of noise left."""
        size, taps = self.subcarriers, self._taps
        if len(self._band) == size and self._pilot_snr is None:
            impulse = ops.unscaled_ifft(raw)[..., :taps] / size
            return ops.fft(ops.widen(impulse, size)), taps / size
        inward, outward = _basis(size, taps, tuple(self._band), self._pilot_snr)
        return ops.matmul(ops.matmul(raw, inward), outward), len(outward) / len(self._band)


@serializable
class GridEstimator(_LeastSquares):
    """Estimates the response at each set of pilots, and draws a straight line from one to the next.

    The raw estimate is y/x, averaged over a set. Least squares projects it on the responses of
    L = `cyclic_prefix` + 1 taps, which leaves L/M of its noise on M subcarriers; see van de Beek
    et al., "On channel estimation in OFDM systems", VTC 1995. With `offset`, the phase that the
    signal turns through in a block is first found from neighbouring pilots. With a `noise_shape`
    or a `power`, each subcarrier is weighted by its pilot's SNR.

    Output: the grid without the pilots; the response, with an axis for the blocks unless it cannot
    change; and the variance of its error, on the axes of the channel state.
    """

    _settings: tuple[str, ...] = ESTIMATOR_SETTINGS
    _axes: ClassVar = {"received_grid": "draws antennas? time N", "interference": "draws a b N"}
    _optional = ("interference",)
    _gives = (*ESTIMATES, "float32 draws 1 1 N")

    def __init__(
        self,
        *args: Any,
        offset: bool = False,
        noise_shape: Sequence[float] | None = None,
        **kwargs: Any,
    ) -> None:
        self.offset = offset
        self.noise_shape = None if noise_shape is None else tuple(noise_shape)
        super().__init__(*args, **kwargs)

    @cached_property
    def _pilot_snr(self) -> PilotSnr:
        if self.noise_shape is None:
            return self.power
        return tuple(self._power / np.maximum(self.noise_shape, 1e-30))

    def call(
        self, received_grid: Tensor, noise_variance: Tensor, interference: Tensor = None
    ) -> Any:
        noise = {"noise_variance": noise_variance, "interference": interference}
        return self._run(received_grid=received_grid, **noise)

    def _changes(self, blocks: int | None) -> bool:
        """Whether each of so many blocks of data has its own estimate."""
        return self.pattern.recur or self.offset

    def remover(self) -> Stage:
        """The layer that takes the same pilots out of the samples."""
        sizes = self.subcarriers, self.cyclic_prefix, self.pilot_blocks
        return PilotRemover(
            *sizes, interval=self.interval, layout=self.layout, backend=self.backend
        )

    def _sizes(self) -> Sizes:
        return {"N": self.subcarriers}

    def _derived(self, sizes: Sizes) -> Sizes:
        data: Any = sizes.get("time") and super()._derived(sizes)["data"]
        pairs = (
            {"pairs": sizes["antennas"] * max(len(self._each), 1)} if "antennas" in sizes else {}
        )
        return pairs | ({"data": data, "changing": data} if self._changes(data) else {"data": data})

    def _smooth(self, ops: Operations, raw: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
        """From `[draws, antennas, sets, band]` and its noise `[draws, 1, 1, 1 or band]` to N."""
        response, share = self._least_squares(ops, raw)
        if noise.shape[3] == 1:
            return response, noise * np.full(self.subcarriers, share, np.float32)
        return response, ops.matmul(
            noise, _leakage(self.subcarriers, self._taps, tuple(self._band), self._pilot_snr)
        )

    def _at_data(
        self, ops: Operations, raw: Tensor, noise: Tensor, blocks: int
    ) -> tuple[Tensor, Tensor]:
        """`_smooth`, and then from the sets of pilots to the blocks of data, unless it is one."""
        response, variance = self._smooth(ops, raw, noise)
        if self.pattern.recur and not self.pattern.among_data:
            times, before, share = self.pattern.interpolation(blocks)
            first = ops.take(response, before, 2)
            second = ops.take(response, np.minimum(before + 1, len(times) - 1), 2)
            response = first + (second - first) * share[:, None].astype(np.complex64)
        return response, variance

    def _step(self, ops: Operations, raw: Tensor, blocks: int) -> Tensor:
        """`[draws]`: the phase that a frequency offset turns through in one block.

        It is the angle of the correlation between the pilots that lie closest in time, over their
        distance; see Moose, IEEE Trans. Communications, 1994.
        """
        raw = ops.reshape(raw, (-1, raw.shape[1], raw.shape[2] * raw.shape[3], raw.shape[4]))
        if self.pattern.slot:  # They may be too few for least squares.
            clean = ops.take(raw, np.flatnonzero(self._power > FAINTEST), 3)
        else:
            clean, _ = self._least_squares(ops, raw)
        first, apart = self.pattern.nearest_pairs(blocks)
        turned = ops.take(clean, first + 1, 2) * ops.conj(ops.take(clean, first, 2))
        return ops.angle(ops.sum(turned, (1, 2, 3))) / max(apart, 1)

    def apply(
        self,
        ops: Operations,
        received_grid: Tensor,
        noise_variance: Tensor,
        interference: Tensor = None,
    ) -> Any:
        if self._each:
            found = [x.apply(ops, received_grid, noise_variance, interference) for x in self._each]
            grids, responses, variances = zip(*found, strict=True)
            pairs = np.stack(responses, 2).reshape(len(grids[0]), -1, *responses[0].shape[2:])
            return grids[0], pairs, np.mean(variances, axis=0)
        has_antennas = len(received_grid.shape) == 4
        grid = received_grid if has_antennas else received_grid[:, None]
        require(grid.shape[2], self, "the number of blocks must be known when tracing")
        is_pilot = self._is_pilot(grid.shape[2])
        data = np.flatnonzero(~is_pilot)
        pilots = self.pattern.sets(len(data))
        # [draws, antennas, sets, pilots of a set, band]
        raw = ops.take(ops.take(grid, pilots, 2), self._band, 4) / self._pilot.astype(np.complex64)
        if self.offset:
            step = self._step(ops, raw, len(data))[:, None, None, None]
            raw = raw * ops.turn(-step[..., None] * pilots[..., None].astype(np.float32))
        energy = pilots.shape[1] * self.subcarriers / len(self._band)
        noise = ops.reshape(noise_variance, (-1, 1, 1, 1)) / energy
        noise = noise + 0 * ops.squared(grid[:, :1, :1, :1])  # One for each draw.
        if interference is not None and ops.differs(interference, 0):
            added = ops.take(ops.mean(interference, (1, 2)), self._band, 1)
            noise = noise + added[:, None, None] / energy
        if self._pilot_snr is not None:
            noise = noise / self._power.astype(np.float32)
        response, variance = self._at_data(ops, ops.mean(raw, 3), noise, len(data))
        if self.offset:
            response = response * ops.turn(step * data[:, None].astype(np.float32))
        elif not self._changes(len(data)):
            response = response[:, :, 0]
        results = ops.take(grid, data, 2), response
        return *(x if has_antennas else x[:, 0] for x in results), variance


class OwnEstimator(GridEstimator):
    """`GridEstimator` with a function on arrays in place of least squares."""

    def __init__(self, *args: Any, smooth: Callable[..., tuple[Array, Array]], **kwargs: Any):
        self._function = smooth
        super().__init__(*args, **kwargs)

    @property
    def _arguments(self) -> dict[str, Any]:
        return super()._arguments | {"smooth": self._function}

    def _smooth(self, ops: Operations, raw: Array, noise: Array) -> tuple[Array, Array]:
        found, error = self._function(raw, noise)
        response = np.zeros((*raw.shape[:3], self.subcarriers), np.complex64)
        variance = np.zeros((len(raw), 1, 1, self.subcarriers), np.float32)
        response[..., self._band] = found
        variance[..., self._band] = error.mean(axis=(1, 2), keepdims=True)
        return response, variance


@serializable
class ChannelEstimator(_LeastSquares):
    """Least squares on the pilots, cut to the `cyclic_prefix` + 1 taps that the prefix can hold.

    Input: `signal`, `[draws, samples]` complex64, starting with the pilots.
    Output: the signal without the pilots, and the response, `[draws, subcarriers]` complex64.
    """

    _axes: ClassVar = {"signal": "draws samples"}
    _gives = ("complex64 draws data_samples", "complex64 draws N")

    def call(self, signal: Tensor) -> tuple[Tensor, Tensor]:
        data, response = self._run(signal=signal)
        return data, response

    def _sizes(self) -> Sizes:
        return {"N": self.subcarriers}

    def _derived(self, sizes: Sizes) -> Sizes:
        return {"data_samples": sizes["samples"] - self.pilot_blocks * self._period}

    def _fit(self, sizes: Sizes) -> None:
        require(not self.pattern.recur, self, "it takes pilots at the start only")
        needed = self.pilot_blocks * self._period
        fits = sizes.get("samples", needed) >= needed
        require(fits, self, f"the signal is shorter than its {needed} samples of pilots")

    def apply(self, ops: Operations, signal: Tensor) -> tuple[Tensor, Tensor]:
        start = self.pilot_blocks * self._period
        pilots = ops.reshape(signal[:, :start], (-1, self.pilot_blocks, self._period))
        spectrum = ops.fft(ops.mean(pilots, 1)[:, self.cyclic_prefix :])
        sent = (self._pilot * math.sqrt(self.subcarriers)).astype(np.complex64)
        return signal[:, start:], self._least_squares(
            ops, ops.take(spectrum, self._band, 1) / sent
        )[0]
