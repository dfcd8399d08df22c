"""What a program is given: its arguments and input files, with `{name}` filled in."""

import difflib
import os
import re
import shutil
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from numbers import Real
from pathlib import Path
from typing import Any

_SCRIPTS = (".py", ".r", ".jl", ".m", ".sh", ".pl", ".rb", ".js", ".lua", ".tcl", ".jar", ".ps1")
_WORD = re.compile(r"""[^\s=,;<>|&@'"]+""")  # as the path in --deck=case.in or in a shell's line
_BRACES = re.compile(r"(?<!\$)\{([^{}]*)\}")  # `${name}` belongs to the shell
_SHELLS = re.compile(r"\$\{([^{}]*)\}")
_OPTION = re.compile(r"(?P<flag>-[^\s{}$]*)?\{(?P<name>[^{}]*)\}")
_ALIKE = 0.75  # "laod" and "load"
_MOST_ZEROS = 24


class Invocation:
    """A program with its inputs. Paths are found now, from the current folder.

    The trial's folder stands for that of the first template, and the other files lie round it as
    they do now, so that the paths by which they include each other still hold.
    """

    def __init__(self, arguments: Any, template: Any, files: Any) -> None:
        program, *rest = _checked_arguments(arguments)
        templates, copied = _checked_paths("template", template), _checked_paths("files", files)
        self.program, self._origin = _find_program(program), os.path.join(os.getcwd(), "")
        home = Path(os.path.abspath(templates[0].parent if templates else "."))
        self._templates = {_place(path, home): _read_template(path) for path in templates}
        self._copied = {_place(path, home): _existing(path) for path in copied}
        self._places: dict[str, str] = {}  # in the trial's folder, by the original's real path
        for path in (*templates, *copied):
            place, original = _place(path, home), os.path.realpath(path)
            if any(p == place and o != original for o, p in self._places.items()):
                raise ValueError(f"Two input files would both be {place!r}; rename one.")
            self._places[original] = place
        above = max((Path(place).parts.count("..") for place in self._places.values()), default=0)
        self.working_folder = Path(*home.parts[len(home.parts) - above :])  # within a trial's own
        self._own_program = self._copy_of(self.program)
        self._arguments = list(map(self._parted, rest))

    @property
    def arguments(self) -> list[str]:
        return [self.program, *(start + text for start, text in self._arguments)]

    def copy_files(self, folder: Path, apart_from: Path | None) -> None:
        """Copy those that are not filled in. A program may change its copies."""

        def skipped(parent: str, names: list[str]) -> list[str]:
            return [name for name in names if Path(parent, name) == apart_from]

        for place, source in self._copied.items():
            (folder / place).parent.mkdir(parents=True, exist_ok=True)
            if source.is_dir():
                shutil.copytree(source, folder / place, ignore=skipped, dirs_exist_ok=True)
            else:
                shutil.copy(source, folder / place)

    def prepared(
        self, folder: Path, values: Mapping[str, Any], absent: Collection[str]
    ) -> list[str]:
        """Write the filled templates in `folder`, and give the arguments to run there."""
        program, values = self.program, {**values, **dict.fromkeys(absent, "")}
        for place, text in self._templates.items():
            values.setdefault("input", path := folder / place)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.unlink(missing_ok=True)  # the copy of a folder may hold it unfilled, and read-only
            path.write_bytes(_filled(text, values).encode("utf-8", "surrogateescape"))
        if self._own_program is not None:
            os.chmod(program := str(folder / self._own_program), 0o700)
        unused = _options_for([text for _, text in self._arguments], absent)
        kept = (parts for place, parts in enumerate(self._arguments) if place not in unused)
        return [program, *(start + _filled(text, values) for start, text in kept)]

    def doubts(self, design: Collection[str], scenario: Collection[str]) -> Iterator[str]:
        """What may keep these variables and columns from reaching the program."""
        texts = [*(text for _, text in self._arguments), *self._templates.values()]
        named_input = "input" in design or "input" in scenario
        if self._templates and named_input:
            raise ValueError("{input} is the template's path; rename the study's 'input'.")
        if not self._templates and not named_input and "input" in _names_in(texts):
            raise ValueError("{input} is the template's path, but there is no template; give one.")
        return _slips(texts, design, scenario)

    def remedies(self, folder: Path) -> Iterator[str]:
        """Name the files that the arguments and templates speak of, and that `folder` lacks."""
        for path in self.arguments[1:]:
            if os.path.isfile(Path(self._origin, path)) and not (folder / path).exists():
                yield f"It ran in a fresh folder; to read {path}, pass ./{path}."
        words = {word for text in self._templates.values() for word in _WORD.findall(text)}
        home = Path(next(iter(self._places), ".")).parent
        for word in sorted(word for word in words if "." in word or "/" in word):
            if os.path.isfile(home / word) and not (folder / word).exists():
                yield f"It ran in a fresh folder; to read {word}, list it in files= or --file."

    def _copy_of(self, path: str) -> str | None:
        """Where the trial's folder has this file, however it is named."""
        return self._places.get(os.path.realpath(path)) if os.path.isfile(path) else None

    def _parted(self, argument: str) -> tuple[str, str]:
        """The start that stays as it is, and the text to fill."""
        if argument in self._templates or self._copy_of(argument):
            return self._copy_of(argument) or argument, ""
        argument = _WORD.sub(lambda word: self._copy_of(word[0]) or word[0], argument)
        if _is_input(argument) and not os.path.isabs(argument):
            return self._origin, os.path.normpath(argument)
        head, origin, text = argument.rpartition(self._origin)
        return (head + origin, text) if "{" in origin and "{" not in head else ("", argument)


