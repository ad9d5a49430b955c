"""Modulation and its inverse on arrays, 16 blocks at a time."""

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty, floats
from fmgsc_link._compute.dft import PLAN_SIZE, WORK_SIZE, make_plan, transform
from fmgsc_link._compute.elements import ELEMENT, multiply
from fmgsc_link._compute.simd import LANES, load, move, put
from fmgsc_link._compute.slicing import chained, sliced
from fmgsc_link._compute.tiles import block_rows, fetch, gather_rows, scatter_exchanged
from fmgsc_link._link.frame import Frame
from fmgsc_link._waveforms.modem.groups import new_groups, plan_groups, scale_groups, spread_tile


@sliced(draws="symbols signal labels factors")
def run_modem(
    symbols: Array, signal: Array, labels: Array, factors: Array, work: Array, receive: int
) -> None:
    """Modulate `symbols` into `signal`, or with `receive` the reverse.

    Both are [draws, blocks, 2 × samples]. `factors` multiplies each subcarrier, between the two
    unitary transforms. `work` holds three tiles.
    """
    draws, size = labels.shape
    blocks, period = signal.shape[1], signal.shape[2]
    prefix = period - 2 * size
    tile = work[0]
    x = work[1]
    y = work[2]
    groups = new_groups(size)
    plan, scaled = np.empty(PLAN_SIZE * size, np.complex64), np.empty(size, np.complex64)
    symbol_rows, signal_rows = np.empty(LANES, np.int64), np.empty(LANES, np.int64)
    make_plan(plan, size, x, y)
    for draw in range(draws):
        plan_groups(groups, labels, draw, x, y)
        scale_groups(scaled, factors[draw], groups, size)
        for first in range(0, blocks, LANES):
            block_rows(symbol_rows, draw, blocks, first, 2 * size, 0)
            block_rows(signal_rows, draw, blocks, first, period, prefix)
            # Multiplying exchanges the parts, and scattering undoes it: between them, DFTs invert.
            if receive:
                coming = signal_rows[-1] + 2 * size
                gather_rows(x, signal, signal_rows, 2 * size)
                fetch(signal, coming, period * LANES // 2)
                result = y if transform(x, y, size, plan) else x
                fetch(signal, coming + period * LANES // 2, period * LANES // 2)
                multiply(tile, result, scaled, size, True)
                fetch(symbols, symbol_rows[-1] + 2 * size, size * LANES)
                spread_tile(tile, x, y, groups)
                fetch(symbols, symbol_rows[-1] + 2 * size + size * LANES, size * LANES)
                scatter_exchanged(symbols, symbol_rows, tile, 2 * size)
                continue
            gather_rows(tile, symbols, symbol_rows, 2 * size)
            spread_tile(tile, x, y, groups)
            multiply(x, tile, scaled, size, True)
            result = y if transform(x, y, size, plan) else x
            scatter_exchanged(signal, signal_rows, result, 2 * size)
            for at in signal_rows:
                if prefix == LANES:  # The default needs no call.
                    put(signal, at - prefix, load(signal, at + 2 * size - prefix))
                else:
                    move(signal, at - prefix, signal, at + 2 * size - prefix, prefix)


def work_tiles(size: int, count: int = 3) -> Array:
    """Tiles, each with room for any DFT of up to this size."""
    return empty((count, (WORK_SIZE * size + 1) * ELEMENT), np.float32)


def _transform(symbols: Array, signal: Array, frame: Frame, factors: Array, receive: int) -> None:
    draws, blocks, size = symbols.shape
    work = work_tiles(size)
    run_modem(
        floats(symbols),
        floats(signal).reshape(draws, blocks, -1),
        frame.labels,
        factors,
        work,
        receive,
    )


def amplitudes(frame: Frame) -> Array:
    return np.asarray(np.sqrt(frame.power), np.complex64)


@chained
def modulate(symbols: Array, frame: Frame, cyclic_prefix: int) -> Array:
    draws, blocks, size = symbols.shape
    signal = empty((draws, blocks * (size + cyclic_prefix)), np.complex64)
    _transform(symbols, signal, frame, amplitudes(frame), 0)
    return signal


def despread(signal: Array, frame: Frame, weights: Array, cyclic_prefix: int) -> Array:
    """Drop the prefix, weigh each subcarrier, and undo each group's DFT."""
    draws, size = frame.labels.shape
    symbols = empty((draws, signal.shape[1] // (size + cyclic_prefix), size), np.complex64)
    _transform(symbols, signal, frame, weights, 1)
    return symbols
