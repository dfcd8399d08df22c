"""The `riskbo` command. Each subcommand loads what it needs, so that `--help` loads no torch."""

from typing import Any

import click

from riskbo import __version__
from riskbo._cli.answers import best, report, run, validate
from riskbo._cli.plans import add, ask, drop, export, new, update

__all__ = ["main"]


class _Group(click.Group):
    def main(self, *arguments: Any, **options: Any) -> Any:
        """On Windows, click would expand the `*.dat` and `$PWD` that are meant for a program."""
        options["windows_expand_args"] = False
        return super().main(*arguments, **options)


@click.group(
    cls=_Group,
    commands=[new, update, ask, add, export, drop, run, validate, best, report],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="riskbo")
def main() -> None:
    """Find the design that holds up when conditions turn bad.

    \b
    riskbo new --example lab.toml             write a description, to edit
    riskbo new lab.toml                       make the study, lab.db
    riskbo ask lab.db -n 8 --out plan.xlsx    plan trials; fill in their results
    riskbo add lab.db plan.xlsx               take the results in
    riskbo best lab.db                        say what is best so far
    """
