"""What a scenario says of a user's file, and what the readers make of it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from fmgsc_link._common import Array, FmgscError

MAX_FILE_BYTES = 128 << 20
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}


def check_size(size: float) -> None:
    """Refuse what would take more memory than a file may."""
    if size > MAX_FILE_BYTES:
        raise FmgscError(
            f"unpacked, the array is larger than the limit of {MAX_FILE_BYTES >> 20} MiB"
        )


@dataclass
class Layout:
    """The scenario's keys about the file, which a header may add to. None leaves a matter open.

    Whoever acts on a key `take`s it, so that one which had no effect can be refused in the end.
    """

    keys: dict[str, Any]
    table: str = "channel"  # Where the keys stand in the scenario.
    transmit_antennas: int = field(default=1, kw_only=True)  # As `axes` turned out to say.
    notes: list[str] = field(default_factory=list)  # What is suspect, for warnings.
    suggested: set[str] = field(default_factory=set)  # The keys that the scenario left open.
    _taken: set[str] = field(default_factory=set)

    def take(self, name: str) -> Any:
        self._taken.add(name)
        return self.keys.get(name)

    def suggest(self, **hints: Any) -> None:
        """What the file itself says, unless the scenario says otherwise."""
        self.suggested |= hints.keys() - self.keys.keys()
        self._taken |= self.suggested
        self.keys = hints | self.keys

    def choices(self, name: str, words: Iterable[str]) -> str:
        """The end of a question that a key settles."""
        *others, last = (f'"{word}"' for word in words)
        return f"set {self.table}.{name} to {', '.join(others)} or {last}"

    def refuse_unused(self) -> None:
        for name in self.keys.keys() - self._taken:
            raise FmgscError(f"{self.table}.{name} has no effect on this file")


@dataclass
class Content:
    """Numbers, and where they lie if that is not on successive taps or subcarriers.

    Attributes:
        values: An array as the file has it, or if `is_arranged`, `[draws, antennas, values]`.
        delays: In seconds, for each value of the last axis.
        frequencies: The same in Hz.
        tones: The same as numbers of subcarriers.
        is_profile: Whether the values are the mean powers of fading paths.
        origin: Which of the file's traces they are, if that was chosen.
        spare: The name and the values of an array that may hold their frequencies.
    """

    values: Array
    is_arranged: bool = False
    delays: Array | None = None
    frequencies: Array | None = None
    tones: Array | None = None
    is_profile: bool = False
    origin: str = ""
    spare: tuple[str, Array] | None = None


def covers(frequencies: Array, wanted: Array, rounding: float) -> bool:
    """Whether rising frequencies reach round the wanted ones, but for this share of the largest."""
    slack = rounding * abs(frequencies).max()
    return bool(frequencies[0] - slack <= wanted.min() and wanted.max() <= frequencies[-1] + slack)
