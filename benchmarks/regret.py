"""Regret and intervals on the rough and the classic problems, and beside other optimisers."""

import math
import tempfile
from dataclasses import replace
from functools import cache, partial
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.runner import Suite
from benchmarks.studies import (
    judged,
    load_problem,
    random_designs,
    score_table,
    study_of,
    suite_score,
)
from benchmarks.tables import by_method, mean_and_error, number, summary, table

# Each problem's budget, and the regret of the design that beats 90% of 1,000 random ones.
ROUGH = {
    "delay": (40, 0.8612),
    "decades": (40, 414.1),
    "beam": (80, 2.058),
    "curves": (60, 0.8368),
    "many": (160, 0.9284),
    "reservoir": (40, 14.05),
    "weak": (60, 14.05),
    "clinic": (80, 2.174),
    "runaway": (40, 8.571),
}
APPLIED = {
    "dosing": (60, 2.918),
    "fishery": (40, 329.7),
    "radio_link": (80, 196.9),
    "web_service": (80, 39.32),
}
HELD_OUT = {
    "overbooking": (40, 531.5),
    "freeze_drying": (60, 41.53),
    "amplifier": (80, 6.095),
    "retaining_wall": (120, 1107.0),
}
SCORED = ROUGH | APPLIED | HELD_OUT

# Each problem's budget.
PAPER = {
    "branin": 40,
    "goldstein_price": 40,
    "hartmann_5_1": 80,
    "hartmann_1_5": 40,
    "yacht": 80,
    "portfolio": 80,
    "robot_pushing": 80,
}
CLASSIC = PAPER | {
    "compromise": 80,
    "solar_panel": 40,
    "newsvendor": 40,
    "cooling_plant": 80,
    "staffing": 80,
}

# Each of riskbo's methods: its strategy, its batch size, and the quarters of the budget at which
# it answers. Recommending is slow, so it is done only where a table needs it.
OWN = {
    "auto": ("auto", 1, (1, 4)),
    "random": ("random", 1, (4,)),
    "ucb": ("ucb", 1, (1, 4)),
    "thompson": ("thompson", 1, (4,)),
    "thompson-3": ("thompson", 3, (3, 4)),
}
PEERS = {"optuna": "optuna_gp", "botorch": "botorch_route", "rho-kg": "rho_kg"}

# Each cap on the tube's cost, and the number of trials at which it is lifted.
TUBE_CAPS = {8: 24, 10: 36, 13: 48, 17: 60}


