"""Vector logarithm, exponential, root, sine and cosine, good to the rounding of their type."""

import math

import numpy as np

from fmgsc_link._compute.jit import inline
from fmgsc_link._compute.simd import Vector, convert, floor, select, view

_LN2 = math.log(2)
_BITS_OF_SQRT_HALF, _DOUBLE_BITS_OF_SQRT_HALF = 0x3F3504F3, 0x3FE6A09E667F3BCD


@inline
def log(x: Vector) -> Vector:
    """ln x for normal positive x: the exponent, plus the artanh series of the mantissa."""
    bits = view(x, np.int32)
    exponent = (bits - _BITS_OF_SQRT_HALF) >> 23
    mantissa = view(bits - (exponent << 23), np.float32)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    q = s * s
    series = s * (2.0 + q * (2 / 3 + q * (2 / 5 + q * (2 / 7 + q * (2 / 9)))))
    return convert(exponent, np.float32) * _LN2 + series


@inline
def log_double(x: Vector) -> Vector:
    """`log` for float64."""
    bits = view(x, np.int64)
    exponent = (bits - _DOUBLE_BITS_OF_SQRT_HALF) >> 52
    mantissa = view(bits - (exponent << 52), np.float64)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    q = s * s
    tail = 2 / 11 + q * (2 / 13 + q * (2 / 15 + q * (2 / 17 + q * (2 / 19))))
    series = s * (2.0 + q * (2 / 3 + q * (2 / 5 + q * (2 / 7 + q * (2 / 9 + q * tail)))))
    return convert(exponent, np.float64) * _LN2 + series


@inline
def power_of_two(whole: Vector) -> Vector:
    """2^x for whole x, by writing it into the exponent."""
    return view((convert(whole, np.int32) + 127) << 23, np.float32)


@inline
def exp(x: Vector) -> Vector:
    """e^x for x ≤ 0; below e^−80 it stays there."""
    x = select(x < -80.0, -80.0, x)
    whole = floor(x * (1 / _LN2) + 0.5)
    r = x - whole * _LN2
    tail = 1 / 24 + r * (1 / 120 + r * (1 / 720))
    series = 1.0 + r * (1.0 + r * (1 / 2 + r * (1 / 6 + r * tail)))
    return series * power_of_two(whole)


@inline
def inverse_fourth_root(x: Vector) -> Vector:
    """x^(−1/4) for 1e-37 < x < 1e37: a guess from the bits, then a correction."""
    guess = view(0x4F500000 - (view(x, np.int32) >> 2), np.float32)
    square = guess * guess
    t = x * (square * square) - 0.85
    # |t| ≤ 0.1, and there this is Chebyshev's fit of (t + 0.85)^(−1/4).
    return guess * (1.04146641 + t * (-0.3063076 + t * (0.225224 + t * (-0.20113 + t * 0.1924))))


@inline
def cos_sin(x: Vector) -> tuple[Vector, Vector]:
    """cos x and sin x for |x| ≤ π/2."""
    q = x * x
    cos_tail = 1 / 40320 + q * (-1 / 3628800 + q * (1 / 479001600))
    sin_tail = -1 / 5040 + q * (1 / 362880 + q * (-1 / 39916800))
    cos = 1.0 + q * (-1 / 2 + q * (1 / 24 + q * (-1 / 720 + q * cos_tail)))
    return cos, x * (1.0 + q * (-1 / 6 + q * (1 / 120 + q * sin_tail)))


@inline
def minimum(a: Vector, b: Vector) -> Vector:
    """The smaller value in each lane."""
    return select(a < b, a, b)


@inline
def maximum(a: Vector, b: Vector) -> Vector:
    """The larger value in each lane."""
    return select(a > b, a, b)
