"""What the subcommands share: their arguments, and mistakes said without Python."""

import contextlib
import io
import re
import shlex
import sys
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import riskbo
from riskbo._words import Spelling, spelled

if TYPE_CHECKING:
    from riskbo import Study

FILE = click.Path(dir_okay=False, path_type=Path)
study_argument = click.argument("storage", metavar="STUDY", type=FILE)
context_option = click.option(
    "--context", multiple=True, metavar="NAME=VALUE", help="The value of a column of the context."
)

_SUBCOMMANDS = {"optimize": "run", "tell": "add", "to_frame": "export"}
_SHOWN = (ValueError, TypeError, RuntimeError, OSError, ModuleNotFoundError, FloatingPointError)


class Toml(Spelling):
    """Names a remedy as a key of the study's description, or as a subcommand."""

    def keyword(self, name: str, value: Any) -> str:
        if name == "fill" and isinstance(value, dict):
            return f"{_toml(value).strip('{ }')} under [fill]"
        return name if value is ... else f"{name} = {_toml(value)}"

    def call(self, method: str) -> str:
        return f"`riskbo {_SUBCOMMANDS.get(method, method)}`"

    def either(self, python: str, command_line: str) -> str:
        return command_line


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key!r} = {_toml(item)}' for key, item in value.items())} }}"
    if value is None or isinstance(value, bool):
        return str(bool(value)).lower()
    return "..." if value is ... else repr(value)


class _Flags(Toml):
    """Names a remedy as one of a subcommand's `flags`, by keyword, where it has one."""

    def __init__(self, flags: Mapping[str, str]) -> None:
        self.flags = flags

    def keyword(self, name: str, value: Any) -> str:
        if (flag := self.flags.get(name)) is None:
            return super().keyword(name, value)
        if value is ... or value is True:
            return flag
        # A lone comma would be taken for the sentence's own, so it is quoted too.
        quoted = (shlex.quote(w) if any(map(str.isalnum, w)) else repr(w) for w in _words(value))
        return " ".join(f"{flag} {word}" for word in quoted)


def _words(value: Any) -> list[str]:
    """What follows each use of a flag."""
    if isinstance(value, dict):
        return [f"{name}={'' if cell is None else cell}" for name, cell in value.items()]
    if not isinstance(value, list):
        return [str(value)]
    if all(isinstance(item, int) for item in value):  # `--skip-rows 0` is the empty list
        return [",".join(map(str, value or [0]))]
    return [word for item in value for word in _words(item)]


class Subcommand(click.Command):
    """Shows a mistake or a warning as a message, with no traceback."""

    def invoke(self, ctx: click.Context) -> Any:
        def show(message: Warning | str, *_: Any, **__: Any) -> None:
            click.echo(f"Warning: {str(message).strip()}", err=True)

        if isinstance(sys.stdout, io.TextIOWrapper):  # a console's code page may lack a name's Δ
            sys.stdout.reconfigure(errors="backslashreplace")
        flags = {str(p.name): p.opts[-1] for p in self.params if isinstance(p, click.Option)}
        with warnings.catch_warnings(), spelled(_Flags(flags)):
            for meant_for_programmers in (DeprecationWarning, FutureWarning):
                warnings.simplefilter("ignore", meant_for_programmers)
            warnings.showwarning = show
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise  # as after `| head`, which click ends quietly
            except _SHOWN as error:
                message = str(error).strip()
                if isinstance(error, OSError) and error.filename:
                    message = f"Cannot use {error.filename} ({error.strerror}); check the path."
                raise click.ClickException(message) from error


def load(storage: Path) -> "Study":
    if storage.suffix.lower() == ".toml":
        raise ValueError(
            f"{storage} describes a study; name the study's own file, such as "
            f"{storage.with_suffix('.db')}, which `riskbo new {storage}` makes."
        )
    return riskbo.Study.load(storage)


def parted(text: str, names: Iterable[str]) -> tuple[str, str, str]:
    """As `partition("=")`, but one of `names` may have an equals sign of its own."""
    fitting = [name for name in names if re.match(rf"\s*{re.escape(name)}\s*=", text)]
    at = text.find("=", max((text.index(name) + len(name) for name in fitting), default=0))
    return (text, "", "") if at < 0 else (text[:at].strip(), "=", text[at + 1 :])


def pairs(flag: str, given: Iterable[str], names: Collection[str]) -> dict[str, str]:
    """Values typed as NAME=VALUE. `names` are those that are expected."""
    found = {}
    for text in given:
        name, equals, value = parted(text, names)
        if not equals:
            raise ValueError(f"{flag} {text!r} has no equals sign; write it as NAME=VALUE.")
        if name in found:
            raise ValueError(f"{flag} names {name!r} twice; give it one value.")
        found[name] = value
    return found


def number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{flag} needs a number, such as 1.5, not {text!r}.") from None


def spelled_as(text: str, labels: Iterable[Any], flag: str) -> Any:
    """The label that was meant, as in a spreadsheet: TRUE is True, and 7.0 is 7. Else the text."""
    labels, folded = list(labels), text.casefold()
    if exact := [label for label in labels if str(label) == text]:
        return exact[0]
    near = [label for label in labels if str(label).casefold() == folded]
    with contextlib.suppress(ValueError):
        near += [label for label in labels if type(label) in (int, float) and label == float(text)]
    if len(near) == 1:
        return near[0]
    if all(isinstance(label, bool) for label in labels):
        if folded not in ("true", "false"):
            raise ValueError(f"{flag} must be true or false, not {text!r}.")
        return folded == "true"
    return text


def settings(study: "Study", flag: str, given: Iterable[str]) -> dict[str, Any]:
    """Values of design variables, typed as NAME=VALUE. The study refuses any that it lacks."""
    found: dict[str, Any] = {n: t.strip() for n, t in pairs(flag, given, study.space).items()}
    for name, text in found.items():
        if isinstance(variable := study.space.get(name), riskbo.Choice):
            found[name] = spelled_as(text, variable.values, f"{flag} {name}")
        elif variable is not None:
            found[name] = number(f"{flag} {name}", text)
    return found


def context_of(study: "Study", given: Iterable[str]) -> dict[str, Any] | None:
    from riskbo.environment import layout_of

    layout = layout_of(study.environment)
    found: dict[str, Any] = {
        n: t.strip() for n, t in pairs("--context", given, layout.columns).items()
    }
    for name, text in found.items():
        if name in layout.categories:
            found[name] = spelled_as(text, layout.categories[name], f"--context {name}")
        elif name in layout.features:
            found[name] = number(f"--context {name}", text)
    return found or None


def echo_tally(study: "Study", storage: Path) -> None:
    from riskbo._report import tally
    from riskbo.study import history_of

    click.echo(f"{storage}: {tally(history_of(study))}.")


def echo_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(map(str.rjust, row, widths)))
