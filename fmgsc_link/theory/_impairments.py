"""Closed forms for the amplifier and the channel estimate."""

import math


def soft_limiter(backoff_db: float) -> tuple[float, float]:
    """Bussgang's gain α and the distortion power, for a Gaussian input of unit power.

    With A² the saturation power, α = 1 − exp(−A²) + (√π/2) A erfc(A). The output's power is
    1 − exp(−A²), and what α² leaves of it is distortion.

    >>> [round(value, 4) for value in soft_limiter(0.0)]
    [0.7715, 0.0369]
    """
    limit = 10 ** (backoff_db / 20)
    output = -math.expm1(-(limit**2))
    gain = output + math.sqrt(math.pi) / 2 * limit * math.erfc(limit)
    return gain, max(output - gain**2, 0.0)


def estimation_error(
    snr_db: float, subcarriers: int, cyclic_prefix: int, pilot_blocks: int = 1
) -> float:
    """The mean squared error on a subcarrier of the least-squares estimate: L σ² / (N × pilots).

    The estimate keeps L = `cyclic_prefix` + 1 taps, which is all that the prefix can hold.

    >>> round(estimation_error(10, subcarriers=64, cyclic_prefix=7), 6)
    0.0125
    """
    return min(cyclic_prefix + 1, subcarriers) / (subcarriers * pilot_blocks * 10 ** (snr_db / 10))
