"""Making a validation's runs, so that one which is cut short goes on where it stopped.

A validation is open while its runs have an owner. A finished one is never taken up again, since
the simulator may have changed, unless the user has dropped one of its runs or scores a failure.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

import pandas as pd

from riskbo._runtime import progress_bar
from riskbo.study._outcomes import read_result
from riskbo.study._running.evaluators import evaluator_for
from riskbo.study._running.measuring import fresh_validations, is_open, suits
from riskbo.study._running.runner import Runner, rerun, running
from riskbo.study._storage import Record, StorageError, is_alive, unrolled


class Attempt:
    """One call's work on a validation of `design`, in the study's own scenarios or fresh ones."""

    def __init__(self, runner: Runner, design: dict[str, Any], owner: str, bar: Any) -> None:
        self.runner, self.ledger, self.design = runner, runner.ledger, design
        self.owner, self.bar = owner, bar
        self.runs: list[Record] = []  # so far, each as it ended
        self.reused = 0
        self._earlier: dict[Hashable, list[Record]] = defaultdict(list)

    def take_up_own(self) -> None:
        """Adopt the runs in the study's own scenarios that a dead validation left."""
        with self.ledger.change() as change:
            runs = [r for r in change.before.records if r.in_open_validation]
            left = [run for run in runs if run.nominal == self.design]
            living = self._living_owners(left)
            change.records = self._adopted([run for run in left if run.owner not in living])

    def take_up_fresh(self, first_run: Callable[[int], Record], *, anew: bool) -> int:
        """Adopt the runs of this validation, if it was left unfinished, and return its number.

        Args:
            first_run: The run that a validation of some number would begin with.
            anew: Whether to drop those runs, and not reuse them.
        """
        with self.ledger.change() as change:
            runs = [run for run in change.before.records if run.nominal == self.design]
            for group in fresh_validations(runs):
                if (number := group[0].validation) is None:
                    continue
                if first_run(number).key not in {run.key for run in group}:
                    continue
                if self._living_owners(group):
                    raise RuntimeError(
                        "Another validate is running this design in these scenarios, from trial "
                        f"{group[0].id}; wait for its answer."
                    )
                if self._is_unfinished(group):
                    if not anew:
                        change.records = self._adopted(group)
                        return number
                    left = [run for run in group if is_open(run)]
                    change.records = [replace(run, status="dropped", owner=None) for run in left]
                break
            return change.before.size

    def make(self, runs: Sequence[Record]) -> None:
        """Run those that have not been, and add them all to `self.runs`."""
        runner, found = self.runner, [self._found(run) for run in runs]
        planned = [
            old or replace(run, id=-1 - len(self.runs) - place, owner=self.owner)
            for place, (run, old) in enumerate(zip(runs, found, strict=True))
        ]
        # Without an executor, only the first that is missing can have ended the last attempt.
        deaths = int(any(found))
        for place, run in enumerate(planned):
            if not run.ended:
                planned[place], deaths = self._begun(run, deaths), 0
                if not planned[place].ended:
                    break
        missing = [run for run in planned if not run.ended]
        batches = [missing[:1], missing[1:]] if missing and missing[0].reruns else [missing]
        self.reused += sum(run is not None and run.ended for run in found)
        self.bar.update(len(runs) - len(missing))
        # The first scenarios may be just the bad tail that a failure_value is there to score.
        runner.run(
            lambda _: batches.pop(0) if batches and not len(runner.evaluator) else [],
            len(runs),
            self.bar,
            all_may_fail=bool(runner.failure_values or self.runs) or len(missing) < len(runs),
        )
        ended = [runner.stored.get(run.id, run) for run in planned]
        self.runs += [
            replace(run, weight=plan.weight, spread=plan.spread)
            for run, plan in zip(ended, runs, strict=True)
        ]

    def close(self, *, is_finished: bool) -> None:
        """Give up the runs. Any that this validation did not use, or finish, are no part of it."""
        used = {run.id: run for run in self.runs}
        with self.ledger.change() as change:
            for run in (run for run in change.before.records if run.owner == self.owner):
                if run.source != "fresh":
                    run = replace(run, status=run.status if run.ended else "dropped")
                elif not is_finished:
                    continue
                elif plan := used.get(run.id):
                    run = replace(run, weight=plan.weight, spread=plan.spread)
                else:
                    run = replace(run, status="dropped", validation=None)
                change.records.append(replace(run, owner=None))

    def _living_owners(self, runs: Sequence[Record]) -> set[str]:
        owners = {run.owner for run in runs if run.owner is not None}
        return {owner for owner in owners if is_alive(self.ledger.file, owner)}

    def _is_unfinished(self, group: Sequence[Record]) -> bool:
        left = [run for run in group if run.status != "dropped"]
        if any(map(is_open, left)):  # unless it stopped because the simulator was broken
            return any(run.status != "failed" for run in left) or bool(self.runner.failure_values)
        scores = self.runner.failure_values
        is_scored = any(run.scored(scores).imputed != run.imputed for run in left)
        return is_scored or 0 < len(left) < len(group)

    def _adopted(self, runs: Sequence[Record]) -> list[Record]:
        runs = [replace(run, owner=self.owner).scored(self.runner.failure_values) for run in runs]
        for run in reversed(runs):
            if run.status != "dropped" and suits(run, self.runner.settings):
                self._earlier[run.row, run.key].append(run)
        return runs

    def _found(self, run: Record) -> Record | None:
        earlier = self._earlier[run.row, run.key]
        return earlier.pop() if earlier else None

    def _begun(self, run: Record, deaths: int) -> Record:
        """Store the run as pending, so that the deaths count if it kills the process."""
        with self.ledger.change() as change:
            if change.before.settings is not self.runner.settings:
                return run
            if run.id < 0:
                run = replace(run, id=change.before.size, reruns=deaths)
            elif (run := change.before.records[run.id]).status == "pending":
                run = rerun(run, self.owner, self.runner.failure_values)
            change.records.append(run)
        return run


