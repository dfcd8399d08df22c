"""Running a program so that neither it nor its children outlive the trial."""

import errno
import os
import selectors
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

_POLL_SECONDS = 0.02
_GRACE_SECONDS = 2.0  # for a launcher, such as mpirun, to end what it started elsewhere
_BUSY_TRIES = 50

# A program has a session of its own, so that its children can be ended with it. A terminal's Ctrl-C
# does not reach that session, nor a pool's threads. This watcher stays in the caller's group: it
# closes its output on Ctrl-C, and cleans up if the caller dies, however that happens.
_WATCHER = """
import os, signal, sys
signal.signal(signal.SIGTERM, signal.SIG_IGN)
signal.signal(signal.SIGHUP, signal.SIG_IGN)
try:
    sys.stdin.read()
except KeyboardInterrupt:
    os.close(1)
    sys.stdin.read()
finally:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    session, scratch, this_file, libraries = sys.argv[1:]
    sys.path.append(libraries)
    import runpy, shutil
    runpy.run_path(this_file)["_end_session"](int(session))
    shutil.rmtree(scratch)
"""


@contextmanager
def started(
    arguments: list[str], folder: Path, printed: Path, errors: Path, scratch: Path
) -> Iterator[Callable[[], int | None]]:
    """Yields a function that waits a moment, and gives the exit status once there is one.

    The folder `scratch` is removed if this process dies.
    """
    with ExitStack() as watching, printed.open("wb") as out, errors.open("wb") as err:
        program = _start(arguments, cwd=folder, stdout=out, stderr=err)
        try:
            interrupted = watching.enter_context(_watched(program.pid, scratch))

            def status() -> int | None:
                with suppress(subprocess.TimeoutExpired):
                    return program.wait(_POLL_SECONDS)
                if interrupted():
                    raise KeyboardInterrupt
                return None

            yield status
        finally:
            _end(program)


def _start(arguments: list[str], cwd: Path, **streams: Any) -> subprocess.Popen[bytes]:
    tries = 0
    while True:
        try:
            return subprocess.Popen(
                arguments,
                cwd=cwd,
                env=os.environ | {"PWD": str(cwd)},
                stdin=subprocess.DEVNULL,
                start_new_session=True,
                **streams,
            )
        except OSError as error:
            # A script that was just written is busy while another thread's new child has it open.
            if error.errno == errno.ETXTBSY and (tries := tries + 1) < _BUSY_TRIES:
                time.sleep(_POLL_SECONDS)
                continue
            # The system says "No such file" of the script, when it means its interpreter.
            if error.errno in (errno.ENOENT, errno.ENOEXEC) and os.path.isfile(arguments[0]):
                error.add_note(
                    "A script must start with #! and its interpreter's path, and have no Windows "
                    "line ends; mend that, or put the interpreter first in the command."
                )
            raise


@contextmanager
def _watched(session: int, scratch: Path) -> Iterator[Callable[[], bool]]:
    if sys.platform == "win32":  # where Ctrl-C reaches every process of the console
        yield lambda: False
        return
    told = map(str, [session, scratch, __file__, Path(psutil.__file__).parents[1]])
    with (
        subprocess.Popen(
            [sys.executable, "-P", "-S", "-c", _WATCHER, *told],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        ) as watcher,
        selectors.DefaultSelector() as selector,
    ):
        try:
            selector.register(watcher.stdout, selectors.EVENT_READ)  # type: ignore[arg-type]
            yield lambda: bool(selector.select(0))
        finally:
            watcher.kill()


def _end(program: subprocess.Popen[bytes]) -> None:
    if sys.platform == "win32":
        if program.poll() is None:
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(program.pid)], capture_output=True)
    else:
        _end_session(program.pid)
    program.wait()


def _end_session(session: int) -> None:
    """All of it gets the grace: a wrapper script ends at once, before the solver under it."""
    deadline = time.monotonic() + _GRACE_SECONDS
    try:
        _send(signal.SIGTERM, session)
        while _groups_of(session) and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
    finally:
        _send(signal.SIGKILL, session)


def _send(number: int, session: int) -> None:
    for group in _groups_of(session):
        with suppress(ProcessLookupError, PermissionError):  # the latter, on macOS, if it is empty
            os.killpg(group, number)


def _groups_of(session: int) -> set[int]:
    """Those that still run. GNU `timeout` and shells with job control start groups of their own."""
    groups = set()
    for pid in psutil.pids():
        with suppress(ProcessLookupError, PermissionError, psutil.Error):  # gone, or not ours
            if os.getsid(pid) == session and _is_running(psutil.Process(pid)):
                groups.add(os.getpgid(pid))
    return groups


def _is_running(process: psutil.Process) -> bool:
    """Linux calls a process a zombie once its main thread has left, though others work on."""
    return process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1
