"""The throughput under retransmissions, when every draw has the same air time.

A retransmission has the first one's subcarriers, so it takes time from its own coded stream alone.
In each frame, retransmissions of earlier frames take a share of a stream, and new data has the
rest. A frame's delivered bits are spread evenly over all the time that its codewords took. With
one frame, that gives each stream its bits over its mean number of transmissions.
"""

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._link import framing
from fmgsc_link._link.frame import Frame
from fmgsc_link.parts import Draws
from fmgsc_link.parts._protocol import FRAMES_WITH_BACKLOG

_BACKLOG = "air time that is taken"


def streams_of(frame: Frame) -> tuple[Array, Array]:
    """For each row: its stream's number within the draw, and its share of that stream's symbols."""
    firsts = np.unique(frame.layout[:, framing.ROW][frame.bits_per_symbol > 0])
    stream = np.searchsorted(firsts, np.arange(len(frame.draw)), side="right") - 1
    bits = np.diff(frame.codewords[:, framing.EDGES :], axis=1)
    symbols = (bits / np.arange(1, bits.shape[1] + 1)).sum(axis=1) * frame.is_data
    share = symbols / np.maximum(np.bincount(stream, symbols)[stream], 1e-9)
    return stream - stream[np.searchsorted(frame.draw, frame.draw)], share


def credited_bits(
    draws: Draws,
    delay_ms: float,
    places: tuple[Array, Array],
    share: Array,
    bits: Array,
    again: Array,
) -> Array:
    """`[draws]`: the bits of this frame's time.

    The arrays have a value for each codeword: its draw and its stream, its share of that stream,
    the bits that it delivered, and how often it was sent again.
    """
    frames, period_ms, _ = draws.setup.schedule
    # The frames to a retransmission. The sequence must be several times as long.
    lag = round(delay_ms / period_ms) if period_ms else frames
    lag = max(min(lag, frames // FRAMES_WITH_BACKLOG), 1)
    # For each frame from this one on: the share of it that is taken, and the bits that it earns.
    ahead = draws.memory.get(_BACKLOG, np.zeros((2, 1, len(draws), 1)))
    transmissions, streams = again.max(initial=0) + 1, places[1].max(initial=0) + 1
    lacking = np.subtract([2, lag * transmissions, len(draws), streams], ahead.shape).clip(0)
    taken, credit = ahead = np.pad(ahead, [(0, count) for count in lacking])

    def by_stream(values: Array) -> Array:
        sums = np.zeros(ahead.shape[2:])
        np.add.at(sums, places, values)
        return sums

    air_time = np.array([by_stream(share * (again >= k)) for k in range(transmissions)])
    new = (1 - taken[0]) * air_time
    taken[: lag * transmissions : lag] += new
    credit[: lag * transmissions : lag] += (
        new * by_stream(bits) / np.maximum(air_time.sum(axis=0), 1)
    )
    draws.memory[_BACKLOG] = np.pad(ahead[:, 1:], [(0, 0), (0, 1), (0, 0), (0, 0)])
    return np.asarray(credit[0].sum(axis=1))
