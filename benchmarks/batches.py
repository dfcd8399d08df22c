"""Large batches on one thread: against BoTorch's optimiser, as they grow, and their regret."""

import warnings
from contextlib import nullcontext
from functools import partial
from unittest import mock

import torch
from botorch.optim import optimize_acqf

import riskbo as rb
from benchmarks.common import in_fresh_process, peak_gigabytes, side_by_side
from benchmarks.runner import Suite, measured_once
from benchmarks.studies import load_problem, study_of
from benchmarks.synthetic import filled_study, fitted_model, unit_bounds
from riskbo.acquisition import RiskTS, optimize_batch

REPEATS = 3
SIZES = (16, 128, 256, 1024)
# The strategy and the problem. "runaway" has a cliff.
CASES = [
    *(("auto", name) for name in ("hartmann_5_1", "beam", "reservoir", "runaway")),
    ("ucb", "hartmann_5_1"),
    ("thompson", "hartmann_5_1"),
]
BATCH, TRIALS, SEEDS = 32, 96, 10


def through_riskbo(acquisition, q):
    return optimize_batch(acquisition, unit_bounds(), q, seed=0)[0]


def through_botorch(acquisition, q):
    torch.manual_seed(0)
    with warnings.catch_warnings(action="ignore"):
        # A retry after each of SciPy's complaints about a kink would only slow the baseline.
        X, _ = optimize_acqf(
            acquisition,
            unit_bounds(),
            q,
            num_restarts=8,
            raw_samples=256,
            sequential=True,
            retry_on_optimization_warning=False,
        )
    acquisition.select_scenarios(X)
    return X


def thompson_maker():
    return partial(RiskTS, *fitted_model(200, 100, 2), rb.CVaR(tail=0.1), seed=0)


def path_values(acquisition, X):
    """Each design's value on its own path."""
    values = []
    for place in range(len(X)):
        acquisition.set_X_pending(X[:place])
        values.append(acquisition(X[place : place + 1]))
    return torch.cat(values).detach()


def memory_of_256():
    through_riskbo(thompson_maker()(), 256)
    return peak_gigabytes()


def against_botorch(q=64):
    thompson, found = thompson_maker(), {}

    def job(search):
        found[search] = search(thompson(), q)

    searches = through_riskbo, through_botorch
    fast, slow = side_by_side(*(partial(job, search) for search in searches), rounds=REPEATS)
    ours, theirs = (path_values(thompson(), found[search]) for search in searches)
    won, lost = (ours > theirs + 0.01).sum(), (theirs > ours + 0.01).sum()
    return {
        "CPU seconds": fast,
        "Faster than `optimize_acqf`": f"{slow / fast:.1f}×",
        "Mean path value, ours and theirs": f"{ours.mean():.4f}, {theirs.mean():.4f}",
        "Paths won, lost by over 0.01": f"{won}, {lost}",
        "Peak GB for 256": in_fresh_process(memory_of_256),
    }


def ask_seconds(q):
    def ask(strategy):
        fresh = [filled_study(100, 30, 1, strategy=strategy) for _ in range(REPEATS)]
        return lambda: fresh.pop().ask(q)

    filled_study(20, 10, 1).ask(2)  # loads BoTorch
    auto, thompson = side_by_side(ask("auto"), ask("thompson"), rounds=REPEATS)
    return {"auto, CPU seconds": auto, "thompson": thompson, "Ratio": auto / thompson}


def regret_of_rounds(name, strategy, seed):
    problem, regrets = load_problem(name), []
    for placing in nullcontext(), mock.patch("riskbo.acquisition._batch.MOST_IN_TURN", BATCH):
        study = study_of(problem, seed, strategy=strategy)
        with placing:
            study.optimize(problem.simulator(seed), TRIALS, batch_size=BATCH, progress=False)
        regrets.append(problem.regret(study.recommend().design))
    rounds, turns = regrets
    return {"In rounds": rounds, "One at a time": turns, "Difference": rounds - turns}


SUITES = {
    "thompson": measured_once(against_botorch),
    "growth": measured_once(ask_seconds, {f"Batch of {q:,}": [q] for q in SIZES}),
    "regret": Suite(
        run=regret_of_rounds,
        problems=list(dict.fromkeys(name for _, name in CASES)),
        methods=["auto", "ucb", "thompson"],
        seeds=lambda name, strategy: range(1000, 1000 + SEEDS * ((strategy, name) in CASES)),
    ),
}
