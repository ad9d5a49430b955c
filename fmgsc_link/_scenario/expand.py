"""From keys as written to checked points: one for each scheme and each value of every sweep."""

import difflib
import itertools
import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from fmgsc_link._scenario import rules
from fmgsc_link._scenario.keys import FIELDS, column_name, flatten, sweep_values
from fmgsc_link._scenario.rules import BadKeyError
from fmgsc_link._scenario.schema import FORMAT_VERSION, MAX_POINTS, Settings

# What SC-FDE is anyway, so saying it is no contradiction.
_SC_FDE = {"scheme.groups": 1, "scheme.allow_unused": False, "scheme.power": "equal"}


@dataclass(frozen=True)
class Point:
    """One row of the results. `swept` holds its value of each swept key, by column name."""

    label: str
    swept: dict[str, float]
    settings: Settings


def expand(table: Mapping[str, Any]) -> list[Point]:
    """All points, in the order of the schemes, with the SNR changing fastest."""
    if isinstance(table.get("version"), int) and table["version"] > FORMAT_VERSION:
        raise BadKeyError("version", f"this release reads format {FORMAT_VERSION}; upgrade it")
    shared = flatten({name: value for name, value in table.items() if name != "scheme"})
    schemes = table.get("scheme")
    schemes = [schemes] if isinstance(schemes, Mapping) else schemes
    if not (schemes and isinstance(schemes, list) and all(isinstance(s, Mapping) for s in schemes)):
        raise BadKeyError("scheme", 'give at least one [[scheme]], such as type = "fmg-sc"')
    owns = [flatten(scheme, index) for index, scheme in enumerate(schemes)]
    grids, total = [], 0
    for index, own in enumerate(owns):
        with _Place(index, own):
            axes = {
                k: v for k, x in (shared | own).items() if (v := sweep_values(k, x)) is not None
            }
        grids.append(dict(sorted(axes.items(), key=lambda item: item[0] == "snr_db")))
        total += math.prod(map(len, axes.values()))
        if total > MAX_POINTS:
            keys = ", ".join(axes) or "scheme"
            raise BadKeyError(keys, f"the grid has more than the limit of {MAX_POINTS:,} points")
    idle = dict.fromkeys(shared, "every scheme overrides it")
    used: set[str] = set()
    curves = []
    for index, (own, axes) in enumerate(zip(owns, grids, strict=True)):
        with _Place(index, own):
            curves.append(_expand_scheme(shared, own, axes, idle, used))
    for key, cause in idle.items():
        if key not in used and not _is_default(key, shared[key]):
            raise BadKeyError(key, cause)
    swept = dict.fromkeys(key for axes in grids for key in axes if key != "snr_db")
    labels = _labels([curve[0] for curve in curves], grids)
    return [
        Point(label, _coordinates(settings, swept), settings)
        for label, curve in zip(labels, curves, strict=True)
        for settings in curve
    ]


def value_of(settings: Settings, key: str) -> Any:
    """The value of a dotted key."""
    section, _, name = key.rpartition(".")
    return getattr(getattr(settings, section) if section else settings, name)


@dataclass(frozen=True)
class _Place:
    """Names the scheme in the faults of its own keys."""

    index: int
    own: Mapping[str, Any]

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, BadKeyError) and (error.key in self.own or "scheme." in error.key):
            key = f"scheme[{self.index}].{error.key.removeprefix('scheme.')}"
            raise BadKeyError(key, error.cause) from None


def _expand_scheme(
    shared: dict[str, Any],
    own: dict[str, Any],
    axes: dict[str, list[Any]],
    idle: dict[str, str],
    used: set[str],
) -> list[Settings]:
    """Also notes which shared keys this scheme uses, and why it has no use for the others."""
    curve, unused = [], dict.fromkeys(own, "")
    for values in itertools.product(*axes.values()):
        flat = shared | own | dict(zip(axes, values, strict=True))
        settings = _validate(flat)
        lacking = rules.idle_keys(settings)
        causes = {key: f"has no effect without {needs}" for key, needs in lacking.items()}
        used.update(shared.keys() - own.keys() - lacking.keys())
        idle.update({key: causes[key] for key in causes if key in shared and key not in own})
        unused = {key: causes[key] for key in unused if key in lacking}
        curve.append(_without_idle(settings, lacking, axes))
        rules.check(curve[-1], flat)
    for key, cause in unused.items():
        if key.startswith("scheme."):
            if curve[0].scheme.type != "sc-fde" or _SC_FDE.get(key) != own[key]:
                raise BadKeyError(key, cause)
        elif not _is_default(key, own[key]):
            raise BadKeyError(key, cause)
    return curve


