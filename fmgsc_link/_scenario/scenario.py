"""The scenario: keys from a file or from Python, checked as a whole before any work starts."""

import copy
import difflib
import html
import itertools
import json
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any, cast

import numpy as np

from fmgsc_link._common import FmgscError, as_json, dotted
from fmgsc_link._link.stages import check_place
from fmgsc_link._results.store import FILE_NAME
from fmgsc_link._scenario import rules
from fmgsc_link._scenario.expand import Point, expand
from fmgsc_link._scenario.keys import override
from fmgsc_link._scenario.plugins import check_metric_name
from fmgsc_link._scenario.resolve import Resolver
from fmgsc_link._scenario.rules import cautions
from fmgsc_link._scenario.schema import MAX_SCENARIO_BYTES
from fmgsc_link._text import read_text
from fmgsc_link.parts._setup import Setup

# A result folder's scenario has the first of these names that no file of the user's has.
STORED_NAMES = ("scenario.toml", "scenario-as-run.toml")
STORED_MARK = "# Written by fmgsc-link."
NEEDS_MARK = "# It needs "
_GARBLED = r"(?m)^[^#\n]*?([^\0-\x7f]{3}|[ÂÃ][^\0-\x7f])"  # No Western word has these.
SHIPPED = Path(__file__).parent.parent / "scenarios"


def shipped_names() -> list[str]:
    """The scenarios that come with the package."""
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


class Scenario:
    """A study: schemes, SNRs and everything else that a scenario file can say.

    The arguments are the file's keys, with dicts for its tables. Bad input raises `FmgscError`.
    Where a key names a part, it also takes your own: a function as `grouping`, `allocation` or
    `receiver.equalizer`, a `Code` as `code`, and an array, a function or a Sionna model as
    `channel`. A scheme's `layers` are Keras layers by place, as for `models.Link`.

    Attributes:
        name: The file's name without its ending, or "scenario".
        warnings: What is allowed but suspect, such as a prefix that is too short.

    >>> scenario = Scenario(snr_db=[0, 10], scheme=[{"type": "ofdm"}, {"type": "fmg-sc"}])
    >>> scenario.labels
    ['OFDM', 'FMG-SC K=2']
    >>> len(scenario.replace({"channel.decay": [1, 2, 4]}))
    12
    """

    def __init__(self, **keys: Any) -> None:
        self._read(keys, {}, None)

    @classmethod
    def load(
        cls, source: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None
    ) -> "Scenario":
        """Read a TOML file, a result folder or a shipped scenario, with `replace`'s changes."""
        path = _locate(source)
        try:
            table = tomllib.loads(_unambiguous(path))
        except FmgscError:
            raise
        except (ValueError, RecursionError) as error:
            raise FmgscError(f"{path}: not valid TOML: {error}") from None
        scenario = cls.__new__(cls)
        return cls._read(scenario, table, overrides or {}, path)

    def replace(self, overrides: Mapping[str, Any]) -> "Scenario":
        """A copy with dotted keys set, as by `--set`. A value of None restores the default."""
        return Scenario._read(copy.copy(self), self._table, overrides, self._path)

    def to_dict(self) -> dict[str, Any]:
        """The keys as they were given."""
        return cast(dict[str, Any], _plain(self._table))

    @property
    def labels(self) -> list[str]:
        """The names of the schemes."""
        return list(dict.fromkeys(point.label for point in self.points))

    def __len__(self) -> int:
        """The number of points, which is the number of result rows."""
        return len(self.points)

    def __repr__(self) -> str:
        return f"<Scenario {self.name}: {len(self)} points of {', '.join(self.labels)}>"

    def _repr_html_(self) -> str:
        keys = as_json({name: value for name, value in self._table.items() if name != "scheme"})
        rows = {name: json.dumps(value)[:200] for name, value in dotted(keys).items()}
        rows |= {"schemes": "; ".join(self.labels)} | {
            f"warning {i}": x for i, x in enumerate(self.warnings, 1)
        }
        cell = '<td style="text-align: left">{}</td>'
        body = "".join(
            f"<tr>{cell.format(html.escape(k))}{cell.format(html.escape(v))}</tr>"
            for k, v in rows.items()
        )
        return f"<b>{html.escape(self.name)}</b>: {len(self)} points<table>{body}</table>"

    def _read(
        self, table: Mapping[str, Any], overrides: Mapping[str, Any], path: Path | None
    ) -> "Scenario":
        self._path = path
        self.folder = path.resolve().parent if path else Path.cwd()
        # A copy of a stored scenario has no counts beside it, and is the user's own.
        is_resumed = path and is_stored(path) and (path.parent / FILE_NAME).is_file()
        self.stored_in = path.parent if path and is_resumed else None
        self.name = self.folder.name if self.stored_in else path.stem if path else "scenario"
        self.added: dict[str, dict[str, Any]] = {"layers": {}, "metrics": {}}  # By `with_own`.
        try:
            table = _plain(table)
            for key, value in overrides.items():
                if key in ("snr_db", "ebno_db") and value is not None:  # One replaces the other.
                    table = {
                        k: v for k, v in table.items() if k not in ("snr_db", "ebno_db") or k == key
                    }
                override(table, key, _plain(value, key.rpartition(".")[2]))
            self._table: dict[str, Any] = _plain(table)
            self.points = expand(self._table, resolver := Resolver(self.folder))
            _check_columns(self.points)
            found = (cautions(point.setup, resolver.keys.defaults) for point in self.points)
            self.warnings = list(dict.fromkeys(itertools.chain(*found)))
        except (FmgscError, RecursionError) as error:
            origin = "scenario" if path is None else path.name if path.parent == SHIPPED else path
            needs = _needs(path) if path and is_stored(path) else ""
            raise FmgscError(f"{origin}: {error}{needs}") from error.__cause__
        return self

    def select(self, label: str | None, snr_db: float | None) -> list[Point]:
        if label is not None and label not in self.labels:
            raise FmgscError(f"{self.name}: no scheme {label!r}; it has {self.labels}")
        points = [point for point in self.points if label in (None, point.label)]
        chosen = [point for point in points if snr_db in (None, point.setup["snr_db"])]
        if not chosen:
            offered = sorted({point.setup["snr_db"] for point in points})
            raise FmgscError(f"{self.name}: snr_db: {snr_db} is not among {offered}; set it first")
        return chosen

    def with_own(
        self, layers: Mapping[str, Any] | None, metrics: Mapping[str, Any] | None
    ) -> "Scenario":
        """A copy with more metrics, and with layers where a scheme has none of its own."""
        for place in layers or {}:
            check_place(place)
        added = {}
        for name, metric in (metrics or {}).items():
            check_metric_name(name)
            added[f"metric.{name}"] = Resolver(self.folder).part(
                "metric", "metrics", metric, {}, name
            )[1]

        def extended(setup: Setup) -> Setup:
            values = {
                **setup,
                "measure": tuple(dict.fromkeys([*setup["measure"], *(metrics or {})])),
            }
            own = {**(layers or {}), **setup.own_layers}
            return replace(setup, settings=values, chosen={**setup.chosen, **added}, own_layers=own)

        scenario = copy.copy(self)
        scenario.added = {"layers": dict(layers or {}), "metrics": dict(metrics or {})}
        scenario.points = [replace(point, setup=extended(point.setup)) for point in self.points]
        _check_columns(scenario.points)
        for point in scenario.points if layers or metrics else ():
            rules.check(point.setup)
        if layers and not scenario.points[0].setup.has_signal:
            raise FmgscError('your layers would not be used: add "link" or "papr" to measure')
        return scenario


