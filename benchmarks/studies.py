"""What the suites share that run a `Study` on a problem whose answer is known."""

from functools import cache

import numpy as np

import riskbo as rb
from benchmarks.common import data_file
from benchmarks.tables import by_case, summary
from riskbo import problems

DATA_FILES = {
    "yacht": "yacht_hydrodynamics.data",
    "portfolio": "portfolio_evaluations.csv",
    "deoxyfluorination": "deoxyfluorination.csv",
}


@cache
def load_problem(name):
    if name in DATA_FILES:
        return getattr(problems, name)(data_file(DATA_FILES[name]))
    return getattr(problems, name)() if name in problems.__all__ else problems.rough(name)


def study_of(problem, seed, **changes):
    names = "environment", "risk", "direction", "constraints", "formulas", "output_ranges"
    settings = {name: getattr(problem, name) for name in names}
    return rb.Study(problem.space, seed=seed, **settings | changes)


def scenarios_of(problem):
    return [problem.environment.scenario(row) for row in range(len(problem.environment))]


def sign_of(problem):
    """What to multiply outcomes by, so that higher is better."""
    return 1 if problem.direction == "maximize" else -1


def random_designs(problem, seed, count):
    generator = np.random.default_rng(seed)

    def draw(variable):
        if isinstance(variable, rb.Choice):
            return variable.values[generator.integers(len(variable.values))]
        if isinstance(variable, rb.Integer):
            return int(generator.integers(variable.low, variable.high + 1))
        if variable.log:
            return float(np.exp(generator.uniform(np.log(variable.low), np.log(variable.high))))
        return generator.uniform(variable.low, variable.high)

    return [{name: draw(v) for name, v in problem.space.items()} for _ in range(count)]


def design_at(space, shares):
    """The design at a point of the unit cube."""

    def value(variable, share):
        if isinstance(variable, rb.Choice):
            return variable.values[min(int(share * len(variable.values)), len(variable.values) - 1)]
        step, offset = getattr(variable, "step", None), share * (variable.high - variable.low)
        step = step or int(isinstance(variable, rb.Integer))
        return variable.low + (round(offset / step) * step if step else float(offset))

    return dict(zip(space, map(value, space.values(), np.clip(shares, 0, 1)), strict=True))


def holds(interval, truth):
    slack = 1e-9 * abs(truth)  # an interval can be a single point
    return bool(interval[0] - slack <= truth <= interval[1] + slack)


def judged(problem, best, unit=1.0):
    """A recommendation's regret and its interval's width, in `unit`s, and whether that held."""
    return {
        "score": max(problem.regret(best.design), 0.0) / unit,
        "width": (best.interval[1] - best.interval[0]) / unit,
        "held": holds(best.interval, problem.risk_of(best.design)),
    }


def suite_score(runs):
    """The geometric mean of the problems' mean scores, clipped so that none of them decides it."""
    return float(np.exp(np.log(runs.groupby("problem").score.mean().clip(0.01, 10)).mean()))


def percent(score):
    return "<0.1%" if score < 1e-3 else ">1,000%" if score > 10 else f"{score:.1%}"


def score_table(runs):
    """For runs that are `judged` in units of a good guess's regret."""
    columns = {
        "Trials": lambda own: summary(own.trials),
        "Mean score": lambda own: percent(own.score.mean()),
        "Median": lambda own: percent(own.score.median()),
        "Held early": lambda own: f"{own.held_early.mean():.0%}",
        "Held": lambda own: f"{own.held.mean():.0%}",
        "Width": lambda own: f"{own.width.median():.3g}",
    }
    if "held_early" not in runs:
        del columns["Held early"]
    return (
        f"{by_case(runs, columns)}\n\nSuite score **{suite_score(runs):.1%}**. "
        f"Of {len(runs)} runs, {(runs.score > 1).mean():.1%} were worse than a good guess."
    )
