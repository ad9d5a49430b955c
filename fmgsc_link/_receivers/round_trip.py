"""From symbols to the equaliser within one tile: modulator, channel, noise and receiver.

If the prefix covers the channel, each block is convolved cyclically and alone. The signal then
needs no prefix and never leaves its lanes. With one antenna, every sample comes out as it does
stage by stage. Short draws that have the same groups share a tile.
"""

import math

import numpy as np

from fmgsc_link._channels.propagation.multipath import add_faded_tile
from fmgsc_link._channels.propagation.noise import WORDS, noise_tile
from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty, floats, per_draw
from fmgsc_link._compute.dft import PLAN_SIZE, make_plan, transform
from fmgsc_link._compute.elements import ELEMENT, get_element, put_element
from fmgsc_link._compute.jit import helper, inline
from fmgsc_link._compute.labels import repeats
from fmgsc_link._compute.simd import LANES, Vector, get, load, move, select, splat
from fmgsc_link._compute.slicing import sliced
from fmgsc_link._compute.tiles import block_rows, fetch, gather_rows, scatter_exchanged
from fmgsc_link._link.frame import Frame
from fmgsc_link._waveforms.modem.groups import new_groups, plan_groups, scale_groups, spread_tile
from fmgsc_link._waveforms.modem.kernels import work_tiles

NEEDS = (
    "no pilots or hardware, a still channel within the prefix, "
    f"and blocks that nearly fill sets of {LANES}"
)


# Of each draw: the taps, the noise's variance and its seed.
Channels = tuple[Array, Array, Array]
# Of each lane: the place of its draw among those of the tile, and the same three.
Lanes = tuple[Array, Array, Array, Array]


@inline
def _of(owners: Array, place: int) -> Vector:
    """Whether each lane belongs to the draw at this place."""
    return (load(owners, 0) ^ place) < 1


@inline
def _put_lanes(tile: Array, at: int, lanes: Vector, x: Vector, y: Vector) -> None:
    """Store an element in these lanes alone."""
    old_x, old_y = get_element(tile, at)
    put_element(tile, at, select(lanes, x, old_x), select(lanes, y, old_y))


@inline
def _product(tile: Array, element: int, w: complex) -> tuple[Vector, Vector]:
    """An element times w, with its two parts exchanged."""
    x, y = get_element(tile, element * ELEMENT)
    return x * w.imag + y * w.real, x * w.real - y * w.imag


