"""What a layer's arguments must be. Kernels check no bounds, so nothing else may reach them."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._link.frame import check_frame
from fmgsc_link._link.framing import CODEWORD_FIELDS, LAYOUT_FIELDS

Sizes = dict[str, int]
Shape = tuple[int | None, ...]

_PER_DRAW = ("noise_variance", "gain", "distortion")  # One value for each draw, or one for all.
_POWERS = ("noise_variance", "distortion", "variance", "interference", "estimate_variance")
_FRAME_AXES = {
    "labels": "draws N",
    "power": "draws N",
    "bits_per_symbol": "draws N",
    "layout": f"draws {LAYOUT_FIELDS} N",
    "codewords": f"codewords {CODEWORD_FIELDS}",
    "extent": "blocks coded_bits 0",
}


def check_shapes(axes: Mapping[str, str], arguments: Mapping[str, Any], sizes: Sizes) -> Sizes:
    """Add the size of each named axis to `sizes`. Those that tracing leaves open are skipped."""
    if "frame" in arguments:
        shapes = [tuple(value.shape) for value in arguments["frame"]]
        sizes |= _frame_sizes(tuple(shapes), tuple(sizes.items()))
    for name, names in axes.items():
        if name in arguments and getattr(arguments[name].shape, "rank", 0) is not None:
            _bind(name, names, tuple(arguments[name].shape), sizes)
    for name in _PER_DRAW:
        shape = tuple(arguments[name].shape) if name in arguments else ()
        if name != "noise_variance" and len(shape) == 2 and "N" in sizes:  # Or each subcarrier's.
            shape = shape[:1] if shape[1] in (sizes["N"], sizes.get("subcarriers")) else shape
        count = 1 if None in shape else math.prod(shape)
        if count not in (1, sizes.get("draws", count)) or shape[1:] not in ((), (1,)):
            raise FmgscError(f"{name} must be one value, or one for each draw, not {list(shape)}")
    return sizes


@lru_cache(maxsize=64)  # Every stage of a link asks about the same frame.
def _frame_sizes(shapes: tuple[Shape, ...], known: tuple[tuple[str, int], ...]) -> Sizes:
    sizes = dict(known)
    for (field, names), shape in zip(_FRAME_AXES.items(), shapes, strict=True):
        _bind(f"frame.{field}", names, shape, sizes)
    return sizes


def _present(axes: str, shape: Shape) -> list[str]:
    names = axes.split()  # One that ends in "?" may be missing.
    return [name.rstrip("?") for name in names if name[-1] != "?" or len(shape) >= len(names)]


def axes_in(axes: Mapping[str, str], arguments: Mapping[str, Any]) -> dict[str, int | None]:
    """The axes that symbolic arguments have, each with its size if any of them knows that."""
    shapes = [
        (names, arguments[x].shape) for x, names in axes.items() if arguments.get(x) is not None
    ]
    if arguments.get("frame") is not None:
        shapes += zip(_FRAME_AXES.values(), (x.shape for x in arguments["frame"]), strict=True)
    sizes: dict[str, int | None] = {}
    for names, shape in shapes:
        for name, size in zip(_present(names, shape), shape, strict=False):
            sizes[name] = size if sizes.get(name) is None else sizes[name]
    return sizes


def _bind(argument: str, axes: str, shape: Shape, sizes: Sizes) -> None:
    names = _present(axes, shape)
    fits = len(names) == len(shape)
    for name, size in zip(names, shape, strict=True) if fits else ():
        if size is None:
            continue
        if name.isdecimal():
            fits = fits and size == int(name)
        elif not size and name != "codewords":
            raise FmgscError(f"{argument} has no {name}: its shape is {list(shape)}")
        else:
            fits = fits and sizes.setdefault(name, size) == size
    if not fits:
        known = [f"{name}={sizes[name]}" if name in sizes else name for name in names]
        raise FmgscError(f"{argument} must be [{', '.join(known)}], not {list(shape)}")


def check_values(name: str, value: Any) -> None:
    """Refuse what would give a wrong result in silence. Whole signals are too long to search."""
    if name == "frame":
        check_shapes({}, {"frame": value}, {})
        check_frame(value)
    elif name in ("taps", "response", "interference", *_PER_DRAW) and not np.isfinite(value).all():
        raise FmgscError(f"{name} must be finite; it holds NaN or infinity")
    elif name in _POWERS and not (value >= 0).all():
        raise FmgscError(f"{name} is a power, so it cannot be negative or NaN")


def check_cast(name: str, values: Array, dtype: str) -> None:
    """Refuse a conversion that would lose more than precision."""
    kind = values.dtype.kind
    wanted = np.dtype(dtype).kind
    if kind not in "biufc" or (kind == "c" and wanted != "c"):
        raise FmgscError(f"{name} must be {dtype}, not {values.dtype}")
    if wanted in "iu" and (kind == "f" or dtype == "uint8") and values.size:
        limits = np.iinfo(dtype)
        if not limits.min <= values.min() <= values.max() <= limits.max or (values % 1).any():
            raise FmgscError(f"{name} must be {dtype}, but not all values are such whole numbers")
