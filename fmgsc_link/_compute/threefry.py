"""Random words from Threefry-2x32 with 20 rounds.

The generator is a keyed function of a counter (Salmon, Moraes, Dror and Shaw, "Parallel random
numbers: as easy as 1, 2, 3"). Each draw has its own key, so its bits and noise depend on neither
the batch nor the worker, and the TensorFlow back end can compute the very same numbers.
"""

from fmgsc_link._compute.jit import inline
from fmgsc_link._compute.simd import Vector

ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
KEY_PARITY = 0x1BD11BDA


@inline
def _round(a: Vector, b: Vector, turn: int) -> tuple[Vector, Vector]:
    a = a + b
    return a, ((b << turn) | (b >> (32 - turn))) ^ a


@inline
def _rounds(a: Vector, b: Vector, turns: tuple[int, int, int, int]) -> tuple[Vector, Vector]:
    a, b = _round(a, b, turns[0])
    a, b = _round(a, b, turns[1])
    a, b = _round(a, b, turns[2])
    return _round(a, b, turns[3])


@inline
def threefry(k0: Vector, k1: Vector, counters: Vector, stream: int) -> tuple[Vector, Vector]:
    """The outputs for the 16 counters (counters[lane], stream), each under its lane's key."""
    k2 = k0 ^ k1 ^ KEY_PARITY
    a, b = _rounds(counters + k0, k1 + stream, ROTATIONS[0])
    a, b = _rounds(a + k1, b + (k2 + 1), ROTATIONS[1])
    a, b = _rounds(a + k2, b + (k0 + 2), ROTATIONS[0])
    a, b = _rounds(a + k0, b + (k1 + 3), ROTATIONS[1])
    a, b = _rounds(a + k1, b + (k2 + 4), ROTATIONS[0])
    return a + k2, b + (k0 + 5)
