"""The Scenario-UCB paper's experiment: regret under re-draw, and the true worst-case regret."""

import math

import torch
from gpytorch.kernels import RBFKernel

import riskbo as rb
from benchmarks.runner import Suite
from riskbo.acquisition import ScenarioUCB, scenario_ucb_beta
from riskbo.models import PerScenarioGP

GRID = torch.linspace(0, 1, 101, dtype=torch.float64).unsqueeze(-1)
SCENARIOS, NOISE_SD, EPSILON = 20, 0.1, 0.1
REDRAW_EXPONENTS = (0.1, 0.4, 1.0)
HORIZON = 500


def draw_scenarios(count, generator):
    """Each scenario's δ, the kernels exp(-(x - x')² / (0.05 + 0.01 δ)²), and a draw from each."""
    deltas = torch.rand(count, generator=generator, dtype=torch.float64)
    kernel = RBFKernel(batch_shape=torch.Size([count])).double().requires_grad_(False)
    kernel.lengthscale = ((0.05 + 0.01 * deltas) / math.sqrt(2)).view(-1, 1, 1)
    factor = torch.linalg.cholesky(kernel(GRID).to_dense() + 1e-9 * torch.eye(len(GRID)))
    normal = torch.randn(count, len(GRID), 1, generator=generator, dtype=torch.float64)
    return deltas, kernel, (factor @ normal).squeeze(-1)


def run(_, rule, seed):
    generator = torch.Generator().manual_seed(seed)
    deltas, kernel, truth = draw_scenarios(SCENARIOS, generator)
    environment = rb.Environment(deltas)
    inputs = torch.cat([GRID.repeat(SCENARIOS, 1), deltas.repeat_interleave(len(GRID))[:, None]], 1)
    # Repeats of a trial are pooled into their mean, which leaves the posterior as it is.
    counts, sums = torch.zeros_like(truth), torch.zeros_like(truth)
    queries = []
    for t in range(1, HORIZON + 1):
        seen = counts.flatten() > 0
        n, total = counts.flatten()[seen, None], sums.flatten()[seen, None]
        model = PerScenarioGP(
            inputs[seen],
            total / n,
            NOISE_SD**2 / n,
            environment=environment,
            bounds=[[0], [1]],
            covar_module=kernel,
        )
        beta = scenario_ucb_beta(len(GRID), t, EPSILON)
        acquisition = ScenarioUCB(model, environment, beta, scenario_bound=rule)
        x = int(acquisition(GRID.unsqueeze(1)).argmax())
        row = int(acquisition.select_scenarios(GRID[x : x + 1]))
        counts[row, x] += 1
        sums[row, x] += truth[row, x] + NOISE_SD * torch.randn((), generator=generator)
        queries.append((row, x))
    return scores(truth, queries, generator)


def scores(truth, queries, generator):
    rows, xs = torch.tensor(queries).T
    worst, horizon = truth.amin(0), len(queries)
    fresh = draw_scenarios(horizon, generator)[2]
    targets = torch.minimum(worst, fresh).amax(-1)  # J, with each extra scenario in turn
    steps = torch.arange(1, horizon + 1, dtype=torch.float64)
    regrets = [targets[(steps**a).ceil().long() - 1] - truth[rows, xs] for a in REDRAW_EXPONENTS]
    true_regret = (worst.max() - worst[xs])[-(horizon // 10) :]
    return {
        "Scenarios visited": len(rows.unique()),
        **{
            f"Regret, α(t) = t^{a:g}": r.mean()
            for a, r in zip(REDRAW_EXPONENTS, regrets, strict=True)
        },
        "True worst-case regret": true_regret.mean(),
    }


SUITES = {"experiment": Suite(run=run, methods=["upper", "lower"], seeds=range(6))}
