"""The SQLite store of a result folder: every chunk ever computed, and what each run asked for."""

import json
import sqlite3
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from fmgsc_link._common import FmgscError
from fmgsc_link._results.counts import Counts, Share
from fmgsc_link._results.precision import Precision
from fmgsc_link._results.tally import Plan, Record, Tally

# Formats 2 and 3 added fields that may be missing, so an earlier store only needs the new number.
FORMAT_VERSION = 3
FILE_NAME = "counts.sqlite"

_COMMIT_SECONDS = 0.5
_SCHEMA = f"""
BEGIN;
CREATE TABLE runs (number INTEGER PRIMARY KEY, content TEXT NOT NULL);
CREATE TABLE chunks (
    key TEXT NOT NULL, start INTEGER NOT NULL, stop INTEGER NOT NULL, counts TEXT NOT NULL,
    PRIMARY KEY (key, start, stop)
);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


@dataclass(frozen=True)
class Run:
    """A scenario as it was run: as written, as resolved, and with what."""

    name: str
    scenario: dict[str, Any]
    records: list[Record]
    warnings: list[str]
    calibration: list[dict[str, Any]]
    layers: dict[str, str]
    versions: dict[str, str]
    channels: list[dict[str, Any]] = field(default_factory=list)  # As `channel_facts` gives them.


def _record(stored: dict[str, Any]) -> Record:
    rule = stored["settings"]["adaptation"]["rule"]  # Before format 3, its name told these.
    fields: dict[str, Any] = {"is_fixed": rule == "fixed", "by_formula": rule == "gap"}
    plan = stored["plan"]
    if plan.get("precision"):
        plan = plan | {"precision": Precision(**plan["precision"])}
    fields |= stored | {"plan": Plan(**plan)}
    return Record(**fields)


class Store:
    """Use `open_store`. Each change is a transaction: a kill or a full disk leaves it whole."""

    def __init__(self, connection: sqlite3.Connection, name: str) -> None:
        self._connection = connection
        self._name = name
        self._unsaved: list[tuple[str, int, int, str]] = []
        self._saved_at = time.monotonic()
        self._read: dict[str, dict[str, str]] = {}

    def add_chunk(self, key: str, start: int, counts: Counts) -> None:
        if counts.read:  # Each is stored once.
            known = self._read.setdefault(key, {})
            counts = replace(counts, read=dict(sorted(counts.read.items() - known.items())))
            known |= counts.read or {}
        self._unsaved.append((key, start, start + counts.draws, counts.to_json()))
        if time.monotonic() - self._saved_at > _COMMIT_SECONDS:
            self.flush()

    def flush(self) -> None:
        with self._connection:
            self._connection.executemany(
                "INSERT OR IGNORE INTO chunks VALUES (?,?,?,?)", self._unsaved
            )
        self._unsaved = []
        self._saved_at = time.monotonic()

    def chunk(self, key: str, start: int, most: int) -> Counts | None:
        """The longest stored chunk that starts at `start` and does not pass `most`."""
        row = self._connection.execute(
            "SELECT counts FROM chunks WHERE key = ? AND start = ? AND stop <= ? "
            "ORDER BY stop DESC",
            (key, start, most),
        ).fetchone()
        return None if row is None else Counts.from_json(row[0])

    def read(self, key: str) -> dict[str, str] | None:
        """What the user's parts read for the stored chunks; None if any was not watched."""
        query = "SELECT counts FROM chunks WHERE key = ? ORDER BY rowid"
        each = [json.loads(row[0]).get("read") for row in self._connection.execute(query, (key,))]
        return None if None in each else {k: v for read in each for k, v in read.items()}

    def tally(self, plan: Plan) -> Tally:
        """What the stored chunks give for a plan.

        Other plans may have cut the same draws otherwise, so it takes the longest chain.
        """
        starts = {0: 0}  # For each draw that a chain reaches, where its last chunk starts.
        query = "SELECT start, stop FROM chunks WHERE key = ? ORDER BY start"
        for start, stop in self._connection.execute(query, (plan.key,)):
            if start in starts and stop <= plan.next_stop(start):
                starts.setdefault(stop, start)
        ends = [max(starts)]
        while ends[-1]:
            ends.append(starts[ends[-1]])
        tally = Tally(plan)
        for start, stop in pairwise(reversed(ends)):
            if tally.stop_reason is None and (chunk := self.chunk(plan.key, start, stop)):
                tally.add(start, chunk)
        return tally

    def shares(self, record: Record) -> list[Share]:
        """The counts behind a point: those of its plan, or of each sample that was merged."""
        if record.pooled is None:
            tally = self.tally(record.plan)
            return [
                Share(record.plan.key, record.settings["seed"], tally.counts, tally.stop_reason)
            ]
        return [
            Share(key, seed, self.chunk(key, 0, draws) or Counts(), reason)
            for key, seed, draws, reason in record.pooled
        ]

    def add_run(self, run: Run) -> None:
        """Note a run, unless it repeats the last one."""
        content = json.dumps(asdict(run))
        if not self.runs() or content != self._content(self.runs()):
            with self._connection:
                self._connection.execute("INSERT INTO runs (content) VALUES (?)", (content,))

    def runs(self) -> int:
        return int(self._connection.execute("SELECT count(*) FROM runs").fetchone()[0])

    def run(self, number: int | None = None) -> Run:
        """A run by its number from 1, by default the last."""
        if not self.runs():
            raise FmgscError(f"{self._name}: no run has started here yet")
        if number is not None and not 1 <= number <= self.runs():
            raise FmgscError(f"{self._name}: it holds runs 1 to {self.runs()}, not {number}")
        try:
            content = json.loads(self._content(number or self.runs()))
            records = [_record(r) for r in content["records"]]
            return Run(**content | {"records": records})
        except (ValueError, TypeError, KeyError) as error:
            raise FmgscError(f"{self._name}: the record of the run is damaged ({error})") from None

    def _content(self, number: int) -> str:
        query = "SELECT content FROM runs WHERE number = ?"
        return str(self._connection.execute(query, (number,)).fetchone()[0])


