"""Large batches on one thread: against BoTorch's optimiser, as they grow, and their regret."""

import argparse
import statistics
import warnings
from contextlib import nullcontext
from functools import partial
from unittest import mock

import torch
from botorch.optim import optimize_acqf

import riskbo as rb
from benchmarks.common import (
    in_fresh_process,
    machine,
    peak_gigabytes,
    publish,
    side_by_side,
    table,
)
from benchmarks.regret import studies
from benchmarks.regret.catalogue import load_problem, seeds
from benchmarks.regret.scores import Estimate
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
    rows = [
        (name, f"{seconds:.1f}", f"{own.mean():.4f}", int((own > other + 0.01).sum()))
        for name, seconds, own, other in [
            ("`optimize_batch`", fast, ours, theirs),
            ("`optimize_acqf`, sequential", slow, theirs, ours),
        ]
    ]
    header = [f"Batch of {q}", "CPU seconds", "Mean path value", "Paths won by over 0.01"]
    return (
        f"{table(header, rows)}\n\n`optimize_batch` is {slow / fast:.1f}× faster. A process that "
        f"designs a batch of 256 peaks at {in_fresh_process(memory_of_256):.2f} GB."
    )


def as_batches_grow():
    def ask(strategy, q):
        fresh = [filled_study(100, 30, 1, strategy=strategy) for _ in range(REPEATS)]
        return lambda: fresh.pop().ask(q)

    filled_study(20, 10, 1).ask(2)  # loads BoTorch
    jobs = [ask(strategy, q) for q in SIZES for strategy in ("auto", "thompson")]
    seconds = side_by_side(*jobs, rounds=REPEATS)
    auto, thompson = (dict(zip(SIZES, seconds[first::2], strict=True)) for first in (0, 1))
    rows = [
        (f"{q:,}", f"{auto[q]:.2f}", f"{thompson[q]:.2f}", f"{auto[q] / thompson[q]:.1f}×")
        for q in SIZES
    ]
    header = ["Batch", '`"auto"`, CPU seconds', '`"thompson"`', "Ratio"]
    return (
        f"{table(header, rows)}\n\n`ask(1024)` takes {auto[1024] / auto[128]:.1f}× as long as "
        f'`ask(128)` with `"auto"`, and {thompson[1024] / thompson[128]:.1f}× with `"thompson"`.'
    )


def final_regret(strategy, problem, seed, *, in_rounds):
    in_turn = mock.patch("riskbo.acquisition._designer.MOST_IN_TURN", BATCH)
    with nullcontext() if in_rounds else in_turn:
        [answer] = studies.run(
            problem, seed, TRIALS, strategy=strategy, batch_size=BATCH, quarters=()
        )
    return problem.regret(answer.design)


def regret_of_rounds():
    rows = []
    for strategy, name in CASES:
        run = partial(final_regret, strategy, load_problem(name, None))
        pairs = [[run(s, in_rounds=r) for r in (True, False)] for s in seeds(name, SEEDS)]
        sides = list(zip(*pairs, strict=True))
        medians = " and ".join(f"{statistics.median(side):.3g}" for side in sides)
        difference = Estimate.of([rounds - turns for rounds, turns in pairs])
        rows.append((f'`"{strategy}"`', f"`{name}`", *map(Estimate.of, sides), difference, medians))
        print(*rows[-1], flush=True)
    header = ["Strategy", "Problem", "In rounds", "One at a time", "Difference", "Medians"]
    return table(header, rows)


def main():
    parts = {"thompson": against_botorch, "growth": as_batches_grow, "regret": regret_of_rounds}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts, nargs="?", default="thompson")
    parser.add_argument("--publish", action="store_true", help="write docs/evidence/speed.md")
    options = parser.parse_args()
    torch.set_num_threads(1)
    text = f"{parts[options.part]()}\n\nMachine: {machine()}."
    print(text)
    if options.publish:
        publish("speed.md", f"batches-{options.part}", text)


if __name__ == "__main__":
    main()
