"""Whether the `optimize` that owns a pending trial is still running.

Each run holds an empty file beside the study. The operating system lets go of it however the
process ends, which a process id or a heartbeat could only guess at. Windows refuses to delete an
open file, and elsewhere the run takes a `flock`. The POSIX locks that SQLite uses would not do:
a process loses them when it closes any handle of the file, as a backup does.
"""

import glob
import os
import re
import sys
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from riskbo.study._storage.file import StudyFile

_RUNNING_HERE: set[str] = set()
_HELD: set[IO[bytes]] = set()


def _close_in_child() -> None:
    """A forked worker that outlived its run would keep the lock."""
    while _HELD:
        _HELD.pop().close()


if sys.platform != "win32":
    import fcntl

    os.register_at_fork(after_in_child=_close_in_child)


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
