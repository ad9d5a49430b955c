"""From symbols to equalised symbols within one tile: modulator, channel, noise and demodulator.

If the prefix covers the channel, each block is convolved cyclically and alone. The signal then
needs no prefix and never leaves its lanes. Every sample comes out as it does stage by stage.
"""

import numpy as np

from fmgsc_link._channels.propagation.multipath import add_faded_tile
from fmgsc_link._channels.propagation.noise import WORDS, noise_tile
from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty, floats
from fmgsc_link._compute.dft import PLAN_SIZE, make_plan, transform
from fmgsc_link._compute.elements import multiply
from fmgsc_link._compute.simd import LANES, load
from fmgsc_link._compute.slicing import sliced
from fmgsc_link._compute.tiles import block_rows, fetch, gather_rows, scatter_exchanged
from fmgsc_link._link.frame import Frame
from fmgsc_link._waveforms.modem.groups import new_groups, plan_groups, scale_groups, spread_tile
from fmgsc_link._waveforms.modem.kernels import amplitudes, work_tiles

NEEDS = (
    "one antenna, no pilots or hardware, MMSE or zero forcing, a still channel within the prefix, "
    f"and blocks that nearly fill sets of {LANES}"
)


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
    prefix: int,
    work: Array,
) -> None:
    """Each subcarrier is multiplied by `sent` before the channel, and by `weights` behind it."""
    (draws, size), blocks = labels.shape, symbols.shape[1]
    tile = work[0]
    x = work[1]
    y = work[2]
    groups = new_groups(size)
    plan, scales = np.empty(PLAN_SIZE * size, np.complex64), np.empty((2, size), np.complex64)
    rows, samples = np.empty(LANES, np.int64), np.empty(LANES, np.uint32)
    words = np.empty(WORDS, np.uint32)
    make_plan(plan, size, x, y)
    for draw in range(draws):
        plan_groups(groups, labels, draw, x, y)
        scale_groups(scales[0], sent[draw], groups, size)
        scale_groups(scales[1], weights[draw], groups, size)
        for first in range(0, blocks, LANES):
            block_rows(rows, draw, blocks, first, 2 * size, 0)
            block_rows(samples, 0, blocks, first, size + prefix, prefix)
            ahead, share = rows[-1] + 2 * size, size * LANES // 2  # Of the next tile's output.
            gather_rows(tile, symbols, rows, 2 * size)
            spread_tile(tile, x, y, groups)
            fetch(out, ahead, share)
            multiply(x, tile, scales[0], size, True)
            signal = y if transform(x, y, size, plan) else x
            fetch(out, ahead + share, share)
            noise_tile(tile, size, load(samples, 0), seed[draw], variance[draw], words)
            fetch(out, ahead + 2 * share, share)
            add_faded_tile(tile, signal, size, taps[draw])
            fetch(out, ahead + 3 * share, share)
            multiply(x, y if transform(tile, y, size, plan) else tile, scales[1], size, True)
            spread_tile(x, tile, y, groups)
            scatter_exchanged(out, rows, x, 2 * size)


def suits(frame: Frame, taps: Array, cyclic_prefix: int) -> bool:
    """Spare lanes must not undo the gain."""
    blocks = len(frame.extent)
    within = taps.ndim == 2 and taps.shape[1] <= cyclic_prefix + 1
    return within and -blocks % LANES <= blocks // 3


def round_trip(
    symbols: Array,
    frame: Frame,
    taps: Array,
    noise: Array,
    seed: Array,
    weights: Array,
    cyclic_prefix: int,
) -> Array:
    out = empty(symbols.shape, np.complex64)
    work = work_tiles(symbols.shape[2])
    link = amplitudes(frame), taps, noise, seed, weights, cyclic_prefix
    _round_trip(floats(out), floats(symbols), frame.labels, *link, work)
    return out
