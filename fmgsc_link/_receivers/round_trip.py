"""From symbols to the equaliser within one tile: modulator, channel, noise and receiver.

If the prefix covers a still channel, the receiver has on each subcarrier

    W (H F x + n) = T x + W n

x is the grid, F the amplitudes with any precoder, H the response, and W the receiver's weights. So
the signal needs no IDFT, prefix or convolution. n is the DFT of the very samples that the stage
"noise" adds, so all comes out as it does stage by stage, but for rounding. Short draws that have
the same groups share a tile.
"""

import math

import numpy as np

from fmgsc_link._channels.propagation.noise import noise_tile
from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty, floats, per_draw
from fmgsc_link._compute.dft import PLAN_SIZE, make_plan, transform
from fmgsc_link._compute.elements import ELEMENT, get_element, put_element
from fmgsc_link._compute.jit import helper, inline
from fmgsc_link._compute.labels import repeats
from fmgsc_link._compute.simd import LANES, Vector, get, load, load_words, put, select
from fmgsc_link._compute.slicing import sliced
from fmgsc_link._compute.tiles import block_rows, gather_rows, scatter_exchanged
from fmgsc_link._link.frame import Frame
from fmgsc_link._waveforms.modem.groups import (
    Groups,
    new_groups,
    plan_groups,
    scale_groups,
    spread_tile,
)
from fmgsc_link._waveforms.modem.kernels import work_tiles

NEEDS = "no pilots or hardware, and a still channel within the prefix"

# The noise's variance and its seed: of each draw, or of each lane.
Noise = tuple[Array, Array]


@inline
def _add_source(
    total: Array, source: Array, step: int, factors: Array, streams: int, lanes: Vector, adds: bool
) -> None:
    """In these lanes, give each stream its share of a source, whose elements lie `step` apart.

    Each product has its two parts exchanged, so the next DFT inverts.
    """
    for stream in range(streams):
        for n in range(len(factors) // streams):
            place = n * streams + stream
            x, y = get_element(source, n * step * ELEMENT)
            w = get(factors, place)
            x, y = x * w.imag + y * w.real, x * w.real - y * w.imag
            old_x, old_y = get_element(total, place * ELEMENT)
            if adds:
                x, y = x + old_x, y + old_y
            put_element(total, place * ELEMENT, select(lanes, x, old_x), select(lanes, y, old_y))


@helper
def _fill_units(
    units: Array, of_group: Array, groups: Groups, streams: int, despreads: int
) -> None:
    """For each source and place, the factor that makes the DFTs on its way unitary.

    `of_group` is work space, for that of each place's own group.
    """
    sources, places = units.shape
    of_group[:] = 1
    scale_groups(of_group, of_group, groups, 1)
    of_noise = np.float32(math.sqrt(streams / places))
    for source in range(sources):
        for first in range(0, places, streams):
            before = of_group[first + source].real if source < streams else of_noise
            for place in range(first, first + streams):
                units[source, place] = before * (of_group[place].real if despreads else 1)


@helper
def _draw_noise(
    tile: Array, size: int, starts: Array, draws: Array, noise: Noise, coming: Array
) -> None:
    """Each lane's noise: that of its draw, from its sample on."""
    variance, seed = noise
    for lane in range(LANES):  # The tile is free until they are loaded.
        put(tile, lane, variance[draws[lane]])
        put(tile, LANES + lane, seed[draws[lane], 0])
        put(tile, 2 * LANES + lane, seed[draws[lane], 1])
        put(tile, 3 * LANES + lane, np.uint32(starts[lane]))
    key = load_words(tile, LANES), load_words(tile, 2 * LANES)
    noise_tile(tile, size, load_words(tile, 3 * LANES), 1, key, load(tile, 0), coming)


@helper
def _sharing(labels: Array, draw: int, blocks: int) -> int:
    """How many draws from this one on fit into one tile, and have its groups."""
    count = 1
    while count < min(LANES // blocks, len(labels) - draw) and repeats(labels, draw + count):
        count += 1
    return count


@sliced(draws="out symbols labels factors variance seed")
def tile_by_tile(
    out: Array,
    symbols: Array,
    labels: Array,
    factors: Array,
    variance: Array,
    seed: Array,
    streams: int,
    prefix: int,
    despreads: int,
    work: Array,
) -> None:
    """See `round_trip`. The sources are the streams, and then the noise of each antenna."""
    (draws, sources, places), blocks = factors.shape, symbols.shape[1]
    size = places // streams
    tile = work[0]
    total = work[1]
    spare = work[2]
    groups = new_groups(places)
    plan = np.empty(PLAN_SIZE * size, np.complex64)
    units, of_group = np.empty((sources, places), np.complex64), np.empty(places, np.complex64)
    scaled = np.empty((max(LANES // blocks, 1), sources, places), np.complex64)
    owners = np.empty(LANES, np.int32)  # The draw of each lane.
    rows, starts = np.empty(LANES, np.int64), np.empty(LANES, np.int64)
    make_plan(plan, size, total, spare)
    draw = 0
    while draw < draws:
        count = _sharing(labels, draw, blocks)
        if plan_groups(groups, labels, draw, total, spare):
            _fill_units(units, of_group, groups, streams, despreads)
        for i in range(count):
            given, made = factors[draw + i], scaled[i]
            for k in range(units.size):
                put(made, k, get(given, k) * get(units, k))
        for lane in range(LANES):
            owners[lane] = draw + min(lane // blocks, count - 1)
        for first in range(0, blocks, LANES):
            block_rows(rows, 0, count * blocks, first, 2 * places, draw * blocks * 2 * places)
            gather_rows(tile, symbols, rows, 2 * places)
            spread_tile(tile, total, spare, groups)
            for source in range(sources):
                if source < streams:
                    values = tile[source * ELEMENT :]
                else:
                    antenna = source - streams
                    for lane in range(LANES):  # Spare lanes repeat the last block.
                        block = min(first + lane - (owners[lane] - draw) * blocks, blocks - 1)
                        starts[lane] = (antenna * blocks + block) * (size + prefix) + prefix
                    coming = out[draw, min(first + antenna * LANES // streams, blocks - 1)]
                    _draw_noise(tile, size, starts, owners, (variance, seed), coming)
                    values = spare if transform(tile, spare, size, plan) else tile
                step = streams if source < streams else 1
                for i in range(count):
                    lanes = (load(owners, 0) ^ (draw + i)) < 1
                    _add_source(total, values, step, scaled[i, source], streams, lanes, source > 0)
            if despreads:
                spread_tile(total, tile, spare, groups)
            scatter_exchanged(out, rows, total, 2 * places)
        draw += count


def is_within_prefix(taps: Array, cyclic_prefix: int) -> bool:
    return bool(taps.shape[-1] <= cyclic_prefix + 1)


def round_trip(
    symbols: Array,
    frame: Frame,
    factors: Array,
    noise: Noise,
    cyclic_prefix: int,
    streams: int = 1,
    despreads: bool = True,
) -> Array:
    """Spread, send, receive and, if asked, despread.

    `factors` is `[draws, streams + antennas, N × streams]`: the columns of T, and then those of W.
    """
    noise_variance, seed = noise
    draws, _, places = symbols.shape
    out = empty(symbols.shape, np.complex64)
    link = frame.labels, factors, per_draw(noise_variance, draws), seed
    sizes = streams, cyclic_prefix, int(despreads)
    tile_by_tile(floats(out), floats(symbols), *link, *sizes, work_tiles(places))
    return out
