"""What a channel file holds, and the readers of the binary formats."""

import io
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._text import read_bytes

MAX_FILE_BYTES = 128 << 20


class Layout(NamedTuple):
    """The scenario's `channel` keys about the file; None leaves the matter to detection."""

    domain: str | None = None
    draws: str | None = None
    columns: str | None = None
    decimal: str | None = None
    variable: str | None = None
    normalize: str = "none"


def read_array(path: Path, variable: str | None) -> Array:
    """The numbers of a `.npy`, `.npz` or `.mat` file as a matrix. Nothing is unpickled."""
    data = io.BytesIO(read_bytes(path, MAX_FILE_BYTES))
    if not data.getvalue():
        raise FmgscError(f"{path}: the file is empty")
    try:
        values = (
            _read_mat(data, variable)
            if path.suffix.lower() == ".mat"
            else _read_numpy(data, variable)
        )
    except FmgscError as error:
        raise FmgscError(f"{path}: {error}") from None
    except NotImplementedError:
        raise FmgscError(f"{path}: a MATLAB 7.3 file; save it with the option '-v7'") from None
    except Exception as error:  # A damaged file can fail in the parsers in any way.
        raise FmgscError(
            f"{path}: not a {path.suffix} file of plain numbers ({error!s:.80})"
        ) from None
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "iufc":
        raise FmgscError(f"{path}: the array must hold plain numbers")
    values = np.atleast_2d(values.squeeze() if values.ndim > 2 else values)
    if values.ndim > 2 or not values.size:
        raise FmgscError(
            f"{path}: needs a vector or a matrix, not an array of shape {values.shape}"
        )
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0] + 1
        raise FmgscError(f"{path}: row {row}, column {column}: NaN or infinity")
    return values


def _choose(names: list[str], variable: str | None) -> str:
    if variable is None and len(names) == 1:
        return names[0]
    if variable not in names:
        raise FmgscError(f"set channel.variable to one of the arrays that it holds: {names}")
    return str(variable)


def _check_size(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise FmgscError(
            f"unpacked, the array is larger than the limit of {MAX_FILE_BYTES >> 20} MiB"
        )


def _read_numpy(data: io.BytesIO, variable: str | None) -> object:
    if not data.getvalue().startswith(b"PK"):
        if variable is not None:
            raise FmgscError("it holds one array without a name, so channel.variable has no effect")
        return np.lib.format.read_array(data, allow_pickle=False)
    with zipfile.ZipFile(data) as archive:
        members = {item.filename.removesuffix(".npy"): item for item in archive.infolist()}
        member = members[_choose(list(members), variable)]
        _check_size(member.file_size)
        return np.lib.format.read_array(archive.open(member), allow_pickle=False)


def _read_mat(data: io.BytesIO, variable: str | None) -> object:
    import scipy.io  # Slow to import, and rarely needed.

    shapes = {name: shape for name, shape, _ in scipy.io.whosmat(data)}
    name = _choose(list(shapes), variable)
    _check_size(16 * int(np.prod(shapes[name], dtype=float)))
    return scipy.io.loadmat(data, variable_names=[name])[name]
