"""riskbo's own methods: a `Study` with a strategy and a batch size."""

from collections.abc import Iterator

import riskbo as rb
from benchmarks.regret.protocol import Answer, checkpoints
from riskbo.problems import Problem


def run(
    problem: Problem, seed: int, budget: int, *, strategy: str, batch_size: int = 1
) -> Iterator[Answer]:
    simulate = problem.simulator(seed)
    study = rb.Study(
        problem.space,
        problem.environment,
        risk=problem.risk,
        direction=problem.direction,
        strategy=strategy,
        seed=seed,
    )
    # Not `optimize`: stopping it at a checkpoint would cut a batch short.
    for asked in range(0, budget, batch_size):
        for done, trial in enumerate(study.ask(min(batch_size, budget - asked)), start=asked + 1):
            study.tell(trial, simulate(trial.design, trial.scenario))
            if done in checkpoints(budget):
                best = study.recommend()
                yield Answer(done, best.design, best.interval)
