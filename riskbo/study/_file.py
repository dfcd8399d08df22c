"""A study's SQLite file. docs/storage.md describes the format."""

import json
import os
import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from riskbo.environment import decode_cell, encode_cell
from riskbo.study._record import Record

APPLICATION_ID = int.from_bytes(b"rkbo")
VERSION = 1
MOST_BYTES = 4 * 2**30
_WAIT_SECONDS = 3600  # another process may hold the lock while it chooses a large batch

_SCHEMA = (
    "CREATE TABLE study (key TEXT PRIMARY KEY, json TEXT NOT NULL)",
    """CREATE TABLE trials (
        id INTEGER PRIMARY KEY,
        revision INTEGER NOT NULL,
        status TEXT NOT NULL,
        source TEXT NOT NULL,
        owner TEXT,
        design TEXT NOT NULL,
        scenario TEXT NOT NULL,
        scenario_row INTEGER,
        error TEXT
    )""",
    "CREATE INDEX trials_by_revision ON trials (revision)",
    """CREATE TABLE outcomes (
        trial INTEGER NOT NULL REFERENCES trials (id),
        name TEXT NOT NULL,
        value REAL NOT NULL,
        PRIMARY KEY (trial, name)
    )""",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {VERSION}",
)


class StorageError(ValueError):
    """A study's file cannot be used. It has been left as it was."""


class MissingStudyError(StorageError, FileNotFoundError):
    pass


class StudyFile:
    """Connects anew for each transaction, so that threads, forks and pickles all work."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"storage must be a file's path, such as 'study.db', not {path!r}.")
        if "://" in str(path) or str(path) in ("", ":memory:"):
            raise ValueError(f"storage={path!r} is not a file's path; pass, say, 'study.db'.")
        self.path = Path(path).expanduser().resolve()

    @contextmanager
    def transaction(self, *, write: bool = False, create: bool = False) -> Iterator["Transaction"]:
        self._check_path(write, create)
        uri = f"{self.path.as_uri()}?mode={'rwc' if create else 'rw'}"
        try:
            with closing(
                sqlite3.connect(uri, _WAIT_SECONDS, isolation_level=None, uri=True)
            ) as connection:
                # A plain BEGIN fails at once when two readers both turn to writing.
                connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                self._check_format(connection, create)
                yield Transaction(connection)
                connection.execute("COMMIT")
        except sqlite3.Error as error:
            raise self._explained(error) from error

    def damaged(self, reason: object) -> StorageError:
        return StorageError(f"{self.path} is cut short or damaged ({reason}); restore a copy.")

    def _check_path(self, write: bool, create: bool) -> None:
        if not self.path.exists():
            if not create:
                raise MissingStudyError(f"{self.path} does not exist; check the path.")
            if not self.path.parent.is_dir():
                raise MissingStudyError(f"The folder {self.path.parent} does not exist; make it.")
            return
        if not self.path.is_file():
            raise self._not_a_study()
        status = self.path.stat()
        if status.st_size > MOST_BYTES:
            raise StorageError(
                f"{self.path} has {status.st_size:,} bytes, and a study may have {MOST_BYTES:,}; "
                "check the path."
            )
        if write and not status.st_mode & 0o222:
            raise self.read_only()

    def _check_format(self, connection: sqlite3.Connection, create: bool) -> None:
        application, version, pages, page_size = (
            connection.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("application_id", "user_version", "page_count", "page_size")
        )
        size = self.path.stat().st_size
        if create and size == 0:
            for statement in _SCHEMA:
                connection.execute(statement)
        elif application != APPLICATION_ID:
            raise self._not_a_study()
        elif version > VERSION:
            raise StorageError(
                f"{self.path} has format version {version}, from a newer riskbo, and this "
                f"release reads up to {VERSION}; upgrade riskbo."
            )
        elif size % page_size or (size < pages * page_size and not _has_log(connection)):
            # SQLite itself reads a file that lacks its last few bytes, wrongly.
            raise self.damaged(f"{size:,} bytes of {pages * page_size:,}")

    def _explained(self, error: sqlite3.Error) -> StorageError:
        name = getattr(error, "sqlite_errorname", "")
        if name == "SQLITE_NOTADB":
            return self._not_a_study()
        if name.startswith("SQLITE_READONLY"):
            return self.read_only()
        if name.startswith(("SQLITE_CORRUPT", "SQLITE_ERROR")):
            return self.damaged(error)
        return StorageError(
            f"{self.path} cannot be used ({error}); check its disk, its permissions and what "
            "else has it open, then try again."
        )

    def _not_a_study(self) -> StorageError:
        return StorageError(f"{self.path} is not a riskbo study; check the path, or use a new one.")

    def read_only(self) -> StorageError:
        return StorageError(
            f"{self.path} or its folder is read-only; allow writing, or work on a copy. "
            "Study.load can still open it for looking."
        )


def _has_log(connection: sqlite3.Connection) -> bool:
    """Whether some other tool has turned on write-ahead logging, which keeps pages elsewhere."""
    return connection.execute("PRAGMA journal_mode").fetchone()[0] == "wal"


class Transaction:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._run = connection.execute

    def first_fault(self) -> str | None:
        verdict = self._run("PRAGMA quick_check(1)").fetchone()[0]
        return None if verdict == "ok" else verdict

    def get(self, key: str) -> Any:
        rows = self._run("SELECT json FROM study WHERE key = ?", [key]).fetchall()
        return json.loads(rows[0][0]) if rows else None

    def set(self, key: str, value: Any) -> None:
        self._run("INSERT OR REPLACE INTO study VALUES (?, ?)", [key, json.dumps(value)])

    def revision(self) -> int:
        """Rises with every change to the trials, so that a reader fetches only what is new."""
        return self._run("SELECT coalesce(max(revision), 0) FROM trials").fetchone()[0]

    def records_since(self, revision: int) -> list[Record]:
        outcomes: dict[int, dict[str, float]] = defaultdict(dict)
        for trial, name, value in self._run(
            "SELECT trial, name, value FROM trials JOIN outcomes ON trial = id "
            "WHERE revision > ? ORDER BY +outcomes.rowid",
            [revision],
        ).fetchall():
            outcomes[trial][name] = value
        return [
            Record(
                id=trial,
                status=status,
                source=source,
                owner=owner,
                design=json.loads(design),
                scenario={name: decode_cell(cell) for name, cell in json.loads(scenario).items()},
                row=row,
                error=error,
                outcomes=outcomes[trial],
            )
            for trial, status, source, owner, design, scenario, row, error in self._run(
                "SELECT id, status, source, owner, design, scenario, scenario_row, error "
                "FROM trials WHERE revision > ? ORDER BY +id",
                [revision],
            ).fetchall()
        ]

    def put(self, records: Iterable[Record], revision: int) -> None:
        for r in records:
            design = json.dumps(r.design)
            scenario = json.dumps({name: encode_cell(cell) for name, cell in r.scenario.items()})
            self._run(
                "INSERT OR REPLACE INTO trials VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
                [r.id, revision, r.status, r.source, r.owner, design, scenario, r.row, r.error],
            )
            self._run("DELETE FROM outcomes WHERE trial = ?", [r.id])
            for name, value in r.outcomes.items():
                self._run("INSERT INTO outcomes VALUES (?, ?, ?)", [r.id, name, value])
