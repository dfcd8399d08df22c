"""Another program as the simulator. Workers import this, so it loads nothing heavy."""

import copy
import json
import math
import os
import re
import shutil
import tempfile
import time
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

from riskbo.study._process import started

_SCRIPTS = (".py", ".r", ".jl", ".m", ".sh", ".pl", ".rb", ".js", ".lua", ".tcl", ".jar", ".ps1")
_LOG_BYTES = 1500  # of each stream, kept with a failed trial
_LAST_LINE_BYTES = 1_000_000
_BRACES = re.compile(r"\{([^{}]*)\}")


class Command:
    """A program to pass to `optimize` or `validate` in place of a Python function.

    Each trial runs it in a fresh folder, with no shell. In its arguments and template, `{name}`
    stands for the trial's value of that design variable or scenario column, and other braces
    are left alone. The last line that it prints is the result: a number, or a JSON object of
    outputs. Any other ending fails the trial, which keeps the end of the program's log.

    Args:
        arguments: The program, then its arguments. The program, scripts such as `model.py`, and
            paths that start with `./` or `../` are found now, from the current folder.
        template: An input file, which is read now. A filled copy of the same name is put in
            each trial's folder, and `{input}` stands for its path.
        output: A file that the program writes in its folder, to read in place of what it prints.
        parse: Given the whole output as text, returns the result.
        timeout: Seconds after which the program and its children are ended, and the trial fails.
    """

    def __init__(
        self,
        arguments: Sequence[str | os.PathLike[str]],
        *,
        template: str | os.PathLike[str] | None = None,
        output: str | os.PathLike[str] | None = None,
        parse: Callable[[str], Any] | None = None,
        timeout: float | None = None,
    ) -> None:
        program, *rest = _checked_arguments(arguments)
        if parse is not None and not callable(parse):
            raise TypeError(f"parse must be a function of the output's text, not {parse!r}.")
        if timeout is not None and not (isinstance(timeout, Real) and timeout > 0):
            raise ValueError(f"timeout must be a number of seconds above 0, not {timeout!r}.")
        if output is not None and (Path(output).is_absolute() or ".." in Path(output).parts):
            raise ValueError(
                f"output={os.fspath(output)!r} lies outside the trial's folder, so trials would "
                "read each other's results; give a plain name, such as 'result.txt'."
            )
        self._template = None if template is None else _read_template(Path(template))
        self._program, self._origin = _find_program(program), Path.cwd()
        # An argument that names the template means the filled copy.
        self._arguments = [
            Path(a).name if template and Path(a) == Path(template) else _anchored(a) for a in rest
        ]
        self._output, self._parse = output, parse
        self._timeout = math.inf if timeout is None else float(timeout)
        self._stops: list[None] = []  # a list, which copies share

    def __call__(self, design: Mapping[str, Any], scenario: Mapping[str, Any]) -> Any:
        """Run one trial, and return its result."""
        self._check_names(design, scenario)
        values = {**scenario, **design}
        with tempfile.TemporaryDirectory(prefix="riskbo-", ignore_cleanup_errors=True) as scratch:
            folder, printed, errors = (Path(scratch, name) for name in ("trial", "out", "err"))
            folder.mkdir()
            if self._template is not None:
                name, text = self._template
                values["input"] = folder / name
                (folder / name).write_bytes(_fill(text, values).encode("utf-8", "surrogateescape"))
            arguments = [self._program, *(_fill(text, values) for text in self._arguments)]
            try:
                self._run(arguments, folder, printed, errors)
                return self._read(printed if self._output is None else folder / self._output)
            except Exception as error:
                for title, log in (("output", printed), ("error output", errors)):
                    if log.exists() and (end := _end_of(log, _LOG_BYTES)):
                        error.add_note(f"The end of its {title}:\n{end}")
                for path in self._arguments:
                    if os.path.isfile(self._origin / path) and not (folder / path).exists():
                        error.add_note(f"It ran in a fresh folder; to read {path}, pass ./{path}.")
                raise

    def stop(self) -> None:
        """End the programs that other threads are running for this command, as Ctrl-C would."""
        self._stops.append(None)

    def __repr__(self) -> str:
        return f"Command({[self._program, *self._arguments]!r})"

    def _check_names(self, design: Mapping[str, Any], scenario: Mapping[str, Any]) -> None:
        texts = [*self._arguments, *(self._template or ())[1:]]
        named_input = "input" in design or "input" in scenario
        if self._template is not None and named_input:
            raise ValueError("{input} is the template's path; rename the study's 'input'.")
        if self._template is None and not named_input and any("{input}" in t for t in texts):
            raise ValueError("{input} is the template's path, but there is no template; give one.")
        written = {_composed(name) for text in texts for name in _BRACES.findall(text)}
        for doubt in _never_told(design, scenario, written):
            warnings.warn(doubt, stacklevel=3)

    def _run(self, arguments: list[str], folder: Path, printed: Path, errors: Path) -> None:
        name, stops = Path(self._program).name, len(self._stops)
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

    def _read(self, path: Path) -> Any:
        name = Path(self._program).name
        if not path.is_file():
            raise RuntimeError(f"{name} did not write {self._output} in its folder.")
        if self._parse is not None:
            return self._parse(path.read_text("utf-8-sig", "replace"))
        text = _end_of(path, _LAST_LINE_BYTES)
        line = (text.splitlines() or [""])[-1].strip()
        if "\0" in line:
            raise ValueError(
                f"The output of {name} holds NUL bytes, as UTF-16 does; have it write UTF-8."
            )
        is_indented = line == "}"
        if (result := _result_in(text[text.rfind("\n{") + 1 :] if is_indented else line)) is None:
            raise ValueError(
                f"The last line from {name} is {line[-200:]!r}; it must be a finite number, or a "
                'JSON object such as {"value": 1.5}.'
            )
        return result


