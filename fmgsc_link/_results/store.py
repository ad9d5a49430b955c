"""The SQLite store of a result folder: every chunk ever computed, and what each run asked for."""

import errno
import json
import re
import sqlite3
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from fmgsc_link._common import FmgscError, warn
from fmgsc_link._results.charts import Output
from fmgsc_link._results.counts import Counts, Share
from fmgsc_link._results.tally import Plan, Precision, Record, Tally
from fmgsc_link._text import printable, within

# Later formats added fields that may be missing, and format 4 a checksum before each text. So an
# earlier store only needs the new number.
FORMAT_VERSION = 4
FILE_NAME = "counts.sqlite"

_COMMIT_SECONDS = 0.5
_NO_LOCKS = (
    "this file system has no locks, as some clusters' shared ones. Use a folder on a local disk, "
    "and copy it when the run has ended"
)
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
    is_open: bool = False  # Whether a search has yet to choose further points.


def _record(stored: dict[str, Any]) -> Record:
    rule = stored["settings"]["adaptation"]["rule"]  # Before format 3, its name told these.
    fields: dict[str, Any] = {"is_fixed": rule == "fixed", "by_formula": rule == "gap"}
    plan = stored["plan"]
    if plan.get("precision"):
        plan = plan | {"precision": Precision(**plan["precision"])}
    fields |= stored | {"plan": Plan(**plan), "output": Output(*stored.get("output", ()))}
    return Record(**fields)


def _checksum(text: str, *place: object) -> str:
    return f"{zlib.crc32(ascii([*place, text]).encode()):08x}"


def _sealed(text: str, *place: object) -> str:
    """A row's text behind a checksum, which also covers where the row belongs."""
    return _checksum(text, *place) + text


def _unsealed(stored: bytes, *place: object) -> str:
    """The inverse of `_sealed`. Rows of formats 1 to 3 have no checksum."""
    text = stored.decode()
    if text.startswith("{"):
        return text
    if text[:8] != _checksum(text[8:], *place):
        raise ValueError("its checksum is wrong")
    return text[8:]


def _as_text(stored: Any) -> Any:
    """JSON values with all their strings made printable."""
    if isinstance(stored, dict):
        return {printable(name): _as_text(value) for name, value in stored.items()}
    if isinstance(stored, list):
        return [_as_text(value) for value in stored]
    return printable(stored) if isinstance(stored, str) else stored


