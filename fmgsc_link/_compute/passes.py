"""Stockham's passes on tiles, one for each radix.

A pass reads `x` as `[radix, count, run]` and writes `y` as `[count, radix, run]`. Output k of
butterfly j is multiplied by `roots[k j step]`.
"""

import math
from typing import Any

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.elements import (
    ELEMENT,
    get_element,
    get_part,
    put_element,
    put_product,
    start_of_part,
)
from fmgsc_link._compute.jit import helper, inline
from fmgsc_link._compute.simd import LANES, PART, Vector, get, put, splat

_HALF_ROOT = math.sqrt(0.5)


@helper
def pass_2(x: Array, y: Array, count: int, run: int, roots: Array, step: int) -> None:
    for j in range(count):
        w = get(roots, j * step)
        for q in range(0, run, ELEMENT):
            ar, ai = get_element(x, q + run * j)
            br, bi = get_element(x, q + run * (j + count))
            put(y, q + run * 2 * j, ar + br)
            put(y, q + run * 2 * j + LANES, ai + bi)
            put_product(y, q + run * (2 * j + 1), ar - br, ai - bi, w)


@inline
def _put_output(y: Array, to: int, real: Vector, imaginary: Vector, roots: Any, k: int) -> None:
    """Store an output of a butterfly, times `roots[k]` unless there are none."""
    if roots is None:
        put_element(y, to, real, imaginary)
    else:
        put_product(y, to, real, imaginary, get(roots, k))


@inline
def _put_dft_4(v: tuple[Vector, ...], y: Array, to: int, run: int, roots: Any, turn: int) -> None:
    """The DFT of four values, given as real and imaginary parts in turn."""
    ar, ai, cr, ci = v[0] + v[4], v[1] + v[5], v[0] - v[4], v[1] - v[5]
    br, bi, dr, di = v[2] + v[6], v[3] + v[7], v[2] - v[6], v[3] - v[7]
    put_element(y, to, ar + br, ai + bi)
    _put_output(y, to + 2 * run, ar - br, ai - bi, roots, 2 * turn)
    _put_output(y, to + run, cr + di, ci - dr, roots, turn)
    _put_output(y, to + 3 * run, cr - di, ci + dr, roots, 3 * turn)


@inline
def _get_4(x: Array, at: int, apart: int) -> tuple[Vector, ...]:
    a, b = get_part(x, at), get_part(x, at + apart)
    return a + b + get_part(x, at + 2 * apart) + get_part(x, at + 3 * apart)


@inline
def _butterfly_4(
    x: Array, at: int, apart: int, y: Array, to: int, run: int, roots: Any, turn: int
) -> None:
    _put_dft_4(_get_4(x, at, apart), y, to, run, roots, turn)


@inline
def butterfly_8(
    x: Array, at: int, apart: int, y: Array, to: int, run: int, roots: Any, turn: int
) -> None:
    """The DFT of eight parts `apart` in `x`. Output k goes to `to + k run`, times `roots[k turn]`.

    The even outputs and the odd ones each read the input, so that 16 registers are enough.
    """
    a, b = _get_4(x, at, apart), _get_4(x, at + 4 * apart, apart)
    sums = (
        a[0] + b[0],
        a[1] + b[1],
        a[2] + b[2],
        a[3] + b[3],
        a[4] + b[4],
        a[5] + b[5],
        a[6] + b[6],
        a[7] + b[7],
    )
    _put_dft_4(sums, y, to, 2 * run, roots, 2 * turn)
    a, b = _get_4(x, at, apart), _get_4(x, at + 4 * apart, apart)
    ar, ai, br, bi = a[0] - b[0], a[1] - b[1], a[2] - b[2], a[3] - b[3]
    cr, ci, dr, di = a[4] - b[4], a[5] - b[5], a[6] - b[6], a[7] - b[7]
    er, ei, r, i = ar + ci, ai - cr, br + di, bi - dr
    r, i = (r + i) * _HALF_ROOT, (i - r) * _HALF_ROOT
    _put_output(y, to + run, er + r, ei + i, roots, turn)
    _put_output(y, to + 5 * run, er - r, ei - i, roots, 5 * turn)
    er, ei, r, i = ar - ci, ai + cr, br - di, bi + dr
    r, i = (i - r) * _HALF_ROOT, (r + i) * -_HALF_ROOT
    _put_output(y, to + 3 * run, er + r, ei + i, roots, 3 * turn)
    _put_output(y, to + 7 * run, er - r, ei - i, roots, 7 * turn)