def with_timeout(command: Command, seconds: float) -> Command:
    limited = copy.copy(command)
    limited._timeout = min(command._timeout, seconds)
    return limited


def _checked_arguments(arguments: Any) -> list[str]:
    example = "['./solver', '--width', '{width}']"
    if isinstance(arguments, str | bytes) or not isinstance(arguments, Sequence):
        raise TypeError(
            f"arguments must be a list, such as {example}, not {arguments!r}: no shell splits it."
        )
    if not arguments:
        raise ValueError(f"arguments is empty; start with the program, as in {example}.")
    for argument in arguments:
        if not isinstance(argument, str | os.PathLike | Real):
            raise TypeError(f"Each argument must be text, as in {example}, not {argument!r}.")
    return [os.fspath(a) if isinstance(a, os.PathLike) else str(a) for a in arguments]


def _find_program(program: str) -> str:
    if found := shutil.which(program) or shutil.which(os.path.abspath(program)):
        return os.path.abspath(found)  # not resolved: a virtual environment's python is a link
    if os.path.isfile(program):
        raise ValueError(
            f"{program!r} is not executable; put its interpreter first, or run chmod +x on it."
        )
    remedy = "give its full path"
    if re.search(r"[\s=]", program):
        remedy += ". No shell splits the command, so give each argument by itself"
    raise ValueError(f"There is no program {program!r} here or on the PATH; {remedy}.")


def _anchored(argument: str) -> str:
    """Not every name of a file: an old output's would make all trials write to the same one."""
    is_input = argument.lower().endswith(_SCRIPTS) or re.match(r"\.\.?[/\\]", argument)
    if is_input and (os.path.exists(argument) or re.match(r"\.\.?[/\\].*\{", argument)):
        return os.path.abspath(argument)
    return argument


def _read_template(path: Path) -> tuple[str, str]:
    """Its name and text. Line ends, and bytes that are not UTF-8, are written back as they were."""
    try:
        text = path.read_bytes().decode("utf-8", "surrogateescape")
    except OSError as error:
        raise ValueError(
            f"The template {str(path)!r} cannot be read ({error.strerror}); check its path."
        ) from error
    if "\0" in text:
        raise ValueError(
            f"The template {str(path)!r} holds NUL bytes, as UTF-16 does; save it as UTF-8 text."
        )
    return path.name, text


def _never_told(
    design: Mapping[str, Any], scenario: Mapping[str, Any], written: set[str]
) -> Iterator[str]:
    """A program that runs without a value still gives a result, which looks like any other."""
    unused = [name for name in (*design, *scenario) if _composed(name) not in written]
    if missed := [f"{{{name}}}" for name in unused if name in design]:
        yield (
            f"The program is never told {', '.join(missed)}; put each design variable in its "
            "arguments or its template."
        )
    if scenario and all(name in unused for name in scenario):
        columns = " or ".join(f"{{{name}}}" for name in scenario)
        yield (
            "The program is never told the scenario, so all will look alike; put "
            f"{columns} in its arguments or its template."
        )
    # A scenario's columns may go unused, as its label does, but not for a slip.
    for text in sorted(written - {*design, *scenario}):
        for name in unused:
            if name.casefold() in (text.strip().casefold(), text.partition(":")[0].casefold()):
                yield f"{{{text}}} reaches the program as it is; for the value, write {{{name}}}."


def _fill(text: str, values: Mapping[str, Any]) -> str:
    """In one pass, so that braces in a value stay text."""
    values = {_composed(name): value for name, value in values.items()}
    return _BRACES.sub(lambda found: str(values.get(_composed(found[1]), found[0])), text)


def _composed(name: str) -> str:
    """An accent may be part of its letter or follow it; both look alike."""
    return unicodedata.normalize("NFC", name)


def _end_of(path: Path, size: int) -> str:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - size))
        return file.read(size).decode("utf-8-sig", "replace").strip()


def _result_in(line: str) -> Any:
    try:
        if line.startswith("{"):
            return json.loads(line)
        number = float(line.upper().replace("D", "E"))  # Fortran prints 1.5D+03
    except ValueError:
        return None
    return number if math.isfinite(number) else None