class Store:
    """Use `open_store`. Each change is a transaction: a kill or a full disk leaves it whole."""

    def __init__(self, connection: sqlite3.Connection, name: str, can_write: bool) -> None:
        self._can_write = can_write
        self._connection = connection
        self._name = name
        self._unsaved: list[tuple[str, int, int, str]] = []
        self._saved_at = time.monotonic()
        self._added = set[str]()  # The keys that got counts since it was opened.

    def add_chunk(self, key: str, start: int, counts: Counts) -> None:
        place = key, start, start + counts.draws
        self._unsaved.append((*place, _sealed(counts.to_json(), *place)))
        self._added.add(key)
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
        """The longest stored chunk that starts at `start` and does not pass `most`.

        A writer drops one that is damaged, so that it is computed again.
        """
        row = self._connection.execute(
            "SELECT stop, CAST(counts AS BLOB) FROM chunks "
            "WHERE key = ? AND start = ? AND stop <= ? ORDER BY stop DESC",
            (key, start, most),
        ).fetchone()
        if row is None:
            return None
        stop, stored = row
        with suppress(ValueError):
            counts = Counts.from_json(_unsealed(stored, key, start, stop))
            is_sealed = not stored.startswith(b"{")
            if counts.draws == stop - start and (is_sealed or counts.is_consistent):
                return counts
        fault = f"{self._name}: the counts of a point's draws {start} to {stop} are damaged"
        if not self._can_write:
            raise FmgscError(f"{fault}; run the folder again, which computes just those anew")
        warn(f"{fault}, and are computed anew")
        with self._connection:
            query = "DELETE FROM chunks WHERE key = ? AND start = ? AND stop = ?"
            self._connection.execute(query, (key, start, stop))
        return None

    def has_earlier_counts(self, key: str) -> bool:
        """Whether the key's counts are all from before the store was opened."""
        query = "SELECT 1 FROM chunks WHERE key = ? LIMIT 1"
        return key not in self._added and bool(self._connection.execute(query, (key,)).fetchone())

    def tally(self, plan: Plan) -> Tally:
        """What the stored chunks give for a plan.

        Other plans may have cut the same draws otherwise, so it takes the longest chain.
        """
        starts = {0: 0}  # For each draw that a chain reaches, where its last chunk starts.
        query = "SELECT start, stop FROM chunks WHERE key = ? ORDER BY start"
        for start, stop in self._connection.execute(query, (plan.key,)):
            if start in starts and isinstance(stop, int) and start < stop <= plan.next_stop(start):
                starts.setdefault(stop, start)
        ends = [max(starts)]
        while ends[-1]:
            ends.append(starts[ends[-1]])
        tally = Tally(plan)
        for start, stop in pairwise(reversed(ends)):
            if tally.stop_reason or not (chunk := self.chunk(plan.key, start, stop)):
                break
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
        """Note a run, unless it repeats the last one. It replaces its own record from a search."""
        content = json.dumps(asdict(run))
        number = self.runs() + 1
        with suppress(FmgscError):  # The last one may be damaged, or missing.
            last = self.run()
            if json.dumps(asdict(last)) == content:
                return
            number -= last.is_open and last.scenario == run.scenario
        with self._connection:
            query = "INSERT OR REPLACE INTO runs VALUES (?, ?)"
            self._connection.execute(query, (number, _sealed(content)))

    def runs(self) -> int:
        return int(self._connection.execute("SELECT count(*) FROM runs").fetchone()[0])

    def run(self, number: int | None = None) -> Run:
        """A run by its number from 1, by default the last."""
        if not self.runs():
            raise FmgscError(f"{self._name}: no run has started here yet")
        if number is not None and not 1 <= number <= self.runs():
            raise FmgscError(f"{self._name}: it holds runs 1 to {self.runs()}, not {number}")
        try:
            query = "SELECT CAST(content AS BLOB) FROM runs WHERE number = ?"
            (stored,) = self._connection.execute(query, (number or self.runs(),)).fetchone()
            content = _as_text(json.loads(_unsealed(stored)))
            records = [_record(r) for r in content["records"]]
            return Run(**content | {"records": records})
        except (ValueError, TypeError, KeyError) as error:
            raise FmgscError(
                f"{self._name}: the record of the run is damaged ({error}); "
                "run its scenario again, which reuses the counts"
            ) from None


def _lock(path: Path, stack: ExitStack) -> None:
    try:
        stack.enter_context(FileLock(path, timeout=0))
    except NotImplementedError:
        raise FmgscError(f"{path.parent}: {_NO_LOCKS}") from None
    except OSError as error:
        if error.errno in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
            raise FmgscError(f"{path.parent}: {_NO_LOCKS}") from None
        raise


@contextmanager
def open_store(folder: Path | None, *, write: bool = True) -> Iterator[Store]:
    """The store in a folder, or one in memory. A writer holds the folder's lock."""
    name = str(folder / FILE_NAME) if folder else ":memory:"
    try:
        with ExitStack() as stack:
            if folder and write:
                folder.mkdir(parents=True, exist_ok=True)
                within(folder, FILE_NAME)
                _lock(within(folder, ".lock"), stack)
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
            yield Store(connection, name, write)
    except Timeout:
        raise FmgscError(
            f"{folder}: another run is using this folder; wait, or change --out"
        ) from None
    except sqlite3.OperationalError as error:
        if re.search("LOCK|BUSY|PROTOCOL|NOLFS", getattr(error, "sqlite_errorname", "")):
            raise FmgscError(f"{name}: another program holds it, or {_NO_LOCKS}") from None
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
