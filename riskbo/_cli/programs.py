"""`run` and `validate`: trials that another program runs."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import riskbo
from riskbo._cli.answers import echo_answer, echo_json, json_option, level_option
from riskbo._cli.shared import (
    FILE,
    Subcommand,
    context_of,
    context_option,
    echo_tally,
    load,
    number,
    pairs,
    settings,
    study_argument,
)

if TYPE_CHECKING:
    from riskbo import Study

_SECONDS = click.FloatRange(0, min_open=True)


def _program_options(command: Callable[..., None]) -> Callable[..., None]:
    options = [
        click.argument("program", nargs=-1, required=True, metavar="-- PROGRAM [ARGUMENTS]..."),
        click.option("--workers", type=click.IntRange(1), default=1, help="Trials to run at once."),
        click.option("--template", type=FILE, help="An input file to fill; {input} is its path."),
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
    from riskbo._report import awaited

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
        if not awaited(study):
            echo_answer(study)
        sys.exit(1)
    echo_tally(study, storage)
    echo_answer(study)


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
@click.option("--rerun", is_flag=True, help="Run fresh scenarios again, and drop their old runs.")
@context_option
@level_option
@_program_options
@json_option
def validate(
    storage: Path,
    design: tuple[str, ...],
    environment: Path | None,
    rerun: bool,
    context: tuple[str, ...],
    level: float,
    as_json: bool,
    **options: Any,
) -> None:
    """Measure the best design, by running it in every scenario.

    The program is given as for `run`. In fresh scenarios, the result has ranges that need no model.
    """
    from riskbo._cli.description import read_scenarios
    from riskbo._report import measurement_of
    from riskbo.study import CodedSpace

    study = load(storage)
    fresh = None if environment is None else read_scenarios(environment)
    chosen, known = settings(study, "--set", design), context_of(study, context)
    if not CodedSpace(study.space).is_whole(chosen):
        chosen = study.recommend(context=known).design | chosen
    with _running(study, **options) as arguments:
        check = study.validate(
            **arguments, design=chosen, environment=fresh, level=level, rerun=rerun, context=known
        )
    if as_json:
        echo_json(check, reused=check.reused)
    else:
        click.echo("\n".join(measurement_of(study, check)))


@contextmanager
def _running(
    study: "Study",
    program: tuple[str, ...],
    workers: int,
    template: Path | None,
    output: str | None,
    read: tuple[str, ...],
    trial_timeout: float | None,
    failure_value: tuple[str, ...],
) -> Iterator[dict[str, Any]]:
    """The arguments that `optimize` and `validate` share. No program outlives the block."""
    from riskbo.study import history_of

    known = history_of(study).settings
    patterns = pairs("--read", read, known.all_outputs) or None
    command = riskbo.Command(
        program, template=template, output=output, read=patterns, timeout=trial_timeout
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
                "failure_value": scores or None,
                "progress": sys.stderr.isatty(),
            }
        finally:
            command.stop()
