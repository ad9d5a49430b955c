"""What noise that is not white costs a long code."""

import math

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.jit import kernel
from fmgsc_link._compute.labels import add_by

# The variance of a codeword's fate that is not its noise power, in units of white noise's; and
# the peakedness that thresholds from a flat channel bear. Both were fitted to the 5G NR code.
# `docs/fitting.py` scans them.
_OTHER_SPREAD = 0.65
_BORNE = 1.25


@kernel
def colour_loss(snr: Array, labels: Array, margin: float) -> Array:
    """The factor by which each subcarrier's group needs more SINR than a flat channel would.

    Equalising a deep fade puts most of the noise on few subcarriers. Its power then varies
    κ = mean(e²) / mean(e)² times as much from one codeword to the next, with e = 1 / (1 + SNR).
    """
    draws, size = snr.shape
    loss = np.ones((draws, size))
    errors = np.empty(size)
    squares = np.empty(size)
    sums = np.empty((size + 1, 3))
    for draw in range(draws):
        for n in range(size):
            errors[n] = 1 / (1 + snr[draw, n])
            squares[n] = errors[n] ** 2
        add_by(labels[draw], errors, squares, sums)
        for group in range(1, size + 1):
            count = sums[group, 2]
            if count:
                peakedness = max(count * sums[group, 1] / sums[group, 0] ** 2, _BORNE)
                spread = math.sqrt(_OTHER_SPREAD + peakedness) - math.sqrt(_OTHER_SPREAD + _BORNE)
                bits_a_symbol = min(math.log2(0.5 + 0.5 * count / sums[group, 0]), 12.0)
                sums[group, 0] = 1 + margin * spread * math.sqrt(max(bits_a_symbol, 0.0))
        for n in range(size):
            if labels[draw, n]:
                loss[draw, n] = sums[labels[draw, n], 0]
    return loss
