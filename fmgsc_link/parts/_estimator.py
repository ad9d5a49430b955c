"""The kind of part that estimates the channel from pilots."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._link.allocation import Allocation
from fmgsc_link._link.band import band_gains, on_band
from fmgsc_link._link.pilots import PilotPlan
from fmgsc_link._link.response import frequency_response
from fmgsc_link.parts._keys import key
from fmgsc_link.parts._kinds import Estimation
from fmgsc_link.parts._masking import pilot_power
from fmgsc_link.parts._part import (
    NEEDS_SIGNAL,
    ONE_AT_A_TIME,
    Remarks,
    kernels_only,
    numbers,
    role_of,
)

if TYPE_CHECKING:
    from fmgsc_link.parts._draws import Draws
    from fmgsc_link.parts._setup import Setup

_SOUNDING = 1  # The purpose that gives the earlier frame noise of its own.
_MOST_BASIS = 1 << 24  # Subcarriers × taps that least squares can hold, with guards.


class Estimator(Estimation):
    """Estimates the channel from pilots, by keys of `[estimation]`. It is chosen by `method`.

    As it is, it is `ls`. Define `estimate` for another. The link sends the pilots, removes any
    frequency offset, interpolates between their sets, and counts the estimate's error as noise.
    """

    pilot_blocks: int = key(1, "Pilot blocks before each draw's data.", 1, 1024)
    pilot_interval: int | None = key(
        None, "They recur after so many blocks of data, and the receiver interpolates.", 1, 1 << 22
    )

    def estimate(
        self, raw: Array, noise: Array, setup: "Setup"
    ) -> tuple[npt.ArrayLike, npt.ArrayLike]:
        """The response, in the shape of `raw`, and the variance of its error, which may broadcast.

        Args:
            raw: `[draws, antennas, sets, band]`: what was received of each set of pilots, over what
                was sent, on the subcarriers `setup.band`.
            noise: The variance of its error: `[draws, 1, 1, 1]`, or with the band last if that
                has coloured noise or a power mask.
            setup: The point, without its SNR and its seed.
        """
        raise FmgscError("least squares is done by the link's own layer")

    @property
    def pilots(self) -> PilotPlan:
        """The pilot blocks of each draw."""
        return PilotPlan(self.pilot_blocks, self.pilot_interval)

    @property
    def _is_own(self) -> bool:
        return type(self).estimate is not Estimator.estimate

    def layers(self, setup: "Setup") -> Mapping[str, Any]:
        from fmgsc_link._link.pilots import layers

        sizes = setup.subcarriers, setup["waveform.cyclic_prefix"], self.pilot_blocks
        shared = {
            "interval": self.pilot_interval,
            "band": setup.band.tolist(),
            "backend": setup["backend"],
        }
        if setup._mask is not None:
            shared["power"] = pilot_power(setup).tolist()
        shape = None if setup._noise_shape is None else setup._noise_shape.tolist()
        offset = any(part.shifts_frequency(setup) for part in setup._hardware)
        make: Any = layers.GridEstimator
        if self._is_own:  # All SNRs and seeds share the layer.
            values = {
                name: x for name, x in setup.items() if name not in ("snr_db", "ebno_db", "seed")
            }
            make = partial(layers.OwnEstimator, smooth=partial(self._checked, setup._with(values)))
        return {
            "pilots": layers.PilotInserter(*sizes, **shared),
            "estimator": make(*sizes, offset=offset, noise_shape=shape, **shared),
        }

    def _checked(self, setup: "Setup", raw: Array, noise: Array) -> tuple[Array, Array]:
        role = role_of(self)
        with ONE_AT_A_TIME:
            results = self.estimate(raw, noise, setup)
        if not isinstance(results, tuple) or len(results) != 2:
            raise FmgscError(f"{role} must return the response and the variance of its error")
        response = numbers(results[0], role, raw.shape, "iufc", "a value for each raw one")
        variance = numbers(results[1], role, None, "iuf", "a real variance")
        fits = all(a in (1, b) for a, b in zip(variance.shape[::-1], raw.shape[::-1], strict=False))
        if not fits or variance.ndim > raw.ndim or (variance < 0).any():
            raise FmgscError(f"{role} must return variances from 0 that fit {list(raw.shape)}")
        return response, np.broadcast_to(variance, raw.shape)

    def faults(self, setup: "Setup") -> Remarks:
        if not setup.has_signal:
            yield "estimation.method", NEEDS_SIGNAL
        if self._is_own:
            yield from kernels_only(setup, "estimation.method")
        basis = len(setup.band) * (setup["waveform.cyclic_prefix"] + 1)
        if basis > _MOST_BASIS and len(setup.band) < setup.subcarriers:
            yield (
                "waveform.cyclic_prefix",
                "the estimator cannot fit so many taps to so wide a band",
            )

    def revisions(self, setup: "Setup") -> dict[str, Any]:
        return {"error": "at each subcarrier's power"}

    def before_allocation(self, draws: "Draws") -> None:
        """The transmitter knows the estimate from an earlier frame, sent by the same layers."""
        setup = draws.setup
        response = frequency_response(draws.earlier, setup.subcarriers)
        earlier = replace(draws, taps=draws.earlier, response=response)
        earlier.allocation = Allocation.from_labels(np.zeros(draws.gains.shape, np.int32), 0, 0.0)
        earlier.interference = draws.interference
        earlier._coloured = draws._coloured
        by_formula = not (self._is_own or np.any(draws.interference) or setup._mask is not None)
        names = ["estimate"] if by_formula else ["estimate", "estimate_variance"]
        found = [signals for _, signals in earlier.send(1, names, _SOUNDING)]
        estimates = np.concatenate([signals["estimate"] for signals in found])
        draws.known_gains = band_gains(estimates.astype(complex), setup.band)
        if not by_formula:
            variances = np.concatenate([signals["estimate_variance"] for signals in found])
            errors = on_band(variances[:, 0, 0], setup.band) * pilot_power(setup)
            draws.known_noise = draws.known_noise + errors
        else:
            used = len(setup.band)
            taps = min(setup["waveform.cyclic_prefix"] + 1, used)
            draws.known_noise *= 1 + taps / (used * self.pilot_blocks)
