"""The amplifier together with the filters on its two sides.

Each DFT here is one pass of radix 8 and eight shorter DFTs, its eighths, which fit the first-level
cache. Spectra lie in the order in which that pass takes them: bin j + k size / 8 at place 8 j + k.
"""

import math
from functools import lru_cache

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty, floats, plain
from fmgsc_link._compute.dft import fill_roots, transform
from fmgsc_link._compute.elements import (
    ELEMENT,
    copy_element,
    get_element,
    get_part,
    put_element,
    put_product,
    start_of_part,
)
from fmgsc_link._compute.jit import helper
from fmgsc_link._compute.passes import butterfly_8
from fmgsc_link._compute.simd import LANES, PART, get, move, registers
from fmgsc_link._compute.slicing import chained, row_by_row, sliced
from fmgsc_link._compute.tiles import gather_rows, scatter_rows
from fmgsc_link._hardware.amplifier.kernels import curve_of, gain_of
from fmgsc_link._waveforms.pulse import rrc

_PARTS = LANES // PART
Arrays = tuple[Array, Array, Array]


@helper
def _split(eighths: Array, spectrum: Array, response: Array, roots: Array) -> None:
    """The first pass of the DFT of `spectrum × response`."""
    pitch = eighths.shape[1]
    scaled = registers()
    for part in range(len(response) // 8 * _PARTS):
        at, j = start_of_part(part), part // _PARTS
        for k in range(8):
            x, y = get_part(spectrum, at + (7 * j + k) * ELEMENT)
            put_product(scaled, k * ELEMENT, x, y, get(response, 8 * j + k))
        butterfly_8(scaled, 0, ELEMENT, eighths, at, pitch, roots, j)


@helper
def _add_joined(total: Array, eighths: Array, response: Array, roots: Array) -> None:
    """Add `response` times the DFT whose last pass joins these eighths."""
    pitch = eighths.shape[1]
    turned = registers()
    joined = registers()
    for part in range(len(response) // 8 * _PARTS):
        at, j = start_of_part(part), part // _PARTS
        for k in range(8):
            x, y = get_part(eighths, at + k * pitch)
            put_product(turned, k * ELEMENT, x, y, get(roots, j * k))
        butterfly_8(turned, 0, ELEMENT, joined, 0, ELEMENT, None, 0)
        for k in range(8):
            x, y = get_part(joined, k * ELEMENT)
            w = get(response, 8 * j + k)
            to = at + (7 * j + k) * ELEMENT
            a, b = get_part(total, to)
            put_element(total, to, a + x * w.real - y * w.imag, b + x * w.imag + y * w.real)


@helper
def _transform_in_place(tile: Array, spare: Array, plan: Array) -> None:
    if transform(tile, spare, len(plan), plan):
        move(tile, 0, spare, 0, len(plan) * ELEMENT)


@helper
def _compress(tile: Array, size: int, saturation: float, smoothness: float) -> None:
    for at in range(0, size * ELEMENT, ELEMENT):
        x, y = get_element(tile, at)
        gain = gain_of(x, y, saturation, smoothness)
        put_element(tile, at, x * gain, y * gain)


@helper
def _send_tile(tile: Array, filters: Array, curve: Array, tables: Arrays, work: Arrays) -> None:
    """Shape, amplify and match one phase at a time.

    The curve has no memory, so it can take the samples in any order. All four DFTs are therefore
    forward ones.
    """
    (roots, plan, flat), (spectrum, spare, eighths) = tables, work
    for k in range(8):
        for m in range(len(plan)):
            copy_element(eighths[k], m, tile, 8 * m + k)
        _transform_in_place(eighths[k], spare, plan)
    spectrum[:] = tile[:] = 0
    _add_joined(spectrum, eighths, flat, roots)
    for phase in range(filters.shape[1]):
        _split(eighths, spectrum, filters[0, phase], roots)
        for k in range(8):
            _transform_in_place(eighths[k], spare, plan)
            _compress(eighths[k], len(plan), curve[0], curve[1])
            _transform_in_place(eighths[k], spare, plan)
        _add_joined(tile, eighths, filters[1, phase], roots)
    _split(eighths, tile, flat, roots)
    for k in range(8):
        _transform_in_place(eighths[k], spare, plan)
        for m in range(len(plan)):
            copy_element(tile, 8 * m + k, eighths[k], m)


@sliced(draws="out signal")
def _send(out: Array, signal: Array, filters: Array, span: int, curve: Array, work: Array) -> None:
    """Cut the signal into overlapping stretches, and send 16 at a time.

    `filters` is `[2, phases, size]`: the responses of the shaper, and of the matched filter.
    """
    size = filters.shape[2]
    samples = signal.shape[1]
    tile = work[0]
    staged = work[1]
    hop = 2 * (size - 2 * span)
    roots = np.empty(size, np.complex64)
    fill_roots(roots, size)
    tables = roots, roots[::8].copy(), np.ones_like(roots)
    spaces = work[2], staged, work[3].reshape(8, -1)
    rows = np.arange(LANES) * (len(staged) // LANES)
    each = -(-samples // hop)
    for first in range(0, len(signal) * each, LANES):
        lanes = min(LANES, len(signal) * each - first)
        staged[:] = 0
        for lane in range(lanes):
            draw, stretch = divmod(first + lane, each)
            start = stretch * hop - 2 * span
            low = max(start, 0)
            high = min(start + 2 * size, samples)
            move(staged, rows[lane] + low - start, signal, draw * samples + low, high - low)
        gather_rows(tile, staged, rows, 2 * size)
        _send_tile(tile, filters, curve, tables, spaces)
        scatter_rows(staged, rows, tile[2 * span * ELEMENT :], hop)
        for lane in range(lanes):
            draw, stretch = divmod(first + lane, each)
            start = stretch * hop
            move(out, draw * samples + start, staged, rows[lane], min(hop, samples - start))


@lru_cache(maxsize=16)
def _filters(rolloff: float, oversampling: int, span: int) -> Array:
    taps = rrc.phases(rolloff, oversampling, span)
    size = 8 << (span - 1).bit_length()
    shaper = np.fft.fft(taps * math.sqrt(oversampling), size) / size
    # Behind two forward DFTs, the frequencies run backwards.
    matched = np.fft.ifft(taps[:, ::-1] / math.sqrt(oversampling), size)
    order = np.arange(size).reshape(8, -1).T.ravel()
    return plain(np.array([shaper, matched])[..., order], np.complex64)


@chained
@row_by_row
def shape_amplify_match(
    signal: Array,
    rolloff: float,
    oversampling: int,
    span: int,
    backoff_db: float,
    smoothness: float | None,
) -> Array:
    """The three stages, without the oversampled waveform ever being in memory."""
    sent = empty(signal.shape, np.complex64)
    filters = _filters(rolloff, oversampling, span)
    # Rows and eighths that lay a power of two apart would compete for the same cache lines.
    work = empty((4, (filters.shape[2] + 8) * ELEMENT), np.float32)
    _send(floats(sent), floats(signal), filters, span, curve_of(backoff_db, smoothness), work)
    return sent
