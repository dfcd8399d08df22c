"""Studies of up to 200,000 results: the time and memory of an ask, and the answer's quality."""

import time

import numpy as np
import scipy.optimize
import torch

import riskbo as rb
from benchmarks import synthetic
from benchmarks.common import in_fresh_process, peak_gigabytes
from benchmarks.runner import Suite, measured_once

SCENARIOS, FEW, MANY = 300, 2000, 100_000
SIZES = [
    (100, 30),
    *((n, SCENARIOS) for n in (1000, FEW, 20_000, 2 * MANY)),
    (1000, 3000),
    (1000, 10_000),
]
RESULTS = {f"{count:,} results": count for count in (FEW, MANY)}
RISK = rb.CVaR(tail=0.1)
NOISES = {"Noise sd 0.02": 0.02, "Noise sd 0.2": 0.2}  # the outcome's own sd is 0.39


def logbook(size, noise, seed, scenarios=SCENARIOS):
    """Hartmann-6 at random designs, in random scenarios. A smaller one starts a larger one."""
    generator = np.random.default_rng(seed)
    environment = rb.Environment(generator.random((scenarios, 2)))
    designs = generator.random((2 * MANY, synthetic.DESIGN_SIZE))[:size]
    rows = generator.integers(scenarios, size=2 * MANY)[:size]
    X = torch.cat([torch.from_numpy(designs), environment.points[rows]], 1)
    values = synthetic.outcome(X).numpy() + noise * generator.normal(size=size)
    space = {f"x{dim}": rb.Real(0, 1) for dim in range(synthetic.DESIGN_SIZE)}
    study = rb.Study(space, environment, direction="maximize", risk=RISK, seed=seed)
    columns = dict(zip([*space, *environment.scenario(0)], X.T.tolist(), strict=True))
    study.add(columns | {"value": values})
    return study


def true_risk(environment, design):
    points = environment.points
    X = torch.cat([points.new_tensor(design).expand(len(points), -1), points], 1)
    return float(RISK(synthetic.outcome(X), environment.weights))


def best_risk(environment):
    starts = np.random.default_rng(0).random((200, synthetic.DESIGN_SIZE))
    ends = [
        scipy.optimize.minimize(
            lambda x: -true_risk(environment, x), start, bounds=[(0, 1)] * len(start)
        )
        for start in sorted(starts, key=lambda x: -true_risk(environment, x))[:6]
    ]
    return -min(end.fun for end in ends)


def first_ask(results, scenarios):
    """Its CPU seconds, with every fit from scratch, and the whole process's peak memory."""
    torch.set_num_threads(1)
    logbook(20, 0.02, 0).ask()
    study = logbook(results, 0.02, 0, scenarios)
    start = time.process_time()
    study.ask()
    return {"CPU seconds": time.process_time() - start, "Peak GB": peak_gigabytes()}


def answer(noise, size, seed):
    study = logbook(RESULTS[size], NOISES[noise], seed)
    found = study.recommend()
    truth, (low, high) = true_risk(study.environment, list(found.design.values())), found.interval
    regret = best_risk(study.environment) - truth
    return {"Regret": regret, "Interval's width": high - low, "Held": low <= truth <= high}


SUITES = {
    "cost": measured_once(
        lambda *size: in_fresh_process(first_ask, *size),
        {"{:,} results, {:,} scenarios".format(*size): size for size in SIZES},
    ),
    "answers": Suite(run=answer, problems=list(NOISES), methods=list(RESULTS), seeds=range(4)),
}
