"""Calibration tables: their format, and where they are found and kept."""

import json
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from fmgsc_link._common import LINK_REVISION, FmgscError, cache_folder, warn
from fmgsc_link._simulation.task import digest
from fmgsc_link._text import file_name, read_text, write_atomically
from fmgsc_link.parts._setup import Setup

FORMAT_VERSION = 1
SHIPPED = Path(__file__).parents[2] / "_tables"

# The stages between the bits and the symbols: a threshold holds only for these very layers.
CALIBRATED_STAGES = ("encoder", "interleaver", "mapper", "demapper", "deinterleaver", "decoder")


class Entry(BaseModel):
    """One threshold, with the measurement at that very SINR that it rests on."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    code_rate: str
    bits_per_symbol: int
    threshold_db: float = Field(ge=-100, le=200)
    ber_high: float
    bits: int
    bit_errors: int
    codeword_errors: int
    seed: int
    bits_searched: int


class Table(BaseModel):
    """The thresholds of one link for one target."""

    format_version: int = FORMAT_VERSION
    link: dict[str, Any]
    entries: list[Entry] = []

    @property
    def code_name(self) -> str:
        if "code" in self.link:
            return str(self.link["code"])
        return f"({', '.join(self.link['generators'])})" if self.link["generators"] else "uncoded"

    @property
    def file_name(self) -> str:
        ber = self.link.get("target_ber")
        target = f"{ber:g}" if ber else f"bler-{self.link['target_bler']:g}"
        return f"{file_name(self.code_name)}_{target}_{digest(self.link)[:8]}.json"

    def find(self, code_rate: str, bits_per_symbol: int) -> Entry | None:
        wanted = code_rate, bits_per_symbol
        return next((e for e in self.entries if (e.code_rate, e.bits_per_symbol) == wanted), None)

    def save(self, folder: Path) -> Path:
        """Write the table with one entry on each line."""
        entries = sorted(self.entries, key=lambda entry: (entry.code_rate, entry.bits_per_symbol))
        head = json.dumps(self.model_dump(exclude={"entries"}))[:-1]
        lines = ",\n".join(json.dumps(entry.model_dump()) for entry in entries)
        write_atomically(folder / self.file_name, f'{head}, "entries": [\n{lines}\n]}}\n'.encode())
        return folder / self.file_name


def table_folder() -> Path:
    """Where tables that were measured on this machine are kept."""
    return cache_folder() / "tables"


def location(table: Table) -> Path:
    """The file that holds a table: in the cache if anything was measured here."""
    cached = table_folder() / table.file_name
    return cached if cached.exists() else SHIPPED / table.file_name


def empty_table(setup: Setup, rate: Fraction, b: int, names: Mapping[str, str]) -> Table:
    """A table for everything that the thresholds of this link depend on, in one mode."""
    rest = {
        f"target_{setup.target[0]}": setup.target[1],
        "layers": dict(names),
        "link_revision": LINK_REVISION,
    }
    if not setup.constellation.is_qam_at(b):
        name = setup["modulation.constellation"]
        rest["constellation"] = name if isinstance(name, str) else repr(setup.constellation)
    return Table(link=setup.code_family.describe(setup, rate) | rest)


def fill(table: Table) -> None:
    """Add the entries that are known for exactly this link, from the package and the cache."""
    for path in (SHIPPED / table.file_name, table_folder() / table.file_name):
        if not path.exists():
            continue
        try:
            found = Table.model_validate_json(read_text(path, 1 << 20))
        except ValidationError as error:
            cause = error.errors()[0]["msg"]
            raise FmgscError(f"{path}: damaged ({cause}); delete it to calibrate anew") from None
        if found.format_version > FORMAT_VERSION:
            raise FmgscError(f"{path}: this table is from a newer fmgsc-link; upgrade it")
        if found.link == table.link:
            table.entries += [
                e for e in found.entries if not table.find(e.code_rate, e.bits_per_symbol)
            ]


def keep(table: Table) -> None:
    """Add a table's entries to the cache. If that cannot be written, the run goes on."""
    merged = table.model_copy(deep=True)
    fill(merged)
    try:
        merged.save(table_folder())
    except FmgscError as error:
        warn(f"{error}, so the next run calibrates again; set FMGSC_CACHE to another folder")
