"""`best` and `report`: what a study has found."""

import dataclasses
import json
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import riskbo
from riskbo._cli.shared import (
    FILE,
    Subcommand,
    context_of,
    context_option,
    echo_table,
    load,
    number,
    study_argument,
)

if TYPE_CHECKING:
    from riskbo import Assessment, Limit, Study, Validation

level_option = click.option(
    "--level", default=0.95, show_default=True, help="The probability of the ranges."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, for programs.")


@click.command(cls=Subcommand)
@study_argument
@click.option("--objective", metavar="NAME", help="The one to be best in. By default, the first.")
@click.option(
    "--limit",
    "bounds",
    multiple=True,
    metavar="'NAME<=NUMBER'",
    help="A further limit, with <= or >=, for this answer only.",
)
@context_option
@level_option
@json_option
def best(
    storage: Path,
    objective: str | None,
    bounds: tuple[str, ...],
    context: tuple[str, ...],
    level: float,
    as_json: bool,
) -> None:
    """Say which design is best so far, how sure that is, and what to do next.

    With several objectives and no --objective, the best trade-offs follow.
    """
    study, limits = load(storage), list(map(_limit, bounds))
    known = context_of(study, context)
    if not as_json:
        echo_answer(study, level, objective, limits, known)
        return
    more = {}
    if len(study.objectives) > 1 and objective is None:
        more["frontier"] = study.frontier(limits=limits, level=level, context=known)
    echo_json(
        study.recommend(objective=objective, limits=limits, level=level, context=known), **more
    )


def _limit(text: str) -> "Limit":
    if (parts := re.fullmatch(r"(.+)([<>])=(.+)", text)) is None:
        raise ValueError(f"--limit {text!r} has no <= or >=; write, with quotes, 'cost<=10'.")
    bound = number("--limit", parts[3])
    lower, upper = (None, bound) if parts[2] == "<" else (bound, None)
    return riskbo.Limit(parts[1].strip(), lower=lower, upper=upper)


@click.command(cls=Subcommand)
@study_argument
@click.option("--out", type=FILE, help="The file to write. By default, lab.db gives lab.html.")
def report(storage: Path, out: Path | None) -> None:
    """Write a report: one HTML file that opens offline."""
    out = out or storage.with_suffix(".html")
    load(storage).report(out)
    click.echo(f"Wrote {out}.")


def echo_answer(
    study: "Study",
    level: float = 0.95,
    objective: str | None = None,
    limits: Sequence["Limit"] = (),
    context: dict[str, Any] | None = None,
) -> None:
    from riskbo._report import answer_of, awaited, context_table, lines_of, no_answer

    if awaited(study):
        headline, step = no_answer(study)
        if step.action == "investigate":
            raise click.ClickException(f"{headline} {step.reason}")
    answer = answer_of(study, level, objective, limits, context)
    click.secho(answer.headline, bold=True)
    click.echo(lines := "\n".join(lines_of(answer)))
    if "a failed run should count as" in lines:
        click.echo(
            "To say that, give `riskbo run` a --failure-value OUTPUT=NUMBER for each output."
        )
    if not (context or objective or limits) and (table := context_table(study, level)):
        click.secho(f"\nThe best design for each {table.columns[0].name}:", bold=True)
        echo_table([[column.name for column in table.columns], *table.rows])
    if len(study.objectives) > 1 and objective is None:
        designs = study.frontier(limits=limits, level=level, context=context)
        _echo_frontier(study, designs, answer.best)


def _echo_frontier(study: "Study", designs: Sequence["Assessment"], answer: "Assessment") -> None:
    from riskbo._report import trade_off_of

    if designs:
        click.secho("\nThat design, then the best trade-offs:", bold=True)
        echo_table(trade_off_of(study, designs, answer).table)


def echo_json(result: "Assessment | Validation", **more: Any) -> None:
    click.echo(json.dumps(_plain(result) | {"feasible": result.feasible} | _plain(more), indent=2))


def _plain(value: Any) -> Any:
    """Without the table of trials, and with null for what JSON has no number for."""
    if dataclasses.is_dataclass(value):
        value = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.compare}
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
