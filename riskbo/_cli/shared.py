"""What the subcommands share: their arguments, and mistakes said without Python."""

import contextlib
import io
import re
import sys
import warnings
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import riskbo
from riskbo._cli.wording import CommandLine, for_command_line
from riskbo._words import spelled

if TYPE_CHECKING:
    from riskbo import Study

FILE = click.Path(dir_okay=False, path_type=Path)
study_argument = click.argument("storage", metavar="STUDY", type=FILE)
context_option = click.option(
    "--context", multiple=True, metavar="NAME=VALUE", help="The value of a column of the context."
)

_SHOWN = (ValueError, TypeError, RuntimeError, OSError, ModuleNotFoundError, FloatingPointError)


class Subcommand(click.Command):
    """Shows a mistake or a warning as a message, with no traceback."""

    def invoke(self, ctx: click.Context) -> Any:
        def show(message: Warning | str, *_: Any, **__: Any) -> None:
            click.echo(f"Warning: {self._reworded(message, ctx)}", err=True)

        if isinstance(sys.stdout, io.TextIOWrapper):  # a console's code page may lack a name's Δ
            sys.stdout.reconfigure(errors="backslashreplace")
        flags = {str(p.name): p.opts[-1] for p in self.params if isinstance(p, click.Option)}
        with warnings.catch_warnings(), spelled(CommandLine(flags)):
            for meant_for_programmers in (DeprecationWarning, FutureWarning):
                warnings.simplefilter("ignore", meant_for_programmers)
            warnings.showwarning = show
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise  # as after `| head`, which click ends quietly
            except _SHOWN as error:
                raise click.ClickException(self._reworded(error, ctx)) from error

    def _reworded(self, message: object, ctx: click.Context) -> str:
        if isinstance(message, OSError) and message.filename:
            return f"Cannot use {message.filename} ({message.strerror}); check the path."
        options = (p for p in self.params if isinstance(p, click.Option))
        paths = (str(value) for value in ctx.params.values() if isinstance(value, Path))
        return for_command_line(message, {str(p.name): p.opts[-1] for p in options}, paths)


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
