"""What a program is given: its arguments and its template, with their paths settled."""

import os
import re
import shutil
from collections.abc import Collection, Iterator, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

from riskbo.study._program.placeholders import filled, names_in, options_for, slips

_SCRIPTS = (".py", ".r", ".jl", ".m", ".sh", ".pl", ".rb", ".js", ".lua", ".tcl", ".jar", ".ps1")
_WORD = re.compile(r"""[^\s=,;<>|&@'"]+""")  # as the path in --deck=case.in or in a shell's line


class Invocation:
    """Paths are found now, from the current folder. Its own name is never filled in."""

    def __init__(self, arguments: Any, template: str | os.PathLike[str] | None) -> None:
        program, *rest = _checked_arguments(arguments)
        self._template = None if template is None else _read_template(Path(template))
        self.program, self._origin = _find_program(program), os.path.join(os.getcwd(), "")
        self._runs_template = template is not None and _same_file(self.program, template)
        self._arguments = [self._parted(argument, template) for argument in rest]

    @property
    def arguments(self) -> list[str]:
        return [self.program, *(start + text for start, text in self._arguments)]

    def prepared(
        self, folder: Path, values: Mapping[str, Any], absent: Collection[str]
    ) -> list[str]:
        """Write the filled template in `folder`, and give the arguments to run there."""
        program, values = self.program, {**values, **dict.fromkeys(absent, "")}
        if self._template is not None:
            name, text = self._template
            values = {**values, "input": (path := folder / name)}
            path.write_bytes(filled(text, values).encode("utf-8", "surrogateescape"))
            if self._runs_template:
                path.chmod(0o700)
                program = str(path)
        unused = options_for([text for _, text in self._arguments], absent)
        kept = (parts for place, parts in enumerate(self._arguments) if place not in unused)
        return [program, *(start + filled(text, values) for start, text in kept)]

    def doubts(self, design: Collection[str], scenario: Collection[str]) -> Iterator[str]:
        """What may keep these variables and columns from reaching the program."""
        texts = [*(text for _, text in self._arguments), *(self._template or ())[1:]]
        named_input = "input" in design or "input" in scenario
        if self._template is not None and named_input:
            raise ValueError("{input} is the template's path; rename the study's 'input'.")
        if self._template is None and not named_input and "input" in names_in(texts):
            raise ValueError("{input} is the template's path, but there is no template; give one.")
        return slips(texts, design, scenario)

    def left_behind(self, folder: Path) -> Iterator[str]:
        """The arguments that name a file of the current folder, which `folder` lacks."""
        for path in self.arguments[1:]:
            if os.path.isfile(Path(self._origin, path)) and not (folder / path).exists():
                yield path

    def _parted(self, argument: str, template: str | os.PathLike[str] | None) -> tuple[str, str]:
        """The start that stays as it is, and the text to fill."""
        if template is not None:  # however it is named, it means the filled copy
            name = Path(template).name
            if argument == name or _same_file(argument, template):
                return name, ""
            argument = _WORD.sub(lambda w: name if _same_file(w[0], template) else w[0], argument)
        if _is_input(argument) and not os.path.isabs(argument):
            return self._origin, os.path.normpath(argument)
        head, origin, text = argument.rpartition(self._origin)
        return (head + origin, text) if "{" in origin and "{" not in head else ("", argument)


def _same_file(path: str, other: str | os.PathLike[str]) -> bool:
    return os.path.isfile(path) and os.path.samefile(path, other)


def _is_input(argument: str) -> bool:
    """Not every name of a file: an old output's would make all trials write to the same one."""
    if re.match(r"\.\.?[/\\]", argument):
        return "{" in argument or os.path.exists(argument)
    return argument.lower().endswith(_SCRIPTS) and os.path.exists(argument)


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
