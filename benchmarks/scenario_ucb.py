"""The Scenario-UCB paper's experiment: regret under re-draw, and the true worst-case regret."""

import argparse
import json
import math

import torch
from gpytorch.kernels import RBFKernel

import riskbo as rb
from benchmarks.common import CACHE, machine, publish, table
from riskbo.acquisition import ScenarioUCB, scenario_ucb_beta
from riskbo.models import PerScenarioGP

GRID = torch.linspace(0, 1, 101, dtype=torch.float64).unsqueeze(-1)
SCENARIOS, NOISE_SD, EPSILON = 20, 0.1, 0.1
REDRAW_EXPONENTS = (0.1, 0.4, 1.0)
RULES = {"upper": '`"upper"`, as published', "lower": '`"lower"`, the default'}


def draw_scenarios(count, generator):
    """Each scenario's δ, the kernels exp(-(x - x')² / (0.05 + 0.01 δ)²), and a draw from each."""
    deltas = torch.rand(count, generator=generator, dtype=torch.float64)
    kernel = RBFKernel(batch_shape=torch.Size([count])).double().requires_grad_(False)
    kernel.lengthscale = ((0.05 + 0.01 * deltas) / math.sqrt(2)).view(-1, 1, 1)
    factor = torch.linalg.cholesky(kernel(GRID).to_dense() + 1e-9 * torch.eye(len(GRID)))
    normal = torch.randn(count, len(GRID), 1, generator=generator, dtype=torch.float64)
    return deltas, kernel, (factor @ normal).squeeze(-1)


def run(rule, seed, horizon):
    generator = torch.Generator().manual_seed(seed)
    deltas, kernel, truth = draw_scenarios(SCENARIOS, generator)
    environment = rb.Environment(deltas)
    inputs = torch.cat([GRID.repeat(SCENARIOS, 1), deltas.repeat_interleave(len(GRID))[:, None]], 1)
    # Repeats of a trial are pooled into their mean, which leaves the posterior as it is.
    counts, sums = torch.zeros_like(truth), torch.zeros_like(truth)
    queries = []
    for t in range(1, horizon + 1):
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
    visited = len(rows.unique())
    return [visited, *(float(regret.mean()) for regret in (*regrets, true_regret))]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=6)
    parser.add_argument("--horizon", type=int, default=500)
    parser.add_argument("--publish", action="store_true", help="write scenario-ucb.md")
    options = parser.parse_args()
    torch.set_num_threads(1)
    rows = []
    for rule, label in RULES.items():
        runs = []
        for seed in range(options.runs):
            path = CACHE / "scenario-ucb" / f"{rule}-{options.horizon}-{seed}.json"
            if not path.exists():
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(json.dumps(run(rule, seed, options.horizon)))
            runs.append(json.loads(path.read_text()))
        spreads, means = torch.std_mean(torch.tensor(runs), dim=0)
        errors = spreads / len(runs) ** 0.5
        rows.append([label, *(f"{m:.2f} ± {e:.2f}" for m, e in zip(means, errors, strict=True))])
    header = ["Scenario rule", "Scenarios visited"]
    header += [f"Regret, α(t) = t^{a:g}" for a in REDRAW_EXPONENTS] + ["True worst-case regret"]
    text = (
        f"{table(header, rows)}\n\nMeans and standard errors of {options.runs} runs of "
        f"{options.horizon} steps. Machine: {machine()}."
    )
    print(text)
    if options.publish:
        publish("scenario-ucb.md", "experiment", text)


if __name__ == "__main__":
    main()
