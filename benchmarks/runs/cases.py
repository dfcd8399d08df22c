"""Small problems whose true risk is known, and their variations."""

import functools
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import differential_evolution

import riskbo as rb
from benchmarks.common import kept
from benchmarks.real.tables import Table
from riskbo import problems

CONTEXTS = {
    "fishery": "growth",
    "cooling_plant": "temperature",
    "robot_pushing": "dx",
    "wake_steering": "sector",
}
MOVED = 0.05  # of each variable's range


@functools.cache
def problem(name):
    if name != "wake_steering":
        return problems.rough(name) if name == "fishery" else getattr(problems, name)()
    table = Table(name, Path(os.environ["RISKBO_DATA"]) / "real")
    arguments, row_of = table.posed()
    scenarios = table.scenarios.drop(columns="scenario")
    places = {cells: place for place, cells in enumerate(scenarios.itertuples(index=False))}

    def look_up(design, columns):
        cells = zip(*(columns[name] for name in scenarios), strict=True)
        return table.outcomes[row_of(design), [places[one] for one in cells]]

    return problems.Problem(
        name=name,
        space=arguments["space"],
        environment=rb.Environment.from_table(scenarios),
        risk=table.risk,
        direction=table.about["direction"],
        noise_sd=0.0,
        best_design=table.designs.loc[table.regrets.argmin()].to_dict(),
        _function=look_up,
    )


def study_of(case, seed, **changes):
    settings = {"environment": case.environment, "risk": case.risk, "direction": case.direction}
    return rb.Study(case.space, seed=seed, **settings | changes)


def judged(case, best):
    """The regret of an answer, and whether its interval holds."""
    truth, (low, high) = case.risk_of(best.design), best.interval
    slack = 1e-9 * abs(truth)
    return [max(case.regret(best.design), 0.0), bool(low - slack <= truth <= high + slack)]


def shares_of(space, design):
    return np.array(
        [
            (v.values.index(design[name]) + 0.5) / len(v.values)
            if isinstance(v, rb.Choice)
            else (design[name] - v.low) / (v.high - v.low)
            for name, v in space.items()
        ]
    )


def design_at(space, shares):
    def value(variable, share):
        if isinstance(variable, rb.Choice):
            return variable.values[min(int(share * len(variable.values)), len(variable.values) - 1)]
        step, offset = getattr(variable, "step", None), share * (variable.high - variable.low)
        step = step or int(isinstance(variable, rb.Integer))
        return variable.low + (round(offset / step) * step if step else float(offset))

    return dict(zip(space, map(value, space.values(), np.clip(shares, 0, 1)), strict=True))


@functools.cache
def by_context(name):
    """The table of five contexts, and the problem in each."""
    case, column = problem(name), CONTEXTS[name]
    frame = case.environment.to_frame().drop(columns="weight", errors="ignore")
    if column == "sector":  # the real table has no other rows to offer, so they are grouped
        fifths = frame.groupby(pd.qcut(frame["direction"], 5, labels=False))
        tables = {int(value): rows.assign(sector=value) for value, rows in fifths}
    else:
        values = np.quantile(frame[column], [0.1, 0.3, 0.5, 0.7, 0.9], method="nearest").tolist()
        others = frame.drop(columns=column).drop_duplicates()
        others = others.sample(min(len(others), 8), random_state=0)
        tables = {value: others.assign(**{column: value}) for value in values}
    parts = {v: replace(case, environment=rb.Environment.from_table(t)) for v, t in tables.items()}

    def best_design(name, value):
        sign, part = 1 if case.direction == "minimize" else -1, parts[value]
        found = differential_evolution(
            lambda shares: sign * part.risk_of(design_at(case.space, shares)),
            [(0, 1)] * len(case.space),
            maxiter=40,
            tol=1e-5,
            polish=False,
            rng=0,
        )
        return design_at(case.space, found.x)

    parts = {
        v: replace(p, best_design=kept("runs", best_design, name, v)) for v, p in parts.items()
    }
    return rb.Environment.from_table(pd.concat(tables.values())), parts


def relative(name, kind, seed):
    """A simulator of last year's problem, on another scale."""
    case, random = problem(name), np.random.default_rng(seed)
    space, simulate = case.space, case.simulator(seed)
    if kind == "unrelated":  # a random smooth function of the design and the features
        frame = case.environment.to_frame().select_dtypes("number")
        frame = frame.drop(columns="weight", errors="ignore")
        low, width = frame.min(), frame.max() - frame.min()
        waves = random.normal(0, 3, (32, len(space) + frame.shape[1]))
        phases = random.uniform(0, 2 * np.pi, 32)

        def unrelated(design, scenario):
            features = [(scenario[n] - low[n]) / width[n] for n in frame]
            return np.cos(waves @ [*shares_of(space, design), *features] + phases).sum()

        return unrelated
    # A variable on a grid moves by a step at least.
    steps = [
        (getattr(v, "step", None) or 0) / (v.high - v.low) if isinstance(v, rb.Real) else 0
        for v in space.values()
    ]
    shift = np.maximum(MOVED, steps) * random.choice([-1, 1], len(space))

    def moved(design, scenario):
        shares = shares_of(space, design)
        shares = 1 - shares if kind == "mirrored" else shares + shift
        return 40 + 1.7 * simulate(design_at(space, shares), scenario)

    return moved
