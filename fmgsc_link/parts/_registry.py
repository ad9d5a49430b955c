"""The parts that a scenario can name."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

from fmgsc_link.parts._keys import word
from fmgsc_link.parts._kinds import (
    Channel,
    CodeFamily,
    Equalizer,
    Estimation,
    GroupingMethod,
    Hardware,
    Metric,
    Modulation,
)
from fmgsc_link.parts._loading import LoadingRule, Waveform
from fmgsc_link.parts._part import Adapter, Feature, Part, is_built_in
from fmgsc_link.parts._protocol import Protocol

Class = TypeVar("Class", bound=type)


@dataclass(frozen=True)
class Kind:
    """A kind of part. The dotted key `selector` chooses one, whose keys stand beside it."""

    base: type[Part] | None
    selector: str | None = None
    named: dict[str, Any] = field(default_factory=dict)  # Classes of parts, and users' things.
    reserved: set[str] = field(default_factory=set)  # The names that users cannot take.
    adapters: list[type[Adapter]] = field(default_factory=list)

    def find(self, name: str) -> str | None:
        """The registered spelling of a name."""
        return next((known for known in self.named if word(known) == word(name)), None)

    def adapter_for(self, thing: Any) -> type[Adapter] | None:
        """The class that makes a part of a plain function or object."""
        return next((adapter for adapter in self.adapters if adapter.accepts(thing)), None)


KINDS = {
    "channel": Kind(Channel, "channel.model"),
    "code": Kind(CodeFamily, "code.type"),
    "loading": Kind(LoadingRule, "adaptation.rule"),
    "constellation": Kind(Modulation, "modulation.constellation"),
    "estimator": Kind(Estimation, "estimation.method"),
    "equalizer": Kind(Equalizer, "receiver.equalizer"),
    "hardware": Kind(Hardware),
    "feature": Kind(Feature),
    "protocol": Kind(Protocol),
    "waveform": Kind(Waveform, "scheme.type"),
    "grouping": Kind(GroupingMethod, "scheme.grouping"),
    "metric": Kind(Metric),
    "layer": Kind(None),
    "stock": Kind(Part),  # Stages of every link, which have checks but no keys.
}


# Any number of these may be on at once. The name of each is that of the table with its keys.
WITH_TABLES = ("hardware", "feature", "protocol")


def users_table(name: str) -> tuple[str, type] | None:
    """The kind and the class of the user's part that has the table of this name, if any."""
    found = ((kind, KINDS[kind].named.get(name)) for kind in WITH_TABLES)
    return next(((kind, part) for kind, part in found if part and not is_built_in(part)), None)


def is_class(thing: Any, kind: Kind) -> bool:
    """Whether the thing is a class of parts of this kind."""
    return isinstance(thing, type) and kind.base is not None and issubclass(thing, kind.base)


def enter(kind: str, name: str, part: Any) -> None:
    """Enter a built-in class of parts under a name, which users then cannot take."""
    KINDS[kind].named[name] = part
    KINDS[kind].reserved.add(name)


def adapts(kind: str) -> Callable[[Class], Class]:
    """Enter an `Adapter`. Later ones are asked first."""

    def note(adapter: Class) -> Class:
        KINDS[kind].adapters.insert(0, cast(type[Adapter], adapter))
        return adapter

    return note
