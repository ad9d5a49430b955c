"""From the channel that the transmitter knows to an allocation, for any scheme and rule.

A scheme sees only the SNRs of the places that may carry data. Three things are done around it.

- Places that the grid keeps free are left out, and their power goes to the others.
- A power mask is split into a shape, which the scheme sees as a part of the channel, and one limit
  on the power that it may give to any subcarrier. Whatever it does within that limit and its mean
  power of 1 then keeps both the mask and the total power.
- Each spatial stream is loaded as a link of its own. Its SINR depends on the powers of the others,
  so all are loaded a few times, each time against the most power that the others have had so far.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.buffers import plain
from fmgsc_link._link.allocation import Allocation
from fmgsc_link._link.grid import ResourceGrid, evenly_under, on_band, widened, with_streams
from fmgsc_link._link.state import ChannelState
from fmgsc_link._link.streams import by_stream, side_by_side
from fmgsc_link.parts._loading import LoadingRule, Waveform
from fmgsc_link.parts._modes import Modes
from fmgsc_link.parts._part import is_users, role_of
from fmgsc_link.parts._setup import Setup

_ROUNDS = 3
_SAME_POWER = 1.001


class Loaded(NamedTuple):
    """An allocation, the SNRs that it was made for, and the precoder of its streams."""

    allocation: Allocation
    snr: Array
    precoder: Array


def ranks(setup: Setup) -> range:
    """The numbers of spatial streams that a draw may have."""
    most = setup.spatial_streams
    return range(1 if setup.get("scheme.streams") == "auto" else most, most + 1)


def joins_streams(setup: Setup) -> bool:
    """Whether one codeword lies on all spatial streams, as a transport block of OFDM does."""
    return setup.waveform.one_stream and setup.code_family.fills_slots


def first_residual(setup: Setup) -> float:
    """`Equalizer.residual` for a linear equaliser, where it does not depend on the SNR."""
    return float(np.max(setup.equalizer.residual(np.ones((1, 1)))))


def stream_residual(setup: Setup) -> float:
    """The power that the receiver's first pass assumes of other streams; large for zero forcing."""
    return max(first_residual(setup), 1.0)


def _precoder(state: ChannelState, setup: Setup) -> Array:
    return state.precoder(setup.spatial_streams, setup.get("scheme.precoding") == "svd")


def _mask_splits(mask: Array) -> list[tuple[Array, float]]:
    """Shapes with their limits. The first suits a scheme that uses the whole band.

    The second lets one that leaves subcarriers unused raise the others up to the mask.
    """
    shape = evenly_under(mask)
    found = [(shape, float((mask / shape).min()))]
    if mask.mean() > 1 and mask.min() < mask.max():
        found.append((mask / mask.max(), float(mask.max())))
    return found


