"""What descriptors of options gain, and the time of a trial under rules and in long lists."""

import itertools
from functools import partial

import numpy as np

import riskbo as rb
from benchmarks.common import side_by_side
from benchmarks.real import Table, natural
from benchmarks.runner import Suite, measured_once

OPTIONS, DESCRIPTORS = 200, 4
CHECKPOINTS = 20, 40, 120
LOTS = np.linspace(-1, 1, 8)
RISK = rb.CVaR(tail=0.25)

RESULTS, ROUNDS = 40, 7
WATER = {"water": np.linspace(0, 1, 10)}
SHARES = dict.fromkeys("abcde", rb.Real(0, 1, step=0.05))


def ligands(seed):
    """Each option's descriptors, and its yield in each lot. One descriptor does not matter."""
    generator = np.random.default_rng(seed)
    descriptors = generator.random((OPTIONS, DESCRIPTORS))
    ideal = generator.uniform(0.2, 0.8, 3) + np.outer(LOTS, generator.normal(0, 0.1, 3))
    gaps = ((descriptors[:, None, :3] - ideal) ** 2).sum(-1)
    quirks = generator.normal(0, 1.5, (OPTIONS, 1))  # what no descriptor explains
    return descriptors, 90 * np.exp(-2 * gaps) + 3 * LOTS + quirks


def regrets(_, kind, seed):
    descriptors, yields = ligands(seed)
    if kind == "idle":
        descriptors = np.random.default_rng([seed, 1]).random(descriptors.shape)
    names = [f"L{option}" for option in range(OPTIONS)]
    columns = {"name": names} | {f"d{axis}": column for axis, column in enumerate(descriptors.T)}
    choice = rb.Choice(names) if kind == "plain" else rb.Choice.from_table(columns, label="name")
    lots = rb.Environment.from_table({"lot": range(len(LOTS)), "water": LOTS}, features=["water"])
    study = rb.Study({"ligand": choice}, lots, risk=RISK, direction="maximize", seed=seed)
    noise, risks, found = np.random.default_rng([seed, 2]), RISK(yields).numpy(), []

    def simulate(design, scenario):
        return yields[names.index(design["ligand"]), scenario["lot"]] + noise.normal(0, 1)

    for trials in CHECKPOINTS:
        study.optimize(simulate, trials, progress=False)
        found.append(float(risks.max() - risks[names.index(study.recommend().design["ligand"])]))
    return {f"{trials} trials": regret for trials, regret in zip(CHECKPOINTS, found, strict=True)}


def quadratic(design, scenario):
    ideals = itertools.cycle([0.1, 0.2, 0.3])
    return sum((x - next(ideals) - 0.1 * scenario["water"]) ** 2 for x in design.values())


def quadratic_study(space, constraints=()):
    lots, risk = rb.Environment.from_table(WATER), rb.CVaR(tail=0.2)
    return rb.Study(
        space, lots, risk=risk, direction="minimize", constraints=constraints, seed=0
    ), quadratic


def of_list(rows, columns):
    cells = np.random.default_rng(0).random((columns, rows)).round(3)
    return quadratic_study(
        rb.Space.from_table({f"x{place}": own for place, own in enumerate(cells)})
    )


def seconds(studies):
    """For a trial of each. The default strategy's trials take turns, so three are timed at once."""
    jobs = []
    for study, simulate in studies:
        study.optimize(simulate, RESULTS, progress=False)
        budgets, run = itertools.count(RESULTS + 3, 3), partial(study.optimize, simulate)
        jobs.append(lambda run=run, budgets=budgets: run(next(budgets), progress=False))
    return [time / 3 for time in side_by_side(*jobs, rounds=ROUNDS)]


def constrained():
    def real(name):
        problem = Table(name)
        return problem.study(0, natural(problem))

    total = partial(rb.LinearConstraint, dict.fromkeys(SHARES, 1))
    plain = [real(name) for name in ("amidation", "inventory", "wake_steering")]
    studies = {
        "gpu_convolution, with four rules": real("gpu_convolution"),
        "Five variables of 21 steps": quadratic_study(SHARES),
        "Their sum at most 2": quadratic_study(SHARES, [total(upper=2)]),
        "Their sum 1": quadratic_study(SHARES, [total(lower=1, upper=1)]),
    }
    times = seconds([*plain, *studies.values()])
    usual = np.mean(times[: len(plain)])
    ratios = dict(zip(studies, np.divide(times[len(plain) :], usual), strict=True))
    return {"Seconds on three real tables": usual} | ratios


def long_lists(columns):
    few, many = seconds([of_list(10_000, columns), of_list(100_000, columns)])
    return {"Seconds among 10,000 rows": few, "Among 100,000": many, "Ratio": many / few}


SUITES = {
    "descriptors": Suite(run=regrets, methods=("telling", "plain", "idle"), seeds=range(12)),
    "rules": measured_once(constrained),
    "lists": measured_once(long_lists, {f"{count} columns": [count] for count in (4, 20)}),
}