@inline
def _precode(antenna: Array, grid: Array, factors: Array, streams: int, lanes: Vector) -> None:
    """What one antenna sends on each subcarrier: the weighted sum of its streams."""
    for n in range(len(factors) // streams):
        x, y = _product(grid, n * streams, get(factors, n * streams))
        for place in range(n * streams + 1, (n + 1) * streams):
            more_x, more_y = _product(grid, place, get(factors, place))
            x, y = x + more_x, y + more_y
        _put_lanes(antenna, n * ELEMENT, lanes, x, y)


@inline
def _combine(
    grid: Array, antenna: Array, factors: Array, streams: int, lanes: Vector, adds: bool
) -> None:
    """Give each stream its weighted share of what one antenna has received."""
    for stream in range(streams):
        for n in range(len(factors) // streams):
            place = n * streams + stream
            x, y = _product(antenna, n, get(factors, place))
            if adds:
                old_x, old_y = get_element(grid, place * ELEMENT)
                x, y = x + old_x, y + old_y
            _put_lanes(grid, place * ELEMENT, lanes, x, y)


@helper
def _fill_lanes(lanes: Lanes, channels: Channels, draw: int, count: int, blocks: int) -> None:
    """Give each lane the channel of its draw, which is one of `count` from this one on."""
    owners, lane_taps, variances, keys = lanes
    taps, variance, seed = channels
    for lane in range(LANES):
        owners[lane] = min(lane // blocks, count - 1)
        own = draw + owners[lane]
        variances[lane] = variance[own]
        keys[0, lane], keys[1, lane] = seed[own, 0], seed[own, 1]
    for i in range(count):
        values = taps[draw + i]
        for k in range(values.size):
            tap = get(values, k)
            _put_lanes(lane_taps, k * ELEMENT, _of(owners, i), splat(tap.real), splat(tap.imag))


@helper
def _draw_noise(
    tile: Array, size: int, lanes: Lanes, place: tuple[int, int, int], prefix: int, words: Array
) -> None:
    """The noise at an antenna, from the first block of a tile on. Spare lanes repeat the last."""
    antenna, first, blocks = place
    owners, _, variances, keys = lanes
    for lane in range(LANES):
        block = min(first + lane - owners[lane] * blocks, blocks - 1)
        words[lane] = (antenna * blocks + block) * (size + prefix) + prefix
    key = load(keys, 0), load(keys, LANES)
    noise_tile(tile, size, load(words, 0), key, load(variances, 0), words)


@helper
def _sharing(labels: Array, draw: int, blocks: int) -> int:
    """How many draws from this one on fit into one tile, and have its groups."""
    count = 1
    while count < min(LANES // blocks, len(labels) - draw) and repeats(labels, draw + count):
        count += 1
    return count


@sliced(draws="out symbols labels sent taps variance seed weights")
def _round_trip(
    out: Array,
    symbols: Array,
    labels: Array,
    sent: Array,
    taps: Array,
    variance: Array,
    seed: Array,
    weights: Array,
    streams: int,
    prefix: int,
    despreads: int,
    work: Array,
) -> None:
    """See `round_trip`. Each product exchanges an element's parts, so every other DFT inverts."""
    (draws, places), blocks = labels.shape, symbols.shape[1]
    senders = sent.shape[1]
    antennas = weights.shape[1]
    size = places // streams
    tile = work[0]
    combined, spare = work[-2], work[-1]
    groups = new_groups(places)
    plan = np.empty(PLAN_SIZE * size, np.complex64)
    scales = np.empty((max(LANES // blocks, 1), senders + antennas, places), np.complex64)
    owners = np.empty(LANES, np.int32)
    lane_taps = np.empty((antennas, senders, taps.shape[2], ELEMENT), np.float32)
    lanes = owners, lane_taps, np.empty(LANES, np.float32), np.empty((2, LANES), np.uint32)
    rows = np.empty(LANES, np.int64)
    words = np.empty(WORDS, np.uint32)
    share = places * LANES // 2 // antennas  # Of the next tile's output, to fetch at a time.
    make_plan(plan, size, combined, spare)
    draw = 0
    while draw < draws:
        count = _sharing(labels, draw, blocks)
        plan_groups(groups, labels, draw, combined, spare)
        _fill_lanes(lanes, (taps, variance, seed), draw, count, blocks)
        for i in range(count):
            for sender in range(senders):
                scale_groups(scales[i, sender], sent[draw + i, sender], groups, size)
            for antenna in range(antennas):
                scaled, factors = scales[i, senders + antenna], weights[draw + i, antenna]
                if despreads:
                    scale_groups(scaled, factors, groups, size)
                else:
                    move(scaled, 0, factors, 0, places)
        for first in range(0, blocks, LANES):
            block_rows(rows, 0, count * blocks, first, 2 * places, draw * blocks * 2 * places)
            gather_rows(tile, symbols, rows, 2 * places)
            spread_tile(tile, combined, spare, groups)
            moved = False
            for sender in range(senders):
                signal = work[1 + 2 * sender]
                for i in range(count):
                    _precode(signal, tile, scales[i, sender], streams, _of(owners, i))
                moved = transform(signal, work[2 + 2 * sender], size, plan)
            for antenna in range(antennas):
                ahead = rows[-1] + 2 * places + 4 * antenna * share
                fetch(out, ahead, 2 * share)
                _draw_noise(tile, size, lanes, (antenna, first, blocks), prefix, words)
                fetch(out, ahead + 2 * share, share)
                for sender in range(senders):
                    signal = work[1 + 2 * sender + moved]
                    add_faded_tile(tile, signal, size, lane_taps[antenna, sender])
                fetch(out, ahead + 3 * share, share)
                spectrum = spare if transform(tile, spare, size, plan) else tile
                for i in range(count):
                    scaled = scales[i, senders + antenna]
                    _combine(combined, spectrum, scaled, streams, _of(owners, i), antenna > 0)
            if despreads:
                spread_tile(combined, tile, spare, groups)
            scatter_exchanged(out, rows, combined, 2 * places)
        draw += count


def fills_lanes(blocks: int) -> bool:
    """Spare lanes must not undo the gain."""
    return -blocks % LANES <= blocks // 3


def suits(frame: Frame, taps: Array, cyclic_prefix: int) -> bool:
    """For one antenna."""
    blocks = len(frame.extent)
    if blocks <= LANES // 2 and (frame.labels == frame.labels[0]).all():
        blocks *= LANES // blocks
    return taps.ndim == 2 and taps.shape[1] <= cyclic_prefix + 1 and fills_lanes(blocks)


def round_trip(
    symbols: Array,
    frame: Frame,
    sent: Array,
    channels: Channels,
    weights: Array,
    cyclic_prefix: int,
    streams: int = 1,
    despreads: bool = True,
) -> Array:
    """Spread, send, receive and, if asked, despread.

    `sent` and `weights` are `[draws, antennas, N × streams]`: what each place of the grid is
    multiplied by on its way to each transmit antenna, and from each receive antenna.
    """
    taps, noise_variance, seed = channels
    draws, _, places = symbols.shape
    out = empty(symbols.shape, np.complex64)
    if not despreads:
        weights = weights / np.float32(math.sqrt(places // streams))
    # Each sender's signal has two tiles. With one receive antenna, the receiver may use them again.
    work = work_tiles(places, 1 + 2 * sent.shape[1] + 2 * (weights.shape[1] > 1))
    taps = taps.reshape(draws, -1, taps.shape[-1])
    link = sent, taps, per_draw(noise_variance, draws), seed, weights
    sizes = streams, cyclic_prefix, int(despreads)
    _round_trip(floats(out), floats(symbols), frame.labels, *link, *sizes, work)
    return out
