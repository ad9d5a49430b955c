"""Files of named arrays: NumPy's, MATLAB's, Octave's and HDF5. Nothing is unpickled."""

import io
import math
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from fmgsc_link._common import Array, FmgscError, missing_extra
from fmgsc_link._files.content import MAX_FILE_BYTES, check_size

_SNIFFED = 4096  # Characters that tell a format.
# The numeric arrays of a file by name. Each is unpacked only when it is called for.
Arrays = dict[str, Callable[[], Any]]
_HDF5 = b"\x89HDF\r\n\x1a\n"
_MAT_HEADER, _MAT_COMPRESSED = 128, 15
_MAT_NUMBERS = re.compile(r"double|single|u?int\d+")
_MAT_MATRICES = ("logical", "sparse")


class Stack(np.ndarray[Any, Any]):
    """The entries of a cell or struct array, along a new first axis. Zeros pad a ragged one."""

    is_ragged = False


def stacked(entries: Sequence[Any]) -> Array:
    """A `Stack` of numeric arrays, without their axes of size 1."""
    if not entries or not all(_is_numeric(x) and x.size for x in entries):
        raise FmgscError("each of its cells must hold plain numbers")
    arrays = [np.atleast_1d(x.squeeze()) for x in entries]
    shapes = {x.shape for x in arrays}
    if len(shapes) > 1 and any(len(shape) > 1 for shape in shapes):
        raise FmgscError(f"its cells must have one shape, not {sorted(shapes)[:4]}")
    shape = len(arrays), *max(shapes)
    check_size(16 * math.prod(shape))
    stack = np.zeros(shape, np.result_type(*{x.dtype for x in arrays})).view(Stack)
    for row, values in zip(stack, arrays, strict=True):
        row[: len(values)] = values
    stack.is_ragged = len(shapes) > 1
    return stack


def _is_numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "iufc"


def binary_arrays(data: bytes, suffix: str, matrices: bool) -> Arrays:
    """By the file's content and ending. With `matrices`, also sparse and logical ones."""
    if is_hdf5(data):
        return hdf5_arrays(data, matrices)
    return matlab_arrays(data, matrices) if suffix == ".mat" else numpy_arrays(data)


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


def hdf5_arrays(data: bytes, matrices: bool) -> Arrays:
    """Also MATLAB's and Octave's, which reverse the axes and keep complex numbers as two fields."""
    try:
        import h5py
    except ImportError:
        raise missing_extra("files", "An HDF5 or MATLAB 7.3 file") from None
    arrays: Arrays = {}
    file = h5py.File(io.BytesIO(data))

    def is_plain(item: Any) -> bool:
        return isinstance(item, h5py.Dataset) and not (item.external or item.is_virtual)

    def child(group: Any, name: str) -> Any:
        """Never through a link, which could lead to another file."""
        return group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None

    def read(item: Any, is_reversed: bool = True) -> Array:
        if not is_plain(item):
            raise FmgscError("the array must hold plain numbers")
        check_size(max(item.size, math.prod(item.chunks or ())) * item.dtype.itemsize)
        values = np.asarray(item[()])
        if values.dtype.names == ("real", "imag"):
            values = values["real"] + 1j * values["imag"]
        elif values.dtype.names:
            values = _range(*values.item()[:3])
        return values.T if is_reversed else values

    def cells(items: Callable[[], list[Any]]) -> Array:
        entries = items()
        check_size(16 * sum(x.size for x in entries if is_plain(x)))
        return stacked([read(x) for x in entries])

    def sparse(rows: Any, starts: Any, height: int) -> Any:
        from scipy.sparse import csc_array

        rows, starts = (read(x).ravel().astype(np.int64) for x in (rows, starts))
        return csc_array(
            (np.ones(starts[-1]), rows[: starts[-1]], starts), (height, len(starts) - 1)
        )

    def note_octave(name: str, group: Any) -> None:
        kind, value = read(child(group, "type")).item().decode(), child(group, "value")
        if kind == "cell":
            names = sorted(key for key in value if key != "dims")
            arrays[name] = partial(cells, lambda: [child(child(value, x), "value") for x in names])
        elif "sparse" in kind and matrices:
            height = int(read(child(value, "nr")))
            arrays[name] = partial(sparse, child(value, "ridx"), child(value, "cidx"), height)
        elif _is_octave_numbers(kind, matrices) and is_plain(value):
            arrays[name] = partial(read, value)

    def note(path: str, item: Any) -> None:
        name = path.replace("/", ".")
        kind = bytes(np.bytes_(item.attrs.get("MATLAB_class", "double"))).decode()
        if "OCTAVE_NEW_FORMAT" in item.attrs:
            if not re.search(r"/value/_\d+(/|$)", path):
                note_octave(name.replace(".value.", "."), item)
        elif "MATLAB_sparse" in item.attrs and matrices:
            height = int(item.attrs["MATLAB_sparse"])
            arrays[name] = partial(sparse, child(item, "ir"), child(item, "jc"), height)
        elif path[0] == "#" or not is_plain(item) or is_inner(item):
            return
        elif h5py.check_ref_dtype(item.dtype) and kind in ("cell", "double"):
            arrays[name] = partial(cells, lambda: [file[x] for x in read(item, False).ravel()])
        elif (_MAT_NUMBERS.fullmatch(kind) or (matrices and kind == "logical")) and (
            item.dtype.kind in "iufc" + "b" * matrices or item.dtype.names == ("real", "imag")
        ):
            arrays[name] = partial(read, item, "MATLAB_class" in item.attrs)

    def is_inner(item: Any) -> bool:
        """Whether it is a piece of one of Octave's variables, or of a sparse matrix."""
        marks = {*item.parent.attrs, *item.parent.parent.attrs}
        return "OCTAVE_NEW_FORMAT" in marks or "MATLAB_sparse" in item.parent.attrs

    file.visititems(note)
    return arrays


