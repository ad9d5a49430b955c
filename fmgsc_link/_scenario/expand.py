"""From keys as written to checked points: one for each scheme and each value of every sweep."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from fmgsc_link._scenario import rules
from fmgsc_link._scenario.catalog import BadKeyError, catalog
from fmgsc_link._scenario.keys import flatten, sweep_values
from fmgsc_link._scenario.resolve import Resolver, section_of
from fmgsc_link._scenario.schema import FORMAT_VERSION, MAX_POINTS
from fmgsc_link.parts._part import Given, NoSuchPointError, is_users
from fmgsc_link.parts._setup import Setup

_SNR_KEYS = ("snr_db", "ebno_db")


@dataclass(frozen=True)
class Point:
    """One row of the results. `swept` holds its value of each swept key, by column name."""

    label: str
    swept: dict[str, float]
    setup: Setup


def expand(table: Mapping[str, Any], resolver: Resolver) -> list[Point]:
    """All points, in the order of the schemes, with the SNR changing fastest."""
    if isinstance(table.get("version"), int) and table["version"] > FORMAT_VERSION:
        raise BadKeyError("version", f"this release reads format {FORMAT_VERSION}; upgrade it")
    shared = flatten({name: value for name, value in table.items() if name != "scheme"})
    schemes = table.get("scheme")
    schemes = [schemes] if isinstance(schemes, Mapping) else schemes
    if not (schemes and isinstance(schemes, list) and all(isinstance(s, Mapping) for s in schemes)):
        example = 'type = "fmg-sc"; in Python, scheme=[{"type": "fmg-sc"}]'
        raise BadKeyError("scheme", f"give at least one [[scheme]], such as {example}")
    owns = [flatten(scheme, index) for index, scheme in enumerate(schemes)]
    grids = []
    total = 0
    for index, own in enumerate(owns):
        with _Place(index, own):
            axes = {
                k: v for k, x in (shared | own).items() if (v := sweep_values(k, x)) is not None
            }
        grids.append(dict(sorted(axes.items(), key=lambda item: item[0] in _SNR_KEYS)))
        total += math.prod(map(len, axes.values()))
        if total > MAX_POINTS:
            keys = ", ".join(axes) or "scheme"
            raise BadKeyError(keys, f"the grid has more than the limit of {MAX_POINTS:,} points")
    idle = dict.fromkeys(shared, "every scheme overrides it")
    used: set[str] = set()
    curves = []
    for index, (own, axes) in enumerate(zip(owns, grids, strict=True)):
        with _Place(index, own):
            curves.append(_expand_scheme(resolver, shared, own, axes, idle, used))
    for key, cause in idle.items():
        if key not in used and not _is_default(resolver, key, shared[key]):
            raise BadKeyError(key, cause)
    swept = dict.fromkeys(key for axes in grids for key in axes if key not in _SNR_KEYS)
    labels = _labels([curve[0] for curve in curves], grids)
    baseline = curves[0][0]["required_snr.baseline"]
    if baseline is not None and baseline.lower() not in map(str.lower, labels):
        raise BadKeyError("required_snr.baseline", f"no scheme {baseline!r}; there are {labels}")
    return [
        Point(label, _coordinates(setup, swept), setup)
        for label, curve in zip(labels, curves, strict=True)
        for setup in curve
    ]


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
    resolver: Resolver,
    shared: dict[str, Any],
    own: dict[str, Any],
    axes: dict[str, list[Any]],
    idle: dict[str, str],
    used: set[str],
) -> list[Setup]:
    """Also notes which shared keys this scheme uses, and why it has no use for the others."""
    curve = []
    unused = dict.fromkeys(own, "")
    for values in itertools.product(*axes.values()):
        try:
            setup = resolver.resolve(shared | own | dict(zip(axes, values, strict=True)), axes)
        except NoSuchPointError as error:
            if not axes.keys() >= set(error.keys):
                raise
            left_out = error
            continue
        causes = {key: f"has no effect without {needs}" for key, needs in setup.idle.items()}
        used.update(shared.keys() - own.keys() - causes.keys())
        idle.update({key: causes[key] for key in causes if key in shared and key not in own})
        unused = {key: causes[key] for key in unused if key in causes}
        rules.check(setup)
        curve.append(setup)
    if not curve:
        raise left_out
    for key, cause in unused.items():
        if key.startswith("scheme."):
            if curve[0].waveform.implied(curve[0]).get(key) != own[key]:
                raise BadKeyError(key, cause)
        elif not _is_default(resolver, key, own[key]):
            raise BadKeyError(key, cause)
    return curve


def _is_default(resolver: Resolver, key: str, value: Any) -> bool:
    try:
        return bool(resolver.value(key, value) == resolver.keys.defaults[key])
    except BadKeyError:
        return False


def _coordinates(setup: Setup, swept: Iterable[str]) -> dict[str, float]:
    lacking = {key: None for key in swept if key.startswith("scheme.") and not setup.uses(key)}
    values = {**setup, **lacking, **setup.waveform.implied(setup)}
    for kind in setup.chosen.keys() - setup.parts.keys():
        if is_users(setup.chosen[kind]):  # It is off, so its defaults describe nothing.
            prefix = f"{section_of(kind)}."
            values |= {k: None for k in values if k.startswith(prefix) and k not in setup.given}
    return {
        catalog().column(key): math.nan if values[key] in (None, "auto") else values[key]
        for key in swept
    }


def _labels(firsts: list[Setup], grids: list[dict[str, list[Any]]]) -> list[str]:
    """The given labels; the others say the type, and what tells schemes of one type apart."""
    names = []
    for setup, axes in zip(firsts, grids, strict=True):
        sized = setup.uses("scheme.groups") and "scheme.groups" not in axes
        title = str(setup["scheme.type"])
        if isinstance(setup["scheme.type"], str):
            title = setup.waveform.title or title.upper()
        names.append(setup["scheme.label"] or title + f" K={setup.get('scheme.groups')}" * sized)
    labels = []
    for name, setup in zip(names, firsts, strict=True):
        alike = [
            s for n, s in zip(names, firsts, strict=True) if n == name and not s["scheme.label"]
        ]
        differing = [key for key in setup if len({str(s[key]) for s in alike}) > 1]
        differing = [key for key in differing if key != "snr_db"]
        mine = ["scheme.grouping"] * isinstance(setup.get("scheme.grouping"), Given)
        details = [detail(key, setup[key]) for key in dict.fromkeys(differing + mine)]
        labels.append(setup["scheme.label"] or ", ".join([name, *filter(None, details)]))
    for label, count in Counter(labels).items():
        if count > 1:
            index = len(labels) - 1 - labels[::-1].index(label)
            raise BadKeyError(
                f"scheme[{index}].label", f"duplicate: two schemes are called {label!r}"
            )
    return labels


def detail(key: str, value: Any) -> str:
    """A key's value as a part of a label."""
    bare = (
        "scheme.grouping",
        "scheme.allocation",
        "scheme.layers",
        "adaptation.rule",
        "receiver.equalizer",
        "modulation.constellation",
    )
    if isinstance(value, Mapping):
        return " ".join(map(str, value.values()))
    if value is None or key in bare or isinstance(value, Given):
        return str(value or "")
    text = " ".join(map(str, value)) if isinstance(value, tuple | list) else value
    return f"{key.rpartition('.')[2]}={text}"