def answers(problem, method, seed, budget):
    """The trials spent and the recommendation, at each of the method's checkpoints."""
    strategy, batch_size, quarters = OWN[method]
    study, simulate = study_of(problem, seed, strategy=strategy), problem.simulator(seed)
    # Not `optimize`: stopping it at a checkpoint would cut a batch short.
    for asked in range(0, budget, batch_size):
        for done, trial in enumerate(study.ask(min(batch_size, budget - asked)), start=asked + 1):
            study.tell(trial, simulate(trial.design, trial.scenario))
            if done in [budget * quarter // 4 for quarter in quarters]:
                yield done, study.recommend()


def scored(name, method, seed):
    problem, (budget, unit) = load_problem(name), SCORED[name]
    found = [judged(problem, best, unit) for _, best in answers(problem, method, seed, budget)]
    return {"trials": budget, **found[-1], "held_early": found[0]["held"]}


def at_budget(name, strategy, seed, budget, unit=1.0):
    study = study_of(problem := load_problem(name), seed, strategy=strategy)
    study.optimize(problem.simulator(seed), budget, progress=False)
    return {"trials": budget, **judged(problem, study.recommend(), unit)}


def longer(name, method, seed):
    budget, unit = SCORED[name]
    return at_budget(name, method, seed, 3 * budget, unit)


def reactions(name, method, seed):
    found = at_budget(name, method, seed, 80)
    return {"Best conditions found": found["score"] == 0, "Held": found["held"]}


def tube(name, method, seed):
    """One stored study explores ever dearer tubes, and then recommends under the first cap."""
    problem = load_problem(name)
    (stress, cost), simulate = problem.constraints, problem.simulator(seed)
    with tempfile.TemporaryDirectory() as folder:
        reopen = partial(study_of, problem, seed, strategy=method, storage=Path(folder) / "tube.db")
        for cap, trials in TUBE_CAPS.items():
            study = reopen(constraints=[stress, replace(cost, upper=cap)])
            study.optimize(simulate, trials, progress=False)
        best = reopen().recommend()
    return {
        "Said feasible": bool(best.feasible),
        "Truly feasible": problem.is_feasible(best.design),
    }


def classic(name, method, seed):
    """The simulator runs spent at each of the method's answers, and the regrets of those."""
    problem, budget, held = load_problem(name), CLASSIC[name], {}
    if method == "guess":
        regret = np.median([problem.regret(d) for d in random_designs(problem, seed, 200)])
        return {"runs": [0], "regrets": [regret], "regret": regret}
    if method in PEERS:  # imported late, so that riskbo's own runs need no Optuna
        if method == "optuna":  # 15 times the runs where affordable, and well past its random start
            budget = min(max(math.ceil(15 * budget / len(problem.environment)), 30), 48)
        found = list(import_module(f"benchmarks.peers.{PEERS[method]}").run(problem, seed, budget))
    else:
        own = dict(answers(problem, method, seed, budget))
        found = [(runs, best.design) for runs, best in own.items()]
        first, last = (judged(problem, own[runs])["held"] for runs in (min(own), budget))
        held = {"held_early": first, "held": last}
    # Optuna gives the same answer many times over, and the robot is slow to score.
    regret_of = cache(lambda items: float(f"{problem.regret(dict(items)):.4g}"))
    regrets = [regret_of(tuple(design.items())) for _, design in found]
    return {"runs": [runs for runs, _ in found], "regrets": regrets, "regret": regrets[-1], **held}


def regret_table(runs):
    return by_method(runs, lambda own: summary(own.regret))


def runs_ratio(ours, theirs):
    """The runs after which their mean regret first reaches our final one, over our runs."""
    matched = np.flatnonzero(np.mean(list(theirs.regrets), 0) <= ours.regret.mean())
    ratio = theirs.runs.iloc[0][matched[0] if len(matched) else -1] / ours.runs.iloc[0][-1]
    return f"{'' if len(matched) else '>'}{ratio:.1f}×"


def classic_table(runs):
    methods = {"auto": "riskbo", "random": "Random trials", "optuna": "Optuna"}
    if {*methods, "guess"} - set(runs.method):
        return regret_table(runs)
    rows = []
    for name, own in runs.groupby("problem", sort=False):
        of = {method: own[own.method == method] for method in (*methods, "guess")}
        if not any(part.empty for part in of.values()):
            regrets = [mean_and_error(of[method].regret) for method in methods]
            typical, ratio = number(of["guess"].regret.mean()), runs_ratio(of["auto"], of["optuna"])
            rows.append([name, CLASSIC[name], typical, *regrets, ratio])
    auto = runs[runs.method == "auto"]
    header = ["Problem", "Trials", "Random design", *methods.values(), "Optuna's runs"]
    return (
        f"{table(header, rows)}\n\nriskbo's interval held in {auto.held_early.mean():.1%} of "
        f"{len(auto)} runs early, and in {auto.held.mean():.1%} at the end."
    )


def paper_table(runs):
    """A quarter of the budget in single trials has the rounds of three quarters in threes."""
    early = runs.assign(regret=runs.regrets.str[0]).pivot(
        index=["problem", "seed"], columns="method", values="regret"
    )
    if not {"ucb", "thompson-3"} <= set(early):
        return regret_table(runs)
    gains = (early["ucb"] - early["thompson-3"]).dropna().rename("regret").reset_index()
    return regret_table(pd.concat([runs, gains.assign(method="Equal rounds")]))


def mean_log_regret(runs):
    """The geometric mean of the mean regrets, in whatever units."""
    return float(np.exp(np.log(runs.groupby(["problem", "method"]).regret.mean()).mean()))


_scored = partial(Suite, run=scored, methods=["auto"], table=score_table, score=suite_score)
_classic = partial(Suite, run=classic, peers=[*PEERS, "guess"], score=mean_log_regret)
SUITES = {
    "rough": _scored(problems=list(ROUGH)),
    "applied": _scored(problems=list(APPLIED)),
    "held-out": _scored(problems=list(HELD_OUT)),
    "longer": _scored(run=longer, problems=["reservoir", "weak", "clinic", "runaway"]),
    "tube": Suite(run=tube, problems=["tube"], methods=["auto"]),
    "reactions": Suite(run=reactions, problems=["deoxyfluorination"], methods=["auto"]),
    "classic": _classic(
        problems=list(CLASSIC),
        methods=["auto", "random", "optuna", "guess"],
        seeds=lambda _, method: range(1 if method == "guess" else 20),
        table=classic_table,
    ),
    "peers": _classic(
        problems=["branin", "solar_panel", "newsvendor"],
        methods=["auto", "botorch", "rho-kg"],
        seeds=range(5),
        table=regret_table,
    ),
    "paper": _classic(
        problems=list(PAPER),
        methods=["ucb", "thompson", "thompson-3"],
        seeds=range(10),
        table=paper_table,
    ),
}
