"""GFDM in the frequency domain, where it falls apart into M systems of Q equations.

Subcarrier q spreads its M subsymbols by a DFT. Output m of that lands on bin q M + m, and through
the pulse's roll-off also on bin m of the nearer neighbour. The pulse is centred between the
subcarrier's bins, which keeps the systems regular for even M too. See Michailow et al.,
"Generalized frequency division multiplexing for 5th generation cellular networks", 2014.
"""

import math
from functools import lru_cache

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._waveforms.pulse.rrc import raised_cosine

_MOST_ENTRIES = 1 << 20


@lru_cache(maxsize=16)
def pulse_matrices(count: int, subsymbols: int, rolloff: float) -> Array:
    """`[M, Q, Q]`: what each subcarrier, a column, puts on each band, at a mean energy of 1."""
    offsets = (np.arange(subsymbols) - (subsymbols - 1) / 2) / subsymbols
    own = raised_cosine(offsets, rolloff)
    eye = np.eye(count)
    matrices = np.array(
        [
            a * eye + (1 - a) * np.roll(eye, 1 if f < 0 else -1, axis=0)
            for a, f in zip(own, offsets, strict=True)
        ]
    )
    return np.asarray(matrices / math.sqrt((matrices**2).sum() / count / subsymbols))


def by_system(values: Array, subsymbols: int) -> Array:
    """From `[..., Q M]` to `[..., M, Q]`."""
    return np.swapaxes(values.reshape(*values.shape[:-1], -1, subsymbols), -1, -2)


def sending(power: Array, subsymbols: int, rolloff: float) -> Array:
    """`[..., M, Q, Q]`: the pulse's matrices with each subcarrier at its power."""
    amplitudes = np.sqrt(by_system(power, subsymbols))
    return np.asarray(
        pulse_matrices(amplitudes.shape[-1], subsymbols, rolloff) * amplitudes[..., None, :]
    )


def error_covariance(sent: Array, snr: Array) -> tuple[Array, Array]:
    """The MMSE error's covariance `[..., M, Q, Q]`, and each subcarrier's SINR `[..., Q]`."""
    gram = np.swapaxes(sent, -1, -2) @ (by_system(snr, sent.shape[-3])[..., None] * sent)
    covariance = np.linalg.inv(np.eye(sent.shape[-1]) + gram)
    bias = np.einsum("...mqp,...mpq->...q", covariance, gram)
    return covariance, np.maximum(bias, 0) / np.einsum("...mqq->...q", covariance)


def few_at_a_time(rows: int, size: int, subsymbols: int) -> list[slice]:
    """Slices of the rows, each of whose matrices `[M, Q, Q]` fit into memory together."""
    step = max(_MOST_ENTRIES * subsymbols // size**2, 1)
    return [slice(first, first + step) for first in range(0, rows, step)]


def mmse_sinr(snr: Array, power: Array, subsymbols: int, rolloff: float) -> Array:
    """`[draws, N]`: the SINR of the symbols at each place."""
    sinr = []
    for some in few_at_a_time(len(snr), snr.shape[1], subsymbols):
        sinr.append(error_covariance(sending(power[some], subsymbols, rolloff), snr[some])[1])
    return np.concatenate(sinr).repeat(subsymbols, axis=1)
