"""Channels from the user's files."""

from typing import Any, Literal

from pydantic import field_validator

from fmgsc_link._channels.files.reading import read_channel
from fmgsc_link._channels.in_turn import turn_cautions
from fmgsc_link._channels.spectra import OnGrid
from fmgsc_link._common import Array
from fmgsc_link._files.formats import opened
from fmgsc_link._text import naming
from fmgsc_link.parts import Channel, ChannelSource, Setup, key
from fmgsc_link.parts._keys import FileKeys, listed, word
from fmgsc_link.parts._part import Remarks
from fmgsc_link.parts._registry import enter
from fmgsc_link.parts._sources import Responses

_AXES = ("draws", "antennas", "transmit", "taps", "subcarriers", "paths", "parts")


class File(Channel, FileKeys):
    domain: Literal["time", "frequency", "frequency-centered"] | None = key(
        None, "Taps, or subcarriers with DC first or in the middle. Default: detected."
    )
    draws: Literal["rows", "columns"] | None = key(
        None, "Whether each row or each column is a draw. Default: detected."
    )
    columns: (
        Literal[
            "values",
            "re-im",
            "re-then-im",
            "magnitude-degrees",
            "magnitude-radians",
            "db-degrees",
            "db-radians",
            "db",
            "power",
            "profile-db",
            "profile-power",
        ]
        | None
    ) = key(None, "What real numbers stand for. Default: as the header says.")
    normalize: Literal["none", "mean", "each"] = key(
        "none", "Use as given, or scale to unit power on average or in each draw."
    )
    empty_draws: Literal["drop", "outage"] | None = key(
        None, "What becomes of draws without any path. `normalize` leaves them out of its mean."
    )
    offset: float | None = key(None, "What was added to each real and imaginary part.", -1e9, 1e9)
    axes: tuple[Any, ...] | None = key(
        None,
        'For each axis: "draws", "antennas", "transmit", "taps", "subcarriers", "paths", '
        '"parts", or an index from 0.',
    )
    pick: dict[str, list[int]] | None = key(
        None, "The entries from 0 to keep of some `axes`, as in `{ transmit = [0, 1] }`."
    )
    delays: str | None = key(None, "The array that holds the delays of the paths in `variable`.")
    frequencies: str | None = key(None, "The array that holds the frequencies of a sweep.")
    unit: Literal["s", "ms", "us", "ns", "ps", "hz", "khz", "mhz", "ghz"] | None = key(
        None, "Of the file's delays or frequencies. Default: as the header says."
    )
    format: Literal["complex64"] | None = key(None, "Raw samples, whatever the file's name.")
    length: int | None = key(None, "Values in each draw of raw samples.", 1, 16384)

    @field_validator("axes", mode="before")
    @classmethod
    def _axes(cls, value: Any) -> tuple[Any, ...]:
        entries = listed(value)
        if not all(type(entry) in (str, int) for entry in entries):
            raise ValueError("must list names or whole numbers")
        if odd := [x for x in entries if isinstance(x, str) and word(x) not in _AXES]:
            raise ValueError(f"{odd[0]!r} is not one of {', '.join(_AXES)}")
        return tuple(map(word, entries))

    def source(self, setup: Setup) -> ChannelSource:
        with naming("channel.path"), opened(setup.folder, self.path) as (data, ending):
            return read_channel(data, ending, self.layout("channel"), setup)

    def band(self, setup: Setup) -> Array:
        return super().band(setup) if setup.channel.band is None else setup.channel.band

    def revisions(self, setup: Setup) -> dict[str, Any]:
        return {} if setup.channel.band is None else {"band": setup.channel.band.tolist()}

    def cautions(self, setup: Setup) -> Remarks:
        yield from (("channel.path", f"{self.path}: {note}") for note in setup.channel.notes)
        if isinstance(setup.channel, OnGrid):
            yield from setup.channel.cautions(setup)
        if isinstance(setup.channel, Responses):
            yield from turn_cautions(setup, setup.channel, "channel.path", "file")


enter("channel", "file", File)
