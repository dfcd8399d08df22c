"""Another program as the simulator. Workers import this, so it loads nothing heavy."""

import copy
import math
import os
import tempfile
import time
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

from riskbo._words import keyword
from riskbo.study._program import Invocation, end_of, reader_for, started

_LOG_BYTES = 1500  # of each stream, kept with a failed trial


class Command:
    r"""A program to pass to `optimize` or `validate` in place of a Python function.

    Each trial runs it in a fresh folder, with no shell. In its arguments and template, `{name}`
    stands for the trial's value of that design variable or scenario column, and other braces
    are left alone, as is `${name}`. The last line that it prints is the result: a number, or a
    JSON object of outputs. Any other ending fails the trial, which keeps the end of the log.

    With `all_scenarios`, `{scenarios}` stands for the path of a CSV file of them all. Each output
    is then a JSON list, or all the matches of its pattern.

    Where a variable does not apply, `--name={name}` and `--name {name}` are left out, and any
    other `{name}` is empty.

    Args:
        arguments: The program, then its arguments. The program, scripts such as `model.py`, and
            paths that start with `./` or `../` are found now, from the current folder.
        template: An input file, which is read now. A filled copy of the same name is put in
            each trial's folder, and `{input}` stands for its path.
        output: A file that the program writes in its folder, to read in place of what it prints.
        parse: Given the whole output as text, returns the result.
        read: A regular expression for each output, with brackets round its number, such as
            `{"gain": r"gain\s*=\s*(\S+)"}`. The last match counts, and with none the trial fails.
        timeout: Seconds after which the program and its children are ended, and the trial fails.
    """

    def __init__(
        self,
        arguments: Sequence[str | os.PathLike[str]],
        *,
        template: str | os.PathLike[str] | None = None,
        output: str | os.PathLike[str] | None = None,
        parse: Callable[[str], Any] | None = None,
        read: Mapping[str, str] | None = None,
        timeout: float | None = None,
    ) -> None:
        if timeout is not None and not (isinstance(timeout, Real) and timeout > 0):
            raise ValueError(f"timeout must be a number of seconds above 0, not {timeout!r}.")
        if output is not None and (Path(output).is_absolute() or ".." in Path(output).parts):
            raise ValueError(
                f"{keyword('output', os.fspath(output))} lies outside the trial's folder, so "
                "trials would read each other's results; give a plain name, such as 'result.txt'."
            )
        self._invocation = Invocation(arguments, template)
        self._name = Path(self._invocation.program).name
        self._output, self._reader = output, reader_for(self._name, parse, read)
        self._timeout = math.inf if timeout is None else float(timeout)
        self._stops: list[None] = []  # a list, which copies share
        self._variables: tuple[str, ...] = ()  # a study's, once it has checked them

    def __call__(self, design: Mapping[str, Any], scenario: Any) -> Any:
        """Run one trial, in a scenario or in a DataFrame of them, and return its result."""
        table, scenario = (None, scenario) if isinstance(scenario, Mapping) else (scenario, {})
        if not self._variables:
            for doubt in self._invocation.doubts(design, scenario):
                warnings.warn(doubt, stacklevel=2)
        with tempfile.TemporaryDirectory(prefix="riskbo-", ignore_cleanup_errors=True) as scratch:
            folder, printed, errors = (Path(scratch, name) for name in ("trial", "out", "err"))
            folder.mkdir()
            if table is not None:
                scenario = {"scenarios": Path(scratch, "scenarios.csv")}
                table.to_csv(scenario["scenarios"], index=False)
            absent = [name for name in self._variables if name not in design]
            arguments = self._invocation.prepared(folder, {**scenario, **design}, absent)
            try:
                self._run(arguments, folder, printed, errors)
                result = printed if self._output is None else folder / self._output
                if not result.is_file():
                    raise RuntimeError(f"{self._name} did not write {self._output} in its folder.")
                return self._reader(result, table is not None)
            except Exception as error:
                for title, log in (("output", printed), ("error output", errors)):
                    if log.exists() and (end := end_of(log, _LOG_BYTES)):
                        error.add_note(f"The end of its {title}:\n{end}")
                for path in self._invocation.left_behind(folder):
                    error.add_note(f"It ran in a fresh folder; to read {path}, pass ./{path}.")
                raise

    def stop(self) -> None:
        """End the programs that other threads are running for this command, as Ctrl-C would."""
        self._stops.append(None)

    def __repr__(self) -> str:
        return f"Command({self._invocation.arguments!r})"

    def _run(self, arguments: list[str], folder: Path, printed: Path, errors: Path) -> None:
        name, stops = self._name, len(self._stops)
        deadline = time.monotonic() + self._timeout
        with started(arguments, folder, printed, errors) as status:
            while (code := status()) is None:
                if len(self._stops) != stops:
                    raise KeyboardInterrupt  # which leaves the trial pending, not failed
                if time.monotonic() > deadline:
                    raise TimeoutError(f"{name} was ended, with no result in {self._timeout:g} s.")
        if code:
            ending = f"was ended by signal {-code}" if code < 0 else f"exited with status {code}"
            raise RuntimeError(f"{name} {ending}.")


def with_timeout(command: Command, seconds: float) -> Command:
    limited = copy.copy(command)
    limited._timeout = min(command._timeout, seconds)
    return limited


def checked_for(command: Command, design: Collection[str], scenario: Collection[str]) -> Command:
    """Warns here and now, since a worker's warnings stay in its log. The copy warns no more."""
    for doubt in command._invocation.doubts(design, scenario):
        warnings.warn(doubt, stacklevel=4)
    checked = copy.copy(command)
    checked._variables = tuple(design)
    return checked