def _checked_paths(name: str, given: Any) -> list[Path]:
    paths = [] if given is None else given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise TypeError(f"{name} must be a path or a list of paths, not {given!r}.")
    return list(map(Path, paths))


def _place(path: Path, home: Path) -> str:
    """Where a file goes, from the trial's folder. One from far away goes in under its name."""
    if path.is_absolute() and not path.is_relative_to(home):
        return path.name
    return os.path.relpath(path, home)


def _existing(path: Path) -> Path:
    if not path.exists():
        raise ValueError(f"There is no file or folder {str(path)!r} to copy; check its path.")
    return Path(os.path.abspath(path))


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


def _read_template(path: Path) -> str:
    """Line ends, and bytes that are not UTF-8, are written back as they were."""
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
    return text


def _filled(text: str, values: Mapping[str, Any]) -> str:
    """In one pass, so that braces in a value stay text."""
    texts = {_composed(name): _written(value) for name, value in values.items()}
    return _BRACES.sub(lambda found: texts.get(_composed(found[1]), found[0]), text)


def _names_in(texts: Iterable[str], pattern: re.Pattern[str] = _BRACES) -> set[str]:
    return {_composed(name) for text in texts for name in pattern.findall(text)}


def _options_for(arguments: Sequence[str], names: Collection[str]) -> set[int]:
    """The places of `--flag={name}`, and of both parts of `--flag {name}`."""
    places, wanted = set(), set(map(_composed, names))
    for place, argument in enumerate(arguments):
        if not (found := _OPTION.fullmatch(argument)) or _composed(found["name"]) not in wanted:
            continue
        if found["flag"]:
            places.add(place)
        elif place and re.fullmatch(r"--?[^\W\d][\w.-]*", arguments[place - 1]):
            places |= {place - 1, place}
    return places


def _slips(
    texts: Collection[str], design: Collection[str], scenario: Collection[str]
) -> Iterator[str]:
    """A program that runs without a value still gives a result, which looks like any other."""
    written, names = _names_in(texts), [*design, *scenario]
    unused = [name for name in names if _composed(name) not in written]
    if missed := [f"{{{name}}}" for name in unused if name in design]:
        yield (
            f"The program is never told {', '.join(missed)}; put each in its "
            "arguments or its template."
        )
    if scenario and all(name in unused for name in scenario):
        columns = " or ".join(f"{{{name}}}" for name in scenario)
        yield (
            "The program is never told the scenario, so all will look alike; put "
            f"{columns} in its arguments or its template."
        )
    shells = _names_in(texts, _SHELLS)
    for name in (name for name in unused if _composed(name) in shells):
        yield f"${{{name}}} is left to the shell; for the value, write {{{name}}}, with no $."
    # A scenario's columns may go unused, as its label does, but not for a slip.
    for text in sorted(written - {*map(_composed, names), "input"}):
        # `{width*2}` beside a `{width}` is the program's own expression.
        meant = {name.casefold(): name for name in (names if text.isidentifier() else unused)}
        word = text.partition(":")[0].strip().casefold()
        for near in difflib.get_close_matches(word, meant, n=1, cutoff=_ALIKE):
            right = meant[near]
            yield f"{{{text}}} reaches the program as it is; for the value, write {{{right}}}."


def _written(value: Any) -> str:
    """argparse takes -1e-05 for a flag, YAML takes 1e-05 for text, and bc refuses both."""
    text = str(value)
    if isinstance(value, str) or not (parts := re.fullmatch(r"(-?[\d.]+)e([-+]\d+)", text)):
        return text
    digits, exponent = parts[1], f"e{parts[2]}"
    if abs(int(parts[2])) <= _MOST_ZEROS:
        digits, exponent = format(Decimal(text), "f"), ""
    return digits + ".0" * ("." not in digits) + exponent


def _composed(name: str) -> str:
    """An accent may be part of its letter or follow it; both look alike."""
    return unicodedata.normalize("NFC", name)
