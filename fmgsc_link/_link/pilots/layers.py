"""Pilot blocks, and the channel estimate made from them."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.framework import serializable
from fmgsc_link._compute.graph import Tensor
from fmgsc_link._compute.operations import Operations
from fmgsc_link._link.checks import Sizes
from fmgsc_link._link.layer import PlainStage, Stage, require, settings_of
from fmgsc_link._link.pilots import FAINTEST, Layout, PilotPlan
from fmgsc_link._link.response import tap_basis

__all__ = ["ChannelEstimator", "PilotInserter"]


class _Pilots(PlainStage):
    is_default = True
    _settings: tuple[str, ...] = (
        "subcarriers",
        "cyclic_prefix",
        "pilot_blocks",
        "interval",
        "band",
        "power",
        "phases",
        "layout",
        "senders",
    )

    def __init__(
        self,
        subcarriers: int = 64,
        cyclic_prefix: int = 8,
        pilot_blocks: int = 1,
        *,
        interval: int | None = None,
        band: Sequence[int] | None = None,
        power: Sequence[float] | None = None,
        phases: Sequence[float] | None = None,
        layout: Layout = "blocks",
        senders: Sequence[int] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        fits = (pilot_blocks >= 1) == (layout == "blocks") and 0 <= cyclic_prefix <= subcarriers > 0
        require(fits, self, "needs a pilot block, and a prefix no longer than the block")
        self.subcarriers = subcarriers
        self.cyclic_prefix = cyclic_prefix
        self.pilot_blocks = pilot_blocks
        self.interval = interval
        self.band = None if band is None else tuple(band)
        self._band = np.arange(subcarriers) if band is None else np.array(band)
        self.power = None if power is None else tuple(power)
        self.phases = None if phases is None else tuple(phases)
        self.layout = layout
        self.senders = None if senders is None else tuple(senders)
        self._power = np.ones(len(self._band)) if power is None else np.array(power)
        self._trust: tuple[float, ...] | None = self.power  # Each pilot's SNR, but for a factor.
        self._period = subcarriers + cyclic_prefix
        if not isinstance(self, GridEstimator):  # That has more settings to come.
            self._split()

    @property
    def _plan(self) -> PilotPlan:
        return PilotPlan(self.pilot_blocks, self.interval, self.layout)

    def _split(self, **more: Any) -> None:
        """Make this layer for each transmit antenna, with pilots on its own subcarriers alone."""
        senders = np.array(self.senders or [-1])
        powers = (np.where(senders == t, self._power, FAINTEST) for t in range(senders.max() + 1))
        changes = ({"senders": None, "power": power.tolist(), **more} for power in powers)
        self._each = [type(self)(**settings_of(self) | x) for x in changes]

    @property
    def _pilot(self) -> Array:
        """Zadoff and Chu's exp(jπ n (n + M mod 2) / M) on the band, at unit power in time."""
        n = np.arange(len(self._band))
        sequence = np.exp(1j * np.pi * n * (n + len(n) % 2) / len(n))
        if self.phases is not None:
            sequence = np.exp(1j * np.array(self.phases))
        elif self.band is None:  # It stands in time. Its DFT is the same but for a common phase.
            sequence = np.fft.fft(sequence.conj(), norm="ortho")
        return np.asarray(sequence * math.sqrt(self.subcarriers / len(n)) * np.sqrt(self._power))

    def _is_pilot(self, blocks: int) -> Array:
        """For a signal of so many blocks, pilots included."""
        is_pilot = self._plan.is_pilot(max(self._plan._data_blocks(blocks), 0))
        require(len(is_pilot) == blocks, self, f"{blocks} blocks cannot be its pilots and data")
        return is_pilot

    def _derived(self, sizes: Sizes) -> Sizes:
        data = self._plan._data_blocks(sizes.get("time") or sizes["samples"] // self._period)
        return {"data": data, "data_samples": data * self._period}

    def _least_squares(self, ops: Operations, raw: Tensor) -> tuple[Tensor, float]:
        """The nearest response `[..., N]` that the prefix can hold, and the share of noise left."""
        size = self.subcarriers
        taps = min(self.cyclic_prefix + 1, self.subcarriers)
        if len(self._band) == size and self._trust is None:
            impulse = ops.conj(ops.fft(ops.conj(raw)))[..., :taps] / size
            return ops.fft(ops.widen(impulse, size)), taps / size
        inward, outward = _basis(size, taps, tuple(self._band), self._trust)
        return ops.product(ops.product(raw, inward), outward), len(outward) / len(self._band)


Trust = tuple[float, ...] | None


@lru_cache(maxsize=16)
def _basis(size: int, taps: int, band: tuple[int, ...], trust: Trust) -> tuple[Array, Array]:
    """Two factors of the projection on the responses of so many taps, weighted by the `trust`."""
    vectors = tap_basis(size, taps, band)
    inward = vectors.conj()
    if trust is not None:
        scale = np.sqrt(trust)[:, None]
        inward = np.linalg.pinv(scale * vectors).T * scale
    wide = np.zeros((vectors.shape[1], size), np.complex64)
    wide[:, list(band)] = vectors.T
    return inward.astype(np.complex64), wide


@lru_cache(maxsize=4)
def _leakage(size: int, taps: int, band: tuple[int, ...], trust: Trust) -> Array:
    """`[band, N]`: the share of each pilot's noise that the projection moves to each subcarrier."""
    return np.asarray(np.abs(np.matmul(*_basis(size, taps, band, trust))) ** 2)


@serializable
class PilotInserter(_Pilots):
    """Puts prefixed Zadoff-Chu blocks before the data: constant in envelope and flat in spectrum.

    With an `interval`, they also follow each so many blocks, and the last. With a `band`, they
    keep to those subcarriers. `power` and `phases` give each of those its own pilot. The `layout`
    may also be "dmrs" or "comb", with `pilot_blocks` = 0. `senders` says which transmit antenna
    sends each.

    Input: `signal`, `[draws, samples]` complex64.
    Output: `[draws, pilot_blocks × (subcarriers + cyclic_prefix) + samples]` complex64.
    """

    _axes: ClassVar = {"signal": "draws senders? samples"}
    _gives = ("complex64 draws senders? longer",)

    def _fit(self, sizes: Sizes) -> None:
        fits = sizes.get("senders", 0) == len(self._each)
        require(fits, self, "needs as many transmit antennas as `senders` names")

    def call(self, signal: Tensor) -> Tensor:
        return self._run(signal=signal)

    def _derived(self, sizes: Sizes) -> Sizes:
        pilots = int(self._plan.is_pilot(sizes["samples"] // self._period).sum())
        return {"longer": sizes["samples"] + pilots * self._period}

    def _apply(self, ops: Operations, signal: Tensor) -> Tensor:
        if self._each:
            return np.stack([x._apply(ops, signal[:, t]) for t, x in enumerate(self._each)], 1)
        spectrum = np.zeros(self.subcarriers, complex)
        spectrum[self._band] = self._pilot
        block = np.fft.ifft(spectrum, norm="ortho")[
            np.arange(-self.cyclic_prefix, self.subcarriers)
        ]
        pilots = 0 * signal[:, :1] + np.tile(block, self.pilot_blocks or 1).astype(np.complex64)
        if not self._plan.recur:
            return ops.concatenate([pilots, signal], 1)
        require(not signal.shape[1] % self._period, self, "needs whole blocks")
        if self.layout == "comb":
            return signal + np.tile(block.astype(np.complex64), signal.shape[1] // self._period)
        is_data = ~self._plan.is_pilot(signal.shape[1] // self._period)
        blocks = ops.concatenate([pilots[:, : self._period], signal], 1)
        blocks = ops.reshape(blocks, (-1, int(is_data.sum()) + 1, self._period))
        sent = ops.take(blocks, is_data.cumsum() * is_data, 1)
        return ops.reshape(sent, (-1, len(is_data) * self._period))


@serializable
class PilotRemover(_Pilots):
    """The inverse of `PilotInserter`."""

    _axes: ClassVar = {"signal": "draws antennas? samples"}
    _gives = ("complex64 draws antennas? data_samples",)

    def call(self, signal: Tensor) -> Tensor:
        return self._run(signal=signal)

    def _derived(self, sizes: Sizes) -> Sizes:
        rest = {"data_samples": sizes["samples"] - self.pilot_blocks * self._period}
        return super()._derived(sizes) if self._plan.recur else rest

    def _apply(self, ops: Operations, signal: Tensor) -> Tensor:
        if not self._plan.recur:
            return signal[..., self.pilot_blocks * self._period :]
        antennas = signal.shape[1:-1]
        blocks = signal.shape[-1] // self._period
        data = np.flatnonzero(~self._is_pilot(blocks))
        received = ops.reshape(signal, (-1, *antennas, blocks, self._period))
        taken = ops.take(received, data, 1 + len(antennas))
        return ops.reshape(taken, (-1, *antennas, len(data) * self._period))


@serializable
class GridEstimator(_Pilots):
    """Estimates the response at each set of pilots, and draws a straight line from one to the next.

    The raw estimate is y/x, averaged over a set. Least squares projects it on the responses of
    L = `cyclic_prefix` + 1 taps, which leaves L/M of its noise on M subcarriers; see van de Beek
    et al., "On channel estimation in OFDM systems", VTC 1995. With `offset`, the phase that the
    signal turns through in a block is first found from neighbouring pilots. With a `noise_shape`
    or a `power`, each subcarrier is weighted by its pilot's SNR.

    Output: the grid without the pilots; the response, with an axis for the blocks unless it cannot
    change; and the variance of its error, on the axes of the channel state.
    """

    _settings = (*_Pilots._settings, "offset", "noise_shape")
    _axes: ClassVar = {"received_grid": "draws antennas? time N", "interference": "draws a b N"}
    _optional = ("interference",)
    _gives = (
        "complex64 draws antennas? data N",
        "complex64 draws pairs? changing? N",
        "float32 draws 1 1 N",
    )

    def __init__(
        self,
        *args: Any,
        offset: bool = False,
        noise_shape: Sequence[float] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(*args, **kwargs)
        self.offset = offset
        self.noise_shape = None if noise_shape is None else tuple(noise_shape)
        if noise_shape is not None:
            self._trust = tuple(self._power / np.maximum(noise_shape, 1e-30))
        self._split()

    def call(
        self, received_grid: Tensor, noise_variance: Tensor, interference: Tensor = None
    ) -> Any:
        noise = {"noise_variance": noise_variance, "interference": interference}
        return self._run(received_grid=received_grid, **noise)

    @property
    def _changes(self) -> bool:
        """Whether each block has its own estimate."""
        return self._plan.recur or self.offset

    def _remover(self) -> Stage:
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
        return pairs | ({"data": data, "changing": data} if self._changes else {"data": data})

    def _smooth(self, ops: Operations, raw: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
        """From `[draws, antennas, sets, band]` and its noise `[draws, 1, 1, 1 or band]` to N."""
        response, share = self._least_squares(ops, raw)
        if noise.shape[3] == 1:
            return response, noise * np.full(self.subcarriers, share, np.float32)
        taps = min(self.cyclic_prefix + 1, self.subcarriers)
        return response, ops.product(
            noise, _leakage(self.subcarriers, taps, tuple(self._band), self._trust)
        )

    def _at_data(
        self, ops: Operations, raw: Tensor, noise: Tensor, blocks: int
    ) -> tuple[Tensor, Tensor]:
        """`_smooth`, and then from the sets of pilots to the blocks of data, unless it is one."""
        response, variance = self._smooth(ops, raw, noise)
        if self._plan.recur and self.layout != "comb":
            times, before, share = self._plan.interpolation(blocks)
            first = ops.take(response, before, 2)
            second = ops.take(response, np.minimum(before + 1, len(times) - 1), 2)
            response = first + (second - first) * share[:, None].astype(np.complex64)
        return response, variance

    def _apply(
        self,
        ops: Operations,
        received_grid: Tensor,
        noise_variance: Tensor,
        interference: Tensor = None,
    ) -> Any:
        if self._each:
            found = [x._apply(ops, received_grid, noise_variance, interference) for x in self._each]
            grids, responses, variances = zip(*found, strict=True)
            pairs = np.stack(responses, 2).reshape(len(grids[0]), -1, *responses[0].shape[2:])
            return grids[0], pairs, np.mean(variances, axis=0)
        has_antennas = len(received_grid.shape) == 4
        grid = received_grid if has_antennas else received_grid[:, None]
        require(grid.shape[2], self, "the number of blocks must be known when tracing")
        is_pilot = self._is_pilot(grid.shape[2])
        data = np.flatnonzero(~is_pilot)
        pilots = self._plan._sets(len(data))
        # [draws, antennas, sets, pilots of a set, band]
        raw = ops.take(ops.take(grid, pilots, 2), self._band, 4) / self._pilot.astype(np.complex64)
        if self.offset:
            clean, _ = self._least_squares(ops, raw)
            step = ops.angle(
                ops.sum(clean[..., 1:, :] * ops.conj(clean[..., :-1, :]), (1, 2, 3, 4))
            )
            step = step[:, None, None, None]
            raw = raw * ops.turn(-step[..., None] * pilots[..., None].astype(np.float32))
        energy = pilots.shape[1] * self.subcarriers / len(self._band)
        noise = ops.reshape(noise_variance, (-1, 1, 1, 1)) / energy
        noise = noise + 0 * ops.squared(grid[:, :1, :1, :1])  # One for each draw.
        if interference is not None and ops.differs(interference, 0):
            added = ops.take(ops.mean(interference, (1, 2)), self._band, 1)
            noise = noise + added[:, None, None] / energy
        if self._trust is not None:
            noise = noise / self._power.astype(np.float32)
        response, variance = self._at_data(ops, ops.mean(raw, 3), noise, len(data))
        if self.offset:
            response = response * ops.turn(step * data[:, None].astype(np.float32))
        elif not self._changes:
            response = response[:, :, 0]
        results = ops.take(grid, data, 2), response
        return *(x if has_antennas else x[:, 0] for x in results), variance


class OwnEstimator(GridEstimator):
    """`GridEstimator` with a function on arrays in place of least squares."""

    def __init__(self, *args: Any, smooth: Callable[..., tuple[Array, Array]], **kwargs: Any):
        senders = kwargs.pop("senders", None)
        super().__init__(*args, **kwargs)
        self._function = smooth
        self.senders = senders
        self._split(smooth=smooth)

    def _smooth(self, ops: Operations, raw: Array, noise: Array) -> tuple[Array, Array]:
        found, error = self._function(raw, noise)
        response = np.zeros((*raw.shape[:3], self.subcarriers), np.complex64)
        variance = np.zeros((len(raw), 1, 1, self.subcarriers), np.float32)
        response[..., self._band] = found
        variance[..., self._band] = error.mean(axis=(1, 2), keepdims=True)
        return response, variance


@serializable
class ChannelEstimator(_Pilots):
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
        require(not self._plan.recur, self, "it takes pilots at the start only")
        needed = self.pilot_blocks * self._period
        fits = sizes.get("samples", needed) >= needed
        require(fits, self, f"the signal is shorter than its {needed} samples of pilots")

    def _apply(self, ops: Operations, signal: Tensor) -> tuple[Tensor, Tensor]:
        start = self.pilot_blocks * self._period
        pilots = ops.reshape(signal[:, :start], (-1, self.pilot_blocks, self._period))
        spectrum = ops.fft(ops.mean(pilots, 1)[:, self.cyclic_prefix :])
        sent = (self._pilot * math.sqrt(self.subcarriers)).astype(np.complex64)
        return signal[:, start:], self._least_squares(
            ops, ops.take(spectrum, self._band, 1) / sent
        )[0]
