"""Contexts and related results, each beside the study that lacks them; and whole runs' time."""

import functools
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import differential_evolution

import riskbo as rb
from benchmarks.common import in_fresh_process, kept, peak_gigabytes, side_by_side
from benchmarks.real import Table
from benchmarks.runner import Suite, measured_once
from benchmarks.studies import design_at, judged, load_problem, study_of
from benchmarks.tables import by_method, mean_and_error
from riskbo import problems

CONTEXTS = {
    "fishery": "growth",
    "cooling_plant": "temperature",
    "robot_pushing": "dx",
    "wake_steering": "sector",
}
BATCH = 4
MOVED = 0.05  # of each variable's range


@functools.cache
def problem(name):
    if name != "wake_steering":
        return load_problem(name)
    table = Table(name)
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


def shares_of(space, design):
    return np.array(
        [
            (v.values.index(design[name]) + 0.5) / len(v.values)
            if isinstance(v, rb.Choice)
            else (design[name] - v.low) / (v.high - v.low)
            for name, v in space.items()
        ]
    )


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

    @kept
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

    parts = {v: replace(p, best_design=best_design(name, v)) for v, p in parts.items()}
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


def contexts(name, method, seed):
    """The mean over five contexts: of a study of 20 trials for each, or of one study of 50."""
    (environment, parts), column, found = by_context(name), CONTEXTS[name], []
    with warnings.catch_warnings(action="ignore"):  # that a context has few scenarios for its tail
        if method == "one":
            study = study_of(problem(name), seed, environment=environment, context=[column])
            study.optimize(problem(name).simulator(seed), 50, batch_size=BATCH, progress=False)
        for place, (value, case) in enumerate(parts.items()):
            if method == "five":
                study = study_of(case, 5 * seed + place)
                study.optimize(case.simulator(seed), 20, batch_size=BATCH, progress=False)
            best = study.recommend(context={column: value} if method == "one" else None)
            found.append(judged(case, best))
    return pd.DataFrame(found).mean().to_dict()


@kept
def last_year(name, kind, seed):
    study = study_of(problem(name), seed)
    study.optimize(relative(name, kind, seed), 60, batch_size=2 * BATCH, progress=False)
    return study.to_frame().drop(columns="error").to_dict("list")


def related(name, kind, seed):
    """20 trials with results that are "related", and 40 with none or with misleading ones."""
    study = study_of(case := problem(name), seed)
    if kind != "cold":  # the seeds take two earlier studies in turn
        table = pd.DataFrame(last_year(name, "related" if kind == "reversed" else kind, seed % 2))
        sign = -1 if kind == "reversed" else 1
        study.add(table.assign(value=sign * table["value"]), related=True)
    budget = 20 if kind == "related" else 40
    study.optimize(case.simulator(seed), budget, batch_size=BATCH, progress=False)
    return judged(case, study.recommend())


def regret_table(runs):
    held = runs.groupby("method", sort=False).held.mean()
    return (
        f"{by_method(runs, lambda own: mean_and_error(own.score))}\n\n"
        f"Intervals held: {', '.join(f'{method} {share:.0%}' for method, share in held.items())}."
    )


def one_ask():
    """An ask with 200 whole runs of 1,000 scenarios."""
    random = np.random.default_rng(0)
    space = {name: rb.Real(0, 1) for name in "abc"}
    environment, designs = rb.Environment(random.random((1000, 2))), random.random((200, 3))
    first, second = environment.points.numpy().T
    values = (designs[:, :1] - first) ** 2 + np.sin(3 * designs[:, 1:2] + second) * designs[:, 2:]
    table = pd.DataFrame(designs.repeat(1000, 0), columns=list(space)).assign(
        w0=np.tile(first, 200), w1=np.tile(second, 200), value=values.flatten()
    )
    jobs = []
    for is_whole, rows in {True: table, False: table[::1001]}.items():
        study = rb.Study(space, environment, direction="minimize", all_scenarios=is_whole, seed=0)
        study.add(rows)

        def ask(study=study, is_whole=is_whole):
            """With a tell, so that the next must take all the results in again."""
            [trial] = study.ask()
            a, b, c = trial.design.values()
            w0, w1 = (first, second) if is_whole else trial.scenario.values()
            study.tell(trial, (a - w0) ** 2 + np.sin(3 * b + w1) * c)

        jobs.append(ask)
    whole, plain = side_by_side(*jobs, rounds=5)
    return {"Seconds": whole, "Over 200 plain results": whole / plain, "Peak GB": peak_gigabytes()}


SUITES = {
    "contexts": Suite(
        run=contexts, problems=list(CONTEXTS), methods=["five", "one"], table=regret_table
    ),
    "related": Suite(
        run=related,
        problems=["newsvendor", "solar_panel", "cooling_plant", "wake_steering"],
        methods=["cold", "related", "unrelated", "reversed", "mirrored"],
        table=regret_table,
    ),
    "whole-runs": measured_once(lambda: in_fresh_process(one_ask)),
}
