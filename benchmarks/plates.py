"""`ask(same=)` against choosing the shared value by one ask, and fixing it for the rest."""

import numpy as np

import riskbo as rb
from benchmarks.regret import SCORED
from benchmarks.runner import Suite
from benchmarks.tables import mean_and_error, table
from riskbo import problems

PLATES, WELLS = 4, 12
METHODS = "same", "one ask"


def run(name, method, seed):
    """The problem's first variable is the shared one."""
    problem = problems.rough(name)
    aim = {"risk": problem.risk, "direction": problem.direction}
    study = rb.Study(problem.space, problem.environment, seed=seed, **aim)
    shared, simulate = next(iter(problem.space)), problem.simulator(seed)
    for _ in range(PLATES):
        if method == "same":
            trials = study.ask(WELLS, same=[shared])
        else:
            trials = study.ask()
            trials += study.ask(WELLS - 1, fixed={shared: trials[0].design[shared]})
        for trial in trials:
            study.tell(trial, simulate(trial.design, trial.scenario))
    return {"score": max(problem.regret(study.recommend().design), 0) / SCORED[name][1]}


def _paired(runs):
    rows = []
    for name, own in runs.groupby("problem", sort=False):
        scores = own.pivot(index="seed", columns="method", values="score")[list(METHODS)].dropna()
        gain = scores["same"] - scores["one ask"]
        cells = [mean_and_error(values, ".0%") for values in (*scores.to_numpy().T, gain)]
        rows.append([name, len(scores), *cells, f"{np.sum(gain < 0)} and {np.sum(gain > 0)}"])
    return table(["Problem", "Seeds", "`same`", "One ask", "Difference", "Won and lost"], rows)


SUITES = {
    "shared": Suite(
        run=run,
        problems=("delay", "decades", "curves"),
        methods=METHODS,
        table=_paired,
        score=lambda runs: runs.score.mean(),
    )
}
