"""Scenario keys as written: flattening, misspellings, sweeps and overrides."""

import difflib
import math
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from fmgsc_link._scenario.catalog import BadKeyError, catalog
from fmgsc_link._scenario.schema import MAX_POINTS
from fmgsc_link.parts._registry import KINDS, users_table

_ALIKE = 0.72  # A slip of the hand leaves two names at least this alike; mere rhymes do not.
_USUAL_NAMES = {  # What the field writes for some of our keys.
    "k": "groups",
    "n": "subcarriers",
    "cp": "cyclic_prefix",
    "tx_antennas": "transmit_antennas",
    "rx_antennas": "receive_antennas",
}


def flatten(table: Mapping[str, Any], scheme: int | None = None) -> dict[str, Any]:
    """The top level, or one scheme, by dotted key."""
    known = catalog()
    flat = {}
    place = "" if scheme is None else f"scheme[{scheme}]."
    sections = set(known.sections) - {"scheme"} if scheme is None else set(known.overrides)
    for name, value in table.items():
        if name not in sections:
            flat[str(name) if scheme is None else f"scheme.{name}"] = value
            if "." in str(name) or next(reversed(flat)) not in known.keys:
                raise BadKeyError(
                    f"{place}{name}", _unknown(str(name), scheme is not None, sections)
                )
            continue
        inner_keys = as_table(name, value)
        if not isinstance(inner_keys, Mapping):
            raise BadKeyError(place + name, f"must be a table of keys, such as [{name}]")
        if not inner_keys and users_table(name):
            raise BadKeyError(place + name, "write at least one of its keys to turn it on")
        for inner, setting in inner_keys.items():
            if f"{name}.{inner}" not in known.keys:
                raise BadKeyError(f"{place}{name}.{inner}", _misspelt(str(inner), name))
            flat[f"{name}.{inner}"] = setting
    return flat


def as_table(section: str, value: Any) -> Any:
    """`channel=taps` is short for `channel={"model": taps}`, and likewise for a code."""
    if section not in ("channel", "code") or isinstance(value, Mapping | str | int | float):
        return value
    if isinstance(value, list) and any(isinstance(entry, Mapping) for entry in value):
        return value
    return {str(KINDS[section].selector).partition(".")[2]: value}


def _unknown(name: str, in_scheme: bool, sections: set[str]) -> str:
    if in_scheme and (name in catalog().keys or name in catalog().sections):
        return (
            f"a scheme cannot set this; it may override {', '.join(catalog().overrides)}. "
            "Top-level keys go before the first [table]"
        )
    return _misspelt(
        name, "scheme" if in_scheme else "", sections if in_scheme else sections | {"scheme"}
    )


def _misspelt(name: str, section: str, tables: set[str] | None = None) -> str:
    """Names the nearest key, preferring the section that the unknown one was written in."""
    here = {k.rpartition(".")[2]: k for k in catalog().keys if k.rpartition(".")[0] == section}
    here |= {table: table for table in tables or ()}
    anywhere = {k.rpartition(".")[2]: k for k in catalog().keys} | here
    last = name.lower().rpartition(".")[2]
    last = _USUAL_NAMES.get(last, last)
    extended = [known for known in here if known.startswith(last + "_")]
    near = (
        [last] * (last in anywhere)
        or difflib.get_close_matches(last, here, 1, _ALIKE)
        or extended
        or difflib.get_close_matches(last, anywhere, 1, _ALIKE)
    )
    if not near:
        return f"unknown key; the keys here are {', '.join(sorted(here))}"
    if near[0] in here:
        return f"unknown key; did you mean '{near[0]}'?"
    home = anywhere[near[0]].rpartition(".")[0]
    place = f"under [{home}]" if home else "at the top"
    return f"unknown key; did you mean '{near[0]}' {place}? A part of your own needs --plugin"


def sweep_values(key: str, value: Any) -> list[Any] | None:
    """The values of a swept key, or None if it has just one value."""
    if not isinstance(value, list | Mapping) or key not in catalog().numeric:
        return None
    values = _range(key, value) if isinstance(value, Mapping) else value
    if not values:
        raise BadKeyError(key, "the list is empty")
    if len(values) > MAX_POINTS:
        raise BadKeyError(key, f"has more than the limit of {MAX_POINTS:,} values")
    if all(map(_is_number, values)) and len(set(values)) < len(values):
        raise BadKeyError(key, "holds a value twice")
    return values


def _is_number(value: Any) -> bool:
    return (type(value) is int and abs(value) < 2**63) or (
        type(value) is float and math.isfinite(value)
    )


def _range(key: str, bounds: Mapping[str, Any]) -> list[Any]:
    if set(bounds) != {"start", "stop", "step"} or not all(map(_is_number, bounds.values())):
        raise BadKeyError(key, "a range needs finite numbers for start, stop and step, and no more")
    start, stop, step = bounds["start"], bounds["stop"], bounds["step"]
    if step == 0 or (stop - start) / step < 0:
        raise BadKeyError(key, f"steps of {step} never lead from {start} to {stop}")
    if (stop - start) / step >= MAX_POINTS:
        raise BadKeyError(key, f"has more than the limit of {MAX_POINTS:,} values")
    values = [start + i * step for i in range(int((stop - start) / step + 1e-9) + 1)]
    digits = 9 - math.floor(math.log10(abs(step)))  # So that three steps of 0.1 are 0.3.
    return [round(value, digits) for value in values]


def parse_assignment(text: str) -> tuple[str, Any]:
    """`key=value` from the command line. The value is TOML, or else a bare word."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not key or not value:
        raise BadKeyError(f"--set {text}", "write it as key=value")
    try:
        (parsed,) = tomllib.loads(f"value = {value}").values()
    except (ValueError, RecursionError):
        if value[0] in "[{\"'":
            hint = "the value is not valid TOML; strings in a list need quotes that the shell keeps"
            raise BadKeyError(f"--set {text}", hint) from None
        return key, value
    return key, parsed


def override(table: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key. `scheme[0].groups` is the first scheme's, `scheme.groups` every one's."""
    name, *rest = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    if not rest:
        table[name] = value
        return
    inner = table[name] = as_table(name, table.get(name, {}))
    targets = inner if isinstance(inner, list) and name == "scheme" else [inner]
    if name == "scheme" and rest[0].isdecimal():
        if int(rest[0]) >= len(targets) or len(rest) < 2:
            raise BadKeyError(key, f"name a key of one of the schemes 0 to {len(targets) - 1}")
        targets = [targets[int(rest.pop(0))]]
    for target in targets:
        if not isinstance(target, dict):
            raise BadKeyError(key, f"'{name}' is not a table")
        override(target, ".".join(rest), value)
