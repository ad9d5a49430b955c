"""Every scenario key, gathered from the schema and from the registered parts."""

from functools import lru_cache
from typing import Any, NamedTuple

from pydantic.fields import FieldInfo

import fmgsc_link._builtin  # noqa: F401
from fmgsc_link._common import FmgscError
from fmgsc_link._results.charts import Column
from fmgsc_link._results.columns import COLUMNS
from fmgsc_link._scenario.schema import LAYOUT
from fmgsc_link.parts._keys import Keys, alternatives
from fmgsc_link.parts._part import keys_of
from fmgsc_link.parts._registry import KINDS, is_class

# Keys that are columns under their last word even when they are not swept.
_OWN_COLUMNS = (
    "snr_db",
    "ebno_db",
    *(f"adaptation.{x}" for x in ("target_ber", "target_bler", "margin_db")),
)


class BadKeyError(FmgscError):
    """A fault of one key. The reader adds the file, and the place where the key was set."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(f"{key}: {cause}")
        self.key = key
        self.cause = cause


class Declaration(NamedTuple):
    """A key as one class declares it. `parts` are the names under which that is registered."""

    owner: type[Keys]
    info: FieldInfo
    selector: str | None
    parts: list[str]

    @property
    def default(self) -> Any:
        return None if self.info.is_required() else self.info.default

    @property
    def counts(self) -> bool:
        """Whether counts depend on the key."""
        return not self.info.json_schema_extra


def dotted_name(section: str, name: str) -> str:
    """The key of a field in a table."""
    return f"{section}.{name}" if section else name


class Catalog:
    """The keys as they are with the parts that are registered now."""

    def __init__(self) -> None:
        self.keys: dict[str, list[Declaration]] = {}
        for section, source in LAYOUT:
            if not isinstance(source, str):
                self._declare(section, source, None, None)
                continue
            kind = KINDS[source]
            for name, part in kind.named.items():
                if is_class(part, kind):
                    self._declare(section or name.partition(".")[0], part, kind.selector, name)
        self.sections = list(dict.fromkeys(k.rpartition(".")[0] for k in self.keys if "." in k))
        self.overrides = [x for x in self.sections if x not in ("stop", "required_snr", "scheme")]
        self.defaults = {name: found[0].default for name, found in self.keys.items()}
        self.numeric = {
            name
            for name, found in self.keys.items()
            if {int, float} & {*alternatives(found[0].info.annotation)} and name != "version"
        }
        self.needs = {
            name: _condition(found) for name, found in self.keys.items() if found[0].parts
        }

    def _declare(
        self, section: str, owner: type[Keys], selector: str | None, part: str | None
    ) -> None:
        for name, info in keys_of(owner).items():
            found = self.keys.setdefault(dotted_name(section, name), [])
            alike = [
                one for one in found if repr(one.info) == repr(info) and one.selector == selector
            ]
            if not alike:
                found.append(Declaration(owner, info, selector, []))
            (alike or found[-1:])[0].parts.extend([part] if part else [])

    def choices(self, name: str) -> list[str]:
        """The words that a key may have as its value."""
        chosen = [list(kind.named) for kind in KINDS.values() if kind.selector == name]
        if name == "measure":
            chosen = [list(KINDS["metric"].named)]
        words = [alternatives(one.info.annotation) for one in self.keys[name]]
        return list(
            dict.fromkeys(x for some in chosen or words for x in some if isinstance(x, str))
        )

    def needs_for(self, name: str, choice: str) -> str:
        """The end of a sentence on the parts with which a key takes this choice, if not all do."""
        found = [
            x for x in self.keys[name] if x.parts and choice in alternatives(x.info.annotation)
        ]
        return f" with {_condition(found)}" if found else ""

    def column(self, name: str) -> str:
        """The result column of a swept key: its last word, unless something else has that."""
        short = name.rpartition(".")[2]
        first = next(k for k in self.keys if k in self.numeric and k.rpartition(".")[2] == short)
        taken = short in COLUMNS and name not in _OWN_COLUMNS
        return name if name.startswith("stop.") or first != name or taken else short


def _condition(found: list[Declaration]) -> str:
    names = " or ".join(f'"{part}"' for one in found for part in one.parts)
    return f"{(found[0].selector or '').removeprefix('scheme.')} = {names}"


def catalog() -> Catalog:
    """The present keys."""
    return _catalog(
        *(
            (name, part)
            for kind in KINDS.values()
            for name, part in kind.named.items()
            if isinstance(part, type)
        )
    )


@lru_cache(maxsize=1)
def _catalog(*_: object) -> Catalog:
    return Catalog()


def part_columns() -> dict[str, Column]:
    """The result columns that the registered parts describe."""
    parts = (x for kind in KINDS.values() for x in kind.named.values() if is_class(x, kind))
    return {name: column for part in parts for name, column in part.result_columns.items()}
