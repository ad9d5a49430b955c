"""The resource grid: the geometry of a block, and what each resource element is used for.

A band lists the places in the DFT of the subcarriers that a link may use, in rising order.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import numpy.typing as npt

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.buffers import squared
from fmgsc_link._link.allocation import Allocation
from fmgsc_link._link.pilots import PilotPattern, chu_sequence

FAINTEST = 1e-12  # The power of a pilot that is not there, so that it can still be divided by.

RESOURCE_BLOCK = 12  # Subcarriers, in 5G NR.


class Carrier(NamedTuple):
    """A channel of so many resource blocks, of which the band has `width`, from number `first`.

    The ACLR compares the power within `measured_hz` of it with that of its neighbours.
    """

    bandwidth_hz: float
    resource_blocks: int
    first: int
    width: int
    measured_hz: float


class Copies(NamedTuple):
    """The places that spectrum extension repeats, where it does, and their share of the power."""

    sources: Array
    targets: Array
    shares: Array


@dataclass(frozen=True, eq=False)
class ResourceGrid:
    """The resource elements of a link: one for each subcarrier of each block (OFDM symbol).

    Each part may take some of them in `Part.lay_out`, and what several take adds up. N is the
    number of subcarriers in the band. A place counts among those, in the order of the DFT: from DC
    upwards, and then the negative frequencies. Powers are relative to an equal share, P/N.

    Attributes:
        subcarriers: The size of the DFT.
        cyclic_prefix: In samples.
        spacing_hz: Between two subcarriers.
        band: The N subcarriers that are not guards, by their index in the DFT.
        pilots: Where the pilots are.
        transmit_antennas: They share the power.
        streams: The most spatial streams. An allocation has stream s of place n at n × this + s.
        reserved: The places that parts keep free of data in every block.
        power_limit: `[N]`, the most power on each place, or None. A limit of 0 is a notch.
        side_bits: What each block of data spends on side information.
        carrier: Where the band lies in a wider channel, if it does.
        window: `[N]`, the power of a spectral window, with a mean of 1; or None.
        extension: So many places at each edge of the band repeat those across it, cyclically. An
            allocation gives a repeated place the power of both.
    """

    EMPTY: ClassVar = 0
    DATA: ClassVar = 1
    PILOT: ClassVar = 2
    RESERVED: ClassVar = 3

    subcarriers: int
    cyclic_prefix: int
    spacing_hz: float
    band: Array
    pilots: PilotPattern = field(default_factory=PilotPattern)
    transmit_antennas: int = 1
    streams: int = 1
    reserved: tuple[int, ...] = ()
    power_limit: Array | None = None
    side_bits: float = 0.0
    carrier: Carrier | None = None
    window: Array | None = None
    extension: int = 0

    def reserving(self, places: npt.ArrayLike) -> Self:
        """The grid with these places free of data too. They may also be given as a mask."""
        given, size = np.asarray(places), len(self.band)
        if given.dtype == bool and given.shape == (size,):
            given = np.flatnonzero(given)
        is_whole = given.ndim == 1 and (given.dtype.kind in "iu" or not given.size)
        if not is_whole or (given < -size).any() or (given >= size).any():
            raise FmgscError(f"what is reserved must be places among the {size} subcarriers")
        grid = replace(self, reserved=tuple(sorted({*self.reserved, *(given % size).tolist()})))
        if not len(grid.data_places):
            raise FmgscError("what is reserved leaves no subcarrier for the data")
        return grid

    def limited_to(self, power: Array) -> Self:
        """The grid with this `[N]` limit on the power, wherever it has no lower one."""
        limit = power if self.power_limit is None else np.minimum(self.power_limit, power)
        return replace(self, power_limit=np.asarray(limit, float))

    def spending(self, side_bits: float) -> Self:
        """The grid with so many more bits of side information in each block."""
        return replace(self, side_bits=self.side_bits + side_bits)

    def extended(self, count: int) -> Self:
        """The grid with an `extension` of so many places, which then carry no data of their own."""
        grid = replace(self, extension=count)
        return grid.reserving(grid.copies.targets)

    @cached_property
    def copies(self) -> Copies:
        """Those of the `extension`. The `window` shares the power between a place and its copy."""
        rising, count = by_frequency(self.band, self.subcarriers), self.extension
        below, above = np.arange(count), len(rising) - 1 - np.arange(count)
        middle = len(rising) - 2 * count
        sources, targets = (
            rising[np.r_[below + middle, above - middle]],
            rising[np.r_[below, above]],
        )
        window = np.ones(len(rising)) if self.window is None else self.window
        return Copies(sources, targets, window[targets] / (window[sources] + window[targets]))

    @property
    def copies_in_frame(self) -> list[list[Any]]:
        """The same as a layer's setting, for a link's grid, with its guards and streams."""
        places = (with_streams(self.band[x], self.streams) for x in self.copies[:2])
        return [x.tolist() for x in (*places, self.copies.shares.repeat(self.streams))]

    def combined(self, snr: Array) -> Array:
        """`[draws, N × streams]` SNRs, when the receiver has added each copy to its source."""
        if not self.extension:
            return snr
        streams, snr = snr.shape[1] // len(self.band), snr.copy()
        sources, targets = (with_streams(x, streams) for x in self.copies[:2])
        snr[:, sources] += (snr[:, targets] - snr[:, sources]) * self.copies.shares.repeat(streams)
        return snr

    @property
    def distinct_places(self) -> int:
        """The number of places that do not repeat others."""
        return len(self.band) - 2 * self.extension

    def without_copies(self, values: Array) -> Array:
        """`[draws, N]` values, less those of the places that repeat others."""
        return np.delete(values, self.copies.targets, axis=1) if self.extension else values

    def elements(self, blocks: int) -> Array:
        """`[sent blocks, subcarriers]`: `EMPTY`, `DATA`, `PILOT` or `RESERVED`, for so much data.

        >>> pilots = PilotPattern(slot=[1, 0], subcarriers=[1, 0])
        >>> ResourceGrid(4, 1, 15e3, np.arange(4), pilots).reserving([3]).elements(1)
        array([[2, 0, 2, 0],
               [1, 1, 1, 3]])
        """
        data, pilots = np.full((2, self.subcarriers), self.EMPTY)
        data[self.band[list(self.reserved)]] = self.RESERVED
        data[self.band[self.data_places]] = self.DATA
        data[self.band[self.comb]] = pilots[self.band[self.pilot_places]] = self.PILOT
        return np.asarray(np.where(self.pilots.is_pilot(blocks)[:, None], pilots, data))

    @property
    def period(self) -> int:
        """The samples of a block, with its cyclic prefix."""
        return self.subcarriers + self.cyclic_prefix

    @cached_property
    def data_places(self) -> Array:
        """The places that may carry data."""
        is_free = (
            np.ones(len(self.band), bool) if self.power_limit is None else self.power_limit > 0
        )
        is_free[[*self.reserved, *self.comb]] = False
        return np.flatnonzero(is_free)

    @cached_property
    def pilot_places(self) -> Array:
        """The places that have a pilot, from the lowest frequency up."""
        rising = by_frequency(self.band, self.subcarriers)
        return np.asarray(
            rising[np.resize(self.pilots.subcarriers, len(rising)) * self.pilots.any > 0]
        )

    @property
    def comb(self) -> Array:
        """Those of them that lie among the data."""
        return self.pilot_places if self.pilots.among_data else self.pilot_places[:0]

    @cached_property
    def even_power(self) -> Array:
        """`[N]`: the most even share of the power that the limit allows."""
        if self.power_limit is None:
            return np.ones(len(self.band))
        return np.asarray(np.maximum(evenly_under(self.power_limit), FAINTEST))

    @cached_property
    def pilot_values(self) -> Array:
        """`[transmit antennas, N]`: what each antenna sends in a block that has pilots.

        A power of 1 is that of an antenna's data at an equal share.
        """
        pilots, senders = self.pilots, self.transmit_antennas
        values = np.zeros((senders, len(self.band)), complex)
        for sender in range(min(senders, len(self.pilot_places))):
            own = self.pilot_places[sender::senders]
            is_whole = pilots.values is None and len(own) == len(self.band)
            values[sender, own] = (
                chu_sequence(len(own))[own] if is_whole else pilots.sequence(len(own))
            )
        if self.power_limit is not None:
            values /= np.maximum(np.abs(values), 1)
        elif not pilots.among_data:
            values *= np.sqrt(len(pilots.subcarriers) / sum(pilots.subcarriers))
            if self.window is not None and pilots.data_in_slot:  # In 5G, it shapes the DMRS too.
                values *= np.sqrt(self.window)
        return np.asarray(values * np.sqrt(senders * self.even_power))

    @cached_property
    def pilot_share(self) -> float:
        """The power of a block's pilots, as a share of P."""
        return float(squared(self.pilot_values).mean())

    @property
    def comb_share(self) -> float:
        """The share of P that pilots take from the blocks of data."""
        return self.pilot_share if self.pilots.among_data else 0.0

    @property
    def signal_scale(self) -> float:
        """The factor from a variance here to one on the link's signals.

        There each antenna sends unit power, whatever the guards.
        """
        return self.subcarriers / len(self.band) * self.transmit_antennas

    def with_guards(self, allocation: Allocation) -> Allocation:
        """An allocation for the band as one for all subcarriers of the DFT."""
        places = with_streams(self.band, self.streams)
        return widened(allocation, places, self.subcarriers * self.streams)


