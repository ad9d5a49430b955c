"""Chooses among a file's arrays, and finds the delays that belong to the gains of paths."""

import itertools
import math
import re

import numpy as np

from fmgsc_link._channels.files.arranging import PROFILES, arrange
from fmgsc_link._common import Array, FmgscError
from fmgsc_link._files.arrays import Arrays, Stack
from fmgsc_link._files.content import HERTZ, SECONDS, Content, Layout
from fmgsc_link._files.formats import named_array, plain_numbers
from fmgsc_link._files.names import kind_of, unit_of

_SIONNA_AXES = ("draws", "draws", "antennas", "draws", "transmit", "paths", "draws")
_LONGEST_DELAY_S = 1e-3
_MISSING = -1.0  # Sionna's delay for a path that does not exist. Others write NaN.
_SURELY_HERTZ = 1e6  # No sweep in a larger unit reaches this number.


def from_arrays(arrays: Arrays, layout: Layout) -> Content:
    """The array that `variable` names, or the only one, or `a` beside `tau`."""
    name = "" if list(arrays) == [""] else layout.take("variable")
    if name is None:
        traced = [x for x in arrays if _sibling(x, "a") == x and _sibling(x, "tau") in arrays]
        others = [x for x in arrays if x not in map(layout.keys.get, ("delays", "frequencies"))]
        name = next(iter(traced or others)) if len(traced or others) == 1 else None
    elif name not in arrays:  # Octave's HDF5 has each variable's numbers under this name.
        name = name.replace(".value", "")
    values = _numbers(arrays, name, "variable")
    name = str(name)
    delays = layout.take("delays") if name else None
    if delays is None and name == _sibling(name, "a") and _sibling(name, "tau") in arrays:
        delays = _sibling(name, "tau")
    if isinstance(values, Stack):
        if values.is_ragged and delays is None and layout.keys.get("domain", "time") != "time":
            raise FmgscError(
                "its cells differ in length, so they cannot be on the same subcarriers"
            )
        if values.ndim == 2 and not layout.keys.get("axes"):
            layout.suggest(draws="rows")
    values = np.asarray(values)
    if delays is not None:
        return _paths(values, np.asarray(_numbers(arrays, delays, "delays")), layout)
    if not np.isfinite(values).all() and not _is_profile_with_delays(values, layout):
        raise _not_finite(values)
    if name and (swept := layout.take("frequencies")):
        return _sweep(values, swept, _numbers(arrays, swept, "frequencies"), layout)
    for other in arrays:
        if other != name and re.search(r"(?i)delay(?!.*spread)|tau", other.rpartition(".")[2]):
            layout.notes.append(
                f"{name} is taken as taps one sample apart. If {other} holds its delays, set "
                f'channel.delays = "{other}"'
            )
    if (
        re.search(r"(?i:(?<![a-z])(db|pdp|power|phase|angle)(?![a-z]))|[a-z](dB|DB|Power)", name)
        and not layout.keys.get("columns")
        and np.isrealobj(values)
    ):
        layout.notes.append(
            f"{name} is taken as amplitudes; if it holds powers or decibels, set channel.columns"
        )
    return Content(values, spare=_spare(arrays, name))


def _is_profile_with_delays(values: Array, layout: Layout) -> bool:
    return layout.keys.get("columns") in PROFILES and values.shape[1:] == (2,)


def _spare(arrays: Arrays, chosen: str) -> tuple[str, Array] | None:
    for name in arrays:
        if (
            name != chosen
            and kind_of(name.rpartition(".")[2].replace("ies", "y").removesuffix("s"))
            == "frequency"
        ):
            values = arrays[name]()
            if isinstance(values, np.ndarray) and values.dtype.kind in "iuf" and values.size > 1:
                return name, values
    return None


def _sweep(values: Array, name: str, frequencies: Array, layout: Layout) -> Content:
    if np.iscomplexobj(frequencies) or not np.isfinite(frequencies).all():
        raise FmgscError(f"{name} must hold finite, real frequencies")
    unit = layout.take("unit") or unit_of(name, HERTZ)
    if unit not in HERTZ and (unit or np.abs(frequencies).max() < _SURELY_HERTZ):
        raise FmgscError(f"{name} needs a unit; {layout.choices('unit', HERTZ)}")
    _suggest_draws(values, frequencies.size, layout)
    if "subcarriers" in layout.keys.get("axes", ()):
        layout.suggest(domain="frequency")
    content = arrange(Content(values), layout, math.inf)
    if content.values.shape[-1] != frequencies.size:
        raise FmgscError(f"{frequencies.size} frequencies do not fit values {list(values.shape)}")
    content.frequencies = frequencies.ravel() * HERTZ[unit or "hz"]
    return content


def _suggest_draws(values: Array, length: int, layout: Layout) -> None:
    """Of a matrix, the side that does not have this length counts the draws."""
    shape = np.squeeze(values).shape
    if len(set(shape)) == len(shape) == 2 and length in shape:
        layout.suggest(draws="rows" if shape[1] == length else "columns")


