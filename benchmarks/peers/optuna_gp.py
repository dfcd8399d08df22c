"""Optuna's `GPSampler`, which knows no scenarios: a trial runs its design in all of them."""

from collections.abc import Callable, Iterator

import optuna
import torch
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from torch import Tensor

from benchmarks.peers.loop import Answer
from benchmarks.studies import scenarios_of, sign_of
from riskbo import Choice, Integer, Real
from riskbo.problems import Problem

optuna.logging.set_verbosity(optuna.logging.WARNING)


def run(problem: Problem, seed: int, trials: int) -> Iterator[Answer]:
    """Optuna's best trial after each of its trials. The sampler is told if there is no noise."""
    simulate, scenarios = problem.simulator(seed), scenarios_of(problem)
    distributions = {name: _distribution(variable) for name, variable in problem.space.items()}
    sampler = optuna.samplers.GPSampler(seed=seed, deterministic_objective=problem.noise_sd == 0)
    study = optuna.create_study(direction="maximize", sampler=sampler)
    for done in range(1, trials + 1):
        trial = study.ask(distributions)
        outcomes = [sign_of(problem) * simulate(trial.params, row) for row in scenarios]
        study.tell(trial, float(problem.risk(outcomes, problem.environment.weights)))
        yield done * len(scenarios), study.best_params


def suggester(designs: Tensor, values: Tensor, *, seed: int = 0) -> Callable[[], Tensor]:
    """A function to time: each call makes one fit and one search on the same data.

    As in a running study, the sampler starts each fit but the first from its last one.

    Args:
        designs: n x d, in the unit cube.
        values: n outcomes; higher is better.
        seed: The sampler's seed.
    """
    distributions = {f"x{axis}": FloatDistribution(0, 1) for axis in range(designs.shape[-1])}
    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.GPSampler(seed=seed))
    for design, value in zip(designs.tolist(), values.flatten().tolist(), strict=True):
        params = dict(zip(distributions, design, strict=True))
        study.add_trial(
            optuna.trial.create_trial(params=params, distributions=distributions, value=value)
        )

    def suggest() -> Tensor:
        trial = study.ask(distributions)
        study.tell(trial, state=optuna.trial.TrialState.FAIL)  # so that the next call ignores it
        return torch.tensor(list(trial.params.values()), dtype=torch.float64)

    return suggest


def _distribution(variable: Real | Integer | Choice) -> BaseDistribution:
    if isinstance(variable, Choice):
        return CategoricalDistribution(variable.values)
    if isinstance(variable, Integer):
        return IntDistribution(variable.low, variable.high)
    return FloatDistribution(variable.low, variable.high, log=variable.log, step=variable.step)
