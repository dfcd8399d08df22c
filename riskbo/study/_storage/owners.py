"""Whether the `optimize` that owns a pending trial is still running.

Each run holds a lock on an empty file beside the study. The operating system frees it however
the process ends, which a process id or a heartbeat could only guess at. SQLite takes the lock,
because its locks work on every platform and are not inherited by forked workers.
"""

import glob
import re
import sqlite3
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from riskbo.study._storage.file import StudyFile

_RUNNING_HERE: set[str] = set()


@contextmanager
def owning(file: StudyFile | None) -> Iterator[str]:
    """A new owner's name, alive until the block ends."""
    owner = uuid.uuid4().hex
    with ExitStack() as stack:
        if file is not None:
            with file.transaction(write=True):
                for path in file.path.parent.glob(f".{glob.escape(file.path.name)}.*.lock"):
                    is_alive(file, path.name.split(".")[-2])  # removes what a killed run left
                path = _lock_path(file, owner)
                stack.callback(path.unlink, missing_ok=True)
                try:
                    _lock(stack.enter_context(closing(_connect(path, "rwc"))))
                except sqlite3.Error as error:
                    raise file.read_only() from error
        _RUNNING_HERE.add(owner)
        stack.callback(_RUNNING_HERE.discard, owner)
        yield owner


def is_alive(file: StudyFile | None, owner: str) -> bool:
    """Call it inside a write transaction, so that two processes never probe one lock at once."""
    if owner in _RUNNING_HERE:
        return True
    if file is None or not re.fullmatch("[0-9a-f]{32}", owner):
        return False
    path = _lock_path(file, owner)
    try:
        with closing(_connect(path, "rw")) as connection:
            _lock(connection)
    except sqlite3.OperationalError:
        return path.exists()
    with suppress(FileNotFoundError, PermissionError):  # another user's may stay: it does no harm
        path.unlink()
    return False


def _lock_path(file: StudyFile, owner: str) -> Path:
    return file.path.with_name(f".{file.path.name}.{owner}.lock")


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.as_uri()}?mode={mode}", 0, isolation_level=None, uri=True)


def _lock(connection: sqlite3.Connection) -> None:
    connection.execute("PRAGMA journal_mode = MEMORY")
    connection.execute("BEGIN EXCLUSIVE")
