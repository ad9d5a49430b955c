"""The kind of part that estimates the channel from pilots."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import numpy.typing as npt

from fmgsc_link._common import USERS_CODE, Array, FmgscError
from fmgsc_link._compute.buffers import squared
from fmgsc_link._link.grid import FAINTEST, ResourceGrid, on_band
from fmgsc_link._link.pilots import DMRS_SLOT, SLOT, PilotPattern, low_papr_sequence, qpsk_sequence
from fmgsc_link._link.response import tap_basis
from fmgsc_link.parts._blocks import follows_channel
from fmgsc_link.parts._keys import key
from fmgsc_link.parts._kinds import Estimation
from fmgsc_link.parts._part import (
    NEEDS_SIGNAL,
    Remarks,
    kernels_only,
    numbers,
    role_of,
)

if TYPE_CHECKING:
    from fmgsc_link.parts._draws import Draws
    from fmgsc_link.parts._setup import Setup

_DMRS_SPACING = 2
_SOUNDING = 1  # The purpose that gives the earlier frame noise of its own.
_ROUNDS = 4  # Of loading, for the power at which the estimate's error is felt.
_MOST_DEVIATIONS = 3
_LEAST_AMPLITUDE = 1e-6
_MOST_BASIS = 1 << 24  # Subcarriers × taps that least squares can hold, with guards.


class Estimator(Estimation):
    """Estimates the channel from pilots, by keys of `[estimation]`. It is chosen by `method`.

    As it is, it is `ls`. Define `estimate` for another method, or `pattern` for other pilots. The
    link sends the pilots, removes any frequency offset, interpolates between their sets, and counts
    the estimate's error as noise.
    """

    pilot_blocks: int = key(1, "Pilot blocks before each draw's data.", 1, 1024)
    pilot_interval: int | None = key(
        None, "They recur after so many blocks of data, and the receiver interpolates.", 1, 1 << 22
    )

    pilots: Literal["blocks", "dmrs"] = key(
        "blocks",
        "`dmrs` is 5G NR's slot of 14 blocks, with type 1 pilots alone in blocks 2 and 11.",
    )
    pilot_spacing: int | None = key(
        None,
        "In place of pilot blocks, every so many subcarriers of each block are pilots.",
        2,
        16384,
    )

    def estimate(
        self, raw: Array, noise: Array, setup: "Setup"
    ) -> tuple[npt.ArrayLike, npt.ArrayLike]:
        """The response, in the shape of `raw`, and the variance of its error, which may broadcast.

        Args:
            raw: `[draws, antennas, sets, band]`: what was received of each set of pilots, over what
                was sent, on the subcarriers `setup.band`.
            noise: The variance of its error: `[draws, 1, 1, 1]`, or with the band last if it
                varies. It is huge on a subcarrier without a pilot.
            setup: The point, without its SNR and its seed.
        """
        raise FmgscError("least squares is done by the link's own layer")

    def pattern(self, setup: "Setup") -> PilotPattern:
        """The pilots of each draw; by default, those that the keys describe."""
        values = low_papr_sequence if setup.waveform.spreads else qpsk_sequence
        if self.pilots == "dmrs":  # Each antenna has every second subcarrier at most.
            empty = max(_DMRS_SPACING - setup.transmit_antennas, 0)
            return PilotPattern(DMRS_SLOT, [1] + [0] * empty, values)
        if self.pilot_spacing:
            return PilotPattern([0] * SLOT, [1] + [0] * (self.pilot_spacing - 1), values)
        return PilotPattern(preamble=self.pilot_blocks, interval=self.pilot_interval)

    @property
    def _is_own(self) -> bool:
        return type(self).estimate is not Estimator.estimate

    def layers(self, setup: "Setup") -> Mapping[str, Any]:
        from fmgsc_link._layers import pilots as layers

        shared = _layer_settings(setup)
        shape = None if setup.noise_shape is None else setup.noise_shape.tolist()
        offset = any(part.shifts_frequency(setup) for part in setup.hardware)
        return {
            "pilots": layers.PilotInserter(**shared),
            "estimator": self._layer(setup, offset=offset, noise_shape=shape, **shared),
        }

    def _layer(self, setup: "Setup", **settings: Any) -> Any:
        from fmgsc_link._layers import estimation as layers

        if not self._is_own:
            return layers.GridEstimator(**settings)
        # All SNRs and seeds share the layer.
        values = {k: x for k, x in setup.items() if k not in ("snr_db", "ebno_db", "seed")}
        return layers.OwnEstimator(
            smooth=partial(self._checked, setup.changed(settings=values)), **settings
        )

    def _checked(self, setup: "Setup", raw: Array, noise: Array) -> tuple[Array, Array]:
        role = role_of(self)
        with USERS_CODE:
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
        grid, slot = setup.grid, setup.pilots.data_in_slot
        taps = grid.cyclic_prefix + 1
        if slot and setup.blocks % slot:
            yield "waveform.blocks", f"counts blocks of data, so it needs {slot} for each slot"
        yield from self._pattern_faults(setup, taps)
        is_flat = _layer_settings(setup)["power"] is None and setup.noise_shape is None
        if len(grid.band) * taps > _MOST_BASIS and not (
            is_flat and len(grid.band) == grid.subcarriers
        ):
            cause = "the estimator cannot fit so many taps to so wide a band"
            yield "waveform.cyclic_prefix", cause

    def _pattern_faults(self, setup: "Setup", taps: int) -> Remarks:
        grid = setup.grid
        written = "pilots" if self.pilots == "dmrs" else "pilot_spacing" * bool(self.pilot_spacing)
        name = f"estimation.{written or 'method'}"
        if not grid.pilots.any:
            yield name, "its pattern has no pilots; give it a slot or a preamble"
        if grid.pilots.among_data and setup.waveform.equalizes:
            yield name, "this waveform spreads each symbol over the subcarriers of a comb's pilots"
        if grid.pilots.slot and len(grid.band) < 2:
            yield name, "a comb needs two subcarriers"
        if not len(grid.data_places):
            yield name, "its pilots leave no subcarrier for the data"
        if not (each := len(grid.pilot_places) // grid.transmit_antennas):
            yield name, "each transmit antenna needs a subcarrier for its pilots"
        is_least_squares = not (self._is_own or self.counts_motion)
        is_too_sparse = each * grid.subcarriers < taps * len(grid.band)
        if (
            is_least_squares
            and each < len(grid.band)
            and (is_too_sparse or _lacks_pilots(grid, taps))
        ):
            yield name, f"ls cannot fit the prefix's {taps} taps to so few pilots; lmmse can"

    def idle(self, setup: "Setup") -> Remarks:
        if type(self).pattern is not Estimator.pattern:
            for name in "pilots", "pilot_spacing", "pilot_blocks", "pilot_interval":
                yield f"estimation.{name}", "an estimator that has no pilot pattern of its own"
            return
        if self.pilots == "dmrs":
            yield "estimation.pilot_spacing", 'estimation.pilots = "blocks"'
        for name in ("pilot_blocks", "pilot_interval") if setup.pilots.slot else ():
            yield f"estimation.{name}", "pilot blocks, in place of dmrs or a comb"

    def revisions(self, setup: "Setup") -> dict[str, Any]:
        found: dict[str, Any] = {"error": "at each subcarrier's power"}
        if self._has_neighbours(setup):
            found["pilots"] = "of one slot"
        if setup.pilots.among_data:
            found["Eb/N0"] = "without pilots"
        if setup.pilots.preamble and not (setup.waveform.spreads or setup.grid.pilot_values.all()):
            found["sequence"] = "Zadoff-Chu at each antenna"
        if setup.rule.calibrated and setup.rule.adaptive:
            found["loading"] = "with the error at the power that is sent"
        return found

    def _has_neighbours(self, setup: "Setup") -> bool:
        """Whether a draw has other slots, whose pilots this estimator must leave alone."""
        return setup.blocks > (setup.pilots.data_in_slot or setup.blocks)

    def keeps_thresholds(self, setup: "Setup") -> bool:
        return False  # The estimate's error stays the same for many codewords, unlike noise.

    def before_allocation(self, draws: "Draws") -> None:
        """The transmitter knows the estimate from an earlier frame, sent by the same layers."""
        setup = draws.setup
        if not follows_channel(setup):
            return
        errors = self._sound(draws)
        state = draws.knowledge
        draws.knowledge = state.noisier(errors)
        if not (setup.rule.calibrated and setup.rule.adaptive):
            return
        # The loading favours subcarriers whose estimates are too high, the more so the fewer it
        # uses. So each dB of margin also takes one standard deviation of the error off them.
        doubt = np.minimum(setup["adaptation.margin_db"], _MOST_DEVIATIONS) * np.sqrt(errors)
        state = state.with_gains(np.maximum(np.sqrt(state.gains) - doubt, _LEAST_AMPLITUDE) ** 2)
        # The estimate's error is multiplied by the symbols, so it grows with their power. A
        # loading that puts all power on a few subcarriers cannot lift them over it.
        felt = np.ones((len(draws), 1))
        for _ in range(_ROUNDS):
            draws.knowledge = state.noisier(errors * felt)
            draws.allocate()
            power = draws.allocation.power
            mean = (power**2).sum(axis=1) / np.maximum(power.sum(axis=1), 1e-30)
            felt = np.maximum(felt, mean[:, None])
        draws.knowledge = state.noisier(errors * felt)

    def _sound(self, draws: "Draws") -> Array:
        """Send pilots alone over the earlier channel, and make their estimate what is known.

        Returns the variance of its error. For least squares on P pilot blocks that fill M
        subcarriers, in white noise, that is L / (M P) of the noise with L taps.
        """
        grid = draws.grid
        is_flat = np.allclose(squared(grid.pilot_values), 1) and not np.any(draws.interference)
        by_formula = is_flat and grid.pilots.preamble and not (self._is_own or self.counts_motion)
        names = ["estimate"] if by_formula else ["estimate", "estimate_variance"]
        batches = [x for _, x in draws.on(draws.process.fed_back()).send(1, names, _SOUNDING)]
        estimate, *variance = (np.concatenate([x[name] for x in batches]) for name in names)
        known = draws.state_of(estimate.astype(complex)).response
        draws.knowledge = replace(draws.knowledge, response=known)
        if by_formula:
            taps = min(grid.cyclic_prefix + 1, len(grid.band))
            return np.asarray(draws.known_noise * taps / (len(grid.band) * grid.pilots.preamble))
        return np.asarray(on_band(variance[0][:, 0, 0], grid.band) * grid.even_power)


def _layer_settings(setup: "Setup") -> dict[str, Any]:
    """The grid's pilots, as the layers at both ends take them."""
    grid, values = setup.grid, setup.grid.pilot_values
    power = np.maximum(squared(values).sum(axis=0), FAINTEST)
    return {
        "subcarriers": grid.subcarriers,
        "cyclic_prefix": grid.cyclic_prefix,
        "band": grid.band.tolist(),
        "pilot_blocks": grid.pilots.preamble,
        "interval": grid.pilots.interval,
        "layout": grid.pilots.slot,
        "power": None if np.allclose(power, 1) else power.tolist(),
        "phases": np.angle(values.sum(axis=0)).tolist(),
        "senders": np.abs(values).argmax(axis=0).tolist() if values[1:].size else None,
        "backend": setup["backend"],
    }


def _lacks_pilots(grid: ResourceGrid, taps: int) -> bool:
    """Whether guards or notches leave an antenna fewer pilots than the fit has unknowns."""
    fewest = ((grid.pilot_values != 0) & (grid.even_power > FAINTEST)).sum(axis=1).min()
    if fewest >= taps or len(grid.band) * taps > _MOST_BASIS:
        return False
    return bool(fewest < tap_basis(grid.subcarriers, taps, tuple(grid.band)).shape[1])
