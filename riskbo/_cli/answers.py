"""`run`, `validate`, `best` and `report`: finding the answer with a program, and saying it."""

import dataclasses
import json
import math
import re
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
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
    echo_tally,
    load,
    number,
    pairs,
    settings,
    study_argument,
)

if TYPE_CHECKING:
    from riskbo import Assessment, Limit, Study, Validation
    from riskbo.study import Answer

level_option = click.option(
    "--level",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=0.95,
    show_default=True,
    help="The probability of the ranges.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, for programs.")
_SECONDS = click.FloatRange(0, min_open=True)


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

    With several objectives, or a context, a table of designs follows.
    """
    from riskbo.study import answer_of

    study, limits = load(storage), list(map(_limit, bounds))
    known = context_of(study, context)
    answer = answer_of(study, level, objective, limits, known)
    if not as_json:
        _echo_answer(answer)
        return
    options: dict[str, Any] = {"objective": objective, "limits": limits, "level": level}
    more: dict[str, Any] = {"next_step": answer.next_step}
    if len(study.objectives) > 1 and objective is None:
        more["frontier"] = answer.trade_offs
    if answer.by_context:
        more["contexts"] = [{"context": o.context} | _plain(o.best) for o in answer.by_context]
    _echo_json(answer.best or study.recommend(**options, context=known), **more)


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


def _echo_answer(answer: "Answer") -> None:
    from riskbo._report import context_table, headline_of, lines_of, trade_off_table
    from riskbo.study import Standing

    if answer.standing is Standing.NO_RESULTS:
        raise click.ClickException(f"{headline_of(answer)} {answer.next_step.reason}")
    click.secho(str(headline_of(answer)), bold=True)
    click.echo("\n".join(lines_of(answer)))
    if answer.has_unscored_failures:
        click.echo(
            "To say what a failed run counts as, give `riskbo run` a --failure-value "
            "OUTPUT=NUMBER for each output."
        )
    if table := context_table(answer) or trade_off_table(answer):
        click.echo(f"\n{table.caption}")
        echo_table([[column.name for column in table.columns], *table.rows])


def _echo_json(result: "Assessment | Validation", **more: Any) -> None:
    found = _plain(result) | {"feasible": result.feasible} | _plain(more)
    click.echo(json.dumps(found, indent=2, default=str))  # a scenario's cell may be a date


def _plain(value: Any) -> Any:
    """Without the table of trials, and with null for what JSON has no number for."""
    if dataclasses.is_dataclass(value):
        value = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.compare}
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _program_options(command: Callable[..., None]) -> Callable[..., None]:
    options = [
        click.argument("program", nargs=-1, required=True, metavar="-- PROGRAM [ARGUMENTS]..."),
        click.option("--workers", type=click.IntRange(1), default=1, help="Trials to run at once."),
        click.option(
            "--template",
            type=FILE,
            multiple=True,
            help="An input file to fill; {input} is the first one's path.",
        ),
        click.option(
            "--file",
            "files",
            type=click.Path(path_type=Path),
            multiple=True,
            help="A file or folder that each trial needs as it is.",
        ),
        click.option("--keep", metavar="FOLDER", help="Keep each trial's folder in this one."),
        click.option("--output", metavar="FILE", help="The file that it writes its result in."),
        click.option(
            "--read",
            multiple=True,
            metavar="'OUTPUT=PATTERN'",
            help=r"Find an output by a regular expression's last match, as in 'gain=gain = (\S+)'.",
        ),
        click.option(
            "--trial-timeout", type=_SECONDS, help="Seconds after which one trial is ended."
        ),
        click.option(
            "--retries", type=click.IntRange(0), default=0, help="Times to repeat a failed trial."
        ),
        click.option(
            "--failure-value",
            multiple=True,
            metavar="[OUTPUT=]NUMBER",
            help="What a failed trial counts as. By default, it is only avoided.",
        ),
    ]
    for option in reversed(options):
        command = option(command)
    return command


@click.command(cls=Subcommand)
@study_argument
@click.option(
    "--budget", type=click.IntRange(0), required=True, help="Trials in all, earlier runs included."
)
@_program_options
@click.option("--timeout", type=_SECONDS, help="Seconds after which the whole run stops.")
@click.option("--target-gap", type=float, help="Stop once no design could be better by more.")
def run(
    storage: Path, budget: int, timeout: float | None, target_gap: float | None, **options: Any
) -> None:
    """Optimise, with a program as the simulator.

    Each trial runs it in a fresh folder. In its arguments and template, {name} stands for that
    variable or scenario column. The last line that it prints is the result: a number, or a JSON
    object such as {"value": 1.5, "stress": 80}. Ctrl-C prints the answer so far, and the same
    command then goes on.

    \b
    riskbo run beam.db --budget 60 --workers 4 -- ./solver --width {width} --load {load}
    """
    from riskbo.study import Standing, answer_of

    study = load(storage)
    try:
        with _running(study, **options) as arguments:
            study.optimize(
                **arguments,
                budget=budget,
                batch_size=options["workers"],
                timeout=timeout,
                target_gap=target_gap,
            )
    except KeyboardInterrupt:
        click.echo("\nStopped. The same command goes on from here.", err=True)
        echo_tally(study, storage)
        if (answer := answer_of(study)).standing is not Standing.NO_RESULTS:
            _echo_answer(answer)
        sys.exit(1)
    echo_tally(study, storage)
    _echo_answer(answer_of(study))


@click.command(cls=Subcommand)
@study_argument
@click.option(
    "--set",
    "design",
    multiple=True,
    metavar="NAME=VALUE",
    help="Use this in place of the best design's value.",
)
@click.option(
    "--fresh",
    "environment",
    type=FILE,
    help="A TOML file whose [scenarios] are a new random sample, to run in place of the study's.",
)
@click.option("--runs", type=click.IntRange(1), help="How many fresh draws from a population.")
@click.option("--rerun", is_flag=True, help="Start anew, though a validation was cut short.")
@context_option
@level_option
@_program_options
@json_option
def validate(
    storage: Path,
    design: tuple[str, ...],
    environment: Path | None,
    runs: int | None,
    rerun: bool,
    context: tuple[str, ...],
    level: float,
    as_json: bool,
    **options: Any,
) -> None:
    """Measure the best design: in every scenario of a list, or in fresh draws from a population.

    The program is given as for `run`. In fresh scenarios, the result has ranges that need no model.
    """
    from riskbo._cli.description import read_scenarios
    from riskbo._report import measurement_of
    from riskbo.study import CodedSpace, history_of

    study = load(storage)
    fresh = None if environment is None else read_scenarios(environment)
    chosen, known = settings(study, "--set", design), context_of(study, context)
    if not CodedSpace(study.space).is_whole(chosen):
        chosen = study.recommend(context=known).design | chosen
    with _running(study, **options) as arguments:
        check = study.validate(
            **arguments,
            design=chosen,
            environment=fresh,
            runs=runs,
            level=level,
            rerun=rerun,
            context=known,
        )
    if as_json:
        _echo_json(check, reused=check.reused)
    else:
        click.echo("\n".join(measurement_of(history_of(study), check)))


@contextmanager
def _running(
    study: "Study",
    program: tuple[str, ...],
    workers: int,
    template: tuple[Path, ...],
    files: tuple[Path, ...],
    keep: str | None,
    output: str | None,
    read: tuple[str, ...],
    trial_timeout: float | None,
    retries: int,
    failure_value: tuple[str, ...],
) -> Iterator[dict[str, Any]]:
    """The arguments that `optimize` and `validate` share. No program outlives the block."""
    from riskbo.study import history_of

    known = history_of(study).settings
    patterns = pairs("--read", read, known.all_outputs) or None
    command = riskbo.Command(
        program,
        template=template,
        files=files,
        keep=keep,
        output=output,
        read=patterns,
        timeout=trial_timeout,
    )
    [first] = known.failure_values(0)  # what a lone number speaks of
    given = [text if "=" in text else f"{first}={text}" for text in failure_value]
    named = pairs("--failure-value", given, [*known.outputs, *known.formulas])
    scores = {name: number("--failure-value", text) for name, text in named.items()}
    with ThreadPoolExecutor(workers) as executor:
        try:
            yield {
                "simulate": command,
                "executor": executor,
                "retries": retries,
                "failure_value": scores or None,
                "progress": sys.stderr.isatty(),
            }
        finally:
            command.stop()
