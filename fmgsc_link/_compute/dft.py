"""DFTs of any length on tiles: 16 blocks at once, one in each lane.

Element i of a tile has its real parts at 32 i and its imaginary parts at 32 i + 16. Exchanging the
two before and after turns the transform into its inverse, so there is only a forward one.
Nothing is normalised. Lengths with small factors use Stockham's passes; the others use
Bluestein's chirp, as a convolution of a power-of-two length.
"""

import cmath
import math
from typing import Any

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.jit import helper, inline
from fmgsc_link._compute.simd import LANES, PART, Vector, get, load, load_part, put, splat

ELEMENT = 2 * LANES

# A pass of prime radix p costs about p operations for each element, and the chirp about this many.
_CHIRP_COST = 140
_HALF_ROOT = math.sqrt(0.5)


@inline
def put_product(tile: Array, at: int, x: Vector, y: Vector, w: complex) -> None:
    """Store (x + iy) w as the element that starts at `at`."""
    put(tile, at, x * w.real - y * w.imag)
    put(tile, at + LANES, x * w.imag + y * w.real)


@inline
def get_element(tile: Array, at: int) -> tuple[Vector, Vector]:
    """The real and imaginary parts of the element that starts at `at`."""
    return load(tile, at), load(tile, at + LANES)


@inline
def get_part(tile: Array, at: int) -> tuple[Vector, Vector]:
    """`get_element` for `PART` lanes."""
    return load_part(tile, at), load_part(tile, at + LANES)


@inline
def start_of_part(number: int) -> int:
    """Where a tile has its parts of `PART` lanes, counted element by element."""
    return number * PART + (number * PART & -LANES)


@helper
def fill_roots(roots: Array, size: int) -> None:
    """exp(−2πi k / size) for k < size."""
    root, turn = 1 + 0j, cmath.exp(-2j * math.pi / size)
    for k in range(size):
        roots[k] = root
        root *= turn


@helper
def _radix(size: int) -> int:
    if size % 4 == 0:
        return 8 if size % 8 == 0 and size % 32 != 16 else 4
    factor = 2
    while factor * factor <= size:
        if size % factor == 0:
            return factor
        factor += 1
    return size


@helper
def _pass_2(x: Array, y: Array, count: int, run: int, roots: Array, step: int) -> None:
    for j in range(count):
        w = get(roots, j * step)
        for q in range(0, run, ELEMENT):
            ar, ai = get_element(x, q + run * j)
            br, bi = get_element(x, q + run * (j + count))
            put(y, q + run * 2 * j, ar + br)
            put(y, q + run * 2 * j + LANES, ai + bi)
            put_product(y, q + run * (2 * j + 1), ar - br, ai - bi, w)


@inline
def _put_element(tile: Array, at: int, x: Vector, y: Vector) -> None:
    put(tile, at, x)
    put(tile, at + LANES, y)


@inline
def _put_output(y: Array, to: int, real: Vector, imaginary: Vector, roots: Any, k: int) -> None:
    """Store an output of a butterfly, times `roots[k]` unless there are none."""
    if roots is None:
        _put_element(y, to, real, imaginary)
    else:
        put_product(y, to, real, imaginary, get(roots, k))


@inline
def _put_dft_4(v: tuple[Vector, ...], y: Array, to: int, run: int, roots: Any, turn: int) -> None:
    """The DFT of four values, given as real and imaginary parts in turn."""
    ar, ai, cr, ci = v[0] + v[4], v[1] + v[5], v[0] - v[4], v[1] - v[5]
    br, bi, dr, di = v[2] + v[6], v[3] + v[7], v[2] - v[6], v[3] - v[7]
    _put_element(y, to, ar + br, ai + bi)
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
def _pass_4(x: Array, y: Array, count: int, run: int, roots: Array, step: int) -> None:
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
def _pass_8(x: Array, y: Array, count: int, run: int, roots: Array, step: int) -> None:
    if count == 8 and step == 1:  # With constant strides, 64 elements take a third less time.
        _butterflies_8(x, y, 8, ELEMENT, roots, 1)
    elif count == 1 and step == 8:
        _butterflies_8(x, y, 1, 8 * ELEMENT, roots, 8)
    else:
        _butterflies_8(x, y, count, run, roots, step)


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
def _pass_odd(
    x: Array, y: Array, count: int, run: int, roots: Array, step: int, radix: int
) -> None:
    if radix == 3:  # A constant radix unrolls the loops.
        _odd_butterflies(x, y, count, run, roots, step, 3)
    elif radix == 5:
        _odd_butterflies(x, y, count, run, roots, step, 5)
    else:
        _odd_butterflies(x, y, count, run, roots, step, radix)


