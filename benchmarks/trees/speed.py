"""Time, memory and accuracy beside PyXAB, and how they grow with the budget."""

import math
import time
import tracemalloc
from functools import partial

import numpy as np
from PyXAB.algos.HOO import T_HOO
from PyXAB.algos.StoSOO import StoSOO
from PyXAB.partition.KaryPartition import KaryPartition

from benchmarks.common import side_by_side, table
from benchmarks.trees.curves import regrets
from benchmarks.trees.runs import FIRST_SEED, plus_minus, remembered, seeds
from riskbo import bandits, problems

EVALUATIONS = 10_000
# "HOO" has PyXAB's settings: one tree, one evaluation a cell, and a noise scale of 1.
SETTINGS = {
    "StoSOO": {"strategy": "stosoo"},
    "HOO": {"strategy": "hoo", "trees": 1, "repeats": 1, "rho": 0.5, "noise_sd": 1},
    "auto": {},
}


def _ours(method: str, budget: int) -> None:
    problem = problems.garland(seed=FIRST_SEED)
    options = SETTINGS[method] | {"budget": budget, "seed": FIRST_SEED, "progress": False}
    bandits.maximize(problem.simulate, problem.bounds, **options)


def _pyxab(method: str, budget: int, seed: int = FIRST_SEED, **options) -> list[float]:
    """Garland is in plain Python here, so that PyXAB pays for no tensors."""
    make = partial(StoSOO, n=budget) if method == "StoSOO" else partial(T_HOO, rounds=budget)
    algorithm = make(domain=[[0, 1]], **options)
    for step, noise in enumerate(np.random.default_rng(seed).normal(0, 0.1, budget).tolist(), 1):
        [x] = algorithm.pull(step)
        algorithm.receive_reward(step, x * (1 - x) * (4 - abs(math.sin(60 * x)) ** 0.5) + noise)
    return algorithm.get_last_point()


@remembered
def _seconds_beside_pyxab(method: str) -> list[float]:
    _ours(method, 100)  # the first call loads modules
    jobs = partial(_ours, method, EVALUATIONS), partial(_pyxab, method, EVALUATIONS)
    return side_by_side(*jobs, rounds=1)


@remembered
def _platoon_seconds(strategy: str) -> float:
    problem, start = problems.sl_platoon(seed=FIRST_SEED), time.process_time()
    options = {"budget": 800_000, "strategy": strategy, "seed": FIRST_SEED, "progress": False}
    bandits.find_unsafe(problem.simulate, problem.bounds, **options)
    return time.process_time() - start


def against_pyxab() -> str:
    rows = []
    for method in ("StoSOO", "HOO"):
        ours, theirs = _seconds_beside_pyxab(method)
        rows.append([method, f"{ours:.2f}", f"{theirs:.1f}", f"{theirs / ours:.0f}×"])
    return (
        f"{table(['Method', 'Seconds', 'PyXAB: seconds', 'Speed-up'], rows)}\n\n"
        f"SLplatoon's 800,000 runs, in float64 with every default, take "
        f'{_platoon_seconds("auto"):.1f} s with "auto" and {_platoon_seconds("hoo"):.1f} s '
        "with HOO-MB."
    )


def _peak_megabytes(method: str, budget: int) -> float:
    tracemalloc.start()
    _ours(method, budget)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


@remembered
def _growth(method: str) -> list[list[float]]:
    budgets = EVALUATIONS, 10 * EVALUATIONS
    seconds = side_by_side(*(partial(_ours, method, budget) for budget in budgets), rounds=3)
    return [seconds, [_peak_megabytes(method, budget) for budget in budgets]]


def growth() -> str:
    rows = [
        [method, *(f"{a:.2f} → {b:.2f} ({b / a:.1f}×)" for a, b in _growth(method))]
        for method in SETTINGS
    ]
    return table(["Method", "Seconds", "Peak MB"], rows)


@remembered
def _pyxab_regret(budget: int, seed: int) -> float:
    problem = problems.garland()
    x = _pyxab("StoSOO", budget, seed, partition=KaryPartition)
    return problem.best_value - float(problem.mean(x))


def accuracy() -> str:
    rows = []
    for budget, count in ((1_000, 20), (EVALUATIONS, 4)):
        theirs = [_pyxab_regret(budget, seed) for seed in seeds(count)]
        ours = regrets(count, "garland", 0.1, "stosoo", budget)
        rows.append([f"{budget:,}", count, plus_minus(ours), plus_minus(theirs)])
    return table(["n", "Seeds", "StoSOO", "PyXAB's, three children"], rows)
