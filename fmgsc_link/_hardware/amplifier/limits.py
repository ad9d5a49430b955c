"""What a transmitter must keep to, by 3GPP TS 38.101-1 for power class 3, and how it is measured.

Every margin is in dB, and positive where its limit holds. The functions take any leading axes.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft

from fmgsc_link._common import MAX_BITS_PER_SYMBOL, Array
from fmgsc_link._compute.buffers import squared
from fmgsc_link._link.grid import RESOURCE_BLOCK, Carrier, ResourceGrid, signed
from fmgsc_link._link.pilots import SLOT
from fmgsc_link._link.sinr import db

NR_ACLR_DB, NOMINAL_DBM = 30.0, 23.0
# Clause 6.4.2.1, by the bits of a symbol. An odd order has the limit of the next one, and each
# bit beyond 256-QAM takes 3 dB.
NR_EVM = np.r_[0.3, 0.3, 0.175, 0.125, 0.125, 0.08, 0.08, 0.035, 0.035]
NR_EVM = np.r_[NR_EVM, 0.035 * 0.5 ** (np.arange(1, MAX_BITS_PER_SYMBOL - 7) / 2)]
# Clause 6.4.2.4: the most ripple in dB within a share of the band from its centre, and beyond.
_FLATNESS = {1: (6, 0.25, 14), 2: (6, 0.35, 10)}
_RIPPLE_DB = 4


class Readings(NamedTuple):
    """Powers at the amplifiers' outputs, added over the antennas, for an input that saturates at 1.

    Attributes:
        spectrum: In each bin, from the lowest frequency up.
        blocks: In each resource block of the carrier, if there is one.
        errors: Of the equalised symbols, for each order.
        symbols: The number of those.
    """

    spectrum: Array
    blocks: Array
    errors: Array
    symbols: Array


def spectrum_of(waveforms: Array, bins: int, samples: int) -> Array:
    """The mean power over so many `samples`, in bins. One DFT takes all, so nothing leaks."""
    finer = scipy.fft.next_fast_len(-(-waveforms.shape[-1] // bins), real=True)
    power = squared(scipy.fft.fft(waveforms, finer * bins, norm="ortho")).sum(axis=1)
    centred = np.roll(power, finer * (bins // 2) + finer // 2, axis=-1)
    return np.asarray(centred.reshape(len(power), bins, finer) @ np.ones(finer) / samples)


def power_between(spectrum: Array, lows: Array, highs: Array) -> Array:
    """`[..., bands]`, for edges that are shares of the sample rate."""
    bins = spectrum.shape[-1]
    sums = np.cumsum(spectrum, axis=-1) - spectrum

    def below(edges: Array) -> Array:
        places = np.clip(edges * bins + bins // 2 + 0.5, 0, bins - 1e-6)
        return np.asarray(
            sums[..., places.astype(int)] + spectrum[..., places.astype(int)] * (places % 1)
        )

    return np.asarray(below(highs) - below(lows))


def aclr_db(spectrum: Array, width: float, spacing: float) -> Array:
    """Clause 6.5.2.4.1: the power in the channel over that in its worse neighbour."""
    centres = np.array([0, -spacing, spacing])
    powers = db(power_between(spectrum, centres - width / 2, centres + width / 2))
    return np.asarray(powers[..., 0] - powers[..., 1:].max(axis=-1))


def equalised_errors(sent: Array, received: Array) -> Array:
    """Annex F: each subcarrier's error power behind zero forcing, from `[..., blocks, N]`.

    The equaliser is fitted over a slot, and so takes up one part in 14 of the error. Despreading
    is unitary, and changes no sum of errors.
    """
    blocks = sent.shape[-2]
    energy, match = squared(sent).sum(axis=-2), (sent.conj() * received).sum(axis=-2)
    gains = np.where(match == 0, 1, match) / np.maximum(energy, 1e-30)
    errors = squared(received / gains[..., None, :] - sent).sum(axis=-2)
    return np.asarray(errors / max(blocks - 1, 1) * (SLOT - 1) / SLOT)


def emission_mask(bandwidth_hz: float) -> list[tuple[float, float, float, float]]:
    """Clause 6.5.2.2: from and to so many Hz beyond the edge, the dBm in a band of so many Hz."""
    near = (-13, 0.01 * bandwidth_hz) if bandwidth_hz < 50e6 else (-24, 30e3)
    far = max(bandwidth_hz, 6e6)
    steps = (1e6, 5e6, -10), (5e6, far, -13), (far, bandwidth_hz + 5e6, -25)
    return [(0, 1e6, *near), *((*step, 1e6) for step in steps)]


def in_band_limit_db(carrier: Carrier, evm: Array) -> Array:
    """Clause 6.4.2.3: `[..., resource blocks]`, over the mean allocated one; NaN for those."""
    total, first, count = carrier.resource_blocks, carrier.first, carrier.width
    apart = np.maximum(first - np.arange(total), np.arange(total) - (first + count - 1))
    near = 20 * np.log10(evm)[..., None] - 3 - 5 * (apart - 1) / count
    floor = max(-30, -25 - 10 * math.log10(total / count))
    return np.where(apart > 0, np.maximum(near, floor), np.nan)


def in_band_db(blocks: Array, carrier: Carrier) -> Array:
    """Each resource block's power over that of the mean allocated one."""
    allocated = blocks[..., carrier.first : carrier.first + carrier.width]
    return np.asarray(db(blocks) - db(allocated.mean(axis=-1, keepdims=True)))


