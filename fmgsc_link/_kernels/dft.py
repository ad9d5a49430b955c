"""DFTs of any length on tiles: 16 blocks at once, one in each lane.

Element i of a tile has its real parts at 32 i and its imaginary parts at 32 i + 16. Exchanging the
two turns the transform into its inverse, so `real` = 0 is forward and `real` = 16 is backward.
Nothing is normalised. Lengths with small factors use Stockham's passes; the others use
Bluestein's chirp, as a convolution of a power-of-two length.
"""

import cmath
import math

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._kernels.jit import helper, inline
from fmgsc_link._kernels.simd import LANES, Vector, get, load, move, put, splat

ELEMENT = 2 * LANES

# A pass of prime radix p costs about p operations for each element, and the chirp about this many.
_CHIRP_COST = 140
_HALF_ROOT = math.sqrt(0.5)


@inline
def put_product(tile: Array, at: int, real: int, x: Vector, y: Vector, w: complex) -> None:
    """Store (x + iy) w as the element that starts at `at`."""
    put(tile, at + real, x * w.real - y * w.imag)
    put(tile, at + LANES - real, x * w.imag + y * w.real)


@inline
def get_element(tile: Array, at: int, real: int) -> tuple[Vector, Vector]:
    """The real and imaginary parts of the element that starts at `at`."""
    return load(tile, at + real), load(tile, at + LANES - real)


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
def _pass_2(x: Array, y: Array, count: int, run: int, roots: Array, step: int, real: int) -> None:
    for j in range(count):
        w = get(roots, j * step)
        for q in range(0, run, ELEMENT):
            ar, ai = get_element(x, q + run * j, real)
            br, bi = get_element(x, q + run * (j + count), real)
            put(y, q + run * 2 * j + real, ar + br)
            put(y, q + run * 2 * j + LANES - real, ai + bi)
            put_product(y, q + run * (2 * j + 1), real, ar - br, ai - bi, w)


@inline
def _dft_4(x: Array, at: int, apart: int, real: int) -> tuple[Vector, ...]:
    """The four outputs, real and imaginary parts in turn, of four elements `apart` from `at` on."""
    ar, ai = get_element(x, at, real)
    br, bi = get_element(x, at + apart, real)
    cr, ci = get_element(x, at + 2 * apart, real)
    dr, di = get_element(x, at + 3 * apart, real)
    ar, ai, cr, ci = ar + cr, ai + ci, ar - cr, ai - ci
    br, bi, dr, di = br + dr, bi + di, br - dr, bi - di
    return ar + br, ai + bi, cr + di, ci - dr, ar - br, ai - bi, cr - di, ci + dr


@inline
def _put_turned(y: Array, at: int, real: int, a: Vector, b: Vector, roots: Array, k: int) -> None:
    """Store (a + ib) roots[k]. In the last pass every root is 1."""
    if k:
        put_product(y, at, real, a, b, get(roots, k))
    else:
        put(y, at + real, a)
        put(y, at + LANES - real, b)


@helper
def _pass_4(x: Array, y: Array, count: int, run: int, roots: Array, step: int, real: int) -> None:
    for j in range(count):
        for q in range(0, run, ELEMENT):
            v = _dft_4(x, q + run * j, run * count, real)
            for k in range(4):
                _put_turned(
                    y, q + run * (4 * j + k), real, v[2 * k], v[2 * k + 1], roots, k * j * step
                )


@helper
def _pass_8(x: Array, y: Array, count: int, run: int, roots: Array, step: int, real: int) -> None:
    for j in range(count):
        for q in range(0, run, ELEMENT):
            even = _dft_4(x, q + run * j, 2 * run * count, real)
            v = _dft_4(x, q + run * (j + count), 2 * run * count, real)
            # The odd half times the eighth roots of unity.
            odd_r = v[0], (v[2] + v[3]) * _HALF_ROOT, v[5], (v[7] - v[6]) * _HALF_ROOT
            odd_i = v[1], (v[3] - v[2]) * _HALF_ROOT, 0.0 - v[4], (v[6] + v[7]) * -_HALF_ROOT
            for k in range(4):
                a, b, to = even[2 * k], even[2 * k + 1], q + run * (8 * j + k)
                _put_turned(y, to, real, a + odd_r[k], b + odd_i[k], roots, k * j * step)
                to, turn = to + 4 * run, (k + 4) * j * step
                _put_turned(y, to, real, a - odd_r[k], b - odd_i[k], roots, turn)


