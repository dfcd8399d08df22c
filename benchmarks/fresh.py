"""How often the promises that need no model hold: fresh intervals, and counts of scenarios."""

import functools

import numpy as np
import scipy.stats
import torch

import riskbo as rb
from benchmarks.runner import Suite
from benchmarks.scenario_ucb import GRID, draw_scenarios
from benchmarks.tables import table
from riskbo.acquisition import scenarios_needed
from riskbo.study import population_interval

REPEATS = 1000
TAIL, LEVEL, VIOLATION = 0.1, 0.95, 0.1
COSTS = {
    "Normal": scipy.stats.norm(),
    "Exponential": scipy.stats.expon(),
    "Lognormal": scipy.stats.lognorm(1),
}


def intervals(repeats, rng):
    rows = []
    for name, cost in COSTS.items():
        var = cost.isf(TAIL)
        truths = {rb.CVaR(tail=TAIL): cost.expect(lb=var, conditional=True), rb.VaR(tail=TAIL): var}
        for runs in (100, 200, 1000):
            outcomes, cells = -cost.rvs((repeats, runs), random_state=rng), []
            for risk, truth in truths.items():
                high, low = -np.array([population_interval(risk, y, LEVEL) for y in outcomes]).T
                held, width = np.mean((low <= truth) & (truth <= high)), np.median(high - low)
                cells += [f"{held:.1%}", f"{width / truth:.2f}"]
            rows.append([name, f"{runs:,}", *cells])
    return table(["Cost", "Runs", "CVaR: held", "Width", "VaR: held", "Width"], rows)


def counts(repeats, rng):
    """Each population is finite, so the chance of a worse scenario is known exactly."""
    generator = torch.Generator().manual_seed(0)
    smooth = torch.cat([draw_scenarios(500, generator)[2] for _ in range(20)]).numpy()
    populations = {"The paper's": smooth, "Unrelated designs": rng.random(smooth.shape)}
    sizes = [scenarios_needed(VIOLATION, LEVEL, num_designs=n) for n in (None, len(GRID))]
    rows = []
    for name, population in populations.items():
        for size in sizes:
            fixed = chosen = 0
            for _ in range(repeats):
                worst = population[rng.integers(len(population), size=size)].min(0)
                best = worst.argmax()
                fixed += np.mean(population[:, 0] < worst[0]) <= VIOLATION
                chosen += np.mean(population[:, best] < worst[best]) <= VIOLATION
            rows.append([name, size, f"{fixed / repeats:.1%}", f"{chosen / repeats:.1%}"])
    header = ["Problem", "Scenarios", "Held for a fixed design", "Held for the best of 101"]
    return table(header, rows)


def sign_offs(repeats, rng):
    """A verdict depends only on how many runs fail, so `validate` is asked once for each count."""

    @functools.cache
    def is_met(limit, runs, failures):
        study = rb.Study(
            {"x": rb.Real(0, 1)},
            rb.Environment([-1, -2]),
            direction="maximize",
            risk=rb.Mean(),
            formulas={"value": "margin >= 0"},
            constraints=[rb.Limit("value", lower=limit)],
        )
        return study.validate(
            lambda _, scenario: scenario["w0"] - failures,
            {"x": 0.5},
            environment=rb.Environment(range(runs)),
            progress=False,
        ).feasible

    rows = []
    for limit, runs in ((0.999, 30), (0.9, 50), (0.9, 200), (0.95, 300), (0.99, 1000)):
        cells = []
        for truth in (0.97 * limit, limit - 1e-6, 1 - (1 - limit) / 4):
            failures = (rng.random((repeats, runs)) > truth).sum(-1)
            cells.append(f"{np.mean([is_met(limit, runs, int(count)) for count in failures]):.1%}")
        rows.append([f"{limit:.1%}", f"{runs:,}", *cells])
    header = ["Limit", "Runs", "Truth 3% below", "Just below", "A quarter of the allowed failures"]
    return table(header, rows)


def whole_table(measure):
    """These take seconds, so one run makes the whole table."""
    return Suite(
        run=lambda _, __, seed: {"table": measure(REPEATS, np.random.default_rng(seed))},
        seeds=[0],
        table=lambda runs: f"{runs['table'][0]}\n\nEach row has {REPEATS:,} repeats.",
    )


SUITES = {
    "intervals": whole_table(intervals),
    "sign-offs": whole_table(sign_offs),
    "counts": whole_table(counts),
}
