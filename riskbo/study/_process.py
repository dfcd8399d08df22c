"""Running a program so that neither it nor its children outlive the trial."""

import errno
import os
import selectors
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_POLL_SECONDS = 0.02
_GRACE_SECONDS = 2.0  # for a launcher, such as mpirun, to end what it started elsewhere

# A program has a process group of its own, so that its children can be ended with it. A terminal's
# Ctrl-C does not reach that group, nor a pool's threads. This watcher stays in the caller's group:
# it closes its output on Ctrl-C, and ends the program if the caller dies, however that happens.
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
    os.killpg(int(sys.argv[1]), signal.SIGKILL)
"""


@contextmanager
def started(
    arguments: list[str], folder: Path, printed: Path, errors: Path
) -> Iterator[Callable[[], int | None]]:
    """Yields a function that waits a moment, and gives the exit status once there is one."""
    with ExitStack() as watching, printed.open("wb") as out, errors.open("wb") as err:
        try:
            program = subprocess.Popen(
                arguments,
                cwd=folder,
                env=os.environ | {"PWD": str(folder)},
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )
        except OSError as error:
            # The system says "No such file" of the script, when it means its interpreter.
            if error.errno in (errno.ENOENT, errno.ENOEXEC) and os.path.isfile(arguments[0]):
                error.add_note(
                    "A script must start with #! and its interpreter's path, and have no Windows "
                    "line ends; mend that, or put the interpreter first in the command."
                )
            raise
        try:
            interrupted = watching.enter_context(_watched(program.pid))

            def status() -> int | None:
                with suppress(subprocess.TimeoutExpired):
                    return program.wait(_POLL_SECONDS)
                if interrupted():
                    raise KeyboardInterrupt
                return None

            yield status
        finally:
            _end(program)


@contextmanager
def _watched(group: int) -> Iterator[Callable[[], bool]]:
    if sys.platform == "win32":  # where Ctrl-C reaches every process of the console
        yield lambda: False
        return
    with (
        subprocess.Popen(
            [sys.executable, "-P", "-S", "-c", _WATCHER, str(group)],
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
        # A group that has emptied is a PermissionError on macOS.
        gone = suppress(ProcessLookupError, PermissionError, subprocess.TimeoutExpired)
        try:
            with gone:
                os.killpg(program.pid, signal.SIGTERM)
                program.wait(_GRACE_SECONDS)
        finally:
            with gone:
                os.killpg(program.pid, signal.SIGKILL)
    program.wait()
