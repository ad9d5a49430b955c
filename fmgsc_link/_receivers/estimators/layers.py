"""The linear MMSE estimate of the channel, over frequency and over the time of a slot."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import j0

from fmgsc_link._common import Array
from fmgsc_link._compute.framework import serializable
from fmgsc_link._compute.graph import Tensor
from fmgsc_link._compute.operations import Operations
from fmgsc_link._layers.estimation import ESTIMATES, ESTIMATOR_SETTINGS, GridEstimator
from fmgsc_link._link.pilots import PilotPattern

__all__: list[str] = []

_WEAKEST = 1e-7  # Modes in time with less of the strongest one's power are left out.


@lru_cache(maxsize=32)
def _time_modes(
    plan: PilotPattern, blocks: int, turn: float, walk: float
) -> tuple[Array, Array, Array]:
    """The time correlation's modes B at the data and at the pilots, and their power there.

    B Bᵀ = J0(turn × lag) exp(−walk × lag / 2), over a lag in blocks.
    """
    is_pilot = plan.is_pilot(blocks)
    modes = np.ones((len(is_pilot), 1))
    if turn or walk:
        lags = np.arange(len(is_pilot))
        powers, modes = np.linalg.eigh(toeplitz(j0(turn * lags) * np.exp(-walk * lags / 2)))
        modes = (modes * np.sqrt(powers.clip(0)))[:, powers > _WEAKEST * powers.max()]
    seen = modes[plan.sets(blocks)].mean(axis=1)
    powers, rotation = np.linalg.eigh(seen.T @ seen)
    return modes[~is_pilot] @ rotation, seen @ rotation, powers.clip(0)


@serializable
class LmmseEstimator(GridEstimator):
    """ĥ = R_dp (R_pp + S)⁻¹ y, from the raw estimates y at the pilots and their noise S.

    The covariance R is that of independent taps of the powers in `profile`, times Jakes's J0 for a
    largest shift of `doppler` radians a sample, times the coherence of a phase that gains the
    variance `walk` in each. See Hoeher, Kaiser and Robertson, "Two-dimensional
    pilot-symbol-aided channel estimation by Wiener filtering", ICASSP 1997.

    So h[t, n] = Σ B[t, i] A[n, k] g[i, k], with independent g of unit power. Both factors are
    turned until the pilots see each g on its own, with the power λ. Then its estimate is what they
    see over λ + σ², and the variance of its error σ² / (λ + σ²).
    """

    _settings = (*ESTIMATOR_SETTINGS, "profile", "doppler", "walk")
    _gives = (*ESTIMATES, "float32 draws 1 errors N")

    def __init__(
        self, *args: Any, profile: Sequence[float], doppler: float, walk: float = 0.0, **kwargs: Any
    ) -> None:
        self.profile = tuple(profile)
        self.doppler = doppler
        self.walk = walk
        self._moves = bool(doppler or walk)
        super().__init__(*args, **kwargs)

    def _changes(self, blocks: int | None) -> bool:
        is_one_slot = not self.pattern.recur or (
            blocks and blocks <= self.pattern.window(blocks)[0]
        )
        return self._moves or self.offset or not is_one_slot

    def _derived(self, sizes: Any) -> Any:
        derived = super()._derived(sizes)
        return derived | {"errors": derived["data"] if self._moves else 1}

    @cached_property
    def _weights(self) -> Array:
        return np.ones(len(self._band)) if self._pilot_snr is None else np.array(self._pilot_snr)

    @cached_property
    def _frequency_modes(self) -> tuple[Array, Array, Array]:
        """Aᵀ on all subcarriers, the filter for the pilots, and each mode's power behind it."""
        delays = np.flatnonzero(self.profile)
        modes = np.exp(-2j * np.pi * np.outer(self._band, delays) / self.subcarriers)
        modes *= np.sqrt(np.array(self.profile)[delays])
        powers, rotation = np.linalg.eigh(modes.conj().T * self._weights @ modes)
        modes = modes @ rotation
        wide = np.zeros((len(delays), self.subcarriers), np.complex64)
        wide[:, self._band] = modes.T
        return wide, (modes.conj() * self._weights[:, None]).astype(np.complex64), powers.clip(0)

    def _at_data(
        self, ops: Operations, raw: Tensor, noise: Tensor, blocks: int
    ) -> tuple[Tensor, Tensor]:
        """Each slot is estimated from its own pilots. The last one may be cut short."""
        length, sets, step = self.pattern.window(blocks)
        whole, rest = divmod(blocks, length)
        found = []
        for first, count, size in (0, whole, length), (whole, 1, rest):
            if count and size:
                own = np.arange(min(sets, raw.shape[2] - first * step))
                slots = ops.take(raw, step * np.arange(first, first + count)[:, None] + own, 2)
                response, variance = self._in_slots(ops, slots, noise, size)
                if self._changes(blocks):
                    places = np.arange(count * size)
                    each = places if self._moves else places // size
                    response = ops.take(response, each, 2)
                    variance = ops.take(variance, places % size * self._moves, 2)
                found.append((response, variance))
        response, variance = (
            ops.concatenate(x, 2) if x[1:] else x[0] for x in map(list, zip(*found, strict=True))
        )
        return response, variance if self._moves else ops.mean(variance, 2)[:, :, None]

    def _in_slots(
        self, ops: Operations, raw: Tensor, noise: Tensor, blocks: int
    ) -> tuple[Tensor, Tensor]:
        """From `[draws, antennas, slots, sets, band]` to the slots' responses, end to end.

        Each slot has one for each of its blocks, or just one if still. All share the variance.
        """
        outward, inward, over_frequency = self._frequency_modes
        at_data, at_pilots, over_time = _time_modes(
            self.pattern, blocks, self.doppler * self._period, self.walk * self._period
        )
        at_data = at_data if self._moves else at_data[:1]
        level = ops.mean(noise * self._weights.astype(np.float32), 3)[..., None] + 1e-20
        total = np.outer(over_time, over_frequency).astype(np.float32) + level
        count = min(at_pilots.shape)  # The pilots see no more modes in time than they have sets.
        seen = ops.matmul(at_pilots.T[-count:].astype(np.complex64), ops.matmul(raw, inward))
        modes = ops.matmul(seen / ops.as_complex(total[:, :, None, -count:]), outward)
        errors = ops.matmul(level / total, np.abs(outward) ** 2)
        response = ops.matmul(at_data[:, -count:].astype(np.complex64), modes)
        return (
            ops.reshape(
                response, (-1, raw.shape[1], raw.shape[2] * len(at_data), self.subcarriers)
            ),
            ops.matmul((at_data**2).astype(np.float32), errors),
        )
