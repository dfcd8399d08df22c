"""BoTorch's multi-fidelity knowledge gradient, as its tutorial on discrete fidelities sets it up.

It knows no scenarios, so one evaluation runs a design in all of them, and pays for all.
Its search is lighter than the tutorial's, to keep a run to seconds.
"""

import warnings
from collections import Counter

import torch
from botorch.acquisition import (
    FixedFeatureAcquisitionFunction,
    InverseCostWeightedUtility,
    PosteriorMean,
    qMultiFidelityKnowledgeGradient,
)
from botorch.acquisition.utils import project_to_target_fidelity
from botorch.fit import fit_gpytorch_mll
from botorch.models import GenericDeterministicModel, SingleTaskMultiFidelityGP
from botorch.optim import optimize_acqf, optimize_acqf_mixed
from botorch.utils.sampling import draw_sobol_samples, manual_seed
from gpytorch.mlls import ExactMarginalLogLikelihood

from benchmarks.studies import design_at, sign_of

_FANTASIES = 8
_SEARCH = {
    "num_restarts": 2,
    "raw_samples": 32,
    "options": {"maxiter": 15, "num_inner_restarts": 2, "raw_inner_samples": 32},
    "retry_on_optimization_warning": False,
}


def run(case, seed, budget):
    """The design of best posterior mean at the true level, and the simulator runs of each level.

    Half of the budget goes on Sobol designs at the cheapest level.
    """
    size, scenarios, names = len(case.space), len(case.environment), list(case.costs)
    bounds = torch.tensor([[0.0], [1.0]], dtype=torch.float64).repeat(1, size + 1)
    levels = torch.linspace(0.5, 1, len(names), dtype=torch.float64)
    prices = scenarios * bounds.new_tensor(list(case.costs.values()))
    inputs, risks, runs = [], [], Counter()

    def place_of(X):
        return (X[..., -1:] - levels).abs().argmin(-1)

    def evaluate(x):
        level = names[place_of(x)]
        inputs.append(x)
        risks.append(sign_of(case) * case.risk_of(design_at(case.space, x[:-1].numpy()), level))
        runs[level] += scenarios

    with manual_seed(seed), warnings.catch_warnings(action="ignore"):
        for x in draw_sobol_samples(bounds, max(2, int(budget / 2 / prices[0])), 1)[:, 0]:
            evaluate(torch.cat([x[:-1], levels[:1]]))
        while True:
            X = torch.stack(inputs)
            model = SingleTaskMultiFidelityGP(
                X, X.new_tensor(risks)[:, None], data_fidelities=[size]
            )
            fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
            at_truth = FixedFeatureAcquisitionFunction(PosteriorMean(model), size + 1, [size], [1])
            best, value = optimize_acqf(
                at_truth, bounds[:, :-1], 1, num_restarts=4, raw_samples=256
            )
            affordable = levels[prices <= budget - prices[place_of(X)].sum() + 1e-9].tolist()
            if not affordable:
                return design_at(case.space, best[0].numpy()), runs
            cost = GenericDeterministicModel(lambda X: prices[place_of(X)].unsqueeze(-1))
            gain = qMultiFidelityKnowledgeGradient(
                model,
                num_fantasies=_FANTASIES,
                current_value=value,
                cost_aware_utility=InverseCostWeightedUtility(cost),
                project=lambda X: project_to_target_fidelity(X, {size: 1.0}, d=size + 1),
            )
            fixed = [{size: level} for level in affordable]
            evaluate(
                optimize_acqf_mixed(gain, bounds, 1, fixed_features_list=fixed, **_SEARCH)[0][0]
            )
