"""What a part may do before a point runs: try the link, and report what it has found."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

from fmgsc_link.parts._draws import Draws
from fmgsc_link.parts._part import Given
from fmgsc_link.parts._setup import Setup

Found = TypeVar("Found")
_OF_THE_RUN = ("seed", "stop.", "required_snr.", "scheme.label")  # No trial depends on these.


@dataclass(frozen=True)
class Bench:
    """Lets `Part.prepared` try a point's link on draws that are not reported.

    Attributes:
        draws: For a variant of the point and a number, so many draws as they would be sent. They
            are the same for every seed.
        may_approximate: Whether only counts are wanted, so that a faster link that gives the same
            ones will do. It is False where a user is handed the link's signals.
    """

    draws: Callable[[Setup, int], Draws]
    may_approximate: bool
    memory: dict[object, Any] = field(default_factory=dict)

    def once(self, function: Callable[[], Found], setup: Setup, *starts: str) -> Found:
        """The function's result, shared by the points of a run that agree in their keys.

        If any `starts` are given, only the keys that start so need to agree.
        """
        keys = (
            id(value) if isinstance(value, Given) else repr(value)
            for name, value in setup.items()
            if name.startswith(starts or "") and not name.startswith(_OF_THE_RUN)
        )
        identity = function.__qualname__, *keys, *map(id, setup.own_layers.values())
        if identity not in self.memory:
            self.memory[identity] = function()
        return cast(Found, self.memory[identity])