def _without_idle(
    settings: Settings, lacking: Mapping[str, str], axes: Mapping[str, Any]
) -> Settings:
    """Idle keys back at their defaults, except swept ones, whose value labels the row."""
    for key in lacking.keys() - axes.keys():
        section, name = key.split(".")
        if value_of(settings, key) != FIELDS[key].default:
            changed = getattr(settings, section).model_copy(update={name: FIELDS[key].default})
            settings = settings.model_copy(update={section: changed})
    return settings


def _is_default(key: str, value: Any) -> bool:
    probe = {"snr_db": 0, "scheme.type": "ofdm", key: value}
    try:
        return bool(value_of(_validate(probe), key) == FIELDS[key].default)
    except BadKeyError:
        return False


def _validate(flat: Mapping[str, Any]) -> Settings:
    nested: dict[str, Any] = {"scheme": {}}
    for key, value in flat.items():
        section, _, name = key.rpartition(".")
        (nested.setdefault(section, {}) if section else nested)[name] = value
    try:
        return Settings.model_validate(nested)
    except ValidationError as failure:
        error = failure.errors()[0]
    key = ".".join(part for part in error["loc"] if isinstance(part, str))
    if error["type"] == "missing":
        raise BadKeyError(key, "is required")
    if error["type"] == "value_error":
        raise BadKeyError(key, str(error["ctx"]["error"]))
    cause = f"{error['msg'].replace('Input should', 'must')}, not {error['input']!r:.60}"
    if error["type"] == "literal_error":
        choices = re.findall("'(.*?)'", error["msg"])
        near = difflib.get_close_matches(str(error["input"]), choices, 1)
        cause += f"; did you mean '{near[0]}'?" if near else ""
    raise BadKeyError(key, cause)


def _coordinates(settings: Settings, swept: Mapping[str, Any]) -> dict[str, float]:
    values = {key: value_of(settings, key) for key in swept}
    if "scheme.groups" in values and settings.scheme.type != "fmg-sc":
        size = settings.waveform.subcarriers
        values["scheme.groups"] = size if settings.scheme.type == "ofdm" else 1
    return {column_name(key): math.nan if x is None else x for key, x in values.items()}


def _labels(firsts: list[Settings], grids: list[dict[str, list[Any]]]) -> list[str]:
    """The given labels; the others say the type, and what tells schemes of one type apart."""
    names = []
    for settings, axes in zip(firsts, grids, strict=True):
        scheme = settings.scheme
        sized = scheme.type == "fmg-sc" and "scheme.groups" not in axes
        names.append(scheme.label or scheme.type.upper() + f" K={scheme.groups}" * sized)
    labels = []
    for name, settings in zip(names, firsts, strict=True):
        alike = [s for n, s in zip(names, firsts, strict=True) if n == name and not s.scheme.label]
        differing = [key for key in FIELDS if len({value_of(s, key) for s in alike}) > 1]
        details = [_detail(key, value_of(settings, key)) for key in differing]
        labels.append(settings.scheme.label or ", ".join([name, *filter(None, details)]))
    for label, count in Counter(labels).items():
        if count > 1:
            index = len(labels) - 1 - labels[::-1].index(label)
            raise BadKeyError(
                f"scheme[{index}].label", f"duplicate: two schemes are called {label!r}"
            )
    return labels


def _detail(key: str, value: Any) -> str:
    if value is None or key in ("scheme.grouping", "adaptation.rule"):
        return value or ""
    return f"{column_name(key)}={' '.join(value) if isinstance(value, tuple) else value}"
