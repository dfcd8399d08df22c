"""Answers about a whole population: distributions with rare tails, and simulators of seeds."""

import itertools

import numpy as np
from scipy import stats

import riskbo as rb
from benchmarks import common
from benchmarks.runner import Suite
from benchmarks.studies import holds, load_problem, study_of
from benchmarks.tables import by_case, summary

BUDGETS = {
    "dryer": 30,
    "cantilever": 50,
    "short_column": 40,
    "oscillator": 70,
    "bit_cell": 150,
    "four_ways": 80,
}
TOO_OFTEN = 1.25  # times the failures that a limit allows


def on_distributions(name, _, seed):
    problem = load_problem(name)
    study = study_of(problem, seed)
    study.optimize(problem.simulator(seed), BUDGETS[name], progress=False)
    best = study.recommend()
    design, limits = best.design, problem.constraints
    held = [
        holds(best.outcomes[limit.name].interval, problem.risk_of(design, output=limit.name))
        for limit in limits
    ]
    rates = [problem.failure_rate(design, output=one.name) / one.risk.tail for one in limits]
    return {
        "excess": problem.regret(design) / problem.optimum,
        "feasible": best.feasible,
        "failing": max(rates, default=None),
        "held": all(held) if limits else holds(best.interval, problem.risk_of(design)),
    }


def distributions_table(runs):
    columns = {
        "Trials": lambda own: BUDGETS[own.problem.iloc[0]],
        "Mean excess cost": lambda own: f"{own.excess.mean():.1%}",
        "Says feasible": lambda own: summary(own.feasible),
        "Most failures, over those allowed": lambda own: (
            f"{own.failing.max():.2f}" if own.failing.notna().any() else ""
        ),
        "Interval held": lambda own: summary(own.held),
    }
    claims = runs[runs.feasible & runs.failing.notna()]
    return (
        f"{by_case(runs, columns)}\n\nThe interval held in **{runs.held.mean():.0%}** of "
        f"{len(runs)} runs. Of {len(claims)} designs said to meet their limits, "
        f"**{(claims.failing > TOO_OFTEN).sum()}** failed over {TOO_OFTEN} times as often as "
        "allowed."
    )


def queue(design, random):
    """A counter with 200 customers a day, a few of whom take very long."""
    gaps, jobs = random.exponential(size=200), random.lognormal(-0.5, 1, size=200)
    backlog = np.cumsum(jobs / design["speed"] - gaps)
    waits = backlog - np.minimum.accumulate(np.minimum(backlog, 0))
    return 10 * design["speed"] + 10 * waits.mean()


def stock(design, random):
    """Half a year of weekly demand. An order takes a week, and sales without stock are lost."""
    level, due, cost = design["reorder"] + design["lot"], 0.0, 0.0
    for demand in random.gamma(2, 10, size=26):
        level, short = max(level - demand, 0) + due, max(demand - level, 0)
        due = design["lot"] * (level < design["reorder"])
        cost += 0.5 * level + 8 * short + 40 * (due > 0)
    return cost


def repairs(design, random):
    """Ten years of a part that wears out, and is replaced at an age or when it fails.

    Each design uses the random numbers differently, so a seed says little about another design.
    """
    random, clock, cost = (
        np.random.default_rng([random.integers(2**32), int(1e6 * design["age"])]),
        0,
        0,
    )
    while clock < 10:
        life = random.weibull(3)
        clock, cost = clock + min(life, design["age"]), cost + (5 if life < design["age"] else 1)
    return cost


SIMULATORS = {
    "queue": (queue, {"speed": rb.Real(1.2, 4, step=0.1)}),
    "stock": (stock, {"reorder": rb.Real(10, 100), "lot": rb.Real(20, 120)}),
    "repairs": (repairs, {"age": rb.Real(0.2, 1.5)}),
}


