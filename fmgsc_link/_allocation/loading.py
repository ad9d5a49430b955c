"""The loading rules: which QAM order and code rate each group or subcarrier gets."""

from typing import ClassVar

import numpy as np

from fmgsc_link._common import MAX_BITS_PER_SYMBOL, Array
from fmgsc_link._link.allocation import Allocation, group_sizes
from fmgsc_link.parts import LoadingRule, Modes, Setup, key
from fmgsc_link.parts._part import Remarks
from fmgsc_link.parts._registry import enter


class Fixed(LoadingRule):
    adaptive: ClassVar = False

    bits_per_symbol: int = key(..., "The order.", 1, MAX_BITS_PER_SYMBOL)

    def allocate(self, snr: Array, setup: Setup, modes: Modes | None) -> Allocation:
        labels, power = setup.waveform.arrange(snr, setup, None)
        labels = labels * (power > 0)
        if setup.code.fills_streams and not setup.waveform.one_stream:
            labels = self._without_short_groups(labels, setup)
        power = np.minimum(power, setup.most_power)
        used = labels > 0
        bits, rate = used * np.int32(self.bits_per_symbol), used * float(setup.code.code_rates[0])
        streams = used.astype(np.int32) if setup.waveform.one_stream else labels
        return Allocation(labels, power, bits, rate, streams)

    def _without_short_groups(self, labels: Array, setup: Setup) -> Array:
        """A group joins the largest if no SINR could carry a codeword that is as short as it."""
        sizes, code = group_sizes(labels) * (labels > 0), setup.code
        mode = code.code_rates[0], self.bits_per_symbol
        short = [
            size
            for size in np.unique(sizes[sizes > 0]).tolist()
            if code.threshold_at(1.0, *mode, size * setup.blocks) == np.inf
        ]
        largest = np.take_along_axis(labels, sizes.argmax(axis=1, keepdims=True), axis=1)
        return np.where(np.isin(sizes, short), largest, labels)

    def fixed_rate(self, setup: Setup) -> float:
        return float(self.bits_per_symbol * setup.code.code_rates[0])

    def idle(self, setup: Setup) -> Remarks:
        yield "adaptation.margin_db", "an adaptive rule"

    def faults(self, setup: Setup) -> Remarks:
        most = setup["adaptation.max_bits_per_symbol"]
        if "adaptation.max_bits_per_symbol" in setup.given and self.bits_per_symbol > most:
            yield "adaptation.bits_per_symbol", f"exceeds max_bits_per_symbol = {most}"
        if len(setup.code.code_rates) > 1:
            yield "code.rates", 'rule = "fixed" cannot choose among rates; give one'


class Gap(LoadingRule):
    def modes(self, setup: Setup) -> Modes:
        limits = setup["adaptation.gap_db"], setup["adaptation.max_bits_per_symbol"]
        return Modes.by_gap(setup.code.code_rates, *limits)


class Calibrated(LoadingRule):
    @property
    def calibrated(self) -> bool:
        return True


enter("loading", "gap", Gap)
enter("loading", "calibrated", Calibrated)
enter("loading", "fixed", Fixed)
