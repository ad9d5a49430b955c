"""The paper's SINR and rate formulas, and water-filling."""

import numpy as np
import numpy.typing as npt

from fmgsc_link._common import Array


def mmse_sinr(snr: npt.ArrayLike) -> Array:
    """The SINR of one group after MMSE equalisation: γ = 1 / mean(1 / (1 + SNR_n)) − 1.

    `snr` holds the linear SNRs p |h_n|² / σ² of the group's subcarriers on its last axis.

    >>> float(mmse_sinr([1.0, 3.0]).round(4))
    1.6667
    """
    values = np.asarray(snr, float)
    error = 1 / (1 + values)
    return np.asarray((values * error).sum(axis=-1) / error.sum(axis=-1))


def gap_rate(sinr: npt.ArrayLike, gap_db: float = 4.54) -> Array:
    """log2(1 + γ/Γ): the paper's prediction, in bits a symbol, for a linear SINR.

    >>> float(gap_rate(15.0, gap_db=0))
    4.0
    """
    return np.asarray(np.log2(1 + np.asarray(sinr, float) / 10 ** (gap_db / 10)))


def water_filling(snr: npt.ArrayLike, gap_db: float = 4.54) -> Array:
    """The powers p_n = max(level − Γ/SNR_n, 0), of mean 1, that maximise the gap rate of OFDM.

    `snr` holds the linear SNRs at equal power on its last axis.

    >>> water_filling([1.0, 0.5, 0.1], gap_db=0)
    array([2., 1., 0.])
    """
    values = np.asarray(snr, float)
    size = values.shape[-1]
    floors = 10 ** (gap_db / 10) / np.maximum(values, 1e-100)
    floors -= floors.min(axis=-1, keepdims=True)
    levels = (size + np.sort(floors).cumsum(axis=-1)) / np.arange(1, size + 1)
    return np.asarray(np.maximum(levels.min(axis=-1, keepdims=True) - floors, 0))
