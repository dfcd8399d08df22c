"""Validating a design where one call of the simulator runs every scenario."""

import math
from contextlib import closing
from dataclasses import replace

import pandas as pd

from riskbo._runtime import progress_bar
from riskbo.study._outcomes import Reply, read_result
from riskbo.study._running.evaluators import evaluator_for
from riskbo.study._running.fresh import earlier_runs
from riskbo.study._running.resuming import without_results
from riskbo.study._running.runner import Runner
from riskbo.study._storage import Record, unrolled


def in_one_run(
    runner: Runner, runs: list[Record], progress: bool, rerun: bool
) -> tuple[list[Record], int]:
    """The `runs`, one a scenario, once they have ended; and how many an earlier call made."""
    settings, ledger = runner.settings, runner.ledger
    if runs[0].source != "fresh":
        batches = [[replace(runs[0], scenario={}, row=0)]]
        with progress_bar(total=1, initial=0, show=progress, unit="run") as bar:
            runner.run(lambda _: batches.pop() if batches else [], 1, bar)
        bare = replace(runner.stored[runs[0].id], imputed=frozenset())
        rows = unrolled(settings, [bare])
        return [rows[run.row or 0] for run in runs], 0

    found = earlier_runs(ledger.last_seen, runs)
    if not rerun and len(paid := [run for run in found if run]) == len(runs):
        return paid, len(paid)
    # All are run again if any is missing, since the scenarios of one run may affect each other.
    whole = _evaluated(runner, runs)
    without_results(ledger, found)
    with ledger.change() as change:
        for row, run in enumerate(runs):
            values = {name: series[row] for name, series in whole.series.items()}
            reply = read_result(dict.fromkeys(settings.outputs) | values, settings.outputs, ())
            reply = replace(reply, error=reply.error and whole.error)
            run = replace(run, id=change.before.size + row).finished(reply)
            change.records.append(run.scored(runner.failure_values).with_formulas(settings))
    return change.records, 0


def _evaluated(runner: Runner, runs: list[Record]) -> Reply:
    job = replace(runner.evaluator.job, table=pd.DataFrame([run.scenario for run in runs]))
    with closing(evaluator_for(job, runner.executor)) as evaluator:
        evaluator.submit(runs[0])
        evaluator.wait(math.inf)
    [(_, reply)] = evaluator.arrived.values()
    if reply.mistake is not None:
        raise reply.mistake(reply.error)
    if not reply.series and not runner.failure_values:
        raise RuntimeError(
            f"The run in fresh scenarios failed, and nothing was stored. The last error:\n"
            f"{reply.traceback or reply.error}"
        )
    return reply