@contextmanager
def attempt(runner: Runner, design: dict[str, Any], size: int, progress: bool) -> Iterator[Attempt]:
    """After a death, any validation can go on. After Ctrl-C or an error, only a fresh one can."""
    with (
        running(runner.ledger) as owner,
        progress_bar(total=size, show=progress, unit="run") as bar,
    ):
        work = Attempt(runner, design, owner, bar)
        try:
            yield work
        except (SystemExit, BrokenExecutor, StorageError):
            raise
        except BaseException:
            work.close(is_finished=False)
            raise
        work.close(is_finished=all(run.ended for run in work.runs))


def in_one_run(runner: Runner, runs: list[Record], progress: bool) -> list[Record]:
    """Make the `runs` by one call of a simulator that takes all its scenarios together."""
    settings = runner.settings
    if runs[0].source != "fresh":
        batches = [[replace(runs[0], id=-1, scenario={}, row=0)]]
        with progress_bar(total=1, show=progress, unit="run") as bar:
            runner.run(lambda _: batches.pop() if batches else [], 1, bar)
        rows = unrolled(settings, [runner.stored[-1].unscored()])
        return [rows[run.row or 0] for run in runs]

    job = replace(runner.evaluator.job, table=pd.DataFrame([run.scenario for run in runs]))
    with closing(evaluator_for(job, runner.executor)) as evaluator:
        evaluator.submit(runs[0], settings.scenario_for(replace(runs[0], scenario={})))
        evaluator.wait(float("inf"))
    [(_, whole)] = evaluator.arrived.values()
    if whole.mistake is not None:
        raise whole.mistake(whole.error)
    if not whole.series and not runner.failure_values:
        raise RuntimeError(
            f"The run in fresh scenarios failed, and nothing was stored. The last error:\n"
            f"{whole.traceback or whole.error}"
        )
    with runner.ledger.change() as change:
        first = change.before.size
        for row, run in enumerate(runs):
            values = {name: series[row] for name, series in whole.series.items()}
            reply = read_result(dict.fromkeys(settings.outputs) | values, settings.outputs, ())
            reply = replace(reply, error=reply.error and whole.error)
            run = replace(run, id=first + row, validation=first).finished(reply)
            change.records.append(run.scored(runner.failure_values).with_formulas(settings))
    return change.records
