"""What a result folder needs to run again: its scenario, its input files, and its parts' source.

The source is kept as text under a name that Python cannot import. Nothing ever runs it.
"""

import hashlib
import inspect
import io
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from fmgsc_link._common import FmgscError, as_json, warn
from fmgsc_link._scenario.catalog import catalog
from fmgsc_link._scenario.keys import as_table
from fmgsc_link._scenario.plugins import PLUGIN_PREFIX
from fmgsc_link._scenario.scenario import NEEDS_MARK, STORED_MARK, STORED_NAMES, Scenario, is_stored
from fmgsc_link._text import file_name, within, write_atomically
from fmgsc_link.parts._part import is_built_in
from fmgsc_link.parts._registry import KINDS, users_table

MOST_INPUT_BYTES = 1 << 25  # For each file.

_KINDS = {kind.selector: name for name, kind in KINDS.items() if kind.selector}
_KINDS |= {"scheme.allocation": "loading", "measure": "metric"}
_WORDS = ("description", "scheme.label", "required_snr.baseline")  # These never name a file.


@contextmanager
def scenario_kept(scenario: Scenario, folder: Path | None) -> Iterator[None]:
    """Write the scenario before any work, so that a killed run resumes. An error takes it back."""
    paths = [folder / name for name in STORED_NAMES] if folder else []
    before = {path: path.read_bytes() for path in paths if is_stored(path)}
    if folder:
        _keep_scenario(scenario, folder)
    try:
        yield
    except FmgscError:
        for path in filter(is_stored, paths):
            if path in before:
                write_atomically(path, before[path])
            else:
                path.unlink()
        raise


def _keep_scenario(scenario: Scenario, folder: Path) -> None:
    """Write the scenario, and all that it names, into its result folder."""
    keeper = _Keeper(scenario.folder, folder)
    table = scenario.to_dict()
    schemes = table.pop("scheme")
    layers, metrics = scenario.added["layers"], scenario.added["metrics"]
    kept = keeper.table(table, "")
    if metrics:
        given = kept.get("measure", catalog().defaults["measure"])
        names = [keeper.part("metric", thing, name) for name, thing in metrics.items()]
        kept["measure"] = list(
            dict.fromkeys([*([given] if isinstance(given, str) else given), *names])
        )
    kept["scheme"] = []
    for scheme, label in zip(
        [schemes] if isinstance(schemes, Mapping) else schemes, scenario.labels, strict=True
    ):
        own = {"layers": layers | scheme.get("layers", {})} if layers else {}
        kept["scheme"].append(keeper.table({**scheme, **own}, "scheme.") | {"label": label})
    head = [f"{STORED_MARK} 'fmgsc run' on this folder resumes it; with --out, it starts anew."]
    head += [f"{NEEDS_MARK}{need}." for need in keeper.needs]
    free = [folder / x for x in STORED_NAMES if is_stored(folder / x) or not (folder / x).exists()]
    if free:
        write_atomically(free[0], "\n".join([*head, "", tomli_w.dumps(kept)]).encode())
    else:
        warn(f"{folder} has a {STORED_NAMES[0]} of yours, so the run's own was not written")


class _Keeper:
    """Turns keys into what TOML can hold. `needs` lists what a later run must be given."""

    def __init__(self, origin: Path, folder: Path) -> None:
        self._origin = origin
        self._folder = folder
        self._names: dict[tuple[str, str], Any] = {}
        self.needs: dict[str, None] = {}

    def table(self, table: Mapping[str, Any], prefix: str) -> dict[str, Any]:
        kept = {}
        for name, value in table.items():
            if name in catalog().sections and prefix in ("", "scheme."):
                if own := users_table(name):
                    self.part(*own, name)
                kept[name] = self.table(as_table(name, value), f"{name}.")
            else:
                kept[name] = self._value(prefix + name, value)
        return kept

    def _value(self, key: str, value: Any) -> Any:
        if key == "scheme.layers":
            return {place: self.part("layer", layer) for place, layer in value.items()}
        if key == "measure" and isinstance(value, list):
            return [self.part("metric", metric) for metric in value]
        if key in _KINDS:
            return self.part(_KINDS[key], value)
        if isinstance(value, str) and key not in _WORDS and not catalog().choices(key):
            return self._file(key, value)
        if isinstance(value, Mapping) and isinstance(value.get("path"), str):
            return {**value, "path": self._file(key, value["path"])}
        try:
            tomli_w.dumps({key: value})
        except TypeError:
            self.needs[f"your value for {key}, which TOML cannot hold"] = None
            return as_json(value)
        return value

    def _file(self, key: str, value: str) -> str:
        """The path of the folder's copy, if the value names a file."""
        path = self._origin / value.replace("\\", "/")
        try:
            if not path.is_file():
                return value
        except OSError:  # No file can have such a name.
            return value
        if path.stat().st_size <= MOST_INPUT_BYTES:
            return self._input(path.name, path.read_bytes())
        limit = MOST_INPUT_BYTES >> 20
        self.needs[f"the file {path.name} as {key}, which is over {limit} MiB and was not kept"] = (
            None
        )
        return path.resolve().as_posix()

    def _input(self, name: str, content: bytes) -> str:
        place = f"inputs/{hashlib.sha256(content).hexdigest()[:12]}/{name}"
        write_atomically(within(self._folder, place), content)
        return place

    def part(self, kind: str, thing: Any, name: str | None = None) -> str:
        """The name under which a later run finds the thing, once it is registered."""
        registry = KINDS[kind]
        if isinstance(thing, str):
            name = registry.find(thing) or thing
            thing = registry.named.get(name, _Keeper)
            if isinstance(thing, type) and is_built_in(thing):
                return name
        elif name is None:
            name = re.sub(
                r"^[^A-Za-z]+|[^\w-]+", "", getattr(thing, "__name__", type(thing).__name__)
            )
            # It must not be taken for a built-in part, or for another of the user's.
            while ((known := registry.find(name)) and registry.named[known] is not thing) or (
                self._names.get((kind, name), thing) is not thing
            ):
                name += "_own"
        self._names[kind, name] = thing
        self.needs[f"your {kind} '{name}', registered by --plugin; {self._copy(thing, name)}"] = (
            None
        )
        return name

    def _copy(self, thing: Any, name: str) -> str:
        """Keep what can be kept of a user's thing, and say where."""
        if isinstance(thing, np.ndarray) and thing.nbytes <= MOST_INPUT_BYTES:
            np.save(content := io.BytesIO(), thing, allow_pickle=False)
            return f"its values are in {self._input(f'{file_name(name)}.npy', content.getvalue())}"
        code = thing if inspect.isroutine(thing) or inspect.isclass(thing) else type(thing)
        module = str(code.__module__)
        if module.partition(".")[0] in ("fmgsc_link", "builtins", "numpy", "functools"):
            return f"it is {' '.join(repr(thing).split()):.200}"
        try:
            text = inspect.getsource(
                sys.modules[module] if module.startswith(PLUGIN_PREFIX) else code
            )
        except (OSError, TypeError, KeyError):
            return "its source could not be read"
        return f"its source is in {self._input(f'{file_name(name)}.py.txt', text.encode())}"