@dataclass(frozen=True)
class Limits:
    """The limits on ACLR, EVM and emission at one point of a scenario.

    Attributes:
        rate_hz: The sample rate at the amplifier.
        channel: The width that the ACLR measures, and the channels' spacing, over that rate.
        aclr_db: The least ACLR.
        evm: The most EVM of each order.
        carrier: With it, NR's limits on the emission apply.
        scale_db: From the dB of `Readings` to dBm.
    """

    rate_hz: float
    channel: tuple[float, float]
    aclr_db: float | None
    evm: Array | None
    carrier: Carrier | None
    scale_db: float | None

    def margins(self, found: Readings) -> dict[str, Array]:
        """By the name of each limit that applies."""
        margins = {}
        if self.aclr_db is not None:
            margins["aclr"] = aclr_db(found.spectrum, *self.channel) - self.aclr_db
        if self.evm is not None:
            squares = found.errors / np.maximum(found.symbols, 1e-30)
            margins["evm"] = (db(self.evm**2) - db(squares)).min(axis=-1)
        if carrier := self.carrier:
            if carrier.width < carrier.resource_blocks:
                under = self.in_band_limit_db(found) - in_band_db(found.blocks, carrier)
                margins["in-band"] = np.nanmin(under, axis=-1)
            margins["mask"] = self._mask_margin(found.spectrum, carrier.bandwidth_hz)
        return margins

    def in_band_limit_db(self, found: Readings) -> Array:
        """It goes by the EVM limit of the highest order that is sent."""
        assert self.carrier and self.evm is not None
        return in_band_limit_db(self.carrier, np.where(found.symbols > 0, self.evm, 1).min(axis=-1))

    def _mask_margin(self, spectrum: Array, bandwidth_hz: float) -> Array:
        bands = [
            (start, start + width, dbm)
            for first, last, dbm, width in emission_mask(bandwidth_hz)
            for start in np.linspace(first, last - width, round(4 * (last - first) / width))
        ]
        lows, highs, dbm = np.transpose(bands)
        lows, highs = ((x + bandwidth_hz / 2) / self.rate_hz for x in (lows, highs))
        worse = np.maximum(
            power_between(spectrum, lows, highs), power_between(spectrum, -highs, -lows)
        )
        return np.asarray((dbm - db(worse) - self.scale_db).min(axis=-1))


def by_resource_block(powers: Array, carrier: Carrier) -> Array:
    """From the bins of an oversampled block's DFT, whose middle is the carrier's."""
    half = RESOURCE_BLOCK * carrier.resource_blocks // 2
    return np.asarray(
        powers[..., np.arange(-half, half)].reshape(len(powers), -1, RESOURCE_BLOCK).sum(axis=-1)
    )


def excess_ripple(grid: ResourceGrid, order: int | None) -> str:
    """How the grid's window breaks the limit on an equaliser's ripple, if it does."""
    if grid.window is None:
        return ""
    inner_db, reach, outer_db = _FLATNESS.get(order or 0, (_RIPPLE_DB, 0.5, _RIPPLE_DB))
    places = grid.data_places
    is_inner = np.abs(signed(grid.band, grid.subcarriers))[places] <= reach * len(grid.band)
    levels = db(grid.window[places])
    for some, most in (levels[is_inner], inner_db), (levels, outer_db):
        if np.ptp(some) > most:
            return f"the window has a ripple of {np.ptp(some):.1f} dB where NR allows {most}"
    return ""
