"""What the subcommands share: their arguments, and mistakes said without Python."""

import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import riskbo

if TYPE_CHECKING:
    from riskbo.study import Study

FILE = click.Path(dir_okay=False, path_type=Path)
study_argument = click.argument("storage", metavar="STUDY", type=FILE)

_SUBCOMMANDS = {"optimize": "run", "tell": "add", "to_frame": "export"} | {
    name: name for name in ("add", "ask", "drop", "update")
}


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
            except (ValueError, TypeError, RuntimeError, OSError, ModuleNotFoundError) as error:
                raise click.ClickException(self._reworded(error)) from error

    def _reworded(self, message: object) -> str:
        """The library names remedies as Python calls and keywords; here they are flags."""
        text = str(message).strip().replace("If simulate was", "If the program was")
        for method, subcommand in _SUBCOMMANDS.items():
            text = re.sub(rf"\b{method}\(\)", f"`riskbo {subcommand}`", text)
        text = re.sub(r"with fill=\{('[^']*'): \.\.\.\}", r"as \1 = ... under [fill]", text)
        text = re.sub(r"Traceback \(most recent call last\):\n(  .*\n)+", "", text)
        for option in (p for p in self.params if isinstance(p, click.Option)):
            flag, keyword = option.opts[-1], rf"\b{option.name}="
            text = re.sub(keyword + r"\{'([^']*)': '([^']*)'\}", rf"{flag} '\1=\2'", text)
            text = re.sub(keyword + r"\[([^],]*)\]", rf"{flag} \1", text)
            text = re.sub(keyword + r"(?=[^\s.,;)])(?!True)", f"{flag} ", text)
            text = re.sub(keyword + "(True)?", flag, text)
        return text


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
