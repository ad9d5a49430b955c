"""Users' parts under names that a scenario file can use."""

import re
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from fmgsc_link._common import FmgscError
from fmgsc_link._results.columns import COLUMNS, RATIOS
from fmgsc_link._scenario.catalog import catalog, dotted_name
from fmgsc_link._scenario.schema import MAX_SCENARIO_BYTES
from fmgsc_link._text import file_name, read_bytes
from fmgsc_link.parts._part import keys_of
from fmgsc_link.parts._registry import KINDS, WITH_TABLES, Kind, is_class

PLUGIN_PREFIX = "fmgsc_plugin_"  # Of a plugin's module.
_TAKES = {
    "layer": "a Keras layer or a function",
    "constellation": "a Constellation",
    "estimator": "a subclass of parts.Estimator",
}


def register(kind: str, name: str, part: Any) -> None:
    """Give a part of your own a name, so that scenarios can choose it as they do a built-in one.

    Args:
        kind: "channel", "code", "constellation", "grouping", "loading", "waveform", "hardware",
            "protocol", "feature", "estimator", "equalizer", "metric" or "layer".
        name: Registering it again replaces your earlier part. For hardware, a protocol or a
            feature, it names the table of its keys; for a metric function, its column.
        part: What a `Scenario` would take in that place, or a subclass from `fmgsc_link.parts`.
    """
    if kind not in (kinds := [known for known in KINDS if known != "stock"]):
        raise FmgscError(f"register: kind must be one of {', '.join(kinds)}, not {kind!r}")
    entry = KINDS[kind]
    keys = catalog()
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][\w-]*", name):
        raise FmgscError(f"register: a name has letters, digits, '_' and '-', unlike {name!r}")
    known = entry.find(name)
    if known in entry.reserved:
        raise FmgscError(f"register: '{name}' is a built-in {kind}; choose another name")
    if kind == "metric":
        check_metric_name(name)
    if kind in WITH_TABLES and not known and name in (*keys.sections, *keys.keys):
        raise FmgscError(f"register: a scenario has a key '{name}' already; choose another name")
    if not _fits(entry, part):
        base = _TAKES.get(kind) or f"a subclass of parts.{getattr(entry.base, '__name__', '')}"
        other = ", or what a Scenario takes in its place" * bool(entry.adapters)
        raise FmgscError(f"register: the {kind} '{name}' must be {base}{other}, not {part!r:.60}")
    for inner in keys_of(part) if is_class(part, entry) and kind not in WITH_TABLES else ():
        dotted = dotted_name((entry.selector or "").partition(".")[0], inner)
        is_taken = any(one.selector is None for one in keys.keys.get(dotted, []))
        if kind == "metric" or is_taken:
            raise FmgscError(f"register: the {kind} '{name}' cannot have a key '{inner}'")
    entry.named.pop(known or "", None)
    entry.named[name] = part


def _fits(kind: Kind, part: Any) -> bool:
    if kind.base is None:
        return callable(part) and not isinstance(part, type)
    is_instance = isinstance(part, kind.base) and kind not in map(KINDS.get, WITH_TABLES)
    return is_class(part, kind) or is_instance or kind.adapter_for(part) is not None


def check_metric_name(name: Any) -> None:
    """Refuse a name that cannot be a new column."""
    if not isinstance(name, str) or not name.isidentifier() or name.endswith(("_low", "_high")):
        raise FmgscError(
            f"a metric's name must be an identifier without _low or _high, unlike {name!r}"
        )
    if name in (*COLUMNS, *RATIOS, "draw", "rate", "papr", "link"):
        raise FmgscError(f"the results use the name '{name}' already; give the metric another")


def load_plugin(path: Path) -> None:
    """Run a user's Python file, for the parts that it registers."""
    name = f"{PLUGIN_PREFIX}{file_name(path.stem).replace('-', '_')}"
    source = read_bytes(path, MAX_SCENARIO_BYTES)
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    sys.path.append(str(path.resolve().parent))  # For the files beside it.
    try:
        exec(compile(source, path, "exec"), vars(module))
    except Exception as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        line = lines[-1] if lines else getattr(error, "lineno", "?")
        raise FmgscError(f"{path}: line {line}: {type(error).__name__}: {error}") from None
