"""Going on with a validation that a death cut short, and counting the deaths."""

from collections.abc import Hashable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from dataclasses import replace

from riskbo.environment import label_key
from riskbo.study._running.asking import rerun
from riskbo.study._running.runner import Runner
from riskbo.study._settings import Settings
from riskbo.study._storage import Ledger, Record, StorageError, is_alive


def resumed(
    runner: Runner, owner: str, runs: Sequence[Record], found: Sequence[Record | None]
) -> list[Record]:
    """`runs`, with those `found` in their places, and the first that is missing begun."""
    runs = [old or run for old, run in zip(found, runs, strict=True)]
    # Only the first that is missing can have ended the last attempt, without an executor.
    deaths = int(any(found))
    for place, run in enumerate(runs):
        if not run.ended:
            runs[place], deaths = _begin(runner, owner, run, deaths), 0
            if not runs[place].ended:
                break
    return runs


def _begin(runner: Runner, owner: str, run: Record, deaths: int) -> Record:
    """Store the run as pending, so that the deaths count if it kills the process."""
    with runner.ledger.change() as change:
        if change.before.settings is not runner.settings:
            return run
        if run.id < 0:
            run = replace(run, id=change.before.size, reruns=deaths)
        elif (run := change.before.records[run.id]).status == "pending":
            if run.owner != owner and is_alive(runner.ledger.file, run.owner or ""):
                raise RuntimeError(
                    f"Another validate is running this design in these scenarios, at trial "
                    f"{run.id}; call this one when that has ended, and it will reuse the runs."
                )
            run = rerun(run, owner, runner.failure_values)
        change.records.append(run)
    return run


def adopted(runner: Runner, owner: str, runs: Sequence[Record]) -> list[Record | None]:
    """For each of `runs` in the study's own scenarios, the one that a dead validation left."""
    design, ledger = runs[0].nominal, runner.ledger
    with ledger.change() as change:
        left = [r for r in change.before.records if r.in_open_validation and r.nominal == design]
        dead = {name for name in {r.owner or "" for r in left} if not is_alive(ledger.file, name)}
        change.records = [
            replace(record, owner=owner).scored(runner.failure_values)
            for record in left
            if record.owner in dead and record.status != "dropped"
        ]
    found = {_key(record): record for record in change.records if suits(record, runner.settings)}
    return [found.pop(_key(run), None) for run in runs]


def without_results(ledger: Ledger, found: Sequence[Record | None]) -> list[Record | None]:
    """Drop the runs that have ended, so that no later call mixes them with their reruns."""
    with ledger.change() as change:
        ended = sorted(run.id for run in found if run and run.ended)
        change.records = [replace(change.before.records[id_], status="dropped") for id_ in ended]
    return [None if run and run.ended else run for run in found]


@contextmanager
def closing(ledger: Ledger, owner: str) -> Iterator[None]:
    """Unless the process dies, the next validation in the study's own scenarios starts anew."""
    can_go_on = False
    try:
        yield
    except (SystemExit, BrokenExecutor, StorageError):
        can_go_on = True
        raise
    finally:
        if not can_go_on:
            with ledger.change() as change:
                change.records = [
                    replace(run, owner=None, status=run.status if run.ended else "dropped")
                    for run in change.before.records
                    if run.owner == owner
                ]


def suits(record: Record, settings: Settings) -> bool:
    """A result from before a limit was set may lack its output. A failure is never run again."""
    return record.status != "done" or all(name in record.outcomes for name in settings.outputs)


def _key(record: Record) -> Hashable:
    place = label_key(record.scenario) if record.row is None else record.row
    return place, frozenset(record.design.items())
