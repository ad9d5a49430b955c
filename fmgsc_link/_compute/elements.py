"""The complex values of a tile: element i has real parts at 32 i, and imaginary ones 16 later."""

from fmgsc_link._common import Array
from fmgsc_link._compute.jit import inline
from fmgsc_link._compute.simd import LANES, PART, Vector, get, load, load_part, put

ELEMENT = 2 * LANES


@inline
def put_element(tile: Array, at: int, x: Vector, y: Vector) -> None:
    put(tile, at, x)
    put(tile, at + LANES, y)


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


@inline
def multiply(target: Array, source: Array, factors: Array, count: int, exchange: bool) -> None:
    """Scale `count` elements. With `exchange`, the product's two parts change places."""
    real = LANES * exchange
    for k in range(count):
        (x, y) = get_element(source, k * ELEMENT)
        w = get(factors, k)
        put(target, k * ELEMENT + real, x * w.real - y * w.imag)
        put(target, k * ELEMENT + LANES - real, x * w.imag + y * w.real)


@inline
def copy_element(target: Array, to: int, source: Array, at: int) -> None:
    """`target[to] = source[at]`, counted in elements."""
    real, imaginary = get_element(source, at * ELEMENT)
    put_element(target, to * ELEMENT, real, imaginary)
