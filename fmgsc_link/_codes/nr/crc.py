"""The cyclic redundancy checks of TS 38.212, 5.1."""

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.jit import kernel
from fmgsc_link._compute.simd import get, move

LONG, SHORT = 24, 16
# The generator polynomials without their highest term, and their degrees.
CRC_24A, CRC_24B, CRC_16 = (0x864CFB, LONG), (0x800063, LONG), (0x1021, SHORT)


@kernel
def with_crc(bits: Array, polynomial: int, degree: int) -> Array:
    """Each row, followed by its remainder."""
    size = bits.shape[1]
    out = np.empty((len(bits), size + degree), np.uint8)
    table = np.arange(256) << degree - 8
    for _ in range(8):  # What each byte leaves behind.
        for byte in range(256):
            table[byte] = table[byte] << 1 ^ polynomial & -(table[byte] >> degree - 1 & 1)
    for row in range(len(bits)):
        move(out, row * (size + degree), bits, row * size, size)
        remainder = 0
        for end in range(size % 8, size + 1, 8):  # Zeros before a row change nothing.
            byte = 0
            for i in range(max(end - 8, 0), end):
                byte = 2 * byte + get(bits, row * size + i)
            remainder = remainder << 8 ^ get(table, (remainder >> degree - 8 ^ byte) & 255)
        for i in range(degree):
            out[row, bits.shape[1] + i] = remainder >> degree - 1 - i & 1
    return out