class Loader(NamedTuple):
    """Loads the draws of one chunk.

    Attributes:
        share: `[draws or 1, 1]`, the share of the power that is left for the data.
    """

    setup: Setup
    grid: ResourceGrid
    modes: Modes | None
    share: Array

    def load(self, state: ChannelState, margin: Array) -> Loaded:
        """The allocation of the rank that carries the most, at SNRs over a `[draws, 1]` margin."""
        precoder = _precoder(state, self.setup)
        if self.grid.streams == 1:  # A shortcut: there is one rank, and no other stream.
            snr = self.grid.combined(state.snr(precoder)) / margin
            return Loaded(self._on_free_places(snr, 1, self.share), snr, precoder)
        options = [self._at_rank(state, precoder, rank, margin) for rank in ranks(self.setup)]
        best = np.argmax([allocation.rate for allocation, _ in options], axis=0)
        draws = np.arange(len(best))
        allocation = _combined(lambda *x: np.array(x)[best, draws], *(x for x, _ in options))
        return Loaded(allocation, np.array([snr for _, snr in options])[best, draws], precoder)

    def _at_rank(
        self, state: ChannelState, precoder: Array, rank: int, margin: Array
    ) -> tuple[Allocation, Array]:
        draws, _, most, size = precoder.shape
        boost = most / rank  # The streams that are left out hand their power on.
        columns = precoder[:, :, :rank] * np.sqrt(boost)
        assumed = np.ones((draws, size * rank))
        for _ in range(_ROUNDS):
            snr = state.snr(columns, assumed, stream_residual(self.setup))
            snr = self.grid.combined(snr) / margin
            allocation = self._each_stream(snr, rank)
            has_risen = (allocation.power > assumed * _SAME_POWER).any(axis=1, keepdims=True)
            if rank == 1 or not has_risen.any():
                break
            assumed = np.where(has_risen, np.maximum(assumed, allocation.power), assumed)

        def with_silent_streams(values: Array) -> Array:
            return side_by_side(np.pad(by_stream(values, rank), [(0, 0), (0, most - rank), (0, 0)]))

        allocation = replace(allocation, power=allocation.power * boost)
        return _combined(with_silent_streams, allocation), with_silent_streams(snr / boost)

    def _each_stream(self, snr: Array, rank: int) -> Allocation:
        """For the SNRs of so many spatial streams side by side."""
        if joins_streams(self.setup):
            return self._on_free_places(snr, rank, self.share)
        shape = len(snr), rank, -1
        share = self.share.repeat(rank if len(self.share) > 1 else 1, axis=0)
        loaded = self._on_free_places(by_stream(snr, rank).reshape(len(snr) * rank, -1), 1, share)

        def counted_on(numbers: Array) -> Array:
            """Each spatial stream's numbers follow those of the one before."""
            numbers = numbers.reshape(shape)
            highest = numbers.max(axis=2, keepdims=True)
            return np.asarray(
                (numbers + highest.cumsum(axis=1) - highest) * (numbers > 0), np.int32
            )

        loaded = replace(
            loaded, labels=counted_on(loaded.labels), streams=counted_on(loaded.streams)
        )
        return _combined(lambda values: side_by_side(values.reshape(shape)), loaded)

    def _on_free_places(self, snr: Array, streams: int, share: Array) -> Allocation:
        size = snr.shape[1]
        free = with_streams(self.grid.data_places, streams)
        if len(free) < size:
            snr = on_band(snr, free) * (size / len(free))
        if is_shared := bool((share != 1).any()):
            snr = snr * share
        if (limit := self.grid.power_limit) is None:
            allocation = self._by_rule(snr, self.setup)
        else:  # Their power is raised when they are widened.
            mask = limit[self.grid.data_places].repeat(streams) * (len(free) / size)
            allocation = self._under(mask, snr)
        if is_shared:
            allocation = replace(allocation, power=allocation.power * share)
        return widened(allocation, free, size)

    def _under(self, mask: Array, snr: Array) -> Allocation:
        """An adaptive rule takes the better split of the mask for each draw."""
        options = []
        for shape, limit in _mask_splits(mask)[: 2 if self.setup.rule.adaptive else 1]:
            allocation = self._by_rule(snr * shape, self.setup.changed(most_power=limit))
            options.append(replace(allocation, power=allocation.power * shape))
        first, last = options[0], options[-1]
        is_better = (last.rate > first.rate)[:, None]
        return _combined(lambda *pair: np.where(is_better, *pair), last, first)

    def _by_rule(self, snr: Array, setup: Setup) -> Allocation:
        allocation = setup.rule.allocate(snr, setup, self.modes)
        for part in setup.parts.values():
            if is_users(part) and isinstance(part, LoadingRule | Waveform):
                _check(allocation, role_of(part), setup, snr.shape)
        return allocation


def _combined(function: Callable[..., Array], *allocations: Allocation) -> Allocation:
    """The allocation whose every array is this function of the given ones' arrays."""
    return Allocation(*map(function, *(vars(one).values() for one in allocations)))


def predicted_rates(state: ChannelState, setup: Setup) -> Array:
    """`[2, draws]`: `Waveform.predict`, added over the streams, at the best rank and split."""
    precoder = _precoder(state, setup)
    options = []
    for rank in ranks(setup):
        snr = state.snr(precoder[:, :, :rank] * np.sqrt(setup.spatial_streams / rank))
        rows = by_stream(setup.grid.combined(snr), rank).reshape(len(snr) * rank, -1)
        options += [np.max(list(_under_mask(rows, setup)), axis=0).reshape(2, -1, rank).sum(axis=2)]
    return np.asarray(np.max(options, axis=0))


def _under_mask(snr: Array, setup: Setup) -> Iterator[Array]:
    if (mask := setup.grid.power_limit) is None:
        own = setup.grid.without_copies(snr)
        share = own.shape[1] / snr.shape[1]
        yield share * np.array(setup.waveform.predict(plain(own / share, None), setup))
        return
    share = (mask > 0).mean()
    free = np.ascontiguousarray(snr[:, mask > 0])
    for shape, limit in _mask_splits(mask[mask > 0] * share):
        rates = setup.waveform.predict(free * shape / share, setup.changed(most_power=limit))
        yield share * np.array(rates)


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
    if allocation.power.max() > setup.most_power * (1 + 1e-5):
        raise FmgscError(f"{role} passes the power mask; it cannot give more than setup.most_power")
    most = setup["adaptation.max_bits_per_symbol"]
    if "adaptation.max_bits_per_symbol" in setup.given and allocation.bits_per_symbol.max() > most:
        raise FmgscError(f"{role} loads more than adaptation.max_bits_per_symbol = {most}")
