"""DFTs of any length on tiles: 16 blocks at once, one in each lane.

Exchanging the real and imaginary parts before and after turns the transform into its inverse, so
there is only a forward one. Nothing is normalised. Lengths with small factors use Stockham's
passes; the others use Bluestein's chirp, as a convolution of 1, 3 or 5 times a power of two.
"""

import cmath
import math

from fmgsc_link._common import Array
from fmgsc_link._compute.elements import (
    ELEMENT,
    get_element,
    multiply,
    put_product,
)
from fmgsc_link._compute.jit import helper, inline
from fmgsc_link._compute.passes import pass_2, pass_4, pass_8, pass_odd, passes_of_64
from fmgsc_link._compute.simd import LANES, get, put, splat

# A pass of prime radix p costs about p operations for each element, and the chirp about this many.
_CHIRP_COST = 140


@helper
def fill_roots(roots: Array, size: int) -> None:
    """exp(−2πi k / size) for k < size."""
    root = 1 + 0j
    turn = cmath.exp(-2j * math.pi / size)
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
def _stockham(x: Array, y: Array, size: int, roots: Array) -> bool:
    """Transform `x`, using `y` too. True if the result is in `y`."""
    done = 1
    moved = False
    while size > 1:
        radix = _radix(size)
        size //= radix
        if radix == 8:
            pass_8(x, y, size, done * ELEMENT, roots, done)
        elif radix == 4:
            pass_4(x, y, size, done * ELEMENT, roots, done)
        elif radix == 2:
            pass_2(x, y, size, done * ELEMENT, roots, done)
        else:
            pass_odd(x, y, size, done * ELEMENT, roots, done, radix)
        x, y, moved = y, x, not moved
        done *= radix
    return moved


@helper
def _chirp_length(size: int) -> int:
    """The length of the convolution, or 0 where plain passes are cheaper."""
    cost = 0
    rest = size
    while size > _CHIRP_COST and rest > 1:
        cost += _radix(rest)
        rest //= _radix(rest)
    if cost <= _CHIRP_COST:
        return 0
    length = 1
    while length < 2 * size - 1:
        length *= 2
    for eighths in (5, 6):
        if length // 8 * eighths >= 2 * size - 1:
            return length // 8 * eighths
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
def transform(x: Array, y: Array, size: int, plan: Array) -> bool:
    """The DFT of the first `size` elements of `x`, using `y` too. True if the result is in `y`."""
    if size == 64:
        passes_of_64(x, y, plan)
    elif _chirp_length(size):
        _bluestein(x, y, size, plan)
    else:
        return _stockham(x, y, size, plan)
    return False


@helper
def _bluestein(x: Array, y: Array, size: int, plan: Array) -> None:
    length = _chirp_length(size)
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
