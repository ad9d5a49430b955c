"""Chooses among a file's arrays, and finds the delays that belong to the gains of paths."""

import math
import re

import numpy as np

from fmgsc_link._channels.files.arranging import arrange
from fmgsc_link._channels.files.arrays import Arrays
from fmgsc_link._channels.files.content import SECONDS, Content, Layout, choices
from fmgsc_link._common import Array, FmgscError

_SIONNA_AXES = ("draws", "draws", "antennas", "draws", 0, "paths", "draws")
_LONGEST_DELAY_S = 1e-3


def from_arrays(arrays: Arrays, layout: Layout) -> Content:
    """The array that `variable` names, or the only one, or `a` beside `tau`."""
    name = "" if list(arrays) == [""] else layout.take("variable")
    if name is None:
        traced = [x for x in arrays if _sibling(x, "a") == x and _sibling(x, "tau") in arrays]
        name = next(iter(traced or arrays)) if len(traced or arrays) == 1 else None
    values = _numbers(arrays, name, "variable")
    name = str(name)
    delays = layout.take("delays") if name else None
    if delays is None and name == _sibling(name, "a") and _sibling(name, "tau") in arrays:
        delays = _sibling(name, "tau")
    if delays is not None:
        return _paths(values, _numbers(arrays, delays, "delays"), layout)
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
    return Content(values)


def _sibling(name: str, last: str) -> str:
    return name[: name.rfind(".") + 1] + last


def _numbers(arrays: Arrays, name: str | None, key: str) -> Array:
    if not arrays:
        raise FmgscError("it holds no array of plain numbers")
    if name not in arrays:
        raise FmgscError(f"set channel.{key} to one of the arrays that it holds: {list(arrays)}")
    values = arrays[name]()
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "iufc" or not values.size:
        raise FmgscError("the array must hold plain numbers")
    if not np.isfinite(values).all():
        place = np.argwhere(~np.isfinite(np.atleast_2d(values)))[0] + 1
        where = (
            f"row {place[0]}, column {place[1]}" if len(place) == 2 else f"place {place.tolist()}"
        )
        raise FmgscError(f"{where}: NaN or infinity")
    return values


def _paths(gains: Array, delays: Array, layout: Layout) -> Content:
    """Sionna's axes are [batch, receivers, their antennas, transmitters, theirs, paths, times]."""
    unit = layout.take("unit")
    if np.iscomplexobj(delays) or unit not in (None, *SECONDS):
        raise FmgscError(f"delays are real times; {choices('unit', SECONDS)}")
    if unit is None and delays.max() > _LONGEST_DELAY_S:
        raise FmgscError(
            f"a delay of {delays.max():g} cannot be in seconds; {choices('unit', SECONDS)}"
        )
    if gains.ndim in (6, 7) and np.iscomplexobj(gains):
        if gains.shape[-3] == 1:
            layout.suggest(axes=_SIONNA_AXES[-gains.ndim :])
        if delays.ndim == gains.ndim - 3:  # All antennas share them.
            delays = delays[..., :, None, :, None, :]
        delays = delays[..., None] if delays.ndim == gains.ndim - 1 else delays
    elif (
        np.squeeze(gains).ndim == 2
        and delays.size in gains.shape
        and len(set(np.squeeze(gains).shape)) == 2
    ):
        layout.suggest(draws="rows" if np.squeeze(gains).shape[1] == delays.size else "columns")
    layout.suggest(columns="values")
    arranged = arrange(Content(gains), layout, math.inf)
    if delays.size != arranged.values.shape[-1]:
        fits = delays.ndim == gains.ndim and all(
            n in (1, m) for n, m in zip(delays.shape, gains.shape, strict=True)
        )
        if not fits or "parts" in layout.keys.get("axes", ()):
            raise FmgscError(f"delays {list(delays.shape)} do not fit gains {list(gains.shape)}")
        delays = arrange(
            Content(np.broadcast_to(delays, gains.shape) + 0j), layout, math.inf
        ).values.real
    seconds = (delays.ravel() if delays.size == arranged.values.shape[-1] else delays) * SECONDS[
        unit or "s"
    ]
    arranged.delays = seconds
    if not arranged.is_profile:  # Sionna marks a path that does not exist with a delay of −1.
        arranged.values = arranged.values * (seconds >= 0)
    return arranged
