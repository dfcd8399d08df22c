"""`best` and `report`: what a study has found."""

import dataclasses
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from riskbo._cli.shared import FILE, Subcommand, load, study_argument

if TYPE_CHECKING:
    from riskbo.study import Recommendation, Study, Validation

level_option = click.option(
    "--level", default=0.95, show_default=True, help="The probability of the ranges."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, for programs.")


@click.command(cls=Subcommand)
@study_argument
@level_option
@json_option
def best(storage: Path, level: float, as_json: bool) -> None:
    """Say which design is best so far, and how sure that is."""
    study = load(storage)
    if as_json:
        echo_json(study.recommend(level=level))
    else:
        echo_answer(study, level)


@click.command(cls=Subcommand)
@study_argument
@click.option("--out", type=FILE, help="The file to write. By default, lab.db gives lab.html.")
def report(storage: Path, out: Path | None) -> None:
    """Write a report: one HTML file that opens offline."""
    out = out or storage.with_suffix(".html")
    load(storage).report(out)
    click.echo(f"Wrote {out}.")


def echo_answer(study: "Study", level: float = 0.95) -> None:
    from riskbo._report import answer_of

    answer = answer_of(study, level)
    click.secho(answer.headline, bold=True)
    for sentence in answer.certainty:
        click.echo(sentence)
    for limit in answer.limits:
        click.echo(
            f"Limit {limit.verdict}: {limit.demand}, and is about {limit.value} ({limit.interval})."
        )
    for doubt in answer.doubts:
        click.echo(f"Doubt: {doubt}")


def echo_json(result: "Recommendation | Validation") -> None:
    click.echo(json.dumps(_plain(result) | {"feasible": result.feasible}, indent=2))


def _plain(value: Any) -> Any:
    """Without the table of trials, and with null for what JSON has no number for."""
    if dataclasses.is_dataclass(value):
        value = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.compare}
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
