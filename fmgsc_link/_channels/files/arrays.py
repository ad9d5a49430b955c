"""Files of named arrays: NumPy's, MATLAB's, Octave's and HDF5. Nothing is unpickled."""

import io
import math
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial, reduce
from typing import Any

import numpy as np

from fmgsc_link._channels.files.content import MAX_FILE_BYTES, check_size
from fmgsc_link._common import Array, missing_extra

# The numeric arrays of a file by name. Each is unpacked only when it is called for.
Arrays = dict[str, Callable[[], Any]]
_HDF5 = b"\x89HDF\r\n\x1a\n"
_MAT_HEADER, _MAT_COMPRESSED = 128, 15
_MAT_NUMBERS = re.compile(r"double|single|u?int\d+")


def numpy_arrays(data: bytes) -> Arrays:
    """A `.npy` file's one array has the name ""."""
    if not data.startswith(b"PK"):
        return {"": partial(_read_npy, io.BytesIO(data))}
    archive = zipfile.ZipFile(io.BytesIO(data))

    def member(item: zipfile.ZipInfo) -> Array:
        check_size(item.file_size)
        return _read_npy(io.BytesIO(archive.read(item)))

    return {
        item.filename.removesuffix(".npy"): partial(member, item) for item in archive.infolist()
    }


def _read_npy(stream: io.BytesIO) -> Array:
    return np.asarray(np.lib.format.read_array(stream, allow_pickle=False))


def is_hdf5(data: bytes) -> bool:
    return _HDF5 in (data[:8], data[512:520])


def hdf5_arrays(data: bytes) -> Arrays:
    """Also MATLAB 7.3, which reverses the axes and keeps complex numbers as two fields."""
    try:
        import h5py
    except ImportError:
        raise missing_extra("files", "An HDF5 or MATLAB 7.3 file") from None
    arrays: Arrays = {}

    def read(item: Any) -> Array:
        check_size(max(item.size, math.prod(item.chunks or ())) * item.dtype.itemsize)
        values = np.asarray(item[()])
        if values.dtype.names:
            values = values["real"] + 1j * values["imag"]
        return values.T if "MATLAB_class" in item.attrs else values

    def note(name: str, item: Any) -> None:
        if (
            isinstance(item, h5py.Dataset)
            and name[0] != "#"
            and not (item.external or item.is_virtual)
        ):
            kind = bytes(np.bytes_(item.attrs.get("MATLAB_class", "double"))).decode()
            if _MAT_NUMBERS.fullmatch(kind) and (
                item.dtype.kind in "iufc" or item.dtype.names == ("real", "imag")
            ):
                arrays[name.replace("/", ".")] = partial(read, item)

    h5py.File(io.BytesIO(data)).visititems(note)
    return arrays


def matlab_arrays(data: bytes) -> Arrays:
    """Each variable is read on its own, because SciPy trips on strings and tables."""
    import scipy.io  # Slow to import, and rarely needed.

    def load(part: bytes, name: str, shape: tuple[int, ...]) -> Any:
        check_size(16 * math.prod(shape))
        if part[_MAT_HEADER : _MAT_HEADER + 4].strip(b"\0") == bytes([_MAT_COMPRESSED]):
            check_size(
                len(zlib.decompressobj().decompress(part[_MAT_HEADER + 8 :], MAX_FILE_BYTES + 1))
            )
        return scipy.io.loadmat(io.BytesIO(part), variable_names=[name])[name]

    arrays: Arrays = {}
    for part in (
        _variables(data) if scipy.io.matlab.matfile_version(io.BytesIO(data))[0] else [data]
    ):
        with suppress(TypeError):
            for name, shape, kind in scipy.io.whosmat(io.BytesIO(part)):
                if kind == "struct":
                    whole = partial(load, part, name, shape)
                    arrays |= {
                        ".".join([name, *path]): partial(_field, whole, path)
                        for path in _paths(whole())
                    }
                elif _MAT_NUMBERS.fullmatch(kind) and not name.startswith("__"):
                    arrays[name] = partial(load, part, name, shape)
    return arrays


def _variables(data: bytes) -> Iterator[bytes]:
    at = _MAT_HEADER
    order = "<" if data[126:128] == b"IM" else ">"
    while at + 8 <= len(data):
        end = at + 8 + struct.unpack_from(f"{order}I", data, at + 4)[0]
        yield data[:_MAT_HEADER] + data[at:end]
        at = end


def _paths(value: Any) -> Iterator[tuple[str, ...]]:
    if type(value) is np.ndarray and value.dtype.kind in "iufc":
        yield ()
    elif type(value) is np.ndarray and value.dtype.names and value.size == 1:
        for name in value.dtype.names:
            yield from ((name, *path) for path in _paths(value[name].flat[0]))


def _field(whole: Callable[[], Any], path: tuple[str, ...]) -> Any:
    return reduce(lambda value, name: value[name].flat[0], path, whole())


def is_octave(text: str) -> bool:
    return bool(re.search(r"(?m)^[#%] name: \S+\n[#%] type: ", text[:4096]))


def octave_arrays(text: str) -> Arrays:
    """What Octave's `save` writes by default."""
    arrays: Arrays = {}
    owners: list[str] = []  # For each entry that a struct or a cell array still expects, its name.
    for entry in re.split(r"(?m)^[#%] name: ", text)[1:]:
        name, _, body = entry.partition("\n")
        name = (owners.pop() if owners else "") + name.strip()
        facts = dict(re.findall(r"(?m)^[#%] (\w+): (.*)", body))
        kind = facts.get("type", "").removeprefix("global ")
        if "struct" in kind or kind == "cell":
            count = int(facts.get("length") or int(facts["rows"]) * int(facts["columns"]))
            owners += [f"{name}."] * min(count, len(text))
        elif (
            re.fullmatch(r"(float |u?int\d+ )?(complex )?(matrix|scalar)", kind) and "<" not in name
        ):
            arrays[name] = partial(_octave_array, facts, body)
    return arrays


def _octave_array(facts: dict[str, str], body: str) -> Array:
    cells = re.sub(r"(?m)^[#%].*|[(),]", " ", body).split()
    rank = int(facts.get("ndims", 0))
    values = np.array(cells[rank:], float)
    values = values.view(complex) if "complex" in facts["type"] else values
    if rank:
        return values.reshape([int(size) for size in cells[:rank]], order="F")
    return values.reshape(int(facts.get("rows", 1)), int(facts.get("columns", 1)))
