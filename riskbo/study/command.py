"""Another program as the simulator. Workers import this, so it loads nothing heavy."""

import copy
import json
import math
import os
import re
import tempfile
import time
import uuid
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

from riskbo._words import keyword
from riskbo.study._invocation import Invocation
from riskbo.study._process import started

_LOG_BYTES = 1500  # of each stream, kept with a failed trial
_LAST_LINE_BYTES = 1_000_000

_Path = str | os.PathLike[str]


class PartialResult(dict[str, Any]):
    """The outputs that patterns found, with NaN for the others. `error` says why."""

    def __init__(self, outputs: Mapping[str, Any], error: Exception) -> None:
        super().__init__(outputs)
        self.error = error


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
        template: An input file or a list of them, which are read now. Filled copies are put in
            each trial's folder, and `{input}` stands for the path of the first.
        files: Files and folders to copy there as they are, such as a deck's libraries. Each
            keeps its place relative to the first template, or else to the current folder.
        keep: A folder in which each trial's files and logs stay. By default they are removed.
        output: A file that the program writes in its folder, to read in place of what it prints.
        parse: Given the whole output as text, returns the result.
        read: A regular expression for each output, with brackets round its number, such as
            `{"gain": r"gain\s*=\s*(\S+)"}`. The last match counts. With none, that output is NaN
            and the others are kept.
        timeout: Seconds after which the program and its children are ended, and the trial fails.
    """

    def __init__(
        self,
        arguments: Sequence[_Path],
        *,
        template: _Path | Sequence[_Path] | None = None,
        files: Sequence[_Path] = (),
        keep: _Path | None = None,
        output: _Path | None = None,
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
        if keep is not None and os.path.isfile(keep):
            raise ValueError(f"{keyword('keep', os.fspath(keep))} is a file; name a folder.")
        self._invocation = Invocation(arguments, template, files)
        self._keep = None if keep is None else Path(os.path.abspath(keep))
        self._trial: int | None = None  # the id that its kept folder is named by
        self._name = Path(self._invocation.program).name
        self._output, self._reader = output, _reader_for(self._name, parse, read)
        self._timeout = math.inf if timeout is None else float(timeout)
        self._stops: list[None] = []  # a list, which copies share
        self._variables: tuple[str, ...] = ()  # a study's, once it has checked them
        self._is_checked = False

    def __call__(self, design: Mapping[str, Any], scenario: Any) -> Any:
        """Run one trial, in a scenario or in a DataFrame of them, and return its result."""
        table, scenario = (None, scenario) if isinstance(scenario, Mapping) else (scenario, {})
        if not self._is_checked:
            for doubt in self._invocation.doubts(design, scenario):
                warnings.warn(doubt, stacklevel=2)
        with tempfile.TemporaryDirectory(prefix="riskbo-", ignore_cleanup_errors=True) as name:
            scratch = Path(name)
            kept = None if self._keep is None else self._kept_folder(self._keep, design, scenario)
            folder = (kept or scratch / "trial") / self._invocation.working_folder
            folder.mkdir(parents=True, exist_ok=True)
            logs = [(kept or scratch) / f"riskbo-{log}.txt" for log in ("output", "errors")]
            if table is not None:
                scenario = {"scenarios": (kept or scratch) / "riskbo-scenarios.csv"}
                table.to_csv(scenario["scenarios"], index=False)
                scenario |= {name: table[name].iloc[0] for name in table if name == "fidelity"}
            self._invocation.copy_files(folder, apart_from=self._keep)
            source = logs[0] if self._output is None else folder / self._output
            source.unlink(missing_ok=True)  # a copied folder may hold an old result
            absent = [name for name in self._variables if name not in design]
            arguments = self._invocation.prepared(folder, {**scenario, **design}, absent)
            try:
                self._run(arguments, folder, logs, scratch)
                if not source.is_file():
                    raise RuntimeError(f"{self._name} did not write {self._output} in its folder.")
                result = self._reader(source, table is not None)
            except Exception as error:
                self._explain(error, folder, logs)
                raise
            if isinstance(result, PartialResult):
                self._explain(result.error, folder, logs)
            return result

    def stop(self) -> None:
        """End the programs that other threads are running for this command, as Ctrl-C would."""
        self._stops.append(None)

    def __repr__(self) -> str:
        return f"Command({self._invocation.arguments!r})"

    def _kept_folder(self, keep: Path, design: Mapping[str, Any], scenario: Any) -> Path:
        """A new one, never that of an earlier attempt. A validation's runs have no id yet."""
        keep.mkdir(parents=True, exist_ok=True)
        folder = keep / ("run" if self._trial is None else f"trial-{self._trial}")
        try:
            folder.mkdir()
        except FileExistsError:
            (folder := keep / f"{folder.name}-{uuid.uuid4().hex[:8]}").mkdir()
        trial = json.dumps({"design": {**design}, "scenario": {**scenario}}, indent=2, default=str)
        (folder / "riskbo-trial.json").write_text(trial)
        return folder

    def _explain(self, error: Exception, folder: Path, logs: list[Path]) -> None:
        for title, log in zip(("output", "error output"), logs, strict=True):
            if log.exists() and (end := _end_of(log, _LOG_BYTES)):
                error.add_note(f"The end of its {title}:\n{end}")
        for remedy in self._invocation.remedies(folder):
            error.add_note(remedy)
        if self._keep is not None:
            error.add_note(f"Its files are in {folder}.")

    def _run(self, arguments: list[str], folder: Path, logs: list[Path], scratch: Path) -> None:
        name, stops = self._name, len(self._stops)
        deadline = time.monotonic() + self._timeout
        with started(arguments, folder, logs[0], logs[1], scratch) as status:
            while (code := status()) is None:
                if len(self._stops) != stops:
                    raise KeyboardInterrupt  # which leaves the trial pending, not failed
                if time.monotonic() > deadline:
                    raise TimeoutError(f"{name} was ended, with no result in {self._timeout:g} s.")
        if code:
            ending = f"was ended by signal {-code}" if code < 0 else f"exited with status {code}"
            raise RuntimeError(f"{name} {ending}.")