def _sibling(name: str, last: str) -> str:
    return name[: name.rfind(".") + 1] + last


def _numbers(arrays: Arrays, name: str | None, key: str) -> Array:
    return plain_numbers(named_array(arrays, name, f"channel.{key}"))


def _not_finite(values: Array) -> FmgscError:
    place = np.argwhere(~np.isfinite(np.atleast_2d(values)))[0] + 1
    where = f"row {place[0]}, column {place[1]}" if len(place) == 2 else f"place {place.tolist()}"
    return FmgscError(f"{where}: NaN or infinity")


def _paths(gains: Array, delays: Array, layout: Layout) -> Content:
    """Sionna's axes are [batch, receivers, their antennas, transmitters, theirs, paths, times]."""
    unit = layout.take("unit")
    if np.iscomplexobj(delays) or unit not in (None, *SECONDS):
        raise FmgscError(f"delays are real times; {layout.choices('unit', SECONDS)}")
    delays = np.where(np.isnan(delays), _MISSING, delays)
    if unit is None and delays.max() > _LONGEST_DELAY_S:
        raise FmgscError(
            f"a delay of {delays.max():g} cannot be in seconds; {layout.choices('unit', SECONDS)}"
        )
    is_open = np.isrealobj(gains) and not layout.keys.keys() & {"axes", "columns", "draws"}
    if is_open and gains.ndim in (7, 8) and len(gains) == 2:  # As Sionna RT gives them by default.
        gains = gains[0] + 1j * gains[1]
    elif is_open and gains.size == 2 * delays.size:
        raise FmgscError(
            "its gains may be two draws, or real and imaginary parts; set channel.draws, or name "
            'the axis "parts" in channel.axes'
        )
    if gains.ndim in (6, 7) and np.iscomplexobj(gains):
        layout.suggest(axes=_SIONNA_AXES[-gains.ndim :])
        if delays.ndim == gains.ndim - 3:  # All antennas share them.
            delays = delays[..., :, None, :, None, :]
        delays = delays[..., None] if delays.ndim == gains.ndim - 1 else delays
    else:
        _suggest_draws(gains, delays.size, layout)
    layout.suggest(columns="values")
    is_unknown = np.isnan(gains) | np.isneginf(gains.real)
    arranged = arrange(Content(np.where(is_unknown, 0, gains)), layout, math.inf)
    if delays.size == arranged.values.shape[-1]:
        delays = delays.ravel()
    else:
        delays = _arranged_like(_on_axes(delays, gains.shape, layout), layout)
    is_missing = (delays < 0) if not arranged.is_profile else (delays == _MISSING)
    if is_unknown.any():
        is_unknown = _arranged_like(is_unknown, layout) != 0
        if not arranged.is_profile and (is_unknown & ~is_missing).any():
            raise _not_finite(gains)
        is_missing = is_missing | is_unknown
    if not (np.isfinite(arranged.values).all() and np.isfinite(delays).all()):
        raise FmgscError("a gain or a delay is infinite")
    if arranged.is_profile:
        there = ~np.broadcast_to(is_missing, arranged.values.shape).any(axis=(0, 1))
        arranged.values, delays = arranged.values[..., there], delays[..., there]
    else:
        arranged.values = arranged.values * ~is_missing
    arranged.delays = delays * SECONDS[unit or "s"]
    return arranged


def _arranged_like(values: Array, layout: Layout) -> Array:
    """A real number for each of the file's gains, on the axes that those were brought to."""
    has_parts = "parts" in layout.keys.get("axes", ())
    plain = Layout(layout.keys | {"columns": "values"})
    return arrange(Content(values + (0.0 if has_parts else 0j)), plain, math.inf).values.real


def _on_axes(delays: Array, shape: tuple[int, ...], layout: Layout) -> Array:
    """The delays in the shape of the gains. They may lack axes, such as those of the antennas."""
    if delays.ndim == len(shape) and all(
        n in (1, m) for n, m in zip(delays.shape, shape, strict=True)
    ):
        return np.broadcast_to(delays, shape)
    sizes = [n for n in delays.shape if n > 1]
    long = [axis for axis, n in enumerate(shape) if n > 1]
    fitting = [
        x for x in itertools.combinations(long, len(sizes)) if [shape[i] for i in x] == sizes
    ]
    axes = layout.keys.get("axes", ())
    names = dict(zip(range(len(shape)) if len(axes) == len(shape) else long, axes, strict=False))
    fitting = [x for x in fitting if "parts" not in map(names.get, x)]
    fitting = [x for x in fitting if all(i in x for i in long if names.get(i, "paths") == "paths")]
    if fitting[1:]:
        fitting = [
            x for x in fitting if x == tuple(i for i in long if names.get(i) in ("paths", "draws"))
        ]
    if len(fitting) != 1:
        raise FmgscError(f"delays {list(delays.shape)} do not fit gains {list(shape)}")
    kept = [n if axis in fitting[0] else 1 for axis, n in enumerate(shape)]
    return np.broadcast_to(delays.reshape(kept), shape)
