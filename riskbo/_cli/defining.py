"""`new` and `update`: a study's settings, from its description."""

import importlib.resources
from pathlib import Path

import click

import riskbo
from riskbo._cli.shared import FILE, Subcommand, echo_tally, load, study_argument


@click.command(cls=Subcommand)
@click.argument("description", type=FILE)
@click.option("--example", is_flag=True, help="Only write a commented DESCRIPTION, to edit.")
@click.option("--out", type=FILE, help="The study's file. By default, lab.toml makes lab.db.")
def new(description: Path, example: bool, out: Path | None) -> None:
    """Make a study from a description in TOML."""
    if example:
        _write_example(description)
        return
    from riskbo._cli.description import read_description
    from riskbo._report import setup_of

    storage = out or description.with_suffix(".db")
    arguments = read_description(description).arguments
    if storage.exists() and storage.stat().st_size:  # a kill may leave an empty file
        raise ValueError(
            f"{storage} exists; to change it, run `riskbo update {storage} {description}`, or "
            "name another file with --out."
        )
    study = riskbo.Study(**arguments, storage=storage)
    click.echo(f"Made {storage}.")
    for heading, phrase in setup_of(study):
        click.echo(f"  {heading}: {phrase}")


@click.command(cls=Subcommand)
@study_argument
@click.argument("description", type=FILE)
def update(storage: Path, description: Path) -> None:
    """Give a study the settings of an edited description.

    Every result, pending trial and id stays.
    """
    from riskbo._cli.description import read_description
    from riskbo._report import setup_of
    from riskbo.environment import environment_difference
    from riskbo.study import history_of, redefine

    study = load(storage)
    described = read_description(description)
    before, settings = setup_of(study), history_of(study).settings
    redefine(study, described.fill, **described.arguments)
    after = setup_of(study)
    # The summary has neither the scenarios' cells nor these settings.
    environments = settings.environment, study.environment
    if difference := environment_difference(*environments, names=("before", "now")):
        after.append(("Scenarios", difference))
    for name in ("noise_sd", "seed", "strategy", "strategy_options"):
        before.append((name, str(getattr(settings, name))))
        after.append((name, str(getattr(history_of(study).settings, name))))
    for sign, lines, others in (("-", before, after), ("+", after, before)):
        for heading, phrase in (line for line in lines if line not in others):
            click.echo(f"{sign} {heading}: {phrase}")
    echo_tally(study, storage)


def _write_example(path: Path) -> None:
    from riskbo._tables import replace_file

    if path.exists():
        raise ValueError(f"{path} exists; give the example another name.")
    replace_file(path, (importlib.resources.files(__package__) / "example.toml").read_bytes())
    click.echo(f"Wrote {path}. Edit it, then run: riskbo new {path}")
