"""Loading spatial streams: any scheme loads each as a link of its own, by its SINRs.

A stream's SINR depends on the powers of the others, which their loading sets. So the streams are
loaded a few times, each time against the most power that the others have had so far.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import squared
from fmgsc_link._link import streams
from fmgsc_link._link.allocation import Allocation
from fmgsc_link._link.band import on_band
from fmgsc_link.parts._impairment import Impairment

if TYPE_CHECKING:
    from fmgsc_link.parts._setup import Setup

_ROUNDS = 3
_SAME_POWER = 1.001


class Mimo:
    """The channels of some draws on the band, as one end sees them through a precoder."""

    def __init__(
        self, response: Array, noise: float | Array, setup: "Setup", precoder: Array | None = None
    ) -> None:
        """`response` is `[draws, pairs, N]`. By default, the precoder is made from it."""
        senders = setup.transmit_antennas
        band = on_band(response, setup.band)
        self._setup = setup
        self._response = band.reshape(len(band), -1, senders, band.shape[-1])
        # Each antenna sends a signal of unit power, so the noise counts for all of them.
        self._noise = np.broadcast_to(noise * senders, band[:, 0].shape)[:, None]
        self.precoder = self._precoder() if precoder is None else precoder

    def _precoder(self) -> Array:
        draws, _, senders, size = self._response.shape
        count = self._setup.spatial_streams
        columns = np.broadcast_to(np.eye(senders, count)[..., None], (draws, senders, count, size))
        if self._setup["scheme.precoding"] == "svd":
            columns = streams.singular_vectors(self._response, count)
        return np.asarray(columns * np.sqrt(senders / count))

    def gram(self, impairment: Impairment | None = None) -> Array:
        """G of `_link.streams`, for streams of unit power."""
        precoder = self.precoder
        distortion = np.zeros(1)
        if impairment is not None:
            precoder = precoder * impairment.gain[:, None, None, None]
            distortion = impairment.distortion[:, None, None, None]
        return streams.matched_filter(self._response, self._noise, precoder, distortion)[1]

    def capacity(self) -> Array:
        return np.asarray(streams.capacity(self._response, self._noise).mean(axis=-1))


def snr_of(gram: Array, power: Array, residual: float) -> Array:
    """`[draws, streams, N]`: the SINR that each stream has for a unit of its own power."""
    amplitude = np.sqrt(power)
    sinr = streams.stream_sinr(gram * amplitude[:, None] * amplitude[:, :, None], residual)[0]
    return np.asarray(sinr / np.maximum(power, 1e-30))


def ranks(setup: "Setup") -> range:
    """The numbers of streams that a draw may have."""
    most = setup.spatial_streams
    return range(1 if setup["scheme.streams"] == "auto" else most, most + 1)


def load_streams(
    gram: Array, margin: float | Array, setup: "Setup", load: Callable[[Array, int], Allocation]
) -> tuple[Allocation, Array]:
    """The allocation of the rank that carries the most, and the SNRs that it was made for.

    `load` takes SNRs with so many streams side by side.
    """
    options = [_at_rank(gram, rank, margin, setup, load) for rank in ranks(setup)]
    best = np.argmax([allocation.rate for allocation, _ in options], axis=0)
    fields = zip(*([*vars(allocation).values(), snr] for allocation, snr in options), strict=True)
    *chosen, snr = (np.array(values)[best, np.arange(len(best))] for values in fields)
    return Allocation(*chosen), snr


def _at_rank(
    gram: Array,
    rank: int,
    margin: float | Array,
    setup: "Setup",
    load: Callable[[Array, int], Allocation],
) -> tuple[Allocation, Array]:
    draws, most, _, size = gram.shape
    share = most / rank  # The streams that are left out hand their power on.
    gram, assumed = gram[:, :rank, :rank] * share, np.ones((draws, rank, size))
    snr = np.zeros(assumed.shape)
    fields = [
        np.zeros(assumed.shape, kind) for kind in (np.int32, float, np.int32, float, np.int32)
    ]
    margins = np.broadcast_to(margin, (draws, 1))[..., None]
    rows = np.arange(draws)
    for _ in range(_ROUNDS):
        snr[rows] = snr_of(gram[rows], assumed[rows], setup._stream_residual) / margins[rows]
        for values, found in zip(fields, _loaded(snr[rows], setup, load), strict=True):
            values[rows] = found
        rows = np.flatnonzero((fields[1] > assumed * _SAME_POWER).any(axis=(1, 2)))
        assumed = np.maximum(assumed, fields[1])
        if rank == 1 or not len(rows):
            break
    fields[1] *= share
    wide = [np.pad(x, [(0, 0), (0, most - rank), (0, 0)]) for x in (*fields, snr / share)]
    return Allocation(*map(streams.side_by_side, wide[:-1])), streams.side_by_side(wide[-1])


def _loaded(snr: Array, setup: "Setup", load: Callable[[Array, int], Allocation]) -> list[Array]:
    """An allocation's fields, in the shape of `snr`."""
    _, rank, size = snr.shape
    if setup._joins_streams:
        return [
            streams.by_stream(x, rank) for x in vars(load(streams.side_by_side(snr), rank)).values()
        ]
    fields = [x.reshape(snr.shape) for x in vars(load(snr.reshape(-1, size), 1)).values()]
    for place in 0, -1:  # The groups and the coded streams count on from one stream to the next.
        highest = fields[place].max(axis=2, keepdims=True)
        fields[place] = (fields[place] + highest.cumsum(axis=1) - highest) * (fields[place] > 0)
    return fields


def sending(precoder: Array, allocation: Allocation) -> Array:
    """`[draws, antennas]`: whether each antenna sends any data."""
    power = streams.by_stream(allocation.power, precoder.shape[2])
    return np.asarray((squared(precoder) * power[:, None]).any(axis=(2, 3)))