def as_scenario(
    source: Scenario | str | os.PathLike[str], overrides: Mapping[str, Any] | None
) -> Scenario:
    """What the public functions accept as a scenario."""
    if isinstance(source, Scenario):
        return source.replace(overrides) if overrides else source
    if not isinstance(source, str | os.PathLike):
        raise FmgscError("give a Scenario, a path or a name; for a dict, use Scenario(**keys)")
    return Scenario.load(source, overrides)


def is_stored(path: Path) -> bool:
    """Whether a file is the scenario that a run has written into its folder."""
    if path.name not in STORED_NAMES or not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(STORED_MARK)) == STORED_MARK.encode()


def _check_columns(points: list[Point]) -> None:
    for point in points:
        for name in point.swept:
            if f"metric.{name}" in point.setup.parts:
                raise FmgscError(f"a swept key has the name '{name}'; give the metric another")


def _unambiguous(path: Path) -> str:
    """A scenario's text. Any code page passes for Windows-1252, but its words would be garbled."""
    text = read_text(path, MAX_SCENARIO_BYTES)
    if (odd := re.search(_GARBLED, text)) and odd[0].encode(
        "cp1252", "replace"
    ) in path.read_bytes():
        line = text.count("\n", 0, odd.start()) + 1
        raise FmgscError(f"{path}: line {line}: unknown encoding; save the file as UTF-8")
    return text


def _needs(path: Path) -> str:
    lines = read_text(path, MAX_SCENARIO_BYTES).splitlines()
    return "".join(f". {line[2:].rstrip('.')}" for line in lines if line.startswith(NEEDS_MARK))


def _locate(source: str | os.PathLike[str]) -> Path:
    path = Path(source)
    name = str(source).lower().replace("_", "-")
    if not os.path.isfile(path) and name in shipped_names():
        return SHIPPED / f"{name}.toml"
    if os.path.isdir(path):
        if stored := [path / name for name in STORED_NAMES if is_stored(path / name)]:
            return stored[0]
        raise FmgscError(
            f"{path}: this folder has no {STORED_NAMES[0]} that a run wrote. Merged folders and "
            "those of earlier releases have none; run the scenario into it once"
        )
    if not os.path.exists(path):
        near = difflib.get_close_matches(name, shipped_names(), 1)
        hint = f"did you mean '{near[0]}'?" if near else "'fmgsc list' shows the shipped ones"
        raise FmgscError(f"{path}: no such file or shipped scenario; {hint}")
    return path


def _plain(value: Any, name: str = "") -> Any:
    """A deep copy made of what TOML and JSON can hold, and of the user's own things."""
    if isinstance(value, Mapping):
        return {key: _plain(inner, key) for key, inner in value.items() if inner is not None}
    if name in ("channel", "model") and isinstance(value, np.ndarray | list | tuple):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple | range):
        return [_plain(inner) for inner in value]
    return str(value) if isinstance(value, complex | Fraction | os.PathLike) else value
