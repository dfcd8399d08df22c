"""riskbo's own methods: a `Study` with a strategy and a batch size."""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import riskbo as rb
from benchmarks.regret.catalogue import BUDGETS, REACTIONS, TUBE
from benchmarks.regret.protocol import Answer
from riskbo.problems import Problem

# Each cap on the tube's cost, and the share of the trials that is spent when it is lifted.
_CAPS = {8: 0.4, 10: 0.6, 13: 0.8, 17: 1.0}


def run(
    problem: Problem,
    seed: int,
    trials: int,
    *,
    strategy: str,
    batch_size: int,
    quarters: tuple[int, ...],
) -> Iterator[Answer]:
    """It answers at these `quarters` of the problem's budget, and after all the `trials`."""
    simulate = problem.simulator(seed)
    new_study = partial(
        rb.Study,
        problem.space,
        problem.environment,
        risk=problem.risk,
        direction=problem.direction,
        constraints=problem.constraints,
        strategy=strategy,
        seed=seed,
    )
    if problem.name == TUBE:
        yield _under_changing_caps(problem, new_study, simulate, trials, batch_size)
        return
    early = [] if problem.name == REACTIONS else [BUDGETS[problem.name] * q // 4 for q in quarters]
    study = new_study()
    # Not `optimize`: stopping it at a checkpoint would cut a batch short.
    for asked in range(0, trials, batch_size):
        for done, trial in enumerate(study.ask(min(batch_size, trials - asked)), start=asked + 1):
            study.tell(trial, simulate(trial.design, trial.scenario))
            if done in (*early, trials):
                best = study.recommend()
                yield Answer(done, best.design, best.interval)


def _under_changing_caps(
    tube: Problem,
    new_study: Callable[..., rb.Study],
    simulate: Callable[..., object],
    trials: int,
    batch_size: int,
) -> Answer:
    """One stored study explores ever dearer tubes, and then recommends under the first cap."""
    stress, cost = tube.constraints
    with tempfile.TemporaryDirectory() as folder:
        reopen = partial(new_study, storage=Path(folder) / "tube.db")
        for cap, share in _CAPS.items():
            study = reopen(constraints=[stress, replace(cost, upper=cap)])
            study.optimize(simulate, round(share * trials), batch_size=batch_size, progress=False)
        best = reopen().recommend()
    return Answer(trials, best.design, best.interval, claims_feasible=best.feasible)
