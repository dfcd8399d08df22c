"""The commands that make a study, plan its trials and take their results from a spreadsheet."""

import importlib.resources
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
    pairs,
    parted,
    settings,
    spelled_as,
    study_argument,
)

if TYPE_CHECKING:
    from riskbo.study import Study, Variable

_overwrite = click.option("--overwrite", is_flag=True, help="Replace the file whatever it holds.")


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


@click.command(cls=Subcommand)
@study_argument
@click.option("-n", "count", type=click.IntRange(1), default=1, help="How many. By default, 1.")
@click.option("--out", type=FILE, help="The plan to write, as .xlsx or .csv.")
@click.option(
    "--scenario",
    "scenarios",
    multiple=True,
    metavar="LABEL",
    help="A scenario that can be run now, as G or lot=G. Repeat it for others.",
)
@click.option(
    "--fix", "fixed", multiple=True, metavar="NAME=VALUE", help="Lock a variable for these trials."
)
@click.option(
    "--same", multiple=True, metavar="NAME", help="A variable or column with one value in all."
)
@click.option("--fidelity", metavar="LEVEL", help="The level of detail. By default, it is chosen.")
@context_option
@_overwrite
def ask(
    storage: Path,
    count: int,
    out: Path | None,
    scenarios: tuple[str, ...],
    fixed: tuple[str, ...],
    same: tuple[str, ...],
    fidelity: str | None,
    context: tuple[str, ...],
    overwrite: bool,
) -> None:
    """Plan the next trials.

    The plan lists every trial so far. Fill in the blank results, then pass it to `add`.
    """
    study = load(storage)
    allowed = [scenario for text in scenarios for scenario in _scenarios(study, text)]
    locked = settings(study, "--fix", fixed)
    if out is not None:  # a plan that cannot be written must leave no trials that nobody saw
        study.export(out, overwrite=overwrite)
    trials = study.ask(
        count,
        scenarios=allowed or None,
        fixed=locked,
        same=same,
        fidelity=fidelity,
        context=context_of(study, context),
    )
    if out is not None:  # before any printing, which may fail
        study.export(out)
    space = study.space
    rows = [
        [
            str(trial.id),
            *(_setting(v, trial.design[n]) if n in trial.design else "" for n, v in space.items()),
            *map(str, trial.scenario.values()),
        ]
        for trial in trials
    ]
    echo_table([["trial", *space, *trials[0].scenario], *rows])
    if out is not None:
        click.echo(f"Wrote {out}. Fill in the results, then run: riskbo add {storage} {out}")


@click.command(cls=Subcommand)
@study_argument
@click.argument("table", type=FILE)
@click.option("--value", default="value", help="The results' column, if it is not named value.")
@click.option(
    "--rename", multiple=True, metavar="OLD=NEW", help="Rename a column, by its header or letter."
)
@click.option(
    "--related", is_flag=True, help="They are of a similar problem. TABLE may be a study."
)
@click.option("--sheet", help="The name of the workbook's sheet.")
@click.option("--header-row", type=int, help="The row of the columns' names, counted from 1.")
@click.option("--skip-rows", multiple=True, metavar="2,5,9", help="Rows to leave out; 0 for none.")
@click.option("--sep", help="The character between cells.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark.")
@click.option("--encoding", help="The text encoding, such as cp1250.")
@click.option("--text", multiple=True, metavar="COLUMN", help="A column to read as labels.")
@click.option("--numeric", multiple=True, metavar="COLUMN", help="A column to read as numbers.")
@click.option("--missing", multiple=True, metavar="WORD", help="A word that means a blank cell.")
def add(storage: Path, table: Path, rename: tuple[str, ...], **options: Any) -> None:
    """Take in results from a CSV or xlsx file.

    The table goes in whole or not at all, and adding it again changes nothing. Write `failed` as
    the value of a run that failed. To correct a result, edit it and add the table again. Rows
    without a trial id are past results. The options from --sheet on settle a file that can be read
    in more than one way.
    """
    study = load(storage)
    headers = [_header_in(text, study) for text in rename]
    renamed = pairs("--rename", rename, headers)
    options["rename"] = {old: new.strip() or None for old, new in renamed.items()}
    if options["sep"] == r"\t":  # as messages write it; a tab itself is hard to type
        options["sep"] = "\t"
    options = {name: value for name, value in options.items() if value}
    if "skip_rows" in options:
        options["skip_rows"] = _row_numbers(",".join(options["skip_rows"]))
    study.add(load(table) if table.suffix.lower() == ".db" else table, **options)
    echo_tally(study, storage)


@click.command(cls=Subcommand)
@study_argument
@click.option("--out", type=FILE, required=True, help="The file to write, as .xlsx or .csv.")
@_overwrite
def export(storage: Path, out: Path, overwrite: bool) -> None:
    """Write every trial to a table, without planning more."""
    study = load(storage)
    study.export(out, overwrite=overwrite)
    click.echo(f"Wrote {out}.")


@click.command(cls=Subcommand)
@study_argument
@click.argument("trials", type=int, nargs=-1, required=True)
def drop(storage: Path, trials: tuple[int, ...]) -> None:
    """Take trials out of a study, by their ids."""
    from riskbo.study import history_of

    study = load(storage)
    history = history_of(study)
    for trial in trials:  # so that a mistyped id drops none
        history.record(trial, or_dropped=True)
    for trial in trials:
        study.drop(trial)
    echo_tally(study, storage)


def _setting(variable: "Variable", value: Any) -> str:
    from riskbo._words import figure
    from riskbo.study import is_continuous

    if isinstance(variable, riskbo.Real) and is_continuous(variable):
        return figure(value, variable.high - variable.low, digits=6)
    return str(value)


def _row_numbers(text: str) -> list[int]:
    try:
        return [row for row in map(int, text.split(",")) if row]
    except ValueError:
        raise ValueError(f"--skip-rows needs row numbers, such as 2,5,9, not {text!r}.") from None


def _header_in(rename: str, study: "Study") -> str:
    """The OLD of OLD=NEW. Either may have an equals sign, but NEW only as a name of the study."""
    from riskbo.study import history_of

    known = history_of(study).settings
    new = [name for name in (*known.taken_names, *known.outputs) if rename.endswith(f"={name}")]
    return rename.removesuffix(max(new, key=len, default="")).rpartition("=")[0].strip()


def _scenarios(study: "Study", text: str) -> list[Any]:
    """A label, or the rows that COLUMN=VALUE names, which may be a quantity's."""
    from riskbo.environment import layout_of

    layout = layout_of(study.environment)
    name, _, value = parted(text, layout.columns)
    cells = layout.cells.get(name) if value else None
    if cells is None:
        return [text]
    wanted = spelled_as(value, {repr(cell): cell for cell in cells}.values(), f"--scenario {name}")
    rows = [row for row, cell in enumerate(cells) if cell == wanted]
    if not rows:
        raise ValueError(f"No scenario has {text}; its first values are {cells[:10]}.")
    return rows
