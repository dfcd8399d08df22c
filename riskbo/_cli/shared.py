"""What the subcommands share: their arguments, and mistakes said without Python."""

import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import riskbo
from riskbo._cli.wording import for_command_line

if TYPE_CHECKING:
    from riskbo.study import Study

FILE = click.Path(dir_okay=False, path_type=Path)
study_argument = click.argument("storage", metavar="STUDY", type=FILE)

_SHOWN = (ValueError, TypeError, RuntimeError, OSError, ModuleNotFoundError, FloatingPointError)


class Subcommand(click.Command):
    """Shows a mistake or a warning as a message, with no traceback."""

    def invoke(self, ctx: click.Context) -> Any:
        def show(message: Warning | str, *_: Any, **__: Any) -> None:
            click.echo(f"Warning: {self._reworded(message)}", err=True)

        with warnings.catch_warnings():
            warnings.showwarning = show
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise  # as after `| head`, which click ends quietly
            except _SHOWN as error:
                raise click.ClickException(self._reworded(error)) from error

    def _reworded(self, message: object) -> str:
        if isinstance(message, OSError) and message.filename:
            return f"Cannot use {message.filename} ({message.strerror}); check the path."
        options = (p for p in self.params if isinstance(p, click.Option))
        return for_command_line(message, {str(p.name): p.opts[-1] for p in options})


def load(storage: Path) -> "Study":
    if storage.suffix.lower() == ".toml":
        raise ValueError(
            f"{storage} describes a study; name the study's own file, such as "
            f"{storage.with_suffix('.db')}, which `riskbo new {storage}` makes."
        )
    return riskbo.Study.load(storage)


def pairs(flag: str, given: Iterable[str]) -> dict[str, str]:
    """Values typed as NAME=VALUE."""
    found = {}
    for text in given:
        name, equals, value = text.partition("=")
        if not equals:
            raise ValueError(f"{flag} {text!r} has no equals sign; write it as NAME=VALUE.")
        if name.strip() in found:
            raise ValueError(f"{flag} names {name.strip()!r} twice; give it one value.")
        found[name.strip()] = value.strip()
    return found


def number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{flag} needs a number, such as 1.5, not {text!r}.") from None


def settings(study: "Study", flag: str, given: Iterable[str]) -> dict[str, Any]:
    """Values of design variables, typed as NAME=VALUE. The study refuses any that it lacks."""
    found: dict[str, Any] = pairs(flag, given)
    for name, text in found.items():
        if isinstance(variable := study.space.get(name), riskbo.Choice):
            found[name] = {str(option): option for option in variable.values}.get(text, text)
        elif variable is not None:
            found[name] = number(f"{flag} {name}", text)
    return found


def echo_tally(study: "Study", storage: Path) -> None:
    from riskbo._report import tally

    click.echo(f"{storage}: {tally(study)}.")