def matlab_arrays(data: bytes, matrices: bool) -> Arrays:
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
                if kind in ("struct", "cell"):
                    whole = partial(load, part, name, shape)
                    arrays |= {
                        ".".join([name, *path]): partial(_field, whole, path)
                        for path in _paths(whole())
                    }
                elif _MAT_NUMBERS.fullmatch(kind) and not name.startswith("__"):
                    arrays[name] = partial(load, part, name, shape)
                elif kind in _MAT_MATRICES and matrices:  # Their shape does not tell their size.
                    arrays[name] = partial(load, part, name, shape[1:])
    return arrays


def _variables(data: bytes) -> Iterator[bytes]:
    at = _MAT_HEADER
    order = "<" if data[126:128] == b"IM" else ">"
    while at + 8 <= len(data):
        end = at + 8 + struct.unpack_from(f"{order}I", data, at + 4)[0]
        yield data[:_MAT_HEADER] + data[at:end]
        at = end


def _paths(value: Any) -> Iterator[tuple[str, ...]]:
    """The fields that lead to numbers. In a cell or struct array, those of its first entry."""
    if type(value) is not np.ndarray or not value.size:
        return
    if _is_numeric(value):
        yield ()
    elif value.dtype.names:
        for name in value.dtype.names:
            yield from ((name, *path) for path in _paths(value[name].flat[0]))
    elif value.dtype == object:
        yield from _paths(value.flat[0])


def _field(whole: Callable[[], Any], path: tuple[str, ...]) -> Any:
    def pick(value: Any, path: tuple[str, ...]) -> Any:
        if value.dtype.names:
            value, path = value[path[0]], path[1:]
        if value.dtype != object:
            return value
        entries = [pick(entry, path) for entry in value.ravel(order="F")]
        return stacked(entries) if entries[1:] else entries[0]

    return pick(whole(), path)


def is_octave(content: str | bytes) -> bool:
    """Whether a file starts as Octave's text format does."""
    start = content[:_SNIFFED]
    text = start.decode("latin-1").replace("\r", "") if isinstance(start, bytes) else start
    return bool(re.search(r"(?m)^[#%] name: \S+\n[#%] type: ", text))


def _is_octave_numbers(kind: str, matrices: bool) -> bool:
    plain = r"(float |u?int\d+ )?(complex )?(matrix|scalar)|(double_)?range"
    return bool(re.fullmatch(plain + "|bool matrix|sparse( bool)? matrix" * matrices, kind))


def _range(base: float, limit: float, step: float) -> Array:
    count = math.floor((limit - base) / step * (1 + 1e-12)) + 1 if step else int(limit)
    check_size(8 * count)
    return base + step * np.arange(count)[None]


def octave_arrays(text: str, matrices: bool) -> Arrays:
    """What Octave's `save` writes by default."""
    arrays: Arrays = {}
    cells: dict[str, list[Callable[[], Any]]] = {}
    owners: list[str] = []  # For each entry that a struct or a cell array still expects, its name.
    for entry in re.split(r"(?m)^[#%] name: ", text)[1:]:
        name, _, body = entry.partition("\n")
        name = (owners.pop() if owners else "") + name.strip()
        facts = dict(re.findall(r"(?m)^[#%] (\w+): (.*)", body))
        kind = facts.get("type", "").removeprefix("global ")
        if "struct" in kind or kind == "cell":
            count = int(facts.get("length") or int(facts["rows"]) * int(facts["columns"]))
            owners += [f"{name}."] * min(count, len(text))
        elif _is_octave_numbers(kind, matrices) and "<" in name:
            cells.setdefault(name.replace(".<cell-element>", ""), []).append(
                partial(_octave_array, facts, body)
            )
        elif _is_octave_numbers(kind, matrices):
            arrays[name] = partial(_octave_array, facts, body)

    def unpack(readers: list[Callable[[], Any]]) -> Any:
        entries = list[Any]()
        for read in readers:
            entries.append(read())
            check_size(8 * len(readers) * entries[-1].size)
        return stacked(entries) if entries[1:] else entries[0]

    return arrays | {name: partial(unpack, readers) for name, readers in cells.items()}


def _octave_array(facts: dict[str, str], body: str) -> Any:
    cells = re.sub(r"(?m)^[#%].*|[(),]", " ", body).split()
    rank = int(facts.get("ndims", 0))
    values = np.array(cells[rank:], float)
    shape = int(facts.get("rows", 1)), int(facts.get("columns", 1))
    if facts["type"].endswith("range"):
        return _range(*values[:3])
    if "sparse" in facts["type"]:
        from scipy.sparse import coo_array

        rows, columns, ones = values.reshape(-1, 3).T
        return coo_array((ones, (rows.astype(int) - 1, columns.astype(int) - 1)), shape)
    values = values.view(complex) if "complex" in facts["type"] else values
    if rank:
        return values.reshape([int(size) for size in cells[:rank]], order="F")
    return values.reshape(shape)
