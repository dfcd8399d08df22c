"""BoTorch's own way to a risk-averse design: `AppendFeatures`, `CVaR` and qLogNEI.

The model, 128 draws, pruned baseline, 10 restarts and 128 raw samples are those of its two
tutorials on risk. The route picks a design only, so the scenario is random.
"""

import math
from collections.abc import Iterator
from functools import partial

import torch
from botorch.acquisition import AcquisitionFunction, qLogNoisyExpectedImprovement, qSimpleRegret
from botorch.acquisition.risk_measures import CVaR
from botorch.acquisition.utils import prune_inferior_points
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.models.transforms.input import AppendFeatures
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch import Tensor

from benchmarks.peers.loop import MOST_STEPS, Answer, Trials, run_in_unit_cube
from riskbo.problems import Problem

# A suggestion's time grows as the square of (baseline designs x scenarios). With no cap, one
# on the solar panel can take a minute, and the fifteen runs take hours.
_MOST_BASELINE_POINTS = 210


def suggest(trials: Trials, *, most_baseline: int | None = None) -> tuple[Tensor, int]:
    """One fit and one search: the next design, and its scenario's row.

    Args:
        trials: The results so far.
        most_baseline: Keep only this many of the designs that are likeliest to be the best.
            By default, as with `prune_baseline=True`, keep all that have a chance.
    """
    model, designs = _fit(trials), trials.designs
    risk = objective(len(trials.points), trials.tail)
    share = 1.0 if most_baseline is None else min(1.0, most_baseline / len(designs))
    acquisition = qLogNoisyExpectedImprovement(
        model,
        X_baseline=prune_inferior_points(model, designs, objective=risk, max_frac=share),
        sampler=_sampler(),
        objective=risk,
        prune_baseline=False,
    )
    return _maximize(acquisition, trials), int(torch.randint(len(trials.points), ()))


def recommend(trials: Trials) -> Tensor:
    """The design, anywhere in the space, with the best posterior mean of the risk."""
    risk = objective(len(trials.points), trials.tail)
    return _maximize(qSimpleRegret(_fit(trials), sampler=_sampler(), objective=risk), trials)


def objective(scenarios: int, tail: float) -> CVaR:
    """BoTorch's CVaR over the whole number of scenarios that is nearest to the tail.

    The plain `alpha = 1 - tail` can take one too many, and so aim at another optimum.
    """
    worst = max(1, round(tail * scenarios))
    return CVaR(alpha=(scenarios - worst + 0.5) / scenarios, n_w=scenarios)


def _fit(trials: Trials) -> SingleTaskGP:
    transform = AppendFeatures(feature_set=trials.points)
    model = SingleTaskGP(trials.inputs, trials.outcomes, input_transform=transform)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return model


def _sampler() -> SobolQMCNormalSampler:
    return SobolQMCNormalSampler(torch.Size([128]))


def _maximize(acquisition: AcquisitionFunction, trials: Trials) -> Tensor:
    best, _ = optimize_acqf(
        acquisition,
        trials.bounds,
        q=1,
        num_restarts=10,
        raw_samples=128,
        options={"maxiter": MOST_STEPS, "init_batch_limit": 16},  # small batches bound the memory
        # L-BFGS-B often warns at a kink of the CVaR. Starting again would double the time.
        retry_on_optimization_warning=False,
    )
    return best[0]


def run(problem: Problem, seed: int, budget: int) -> Iterator[Answer]:
    most = math.ceil(_MOST_BASELINE_POINTS / len(problem.environment.weights))
    capped = partial(suggest, most_baseline=most)
    return run_in_unit_cube(problem, seed, budget, suggest=capped, recommend=recommend)
