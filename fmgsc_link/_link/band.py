"""The subcarriers that a link may use. A band lists their places in the DFT, in rising order."""

from dataclasses import replace

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import squared
from fmgsc_link._link.allocation import Allocation


def centred_band(size: int, used: int | None, dc_null: bool) -> Array:
    """So many subcarriers around DC; an odd one out lies below it."""
    used = size - dc_null if used is None else used
    frequencies = np.arange(used) - (used + dc_null) // 2
    return np.asarray(np.sort((frequencies + dc_null * (frequencies >= 0)) % size))


def signed(band: Array, size: int) -> Array:
    """Each place's distance from DC, in subcarriers."""
    return np.asarray((band + size // 2) % size - size // 2)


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