def on_seeds(name, _, seed):
    simulate, space = SIMULATORS[name]
    study = rb.Study(space, rb.Environment.from_seeds(20, seed), direction="minimize", seed=seed)
    study.optimize(lambda d, s: simulate(d, np.random.default_rng(s["seed"])), 60, progress=False)
    best, random = study.recommend(), np.random.default_rng(0)
    truth = np.sort([simulate(best.design, random) for _ in range(10_000)])[-1000:].mean()
    return {
        "Seeds used": study.to_frame().seed.nunique(),
        "Interval held": holds(best.interval, truth),
        "Width over the CVaR": (best.interval[1] - best.interval[0]) / truth,
        'Said "stop"': best.next_step.action == "stop",
    }


def erratic(x, y):
    """A mean and an sd. The best mean is at x = 0.8, where the sd is four times that at 0.4."""
    return 10 - 4 * (x - 0.8) ** 2 - 2 * (y - 0.3) ** 2, 0.1 * np.exp(3.5 * x)


def on_repeats(name, _, seed):
    """The worst fifth, from trials that the study chooses, or from a table of designs in threes."""
    random, space = np.random.default_rng(seed), {"x": rb.Real(0, 1), "y": rb.Real(0, 1)}
    study = rb.Study(space, risk=rb.CVaR(tail=0.2), direction="maximize", seed=seed)
    if name == "60 trials":
        study.optimize(lambda d, _: random.normal(*erratic(**d)), 60, batch_size=3, progress=False)
    else:
        x, y = random.random((2, 60)).repeat(3, 1)
        study.add({"x": x, "y": y, "value": random.normal(*erratic(x, y))})

    def risk(x, y=0.3):
        mean, sd = erratic(x, y)
        return mean - sd * stats.norm.pdf(stats.norm.ppf(0.2)) / 0.2

    best, top = study.recommend(), risk(np.linspace(0, 1, 1001)).max()
    return {
        "Regret, over that of the best mean": (top - risk(**best.design)) / (top - risk(0.8)),
        "Interval held": holds(best.interval, risk(**best.design)),
    }


def beam_under(count):
    """A limit at one in a million, on an output that falls with a size and rises with the loads."""
    laws = {f"load{number}": stats.norm() for number in range(count)}

    def simulate(design, scenario):
        load = sum(value / (1 + place) for place, value in enumerate(scenario.values()))
        return {"usage": (10 + load) / (design["width"] * design["depth"])}

    settings = {
        "direction": "minimize",
        "formulas": {"value": "width + depth"},
        "constraints": [rb.Limit("usage", upper=1, risk=rb.VaR(tail=1e-6))],
    }
    space = {"width": rb.Real(2, 8), "depth": rb.Real(2, 8)}
    return space, rb.Environment.from_distributions(laws), simulate, settings


def asks_side_by_side(count, seed):
    """Both studies start from the same 60 results, and then take turns for 15 trials each."""
    space, laws, simulate, settings = beam_under(count)
    first = rb.Study(space, laws, seed=seed, **settings)
    first.optimize(simulate, 60, batch_size=6, progress=False)
    first.recommend()
    studies = [
        rb.Study(space, environment, seed=seed, **settings)
        for environment in (laws, rb.Environment.from_table(laws.to_frame()))
    ]
    budgets = {study: itertools.count(3, 3) for study in studies}

    def three_trials(study):
        return lambda: study.optimize(simulate, next(budgets[study]), progress=False)

    for study in studies:
        study.add(first.to_frame().drop(columns=["trial", "status", "error", "value"]))
    population, rows = common.side_by_side(*map(three_trials, studies), rounds=5)
    return {"Ask, over one on 64 rows": population / rows, "Peak GB": common.peak_gigabytes()}


def cost(name, _, seed):
    return common.in_fresh_process(asks_side_by_side, int(name.split()[0]), seed)


SUITES = {
    "distributions": Suite(
        run=on_distributions,
        problems=tuple(BUDGETS),
        seeds=range(1000, 1010),
        table=distributions_table,
        score=lambda runs: runs.excess.mean(),
    ),
    "seeds": Suite(run=on_seeds, problems=tuple(SIMULATORS)),
    "repeats": Suite(run=on_repeats, problems=("60 trials", "60 designs, three times each")),
    "cost": Suite(run=cost, problems=("4 conditions", "50 conditions"), seeds=[1000]),
}
