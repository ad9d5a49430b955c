"""The user's own channels: from a file's matrix to `[draws, taps]`, guessing nothing."""

from pathlib import Path

import numpy as np

from fmgsc_link._channels.files.arrays import Layout, read_array
from fmgsc_link._channels.files.table import read_table
from fmgsc_link._common import Array, FmgscError
from fmgsc_link._link.response import impulse_response


def read_channel(path: Path, layout: Layout, subcarriers: int, cyclic_prefix: int) -> Array:
    """The impulse responses in a file. Where its layout is ambiguous, the error names the key."""
    suffix = path.suffix.lower()
    if suffix in (".npy", ".npz", ".mat"):
        if layout.decimal is not None:
            raise FmgscError(f"{path}: channel.decimal has no effect on a {suffix} file")
        values = read_array(path, layout.variable)
    elif suffix in (".csv", ".tsv", ".txt", ".dat"):
        if layout.variable is not None:
            raise FmgscError(f"{path}: channel.variable has no effect on a text file")
        values, layout = read_table(path, layout)
    else:
        raise FmgscError(f"{path}: the name must end in .csv, .tsv, .txt, .dat, .npy, .npz or .mat")
    try:
        responses = _as_draws(_as_complex(values, layout.columns), layout.draws, subcarriers)
        if not responses.any():
            raise FmgscError("every value is zero")
        if np.abs(responses).max() > 1e100:
            raise FmgscError("a value is above 1e100")
        taps = _as_taps(responses, layout.domain, subcarriers, cyclic_prefix)
        return _normalized(taps, layout.normalize)
    except FmgscError as error:
        raise FmgscError(f"{path}: {error}") from None


def _as_complex(values: Array, columns: str | None) -> Array:
    could_pair = not np.iscomplexobj(values) and values.shape[1] % 2 == 0
    if columns == "re-im":
        if not could_pair:
            raise FmgscError('channel.columns = "re-im" needs an even number of real columns')
        return np.asarray(values[:, 0::2] + 1j * values[:, 1::2], complex)
    if columns is None and could_pair and (len(values) > 1 or values.size == 2):
        raise FmgscError(
            f"its {values.shape[1]} real columns may be real and imaginary parts in turn; set "
            'channel.columns to "re-im" or "values" (or channel.decimal to "comma", if the commas '
            "are decimal marks)"
        )
    return values.astype(complex)


def _as_draws(values: Array, draws: str | None, subcarriers: int) -> Array:
    rows, columns = values.shape
    if draws is None:
        if min(rows, columns) == 1:
            return values.reshape(1, -1)
        if (rows > subcarriers) == (columns > subcarriers):
            raise FmgscError(
                f"it holds {rows} × {columns} values, and either side may count the draws; set "
                'channel.draws to "rows" or "columns"'
            )
        draws = "rows" if rows > columns else "columns"
    return np.ascontiguousarray(values if draws == "rows" else values.T)


def _as_taps(responses: Array, domain: str | None, subcarriers: int, cyclic_prefix: int) -> Array:
    length = responses.shape[1]
    if domain is None and length >= subcarriers:
        raise FmgscError(
            f"a draw has {length} values for {subcarriers} subcarriers, so it may be a frequency "
            'response; set channel.domain to "time", "frequency" or "frequency-centered"'
        )
    if domain in (None, "time"):
        return responses
    if length != subcarriers:
        raise FmgscError(
            f"a frequency response needs {subcarriers} values, one a subcarrier, not {length}"
        )
    if domain == "frequency-centered":
        responses = np.fft.ifftshift(responses, axes=1)
    return impulse_response(responses, cyclic_prefix)


def _normalized(taps: Array, normalize: str) -> Array:
    power = (np.abs(taps) ** 2).sum(axis=1, keepdims=True)
    if normalize == "none":
        if not 1e-24 < power.mean() <= power.max() < 1e12:
            raise FmgscError('its gains are too far from 1 to use; set channel.normalize = "mean"')
        return taps
    if normalize == "each" and not power.all():
        raise FmgscError(f"draw {power.argmin() + 1} is all zero, so it cannot be normalised")
    return np.asarray(taps / np.sqrt(power if normalize == "each" else power.mean()))
