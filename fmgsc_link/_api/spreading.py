"""`spread` and `despread`, for layers that are functions on arrays."""

import numpy as np
import numpy.typing as npt

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.buffers import plain
from fmgsc_link._link.frame import Frame
from fmgsc_link._waveforms.modem.steps import transformed


def spread(symbols: npt.ArrayLike, labels: Frame | npt.ArrayLike) -> Array:
    """The unitary DFT of each group: from its symbols to its subcarriers.

    The link's `grid` is this times the square root of `frame.power`.

    Args:
        symbols: `[draws, blocks, N]`. A group's symbols stand at the places of its subcarriers.
        labels: A frame, or `[draws, N]`: each subcarrier's group. Those with 0 give 0.

    >>> spread([[[1, 5, 1]]], [[1, 2, 1]]).real.round(3)
    array([[[1.414, 5.   , 0.   ]]], dtype=float32)
    """
    return _checked_transform(symbols, labels, inverse=False)


def despread(grid: npt.ArrayLike, labels: Frame | npt.ArrayLike) -> Array:
    """The inverse of `spread`."""
    return _checked_transform(grid, labels, inverse=True)


def _checked_transform(
    values: npt.ArrayLike, labels: Frame | npt.ArrayLike, inverse: bool
) -> Array:
    array = plain(values, np.complex64)
    groups = np.asarray(labels.labels if isinstance(labels, Frame) else labels)
    if array.ndim != 3 or not array.size or groups.shape != array.shape[::2]:
        raise FmgscError(
            "spreading takes values [draws, blocks, N] and labels [draws, N], not "
            f"{list(array.shape)} and {list(groups.shape)}"
        )
    if groups.dtype.kind not in "iu" or not 0 <= groups.min() <= groups.max() <= groups.shape[1]:
        raise FmgscError(f"labels must be whole numbers from 0 to {groups.shape[1]}")
    return transformed(array, plain(groups, np.int32), inverse)
