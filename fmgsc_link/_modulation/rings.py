"""Constellations on circles: Gray PSK, and the APSK of DVB-S2."""

import numpy as np

from fmgsc_link._common import Array

MOST_PSK_BITS = 6
# ETSI EN 302 307-1, 5.4: the radii for the code rate 3/4, and each label's ring and angle in 7.5°.
_APSK: list[tuple[tuple[float, ...], str, str]] = [
    ((1,), "00", "0 24"),
    ((1,), "0000", "6 -6 18 -18"),
    ((1,), "00000000", "6 0 24 30 12 42 18 36"),
    ((1, 2.85), "1111111111110000", "6 -6 18 -18 2 -2 22 -22 10 -10 14 -14 6 -6 18 -18"),
    (
        (1, 2.84, 5.27),
        "11111111222222221010101022222222",
        "6 10 -6 -10 18 14 -18 -14 3 9 -6 -12 18 12 -21 -15 2 6 -2 -6 22 18 -22 -18 "
        "0 6 -3 -9 21 15 24 -18",
    ),
]


def psk_tables() -> list[Array]:
    """For each order, the points by their label. Neighbours differ in one bit."""
    places = [np.arange(1 << bits) for bits in range(1, MOST_PSK_BITS + 1)]
    return [np.exp(2j * np.pi * np.argsort(x ^ x >> 1) / len(x)) for x in places]


def apsk_tables() -> list[Array]:
    """BPSK, and the standard's QPSK, 8-PSK, 16-APSK and 32-APSK."""
    return [
        np.array(radii)[list(map(int, rings))]
        * np.exp(1j * np.deg2rad(7.5) * np.array(angles.split(), int))
        for radii, rings, angles in _APSK
    ]
