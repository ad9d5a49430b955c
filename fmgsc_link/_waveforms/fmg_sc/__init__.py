"""FMG-SC, and SC-FDE, which is one group of all subcarriers."""

from dataclasses import replace
from typing import Any, ClassVar, Literal, cast

import numpy as np

from fmgsc_link._allocation.power import least_error_power, with_power
from fmgsc_link._common import Array, FmgscError
from fmgsc_link._link.allocation import Allocation
from fmgsc_link._link.grid import FAINTEST
from fmgsc_link._link.sinr import mmse_sinr
from fmgsc_link._waveforms.fmg_sc.spectrum import Spread
from fmgsc_link.parts import Goal, GroupingMethod, Modes, Setup, Waveform, key
from fmgsc_link.parts._part import Remarks
from fmgsc_link.parts._registry import enter


class FmgSc(Spread):
    groups: int = key(2, "K, at most N.", 1, 16384)
    grouping: Any = key("optimal", "The grouping method.")
    allow_unused: bool = key(True, "Whether subcarriers may be left out.")
    power: Literal["equal", "optimal"] = key("equal", "How the groups share the power.")
    resource_block: int = key(1, "So many neighbouring subcarriers are grouped as one.", 1, 16384)

    def _unshaped(self, snr: Array, setup: Setup, modes: Modes | None) -> tuple[Array, Array]:
        if self.resource_block == 1:
            return self._arranged(snr, setup, modes)
        count = setup.grid.distinct_places // self.resource_block
        if snr.shape[1] % count:
            raise FmgscError("scheme.resource_block: each needs as many pilots")
        width = snr.shape[1] // count
        # Resource blocks start at the lowest frequency, and the band's order at DC.
        below = round((2 * setup.band >= setup.subcarriers).mean() * snr.shape[1])
        blocks = np.roll(snr, below, axis=1).reshape(len(snr), count, width)
        found = self._arranged(mmse_sinr(blocks), setup, modes)
        labels, power = (np.roll(x.repeat(width, axis=1), -below, axis=1) for x in found)
        return labels, power

    def _arranged(self, snr: Array, setup: Setup, modes: Modes | None) -> tuple[Array, Array]:
        goal = replace(
            self._goal(setup, modes), residual=setup.equalizer.residual(snr) if modes else 1.0
        )
        goal = replace(goal, groups=min(goal.groups, snr.shape[1]))  # Notches and pilots take some.
        return with_power(snr, _method(setup), goal, self.power == "optimal")

    def feedback_bits(self, setup: Setup, modes: Modes | None) -> int | None:
        if not setup.uses("scheme.groups"):
            return None
        count = setup.grid.distinct_places // self.resource_block
        mapping = _method(setup).mapping_bits(count, self._goal(setup, None))
        return mapping + self.groups * (super().feedback_bits(setup, modes) or 0)

    def faults(self, setup: Setup) -> Remarks:
        count, rest = divmod(setup.grid.distinct_places, self.resource_block)
        if rest:
            yield (
                "scheme.resource_block",
                f"needs to divide the {setup.grid.distinct_places} subcarriers",
            )
        if (
            self.resource_block > 1
            and setup.grid.power_limit is not None
            and not setup.grid.power_limit.all()
        ):
            yield "scheme.resource_block", "cannot be used with a mask that has notches"
        if self._goal(setup, None).groups > count:
            units = "subcarriers" if self.resource_block == 1 else "resource blocks"
            yield "scheme.groups", f"groups must be 1 to the {count} {units}, not {self.groups}"
        yield from super().faults(setup)

    def _goal(self, setup: Setup, modes: Modes | None) -> Goal:
        groups = (
            self.groups
            if setup.uses("scheme.groups")
            else setup.grid.distinct_places // self.resource_block
        )
        gap = 10 ** (setup["adaptation.gap_db"] / 10)
        return Goal(groups, gap, self.allow_unused, modes, most_power=setup.most_power)


def _method(setup: Setup) -> GroupingMethod:
    return cast(GroupingMethod, setup.parts["grouping"])


class ScFde(Spread):
    power: Literal["equal", "optimal"] = key(
        "equal", "`optimal` shares it over the subcarriers for the least mean squared error."
    )

    def _unshaped(self, snr: Array, setup: Setup, modes: Modes | None) -> tuple[Array, Array]:
        labels, power = super()._unshaped(snr, setup, modes)
        if self.power == "optimal":  # A subcarrier without power stays in the group.
            power = np.maximum(least_error_power(snr * setup.equalizer.residual(snr)), 1e-20)
        return labels, power

    def load(self, snr: Array, setup: Setup, modes: Modes) -> Allocation:
        """BPSK may have more than half of the equaliser's leftover interference on its one axis.

        With the error e[n] = 1 / (1 + SNR) of each subcarrier, the noise on that axis is higher by
        the factor 1 + cov(e[n], e[−n]) / (mean(e) (1 − mean(e))). Real taps are the worst case.
        """
        allocation = super().load(snr, setup, modes)
        is_bpsk = allocation.bits_per_symbol[:, :1] == 1
        if not (modes.measured and is_bpsk.any()) or setup.constellation.alternates:
            return allocation
        errors = 1 / (1 + snr * allocation.power)
        mean = errors.mean(axis=1, keepdims=True)
        mirrored = np.roll(errors[:, ::-1], 1, axis=1)
        covariance = (errors * mirrored).mean(axis=1, keepdims=True) - mean**2
        factor = 1 + is_bpsk * covariance.clip(0) / np.maximum(mean * (1 - mean), FAINTEST)
        return super().load(snr / factor, setup, modes)

    def revisions(self, setup: Setup) -> dict[str, Any]:
        is_at_risk = setup.rule.calibrated and len(setup.channel.power_profile) > 1
        found = {"BPSK": "with the interference on its axis"} if is_at_risk else {}
        return super().revisions(setup) | found

    def predict(self, snr: Array, setup: Setup) -> tuple[Array, Array]:
        if not self._is_flat:
            return super().predict(snr, setup)
        power = least_error_power(snr) if self.power == "optimal" else 1
        return Waveform().predict(snr * power, setup)

    def implied(self, setup: Setup) -> dict[str, Any]:
        return {"scheme.groups": 1, "scheme.allow_unused": False}


class DftSOfdm(ScFde):
    """SC-FDE under its name in 3GPP."""

    title: ClassVar = "DFT-s-OFDM"


enter("waveform", "fmg-sc", FmgSc)
enter("waveform", "sc-fde", ScFde)
enter("waveform", "dft-s-ofdm", DftSOfdm)