@helper
def _pass_odd(
    x: Array, y: Array, count: int, run: int, roots: Array, step: int, real: int, radix: int
) -> None:
    """Outputs k and radix − k share their products: sums meet cosines, and differences sines."""
    apart, turn = run * count, step * count
    for j in range(count):
        for q in range(0, run, ELEMENT):
            at, to = q + run * j, q + run * radix * j
            first_r, first_i = get_element(x, at, real)
            total_r, total_i = first_r, first_i
            for r in range(1, radix // 2 + 1):
                ar, ai = get_element(x, at + r * apart, real)
                br, bi = get_element(x, at + (radix - r) * apart, real)
                put(x, at + r * apart, ar + br)
                put(x, at + r * apart + LANES, ai + bi)
                put(x, at + (radix - r) * apart, ar - br)
                put(x, at + (radix - r) * apart + LANES, ai - bi)
                total_r, total_i = total_r + (ar + br), total_i + (ai + bi)
            put(y, to + real, total_r)
            put(y, to + LANES - real, total_i)
            for k in range(1, radix // 2 + 1):
                cr, ci, index = first_r, first_i, 0
                sr = si = splat(np.float32(0))
                for r in range(1, radix // 2 + 1):
                    index += k
                    index = index - radix if index >= radix else index
                    w = get(roots, index * turn)
                    ar, ai = get_element(x, at + r * apart, 0)
                    br, bi = get_element(x, at + (radix - r) * apart, 0)
                    cr, ci = cr + ar * w.real, ci + ai * w.real
                    sr, si = sr + br * w.imag, si + bi * w.imag
                put_product(y, to + run * k, real, cr - si, ci + sr, get(roots, j * k * step))
                w = get(roots, j * (radix - k) * step)
                put_product(y, to + run * (radix - k), real, cr + si, ci - sr, w)


@helper
def _stockham(x: Array, y: Array, size: int, roots: Array, real: int) -> bool:
    """Transform `x`, using `y` too. True if the result is in `y`."""
    done, moved = 1, False
    while size > 1:
        radix = _radix(size)
        size //= radix
        if radix == 8:
            _pass_8(x, y, size, done * ELEMENT, roots, done, real)
        elif radix == 4:
            _pass_4(x, y, size, done * ELEMENT, roots, done, real)
        elif radix == 2:
            _pass_2(x, y, size, done * ELEMENT, roots, done, real)
        else:
            _pass_odd(x, y, size, done * ELEMENT, roots, done, real, radix)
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
    spectrum = y if _stockham(x, y, length, plan[size:], np.int64(0)) else x  # type: ignore[arg-type]
    for k in range(length):
        value = complex(spectrum[k * ELEMENT], spectrum[k * ELEMENT + LANES])
        plan[size + length + k] = value / length


@helper
def _multiply(tile: Array, factors: Array, count: int, real: int) -> None:
    for k in range(count):
        a, b = get_element(tile, k * ELEMENT, real)
        put_product(tile, k * ELEMENT, real, a, b, get(factors, k))


@helper
def transform(x: Array, y: Array, size: int, plan: Array, real: int) -> bool:
    """The DFT of the first `size` elements of `x`, using `y` too. True if the result is in `y`."""
    length = _chirp_length(size)
    if length == 0:
        return _stockham(x, y, size, plan, real)
    _multiply(x, plan, size, real)
    x[size * ELEMENT : length * ELEMENT] = 0
    if _stockham(x, y, length, plan[size:], real):
        x, y = y, x
    _multiply(x, plan[size + length :], length, real)
    # The second transform has as many passes as the first, so it ends where that one began.
    if _stockham(x, y, length, plan[size:], LANES - real):
        x = y
    _multiply(x, plan, size, real)
    return False


@inline
def copy_element(target: Array, to: int, source: Array, at: int) -> None:
    """`target[to] = source[at]`, counted in elements."""
    move(target, to * ELEMENT, source, at * ELEMENT, ELEMENT)
