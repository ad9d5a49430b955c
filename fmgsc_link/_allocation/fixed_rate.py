"""The rule `fixed-rate`: every draw carries the same rate, with the most margin.

The margin is the factor by which all SNRs could fall before a measured threshold is missed. The
scheme's own loading maximises the rate at a given margin, so halving the range of margins finds the
largest one at which it still carries the rate. For OFDM, that is margin-adaptive bit loading. The
result depends on the channel's shape alone, and not on the SNR.
"""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from fmgsc_link._common import MAX_BITS_PER_SYMBOL, Array, FmgscError
from fmgsc_link._link.allocation import Allocation
from fmgsc_link.parts import LoadingRule, Modes, Setup, key
from fmgsc_link.parts._allocating import joins_streams
from fmgsc_link.parts._kinds import measured_modes
from fmgsc_link.parts._modes import ROUNDING
from fmgsc_link.parts._part import Remarks
from fmgsc_link.parts._registry import enter

# The search finds the mean SNR to within 0.025 dB.
_LEAST_DB = -40.0
_MOST_DB = 160.0
_HALVINGS = 13
_DEEPEST_NULL = 1e-9  # Over the mean gain. Even a dead subcarrier can then be loaded.
_SAME_RATE = 1.02


class FixedRate(LoadingRule):
    adaptive: ClassVar = False

    rate: float = key(
        ...,
        "In bit/s/Hz. A draw gets the least over it that whole orders allow.",
        1e-3,
        MAX_BITS_PER_SYMBOL,
    )

    @property
    def calibrated(self) -> bool:
        return True

    def fixed_rate(self, setup: Setup) -> float:
        return self.rate

    def allocate(self, snr: Array, setup: Setup, modes: Modes | None) -> Allocation:
        # Each spatial stream carries its share, and some subcarriers may be reserved.
        places = snr.shape[1] * (1 if joins_streams(setup) else setup.spatial_streams)
        wanted = self.rate * len(setup.band) / places / ROUNDING
        mean = np.maximum(snr.mean(axis=1, keepdims=True), 1e-300)
        shape = np.maximum(snr / mean, _DEEPEST_NULL)

        if modes and _has_one_mode(setup):  # A mode of a higher rate may need less SINR.
            modes = _up_to(modes, wanted * _SAME_RATE)

        def loaded(level_db: Array) -> Allocation:
            return LoadingRule.allocate(self, shape * 10 ** (level_db[:, None] / 10), setup, modes)

        short, enough = np.full(len(snr), _LEAST_DB), np.full(len(snr), _MOST_DB)
        for _ in range(_HALVINGS):
            middle = (short + enough) / 2
            carries = loaded(middle).rate >= wanted
            short, enough = np.where(carries, short, middle), np.where(carries, middle, enough)
        allocation = loaded(enough)
        if (least := allocation.rate.min()) < wanted:
            most = least * places / len(setup.band)
            raise FmgscError(f"adaptation.rate: this scheme carries at most {most:.3g} bit/s/Hz")
        return allocation

    def revisions(self, setup: Setup) -> dict[str, Any]:
        is_open = _has_one_mode(setup) and len(setup.code.code_rates) > 1
        return {"mode": "of that very rate"} if is_open else {}

    def idle(self, setup: Setup) -> Remarks:
        yield "adaptation.margin_db", "an adaptive rule"

    def faults(self, setup: Setup) -> Remarks:
        share = setup.spatial_streams * (1 - len(setup.grid.comb) / len(setup.band))
        rates = sorted({float(b * rate) * share for rate, b in measured_modes(setup)})
        above = [rate for rate in rates if rate * ROUNDING >= self.rate]
        if rates and not above:
            yield "adaptation.rate", f"the highest order and code rate carry only {rates[-1]:.4g}"
        if _has_one_mode(setup) and above and above[0] > self.rate * _SAME_RATE:
            near = [*rates[: -len(above)][-1:], above[0]]
            offered = " or ".join(f"{np.floor(rate * 1e3) / 1e3:g}" for rate in near)
            yield "adaptation.rate", f"one order on all subcarriers gives {offered}, but not this"


def _has_one_mode(setup: Setup) -> bool:
    """Whether all subcarriers have the same order and code rate."""
    keys = {**setup, **setup.waveform.implied(setup)}
    if setup.waveform.one_stream:
        return setup.code.fills_streams or not keys.get("scheme.bit_loading", True)
    return keys.get("scheme.groups") == 1 and not keys.get("scheme.allow_unused")


def _up_to(modes: Modes, most: float) -> Modes:
    """Only the modes of at most so many information bits a symbol."""
    needs = {
        rate: np.where(np.arange(len(need)) * float(rate) <= most, need, np.inf)
        for rate, need in modes.needs.items()
    }
    return replace(modes, needs=needs)


enter("loading", "fixed-rate", FixedRate)
