"""The scenario: keys from a file or from Python, checked as a whole before any work starts."""

import copy
import difflib
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fmgsc_link._channels.sources import ChannelSource
from fmgsc_link._common import FmgscError
from fmgsc_link._scenario.cautions import cautions
from fmgsc_link._scenario.channels import channel_source
from fmgsc_link._scenario.expand import Point, expand
from fmgsc_link._scenario.keys import override
from fmgsc_link._scenario.schema import MAX_SCENARIO_BYTES
from fmgsc_link._text import read_text

SHIPPED = Path(__file__).parent.parent / "scenarios"


def shipped_names() -> list[str]:
    """The scenarios that come with the package."""
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


class Scenario:
    """A study: schemes, SNRs and everything else that a scenario file can say.

    The arguments are the file's keys, with dicts for its tables. Bad input raises `FmgscError`.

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
        """Read a TOML file, or the shipped scenario of that name, and apply `replace`'s changes."""
        path = _locate(source)
        try:
            table = tomllib.loads(read_text(path, MAX_SCENARIO_BYTES, words_matter=True))
        except FmgscError:
            raise
        except (ValueError, RecursionError) as error:
            raise FmgscError(f"{path}: not valid TOML: {error}") from None
        scenario = cls.__new__(cls)
        scenario._read(table, overrides or {}, path)
        return scenario

    def replace(self, overrides: Mapping[str, Any]) -> "Scenario":
        """A copy with dotted keys set, as by `--set`. A value of None restores the default."""
        scenario = copy.copy(self)
        scenario._read(self._table, overrides, self._path)
        return scenario

    def to_dict(self) -> dict[str, Any]:
        """The keys as they were given."""
        return copy.deepcopy(self._table)

    @property
    def labels(self) -> list[str]:
        """The names of the schemes."""
        return list(dict.fromkeys(point.label for point in self._points))

    def __len__(self) -> int:
        """The number of points, which is the number of result rows."""
        return len(self._points)

    def __repr__(self) -> str:
        return f"<Scenario {self.name}: {len(self)} points of {', '.join(self.labels)}>"

    def _read(
        self, table: Mapping[str, Any], overrides: Mapping[str, Any], path: Path | None
    ) -> None:
        self._path, self.name = path, path.stem if path else "scenario"
        self._folder = path.resolve().parent if path else Path.cwd()
        self._sources: dict[object, ChannelSource] = {}
        try:
            table = _plain(table)
            for key, value in overrides.items():
                override(table, key, _plain(value))
            self._table: dict[str, Any] = _plain(table)
            self._points = expand(self._table)
            self.warnings = self._warnings()
        except (FmgscError, RecursionError) as error:
            origin = "scenario" if path is None else path.name if path.parent == SHIPPED else path
            raise FmgscError(f"{origin}: {error}") from None

    def _source(self, point: Point) -> ChannelSource:
        wave, rule = point.settings.waveform, point.settings.adaptation
        sizes = wave.subcarriers, wave.cyclic_prefix, wave.subcarrier_spacing_hz
        identity = point.settings.channel, sizes, rule.feedback_delay_ms
        if identity not in self._sources:
            self._sources[identity] = channel_source(point.settings, self._folder)
        return self._sources[identity]

    def _select(self, label: str | None, snr_db: float | None) -> list[Point]:
        if label is not None and label not in self.labels:
            raise FmgscError(f"{self.name}: no scheme {label!r}; it has {self.labels}")
        points = [point for point in self._points if label in (None, point.label)]
        chosen = [point for point in points if snr_db in (None, point.settings.snr_db)]
        if not chosen:
            offered = sorted({point.settings.snr_db for point in points})
            raise FmgscError(f"{self.name}: snr_db: {snr_db} is not among {offered}; set it first")
        return chosen

    def _warnings(self) -> list[str]:
        found = (text for p in self._points for text in cautions(p.settings, self._source(p)))
        return list(dict.fromkeys(found))


def as_scenario(
    source: Scenario | str | os.PathLike[str], overrides: Mapping[str, Any] | None
) -> Scenario:
    """What the public functions accept as a scenario."""
    if isinstance(source, Scenario):
        return source.replace(overrides) if overrides else source
    if not isinstance(source, str | os.PathLike):
        raise FmgscError("give a Scenario, a path or a name; for a dict, use Scenario(**keys)")
    return Scenario.load(source, overrides)


def _locate(source: str | os.PathLike[str]) -> Path:
    path = Path(source)
    name = str(source).lower().replace("_", "-")
    if not os.path.isfile(path) and name in shipped_names():
        return SHIPPED / f"{name}.toml"
    if not os.path.exists(path):
        near = difflib.get_close_matches(name, shipped_names(), 1)
        hint = f"did you mean '{near[0]}'?" if near else "'fmgsc list' shows the shipped ones"
        raise FmgscError(f"{path}: no such file or shipped scenario; {hint}")
    return path


def _plain(value: Any) -> Any:
    """A deep copy made of what TOML and JSON can hold."""
    if isinstance(value, Mapping):
        return {key: _plain(inner) for key, inner in value.items() if inner is not None}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple | range):
        return [_plain(inner) for inner in value]
    return str(value) if isinstance(value, complex | os.PathLike) else value