@helper
def _stockham(x: Array, y: Array, size: int, roots: Array) -> bool:
    """Transform `x`, using `y` too. True if the result is in `y`."""
    done, moved = 1, False
    while size > 1:
        radix = _radix(size)
        size //= radix
        if radix == 8:
            _pass_8(x, y, size, done * ELEMENT, roots, done)
        elif radix == 4:
            _pass_4(x, y, size, done * ELEMENT, roots, done)
        elif radix == 2:
            _pass_2(x, y, size, done * ELEMENT, roots, done)
        else:
            _pass_odd(x, y, size, done * ELEMENT, roots, done, radix)
        x, y, moved = y, x, not moved
        done *= radix
    return moved


@helper
def _chirp_length(size: int) -> int:
    """The length of the convolution, or 0 where plain passes are cheaper."""
    cost, rest = 0, size
    while size > _CHIRP_COST and rest > 1:
        cost += _radix(rest)
        rest //= _radix(rest)
    if cost <= _CHIRP_COST:
        return 0
    length = 1
    while length < 2 * size - 1:
        length *= 2
    return length


# A plan takes at most this many complex numbers for each element, and work space this many tiles.
PLAN_SIZE, WORK_SIZE = 9, 4


@helper
def make_plan(plan: Array, size: int, x: Array, y: Array) -> None:
    """The roots, or else the chirp, the convolution's roots and the chirp's spectrum."""
    length = _chirp_length(size)
    if length == 0:
        fill_roots(plan, size)
        return
    fill_roots(plan[size:], length)
    x[: length * ELEMENT] = 0
    for k in range(size):
        plan[k] = cmath.exp(-1j * math.pi * (k * k % (2 * size)) / size)
        for at in (k * ELEMENT, (length - k) % length * ELEMENT):
            put(x, at, splat(plan[k].real))
            put(x, at + LANES, splat(-plan[k].imag))
    spectrum = y if _stockham(x, y, length, plan[size:]) else x
    for k in range(length):
        value = complex(spectrum[k * ELEMENT], spectrum[k * ELEMENT + LANES])
        plan[size + length + k] = value / length


@inline
def multiply(target: Array, source: Array, factors: Array, count: int, exchange: bool) -> None:
    """Scale `count` elements. With `exchange`, the product's two parts change places."""
    real = LANES * exchange
    for k in range(count):
        (x, y), w = get_element(source, k * ELEMENT), get(factors, k)
        put(target, k * ELEMENT + real, x * w.real - y * w.imag)
        put(target, k * ELEMENT + LANES - real, x * w.imag + y * w.real)


@helper
def transform(x: Array, y: Array, size: int, plan: Array) -> bool:
    """The DFT of the first `size` elements of `x`, using `y` too. True if the result is in `y`."""
    length = _chirp_length(size)
    if length == 0:
        return _stockham(x, y, size, plan)
    multiply(x, x, plan, size, False)
    x[size * ELEMENT : length * ELEMENT] = 0
    if _stockham(x, y, length, plan[size:]):
        x, y = y, x
    multiply(x, x, plan[size + length :], length, True)
    # The second transform has as many passes as the first, so it ends where that one began.
    if _stockham(x, y, length, plan[size:]):
        x = y
    for k in range(size):
        imaginary, real = get_element(x, k * ELEMENT)
        put_product(x, k * ELEMENT, real, imaginary, get(plan, k))
    return False


@inline
def copy_element(target: Array, to: int, source: Array, at: int) -> None:
    """`target[to] = source[at]`, counted in elements."""
    real, imaginary = get_element(source, at * ELEMENT)
    _put_element(target, to * ELEMENT, real, imaginary)