def for_trial(command: Command, trial: int | None, timeout: float | None) -> Command:
    own = copy.copy(command)
    own._trial, own._timeout = trial, min(command._timeout, timeout or math.inf)
    return own


def checked_for(
    command: Command, design: Collection[str], scenario: Collection[str], has_levels: bool
) -> Command:
    """Warns here and now, since a worker's warnings stay in its log. The copy warns no more."""
    for doubt in command._invocation.doubts([*design, *["fidelity"] * has_levels], scenario):
        warnings.warn(doubt, stacklevel=4)
    checked = copy.copy(command)
    checked._variables, checked._is_checked = tuple(design), True
    return checked


def _reader_for(program: str, parse: Any, read: Any) -> Callable[[Path, bool], Any]:
    """From `Command`'s arguments. `program` is its name in messages.

    The reader takes the file, and whether it holds a whole run, with a list for each output.
    """
    if parse is not None and read is not None:
        raise ValueError("Give either parse or read, not both.")
    if read is not None:
        return partial(_by_patterns, program, _compiled(read))
    if parse is None:
        return partial(_by_last_line, program)
    if not callable(parse):
        raise TypeError(f"parse must be a function of the output's text, not {parse!r}.")
    return partial(_by_function, parse)


def _end_of(path: Path, size: int) -> str:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - size))
        return file.read(size).decode("utf-8-sig", "replace").strip()


def _by_function(parse: Callable[[str], Any], path: Path, is_whole: bool) -> Any:
    return parse(path.read_text("utf-8-sig", "replace"))


def _by_last_line(program: str, path: Path, is_whole: bool) -> Any:
    text = _end_of(path, _LAST_LINE_BYTES)
    line = (text.splitlines() or [""])[-1].strip()
    _refuse_nul(program, line)
    try:
        if line == "}" or line.startswith("{"):
            return json.loads(text[text.rfind("\n{") + 1 :] if line == "}" else line)
        if is_whole:
            return json.loads(text[text.rfind("\n[") + 1 :] if line == "]" else line)
        return _number(line)
    except ValueError:
        form = "a JSON list, with a number for each scenario" if is_whole else "a finite number"
        example = "[1.5, 2.5]" if is_whole else "1.5"
        raise ValueError(
            f"The last line from {program} is {line[-200:]!r}; it must be {form}, or a "
            f'JSON object such as {{"value": {example}}}. To find results elsewhere in the output, '
            "give patterns to read."
        ) from None


def _by_patterns(
    program: str, patterns: Mapping[str, re.Pattern[str]], path: Path, is_whole: bool
) -> Any:
    text, found, faults = path.read_text("utf-8-sig", "replace"), {}, []
    for name, pattern in patterns.items():
        try:
            found[name] = _matched(program, pattern, text, is_whole)
        except ValueError as error:
            faults.append(f"The pattern for {name!r}, '{pattern.pattern}', {error}")
    if not found:
        _refuse_nul(program, text)
        raise ValueError(" ".join(faults))
    if not faults:
        return found
    return PartialResult(dict.fromkeys(patterns, math.nan) | found, ValueError(" ".join(faults)))


def _matched(program: str, pattern: re.Pattern[str], text: str, is_whole: bool) -> Any:
    if not (matches := pattern.findall(text)):
        raise ValueError(f"finds nothing in the output of {program}.")
    numbers = []
    for match in matches if is_whole else matches[-1:]:
        try:
            numbers.append(_number(match, may_be_gap=is_whole))
        except ValueError:
            raise ValueError(
                f"finds {match[:200]!r}; its brackets must hold a finite number, with a decimal "
                "point and no unit."
            ) from None
    return numbers if is_whole else numbers[0]


def _compiled(read: Any) -> dict[str, re.Pattern[str]]:
    example = r"'gain\s*=\s*(\S+)'"
    if not (isinstance(read, Mapping) and read and all(isinstance(p, str) for p in read.values())):
        raise TypeError(
            f"read must map outputs to patterns, as {{'gain': r{example}}}, not {read!r}."
        )
    patterns = {}
    for name, text in read.items():
        which = f"The pattern for {name!r}, '{text}',"
        try:
            patterns[name] = re.compile(text, re.MULTILINE)
        except re.error as error:
            raise ValueError(
                f"{which} is no regular expression ({error}); see {example}."
            ) from None
        if patterns[name].groups != 1:
            raise ValueError(
                f"{which} must have one pair of brackets, round the number, as in {example}. Write "
                r"\( for a bracket in the output, and (?:...) for any other group."
            )
    return patterns


def _number(text: str, *, may_be_gap: bool = False) -> float:
    number = float(text.upper().replace("D", "E"))  # Fortran's 1.5D+03
    if not (may_be_gap or math.isfinite(number)):
        raise ValueError(text)
    return number


def _refuse_nul(program: str, text: str) -> None:
    if "\0" in text:
        raise ValueError(
            f"The output of {program} holds NUL bytes, as UTF-16 does; have it write UTF-8."
        )
