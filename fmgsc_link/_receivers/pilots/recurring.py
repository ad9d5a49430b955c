"""Pilots for a link with guards, antennas or a channel that changes, and the estimate from them."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.framework import serializable
from fmgsc_link._compute.graph import Tensor, spec
from fmgsc_link._compute.operations import Operations
from fmgsc_link._link.checks import Sizes
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.layer import PlainStage, require
from fmgsc_link._link.pilot_plan import PilotPlan


class _Pilots(PlainStage):
    _settings: tuple[str, ...] = (
        "subcarriers",
        "cyclic_prefix",
        "pilot_blocks",
        "interval",
        "band",
    )

    def __init__(
        self,
        subcarriers: int,
        cyclic_prefix: int,
        pilot_blocks: int,
        interval: int | None,
        band: Sequence[int],
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.subcarriers, self.cyclic_prefix, self.band = subcarriers, cyclic_prefix, tuple(band)
        self.pilot_blocks, self.interval = pilot_blocks, interval
        self._period, n = subcarriers + cyclic_prefix, np.arange(len(band))
        # A Zadoff-Chu sequence along the band, at unit power in time.
        self._spectrum = (
            np.exp(1j * np.pi * n * (n + len(n) % 2) / len(n)) * subcarriers / math.sqrt(len(n))
        )

    def _is_pilot(self, blocks: int) -> Array:
        return PilotPlan(self.pilot_blocks, self.interval).is_pilot(blocks)


@serializable
class RecurringPilots(_Pilots):
    """`PilotInserter` for a band, with pilots again after each `interval` and at the end."""

    _axes: ClassVar = {"signal": "draws samples"}

    def call(self, signal: Tensor) -> Tensor:
        return self._run(signal=signal)

    def compute_output_spec(self, signal: Tensor) -> Tensor:
        draws, samples = signal.shape
        return spec(
            "complex64",
            draws,
            samples and len(self._is_pilot(samples // self._period)) * self._period,
        )

    def _apply(self, ops: Operations, signal: Tensor) -> Tensor:
        count, spectrum = signal.shape[1] // self._period, np.zeros(self.subcarriers, complex)
        spectrum[list(self.band)] = self._spectrum
        pilot = np.fft.ifft(spectrum)[np.arange(-self.cyclic_prefix, self.subcarriers)].astype(
            np.complex64
        )
        blocks, is_pilot = ops.reshape(signal, (-1, count, self._period)), self._is_pilot(count)
        blocks = ops.concatenate([0 * blocks[:, :1] + pilot, blocks], 1)
        return ops.reshape(
            ops.take(blocks, (~is_pilot).cumsum() * ~is_pilot, 1),
            (-1, len(is_pilot) * self._period),
        )


@lru_cache(maxsize=16)
def _basis(size: int, prefix: int, band: tuple[int, ...]) -> tuple[Array, Array]:
    """Two factors of the projection on the responses that the prefix can hold."""
    responses = np.exp(-2j * np.pi * np.outer(band, np.arange(min(prefix + 1, size))) / size)
    vectors, weights, _ = np.linalg.svd(responses, full_matrices=False)
    vectors = vectors[:, weights > 1e-5 * weights[0]].astype(np.complex64)
    wide = np.zeros((vectors.shape[1], size), np.complex64)
    wide[:, list(band)] = vectors.T
    return vectors.conj(), wide


@serializable
class InterpolatingEstimator(_Pilots):
    """`ChannelEstimator` for `RecurringPilots`, with a straight line from each set to the next.

    With `offset`, it first finds the phase that the signal turns through in a block, from
    neighbouring pilots. The response has an axis for the blocks unless it cannot change. The
    estimate's error from noise is added to the noise that the receiver counts.
    """

    revises = ("noise_variance",)
    _settings = (*_Pilots._settings, "offset")
    _axes: ClassVar = {"signal": "draws antennas? samples"}

    def __init__(
        self,
        subcarriers: int,
        cyclic_prefix: int,
        pilot_blocks: int,
        interval: int | None,
        band: Sequence[int],
        offset: bool,
        **kwargs: Any,
    ) -> None:
        super().__init__(subcarriers, cyclic_prefix, pilot_blocks, interval, band, **kwargs)
        self.offset = offset

    def call(self, signal: Tensor, frame: Frame, noise_variance: Tensor) -> Any:
        return self._run(signal=signal, frame=frame, noise_variance=noise_variance)

    def compute_output_spec(self, signal: Tensor, frame: Frame, noise_variance: Tensor) -> Any:
        outer, blocks = signal.shape[:-1], frame.extent.shape[0]
        each = [blocks] * bool(self.interval or self.offset)
        return (
            spec("complex64", *outer, blocks and blocks * self._period),
            spec("complex64", *outer, *each, self.subcarriers),
            spec("float32", *noise_variance.shape),
        )

    def _fit(self, sizes: Sizes) -> None:
        if "samples" in sizes and "blocks" in sizes:
            needed = len(self._is_pilot(sizes["blocks"])) * self._period
            require(sizes["samples"] == needed, self, f"needs {needed} samples, pilots included")

    def _apply(self, ops: Operations, signal: Tensor, frame: Frame, noise_variance: Tensor) -> Any:
        blocks, size, antennas = (
            frame.extent.shape[0],
            self.subcarriers,
            math.prod(signal.shape[1:-1]),
        )
        is_pilot, (inward, outward) = (
            self._is_pilot(blocks),
            _basis(size, self.cyclic_prefix, self.band),
        )
        pilots, data = (
            np.flatnonzero(is_pilot).reshape(-1, self.pilot_blocks),
            np.flatnonzero(~is_pilot),
        )
        received = ops.reshape(signal, (-1, antennas, len(is_pilot), self._period))
        spectra = ops.fft(ops.take(received, pilots, 2)[..., self.cyclic_prefix :])
        # [draws, antennas, sets, pilots, basis]
        matched = (inward / self._spectrum[:, None]).astype(np.complex64)
        seen = ops.product(ops.take(spectra, np.array(self.band), 4), matched)
        if self.offset:
            step = ops.angle(ops.sum(seen[..., 1:, :] * ops.conj(seen[..., :-1, :]), (1, 2, 3, 4)))
            seen = seen * ops.turn(
                -step[:, None, None, None, None] * pilots[..., None].astype(np.float32)
            )
        response = ops.product(ops.sum(seen, 3), outward / self.pilot_blocks)
        if self.interval:
            _, before, share = PilotPlan(self.pilot_blocks, self.interval).interpolation(blocks)
            first, second = (ops.take(response, before + i, 2) for i in (0, 1))
            response = first + (second - first) * share[:, None].astype(np.complex64)
        if self.offset:
            response = response * ops.turn(
                step[:, None, None, None] * data[:, None].astype(np.float32)
            )
        shapes = self.compute_output_spec(signal, frame, noise_variance)
        return (
            ops.reshape(ops.take(received, data, 2), (-1, *shapes[0].shape[1:])),
            ops.reshape(response, (-1, *shapes[1].shape[1:])),
            noise_variance * (1 + len(outward) / len(self.band) / self.pilot_blocks),
        )