@contextmanager
def open_store(folder: Path | None, *, write: bool = True) -> Iterator[Store]:
    """The store in a folder, or one in memory. A writer holds the folder's lock."""
    name = str(folder / FILE_NAME) if folder else ":memory:"
    try:
        with ExitStack() as stack:
            if folder and write:
                folder.mkdir(parents=True, exist_ok=True)
                stack.enter_context(FileLock(folder / ".lock", timeout=0))
            elif folder and not Path(name).is_file():
                raise FmgscError(f"{folder}: not a result folder: it has no {FILE_NAME}")
            connection = sqlite3.connect(name, timeout=30)
            stack.callback(connection.close)
            version = connection.execute("PRAGMA user_version").fetchone()[0]
            if version > FORMAT_VERSION:
                raise FmgscError(f"{name}: format {version} is from a newer fmgsc-link; upgrade it")
            if version == 0:
                if not write or connection.execute("SELECT 1 FROM sqlite_master").fetchone():
                    raise FmgscError(f"{name}: not a store of fmgsc-link results")
                connection.executescript(_SCHEMA)
            elif write and version < FORMAT_VERSION:
                connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            yield Store(connection, name)
    except Timeout:
        raise FmgscError(
            f"{folder}: another run is using this folder; wait, or change --out"
        ) from None
    except sqlite3.OperationalError as error:
        raise FmgscError(
            f"{name}: {error}. Is the disk full or read-only? What was saved is whole, and "
            "running again resumes from it"
        ) from None
    except sqlite3.DatabaseError as error:
        raise FmgscError(
            f"{name}: damaged, or not a store ({error}); it was left as it is"
        ) from None
    except OSError as error:
        raise FmgscError(
            f"{error.filename or folder}: {error.strerror or error}. Counts saved so far are whole"
        ) from None