@helper
def pass_4(x: Array, y: Array, count: int, run: int, roots: Array, step: int) -> None:
    parts = run // (2 * PART)
    for part in range(parts):  # Here every root is 1; the last pass has no others.
        q = start_of_part(part)
        _butterfly_4(x, q, run * count, y, q, run, None, 0)
    for j in range(1, count):
        for part in range(j * parts, (j + 1) * parts):
            q = start_of_part(part)
            _butterfly_4(x, q, run * count, y, q + 3 * run * j, run, roots, j * step)


@inline
def _butterflies_8(x: Array, y: Array, count: int, run: int, roots: Array, step: int) -> None:
    parts = run // (2 * PART)
    for part in range(parts):
        q = start_of_part(part)
        butterfly_8(x, q, run * count, y, q, run, None, 0)
    for j in range(1, count):
        for part in range(j * parts, (j + 1) * parts):
            q = start_of_part(part)
            butterfly_8(x, q, run * count, y, q + 7 * run * j, run, roots, j * step)


@helper
def pass_8(x: Array, y: Array, count: int, run: int, roots: Array, step: int) -> None:
    _butterflies_8(x, y, count, run, roots, step)


@helper
def passes_of_64(x: Array, y: Array, roots: Array) -> None:
    """The DFT of the usual 64 elements, into `x`. Constant strides save a third of its time."""
    _butterflies_8(x, y, 8, ELEMENT, roots, 1)
    _butterflies_8(y, x, 1, 8 * ELEMENT, roots, 8)


@inline
def _odd_butterflies(
    x: Array, y: Array, count: int, run: int, roots: Array, step: int, radix: int
) -> None:
    """Outputs k and radix − k share their products: sums meet cosines, and differences sines."""
    apart, turn = run * count, step * count
    for j in range(count):
        for q in range(0, run, ELEMENT):
            at, to = q + run * j, q + run * radix * j
            first_r, first_i = get_element(x, at)
            total_r, total_i = first_r, first_i
            for r in range(1, radix // 2 + 1):
                ar, ai = get_element(x, at + r * apart)
                br, bi = get_element(x, at + (radix - r) * apart)
                put(x, at + r * apart, ar + br)
                put(x, at + r * apart + LANES, ai + bi)
                put(x, at + (radix - r) * apart, ar - br)
                put(x, at + (radix - r) * apart + LANES, ai - bi)
                total_r, total_i = total_r + (ar + br), total_i + (ai + bi)
            put(y, to, total_r)
            put(y, to + LANES, total_i)
            for k in range(1, radix // 2 + 1):
                cr, ci, index = first_r, first_i, 0
                sr = si = splat(np.float32(0))
                for r in range(1, radix // 2 + 1):
                    index += k
                    index = index - radix if index >= radix else index
                    w = get(roots, index * turn)
                    ar, ai = get_element(x, at + r * apart)
                    br, bi = get_element(x, at + (radix - r) * apart)
                    cr, ci = cr + ar * w.real, ci + ai * w.real
                    sr, si = sr + br * w.imag, si + bi * w.imag
                put_product(y, to + run * k, cr - si, ci + sr, get(roots, j * k * step))
                w = get(roots, j * (radix - k) * step)
                put_product(y, to + run * (radix - k), cr + si, ci - sr, w)


@helper
def pass_odd(x: Array, y: Array, count: int, run: int, roots: Array, step: int, radix: int) -> None:
    if radix == 3:  # A constant radix unrolls the loops.
        _odd_butterflies(x, y, count, run, roots, step, 3)
    elif radix == 5:
        _odd_butterflies(x, y, count, run, roots, step, 5)
    else:
        _odd_butterflies(x, y, count, run, roots, step, radix)
