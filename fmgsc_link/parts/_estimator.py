"""The kind of part that estimates the channel from pilots."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import numpy.typing as npt

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._link.pilots import sequences
from fmgsc_link._link.pilots.plan import DATA_IN_SLOT, FAINTEST, PilotPlan
from fmgsc_link._link.response import tap_basis
from fmgsc_link.parts._keys import key
from fmgsc_link.parts._kinds import Estimation
from fmgsc_link.parts._masking import pilot_power
from fmgsc_link.parts._part import (
    NEEDS_SIGNAL,
    ONE_AT_A_TIME,
    Remarks,
    is_users,
    kernels_only,
    numbers,
    role_of,
)
from fmgsc_link.parts._sounding import sound

if TYPE_CHECKING:
    from fmgsc_link.parts._draws import Draws
    from fmgsc_link.parts._setup import Setup

_DMRS_SPACING = 2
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

    @property
    def _plan(self) -> PilotPlan:
        """The pilots of each draw."""
        if self.pilots == "dmrs" or self.pilot_spacing:
            return PilotPlan(layout="dmrs" if self.pilots == "dmrs" else "comb")
        return PilotPlan(self.pilot_blocks, self.pilot_interval)

    def _comb(self, setup: "Setup") -> Array:
        """The subcarriers with pilots. Transmit antennas take them in turn."""
        is_halved = self.pilots == "dmrs" and setup.transmit_antennas == 1
        spacing = _DMRS_SPACING if is_halved else self.pilot_spacing or 1
        return sequences.comb(setup.band, setup.subcarriers, spacing)

    def _boost(self, setup: "Setup") -> int:
        """A pilot takes the power of the empty subcarriers too, unless a mask forbids that."""
        if setup.transmit_antennas > 1:
            return setup.transmit_antennas
        return _DMRS_SPACING if self.pilots == "dmrs" and setup._mask is None else 1

    def _settings(self, setup: "Setup") -> dict[str, Any]:
        """What the layers at both ends must agree on."""
        plan = self._plan
        settings = {
            "subcarriers": setup.subcarriers,
            "cyclic_prefix": setup["waveform.cyclic_prefix"],
        }
        settings |= {"pilot_blocks": plan.length, "interval": plan.interval, "layout": plan.layout}
        settings |= {"band": setup.band.tolist(), "backend": setup["backend"]}
        power = pilot_power(setup)
        count = setup.transmit_antennas
        if plan.layout != "blocks" or count > 1:
            places = self._comb(setup)
            sequence = (
                sequences.low_papr_phases if setup.waveform.spreads else sequences.random_phases
            )
            phases, levels = np.zeros(len(power)), np.full(len(power), FAINTEST)
            senders = np.zeros(len(power), int)
            for sender, own in enumerate(places[t::count] for t in range(count)):
                phases[own] = sequence(len(own))
                senders[own] = sender
            levels[places] = self._boost(setup) * power[places]
            settings["senders"] = senders.tolist() if count > 1 else None
            return settings | {"power": levels.tolist(), "phases": phases.tolist()}
        return settings if setup._mask is None else settings | {"power": power.tolist()}

    @property
    def _is_own(self) -> bool:
        return type(self).estimate is not Estimator.estimate

    def layers(self, setup: "Setup") -> Mapping[str, Any]:
        from fmgsc_link._link.pilots import layers

        shared = self._settings(setup)
        shape = None if setup._noise_shape is None else setup._noise_shape.tolist()
        offset = any(part.shifts_frequency(setup) for part in setup._hardware)
        return {
            "pilots": layers.PilotInserter(**shared),
            "estimator": self._layer(setup, offset=offset, noise_shape=shape, **shared),
        }

    def _layer(self, setup: "Setup", **settings: Any) -> Any:
        from fmgsc_link._link.estimation import layers

        if not self._is_own:
            return layers.GridEstimator(**settings)
        # All SNRs and seeds share the layer.
        values = {k: x for k, x in setup.items() if k not in ("snr_db", "ebno_db", "seed")}
        return layers.OwnEstimator(smooth=partial(self._checked, setup._with(values)), **settings)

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
        taps = setup["waveform.cyclic_prefix"] + 1
        yield from self._comb_faults(setup, taps)
        is_plain = len(setup.band) == setup.subcarriers and "power" not in self._settings(setup)
        if len(setup.band) * taps > _MOST_BASIS and not (is_plain and setup._noise_shape is None):
            yield (
                "waveform.cyclic_prefix",
                "the estimator cannot fit so many taps to so wide a band",
            )

    def _comb_faults(self, setup: "Setup", taps: int) -> Remarks:
        layout = self._plan.layout
        name = "estimation." + {"dmrs": "pilots", "comb": "pilot_spacing"}.get(layout, "method")
        if layout == "dmrs" and setup.blocks % DATA_IN_SLOT:
            yield (
                "waveform.blocks",
                f"counts blocks of data, so it needs {DATA_IN_SLOT} for each slot",
            )
        if layout == "comb" and setup._mixes_subcarriers:
            yield name, "a comb within the data cannot be used with GFDM or a PAPR reduction"
        if layout != "blocks" and len(setup.band) < 2:
            yield name, "a comb needs two subcarriers"
        if not (each := len(self._comb(setup)) // setup.transmit_antennas):
            yield name, "each transmit antenna needs a subcarrier for its pilots"
        is_ls_on_comb = type(self) is Estimator and (
            layout != "blocks" or setup.transmit_antennas > 1
        )
        if is_ls_on_comb and (
            each * setup.subcarriers < taps * len(setup.band) or self._lacks_pilots(setup, taps)
        ):
            yield name, f"ls cannot fit the prefix's {taps} taps to so few pilots; lmmse can"

    def _lacks_pilots(self, setup: "Setup", taps: int) -> bool:
        """Whether guards or notches leave an antenna fewer pilots than the fit has unknowns."""
        is_sent = np.ones(len(setup.band), bool) if setup._mask is None else setup._mask > 0
        senders = setup.transmit_antennas
        fewest = min(is_sent[self._comb(setup)[t::senders]].sum() for t in range(senders))
        if fewest >= taps or len(setup.band) * taps > _MOST_BASIS:
            return False
        return bool(fewest < tap_basis(setup.subcarriers, taps, tuple(setup.band)).shape[1])

    def idle(self, setup: "Setup") -> Remarks:
        if self.pilots == "dmrs":
            yield "estimation.pilot_spacing", 'estimation.pilots = "blocks"'
        for name in ("pilot_blocks", "pilot_interval") if self._plan.layout != "blocks" else ():
            yield f"estimation.{name}", "pilot blocks, in place of dmrs or a comb"

    def revisions(self, setup: "Setup") -> dict[str, Any]:
        found: dict[str, Any] = {"error": "at each subcarrier's power"}
        if self._has_neighbours(setup):
            found["pilots"] = "of one slot"
        if self._plan.layout == "comb":
            found["Eb/N0"] = "without pilots"
        if setup.rule.calibrated and setup.rule.adaptive:
            found["loading"] = "with the error at the power that is sent"
        return found

    def _has_neighbours(self, setup: "Setup") -> bool:
        """Whether a draw has other slots, whose pilots this estimator must leave alone."""
        return self._plan.layout == "dmrs" and setup.blocks > DATA_IN_SLOT

    def keeps_thresholds(self, setup: "Setup") -> bool:
        return False  # The estimate's error stays the same for many codewords, unlike noise.

    def before_allocation(self, draws: "Draws") -> None:
        """The transmitter knows the estimate from an earlier frame, sent by the same layers."""
        if _needs_sounding(draws.setup):
            is_plain = not (self._is_own or self.counts_motion) and self._plan.layout == "blocks"
            sound(draws, is_plain)


def _needs_sounding(setup: "Setup") -> bool:
    """Whether what is sent depends on what the transmitter knows."""
    return (
        not setup._is_one_order
        or is_users(setup.waveform)
        or setup._mask is not None
        or setup.get("scheme.power") == "optimal"
        or setup.get("scheme.precoding") == "svd"
    )
