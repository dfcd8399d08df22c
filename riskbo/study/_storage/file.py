"""Opening a study's SQLite file, refusing one that cannot be trusted, and knowing who uses it."""

import glob
import os
import re
import sqlite3
import sys
import time
import uuid
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path, PurePath
from typing import IO

from riskbo.study._storage.schema import APPLICATION_ID, VERSION, Transaction

MOST_BYTES = 4 * 2**30
_WAIT_SECONDS = 3600.0  # another process may hold the lock while it chooses a large batch
_ATTEMPT_SECONDS = 0.25  # SQLite's own waiting is deaf to Ctrl-C
_QUIET_SECONDS = 3.0
_RUNNING_HERE: set[str] = set()
_HELD: set[IO[bytes]] = set()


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
    def transaction(self, *, write: bool = False, create: bool = False) -> Iterator[Transaction]:
        self._check_path(write, create)
        uri = f"{uri_of(self.path)}?mode={'rwc' if create else 'rw'}"
        is_new = create and not self.path.exists()
        try:
            with closing(
                sqlite3.connect(uri, _ATTEMPT_SECONDS, isolation_level=None, uri=True)
            ) as connection:
                # A plain BEGIN fails at once when two readers both turn to writing.
                self._patiently(connection, "BEGIN IMMEDIATE" if write else "BEGIN")
                self._patiently(connection, "SELECT count(*) FROM sqlite_master")
                self._check_format(connection, create)
                if write:  # or a large write would wait for readers at every statement, unseen
                    connection.execute(f"PRAGMA cache_spill = {2**30}")
                yield Transaction(connection)
                if connection.total_changes:
                    self._check_growth(connection)
                self._patiently(connection, "COMMIT")
        except sqlite3.Error as error:
            raise self._explained(error) from error
        finally:
            if is_new and self.path.exists() and not self.path.stat().st_size:
                self.path.unlink()  # nothing could be written, as on a full disk

    def damaged(self, reason: object) -> StorageError:
        return StorageError(f"{self.path} is cut short or damaged ({reason}); restore a copy.")

    def _patiently(self, connection: sqlite3.Connection, statement: str) -> None:
        """Run a statement that takes a lock."""
        start, has_said = time.monotonic(), False
        while True:
            try:
                connection.execute(statement).fetchall()
                return
            except sqlite3.OperationalError as error:
                waited = time.monotonic() - start
                if not error.sqlite_errorname.startswith("SQLITE_BUSY") or waited > _WAIT_SECONDS:
                    raise
            if waited > _QUIET_SECONDS and not has_said:
                has_said = True
                doing = "is reading" if statement == "COMMIT" else "is writing to"
                # The time makes each message new, or Python would show only the first.
                warnings.warn(
                    f"{time.strftime('%H:%M:%S')}: waiting, for up to an hour, while another "
                    f"program {doing} {self.path}. If it is a database browser, close it.",
                    stacklevel=1,
                )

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
        # SQLite would say so only at the first write, after a trial had been paid for.
        if write and not (status.st_mode & 0o222 and os.access(self.path, os.W_OK)):
            raise self.read_only()

    def _check_format(self, connection: sqlite3.Connection, create: bool) -> None:
        application, version, pages, page_size = (
            connection.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("application_id", "user_version", "page_count", "page_size")
        )
        size = self.path.stat().st_size
        if create and size == 0:
            Transaction(connection).create()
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

    def _check_growth(self, connection: sqlite3.Connection) -> None:
        """Refuse a write after which the file would be too large to open."""
        query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        if (size := connection.execute(query).fetchone()[0]) > MOST_BYTES:
            raise StorageError(
                f"This write would take {self.path} to {size:,} bytes, and a study may have "
                f"{MOST_BYTES:,}, so nothing was written; go on in a new study."
            )

    def _explained(self, error: sqlite3.Error) -> StorageError:
        name = getattr(error, "sqlite_errorname", "")
        if name == "SQLITE_NOTADB":
            return self._not_a_study()
        if name == "SQLITE_READONLY_ROLLBACK":
            return StorageError(
                f"{self.path} was left in mid-write, and is read-only; copy it and its -journal "
                "file to a folder that allows writing, and open it there."
            )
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


def uri_of(path: PurePath) -> str:
    """SQLite refuses a URI with a host, so a Windows share's server goes into the path."""
    uri = path.as_uri()
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)


def _close_in_child() -> None:
    """A forked worker that outlived its run would keep the lock."""
    while _HELD:
        _HELD.pop().close()


if sys.platform != "win32":
    import fcntl

    os.register_at_fork(after_in_child=_close_in_child)


@contextmanager
def owning(file: StudyFile | None) -> Iterator[str]:
    """Give a run a name, by which others can tell that it is alive until the block ends.

    It holds an empty file beside the study. The operating system lets go of that however the
    process ends, which a process id or a heartbeat could only guess at. Windows refuses to delete
    an open file, and elsewhere the run takes a `flock`. The POSIX locks that SQLite uses would not
    do: a process loses them when it closes any handle of the file, as a backup does.
    """
    owner = uuid.uuid4().hex
    with ExitStack() as stack:
        if file is not None:
            with file.transaction(write=True):
                for path in file.path.parent.glob(f".{glob.escape(file.path.name)}.*.lock"):
                    is_alive(file, path.name.split(".")[-2])  # removes what a killed run left
                path = _lock_path(file, owner)
                stack.callback(_remove, path)
                try:
                    held = stack.enter_context(path.open("w+b"))
                    if sys.platform != "win32":
                        fcntl.flock(held, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except OSError as error:
                    raise file.read_only() from error
                _HELD.add(held)
                stack.callback(_HELD.discard, held)
        _RUNNING_HERE.add(owner)
        stack.callback(_RUNNING_HERE.discard, owner)
        yield owner


def is_alive(file: StudyFile | None, owner: str) -> bool:
    """Call it inside a write transaction, so that it never meets a file that is not yet held."""
    if owner in _RUNNING_HERE:
        return True
    if file is None or not re.fullmatch("[0-9a-f]{32}", owner):
        return False
    path = _lock_path(file, owner)
    try:
        if sys.platform == "win32":
            path.unlink()
        else:
            with path.open("rb") as probe:
                fcntl.flock(probe, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError:
        return path.exists()
    _remove(path)
    return False


def _lock_path(file: StudyFile, owner: str) -> Path:
    return file.path.with_name(f".{file.path.name}.{owner}.lock")


def _remove(path: Path) -> None:
    with suppress(FileNotFoundError, PermissionError):  # another user's may stay: it does no harm
        path.unlink()
