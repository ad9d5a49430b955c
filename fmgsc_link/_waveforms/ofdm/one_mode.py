"""OFDM with one order and one code rate on all subcarriers, chosen by an effective SINR.

A codeword then meets many SINRs. Its effective SINR is f⁻¹(mean f(SINR)), for a measure f of the
channel from a coded bit to its LLR; see Caire, Taricco and Biglieri, "Bit-interleaved coded
modulation", 1998.

- A long code works when the mutual information of its bits suffices, so that is f.
- A convolutional code fails by short events, whose union bound is a polynomial in the
  Bhattacharyya parameter B = E √(p(y | wrong bit) / p(y | right bit)). So f is 1 − B, which
  weak subcarriers pull down much more.
"""

from functools import cache

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._link.allocation import Allocation
from fmgsc_link._link.code import has_large_events
from fmgsc_link._link.qam import axis_bits, axis_losses, spacings
from fmgsc_link.parts import Modes, Setup
from fmgsc_link.parts._modes import ROUNDING

# Half the distance between neighbouring levels, in standard deviations of the noise.
_DISTANCES = np.geomspace(1e-4, 12, 100)
_NODES = 16  # Of the Gauss-Hermite rule over the noise.


@cache
def _axis_losses(bits: int) -> Array:
    """`[2, distances]`: the equivocation and B, added over the bits of a Gray-labelled axis."""
    return axis_losses(bits, _DISTANCES, _NODES, reach=1 << bits)


def bit_loss(snr: Array, order: int, is_long_code: bool) -> Array:
    """1 − f of a bit of this QAM order, at each linear SNR."""
    losses = sum(_axis_losses(bits)[0 if is_long_code else 1] for bits in axis_bits(order) if bits)
    distances = spacings()[order] * np.sqrt(2 * np.maximum(snr, 1e-30))
    logs = np.log(np.maximum(losses / order, 1e-300))
    return np.asarray(np.exp(np.interp(np.log(distances), np.log(_DISTANCES), logs)))


def load_one_mode(snr: Array, modes: Modes, setup: Setup) -> Allocation:
    """The highest mode whose threshold the effective SINR reaches."""
    need, bits, code_rate = modes.staircase
    if modes.measured and setup.code.fills_streams:
        need = modes.needs_at(setup.code, snr.shape[1] * setup.blocks)
    power = min(setup.most_power, 1)
    is_long_code = has_large_events(setup.code)
    holds = np.ones((len(snr), len(need)), bool)
    for order in set(bits[1:].tolist()):
        found = bit_loss(snr * power * ROUNDING, order, is_long_code).mean(axis=1, keepdims=True)
        needs = need[bits == order]
        holds[:, bits == order] = (found <= bit_loss(needs, order, is_long_code)) & (needs < np.inf)
    step = (holds * np.arange(len(need))).max(axis=1, keepdims=True)
    labels = np.ones(snr.shape, np.int32).cumsum(axis=1)
    return Allocation.from_labels(labels, bits[step], code_rate[step], power=power, one_stream=True)