def evenly_under(limit: Array) -> Array:
    """The most even powers min(limit, level) that have a mean of 1; the limit, if it has less."""
    rising = np.sort(limit)
    below = np.r_[0, rising.cumsum()[:-1]]
    level = ((len(limit) - below) / np.arange(len(limit), 0, -1)).max()
    return np.asarray(np.minimum(limit, level))


def centred_band(size: int, used: int | None, dc_null: bool) -> Array:
    """So many subcarriers around DC; an odd one out lies below it."""
    used = size - dc_null if used is None else used
    frequencies = np.arange(used) - (used + dc_null) // 2
    return np.asarray(np.sort((frequencies + dc_null * (frequencies >= 0)) % size))


def signed(band: Array, size: int) -> Array:
    """Each place's distance from DC, in subcarriers."""
    return np.asarray((band + size // 2) % size - size // 2)


def by_frequency(band: Array, size: int) -> Array:
    """The band's places, from the lowest frequency up."""
    return np.argsort(signed(band, size))


def with_streams(places: Array, streams: int) -> Array:
    """The places of so many streams side by side on these subcarriers."""
    return places if streams == 1 else (places[:, None] * streams + np.arange(streams)).ravel()


def on_band(values: Array, band: Array) -> Array:
    """The band's share of values for all subcarriers."""
    return values if len(band) == values.shape[-1] else np.take(values, band, axis=-1)


def band_gains(response: Array, band: Array) -> Array:
    """`[draws, band]`: |h|², added over any antennas, as combining does."""
    gains = squared(on_band(response, band))
    return gains if gains.ndim == 2 else gains.reshape(len(gains), -1, len(band)).sum(axis=1)


def widened(allocation: Allocation, band: Array, size: int) -> Allocation:
    """An allocation for a band as one for `size` subcarriers, of the same total power."""
    if len(band) == size:
        return allocation

    def widen(values: Array) -> Array:
        wide = np.zeros((len(values), size), values.dtype)
        wide[:, band] = values
        return wide

    scaled = replace(allocation, power=allocation.power * (size / len(band)))
    return Allocation(*map(widen, vars(scaled).values()))
