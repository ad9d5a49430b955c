"""A chunk of draws on its way from the channel to the counts."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import numpy.typing as npt

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._link.allocation import Allocation
from fmgsc_link._results.counts import KEPT_DRAWS, Counts, Ratio
from fmgsc_link.parts._kinds import LoadingRule, Waveform
from fmgsc_link.parts._modes import Modes
from fmgsc_link.parts._part import is_users, role_of
from fmgsc_link.parts._setup import Setup

Batches = Iterator[tuple[slice, dict[str, Any]]]


@dataclass
class Draws:
    """Consecutive draws of one point, which the parts prepare and measure in turn.

    Attributes:
        setup: The point.
        first: The number of the first draw.
        modes: Those of the loading rule, if it has any.
        taps: `[draws, taps]`, the channel.
        earlier: The same, at the time that the transmitter knows of.
        response: `[draws, N]`, the frequency response of `taps`.
        snr: `[draws, N]`, each subcarrier's true linear SNR at equal power.
        known_gains: `[draws, N]`, the |h|² that the transmitter goes by.
        known_noise: The noise variance that it goes by.
        loaded_snr: `[draws, N]`, what the allocation was made for.
        allocation: What is sent.
        inputs: Arrays `[draws, ...]` that take the place of the link's inputs of those names.
    """

    setup: Setup
    first: int
    modes: Modes | None
    taps: Array
    earlier: Array
    response: Array
    snr: Array
    known_gains: Array
    known_noise: float
    inputs: dict[str, Array]
    _send: Callable[["Draws", int, tuple[str, ...], int], Batches]
    _counts: Counts
    loaded_snr: Array = field(init=False)
    allocation: Allocation = field(init=False)

    def allocate(self, snr: Array | None = None) -> None:
        """Make the allocation anew, for these SNRs or for the known gains, less the margin."""
        margin = 10 ** (self.setup["adaptation.margin_db"] / 10)
        self.loaded_snr = (
            self.known_gains / (self.known_noise * margin) if snr is None else snr / margin
        )
        self.allocation = self.setup.rule.allocate(self.loaded_snr, self.setup, self.modes)
        for part in self.setup.parts.values():
            if is_users(part) and isinstance(part, LoadingRule | Waveform):
                _check(self.allocation, role_of(part), self.setup, self.loaded_snr.shape)

    def send(self, blocks: int, signals: Sequence[str], purpose: int = 0) -> Batches:
        """Run the link, batch by batch. Yields a slice of the draws, and its inputs and signals.

        Purpose 0 has the bits and the noise of the counts; any other number has its own.
        """
        return self._send(self, blocks, tuple(signals), purpose)

    def count(
        self,
        name: str,
        numerators: npt.ArrayLike,
        denominators: npt.ArrayLike = 1,
        *,
        keep: bool = True,
    ) -> None:
        """Report a value for each draw. The column `name` is Σ numerators / Σ denominators.

        Without `keep`, `Results.draws` leaves it out, and the values need not be one a draw.
        """
        self._counts.add_ratio(name, Ratio.of(numerators, denominators))
        if keep and self.first < KEPT_DRAWS:
            pairs = np.array(
                [np.broadcast_to(x, len(self.taps)) for x in (numerators, denominators)], float
            )
            self._counts.kept[name] = [(self.first, pairs[:, : KEPT_DRAWS - self.first])]

    def add_histogram(self, name: str, values: Array) -> None:
        """Report values that add up, bin by bin, over the chunks."""
        self._counts.add_histogram(name, values)


def _check(allocation: Any, role: str, setup: Setup, shape: tuple[int, ...]) -> None:
    if not isinstance(allocation, Allocation) or allocation.labels.shape != shape:
        got = (
            list(allocation.labels.shape)
            if isinstance(allocation, Allocation)
            else type(allocation).__name__
        )
        raise FmgscError(
            f"{role} must return an Allocation of [draws, N], here {list(shape)}, not {got}"
        )
    try:
        allocation.frame(setup.code, 1)
    except FmgscError as error:
        raise FmgscError(f"{role} returned an allocation that cannot be sent: {error}") from None
    if (spent := allocation.power.mean(axis=1).max()) > 1 + 1e-5:
        raise FmgscError(f"{role} spends a mean power of {spent:.4g}; a fair comparison allows 1")
    most = setup["adaptation.max_bits_per_symbol"]
    if "adaptation.max_bits_per_symbol" in setup.given and allocation.bits_per_symbol.max() > most:
        raise FmgscError(f"{role} loads more than adaptation.max_bits_per_symbol = {most}")
