"""Several objectives and tolerances: true hypervolume, beside Optuna, and their time."""

import tempfile
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import riskbo as rb
from benchmarks.common import kept, side_by_side
from benchmarks.frontier_cases import CASES, best_few, fixed_rows, peaks, queues, volume
from benchmarks.runner import Suite, measured_once
from benchmarks.tables import table

TRIALS_PER_VARIABLE = 30
BATCH = 3
OPTUNA_OFFSETS = 4  # in each scenario


@kept
def true_frontier(name):
    return (CASES | {"queues": queues})[name]().frontier.tolist()


@kept
def true_volume(name):
    frontier = np.array(true_frontier(name))
    return volume(frontier, frontier)


def share_of(name, risks):
    return volume(risks, np.array(true_frontier(name))) / true_volume(name)


def _rows(designs):
    return np.array([list(design.values()) for design in designs]).reshape(len(designs), -1)


def riskbo(name, seed):
    case, frontier = CASES[name](), np.array(true_frontier(name))
    study, trials = case.study(seed), TRIALS_PER_VARIABLE * len(case.space)
    study.optimize(case.simulate, trials, batch_size=BATCH, progress=False)
    about = {"trials": trials, "ceiling": share_of(name, best_few(frontier, frontier))}
    if not (found := study.frontier()):
        return about | {"share": 0.0, "said": 0, "truly": 0}
    risks, margins = case.truth(_rows([one.design for one in found]))
    share, truly = share_of(name, risks[margins >= 0]), (margins >= 0).sum()
    return about | {"share": share, "said": len(found), "truly": truly}


def optuna(name, seed):
    """The simulator runs of one design, and the share of the volume after each of 30.

    Its 20 best designs are picked with the truth in hand, which favours it.
    """
    import optuna

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    case, frontier = CASES[name](), np.array(true_frontier(name))
    offsets = OPTUNA_OFFSETS if any(v.tolerance for v in case.space.values()) else 1
    each = offsets * len(case.environment)
    with warnings.catch_warnings(action="ignore"):  # that these options are experimental
        sampler = optuna.samplers.GPSampler(
            seed=seed,
            deterministic_objective=True,
            constraints_func=(lambda trial: [trial.user_attrs["miss"]]) if case.limits else None,
        )
    study = optuna.create_study(directions=["maximize"] * len(case.objectives), sampler=sampler)
    designs, shares = [], []
    for _ in range(30):
        trial = study.ask()
        designs.append({n: trial.suggest_float(n, v.low, v.high) for n, v in case.space.items()})
        risks, margins = case.truth(_rows(designs[-1:]), offsets)
        trial.set_user_attr("miss", -float(margins[0]))
        study.tell(trial, risks[0].tolist())
        risks, margins = case.truth(_rows(designs))
        shares.append(share_of(name, best_few(risks[margins >= 0], frontier)))
    return {"each": each, "shares": shares}


def volume_table(runs):
    rows = []
    for name, ours in runs[runs.method == "riskbo"].groupby("problem", sort=False):
        trials, share = int(ours.trials.max()), ours.share.median()
        shares = (f"{each:.1%}" for each in (share, ours.share.min(), ours.ceiling.max()))
        rows.append([name, trials, *shares, f"{ours.truly.sum():.0f} of {ours.said.sum():.0f}", ""])
        if len(theirs := runs[(runs.problem == name) & (runs.method == "optuna")]):
            curve = np.median(list(theirs.shares), 0)
            matched = np.flatnonzero(curve >= share)
            needed = theirs.each.max() * (matched[0] + 1 if len(matched) else len(curve))
            rows[-1][-1] = f"{'' if len(matched) else '>'}{needed / trials:.0f}×"
    header = ["Problem", "Trials", "Median share", "Least", "Best 20 designs", "Truly feasible"]
    return table([*header, "Optuna's runs"], rows)


def blow_up(_, __, seed):
    """The share of the volume up to a delay of 20 and a cost of 48, and the answer's delay."""
    case, frontier = queues(), np.array(true_frontier("queues"))
    study, corner = case.study(seed, formulas={"cost": "a + b + c"}), np.array([-20.0, -48.0])
    study.optimize(case.simulate, 70, progress=False)
    risks = case.truth(_rows([one.design for one in [study.recommend(), *study.frontier()]]))[0]
    share = volume(risks[1:], frontier, corner) / volume(frontier, frontier, corner)
    return {"Share": share, "Delay": -risks[0, 0], "Least delay": -frontier[:, 0].max()}


def tolerances(_, method, seed):
    """The regret with offsets as tolerances, or as columns of the environment."""
    case, regrets = peaks(), {}
    study, simulate = (
        _as_columns(case, seed) if method == "columns" else (case.study(seed), case.simulate)
    )
    best = case.truth(np.array([[0.7, 0.65, 0.7]]), 4096)[0].item()
    for budget in (30, 60):
        study.optimize(simulate, budget, batch_size=BATCH, progress=False)
        found = case.truth(_rows([study.recommend().design]), 4096)[0].item()
        regrets[f"{budget} trials"] = best - found
    return regrets


def _as_columns(case, seed):
    def simulate(design, scenario):
        return case.simulate({n: x + scenario[f"{n}_offset"] for n, x in design.items()}, {})

    offsets = {f"{name}_offset": v.tolerance for name, v in case.space.items()}
    space = {name: rb.Real(v.low, v.high) for name, v in case.space.items()}
    environment = fixed_rows(offsets)
    return rb.Study(space, environment, objectives=case.objectives, seed=seed), simulate


def _step(study, simulate):
    """A suggestion, with its fit, as a job to time."""
    study.optimize(simulate, 30, progress=False)

    def step():
        for _ in range(3):  # one of each of the default strategy's turns
            [trial] = study.ask()
            study.tell(trial, simulate(trial.design, trial.scenario))

    return step


def seconds():
    """A suggestion from trial 30 to 60 of the reactor: plain, two objectives, and tolerances."""
    case = CASES["reactor"]()
    plain = replace(case, objectives=case.objectives[:1], limits=[])
    loose = {n: replace(v, tolerance=0.02 * (v.high - v.low)) for n, v in case.space.items()}
    cases = plain, replace(case, limits=[]), replace(plain, space=loose)
    steps = [_step(one.study(0), one.simulate) for one in cases]
    one, two, tolerant = side_by_side(*steps, rounds=10)
    return {"Seconds": one / 3, "Two objectives": two / one, "Tolerances": tolerant / one}


def answer_seconds():
    """`recommend` and the report on the reactor, without a tolerance and with one."""
    case, found = CASES["reactor"](), {}
    loose = replace(case, space=case.space | {"heat": replace(case.space["heat"], tolerance=1.0)})
    studies = [one.study(0) for one in (case, loose)]
    for study in studies:
        study.optimize(case.simulate, 39, batch_size=BATCH, progress=False)

    def after_a_result(study, look):
        """A new result, so that nothing is left from the last look."""
        design = {"heat": 60.0 + len(study.to_frame()) / 9, "hours": 2.0}
        scenario = case.environment.scenario(0)
        study.add(pd.DataFrame([design | scenario | case.simulate(design, scenario)]))
        look(study)

    with tempfile.TemporaryDirectory() as folder:
        looks = {"recommend": rb.Study.recommend}
        looks["report"] = lambda study: study.report(Path(folder) / "report.html")
        for name, look in looks.items():
            jobs = [partial(after_a_result, study, look) for study in studies]
            plain, tolerant = side_by_side(*jobs, rounds=3)
            found |= {f"Seconds of {name}": plain, f"{name} with a tolerance": tolerant / plain}
    return found


SUITES = {
    "volume": Suite(
        run=lambda name, method, seed: (riskbo if method == "riskbo" else optuna)(name, seed),
        problems=list(CASES),
        methods=["riskbo", "optuna"],
        seeds=lambda _, method: range(8 if method == "riskbo" else 1),
        table=volume_table,
        score=lambda runs: runs.share.mean(),
        peers=["optuna"],
    ),
    "blow-up": Suite(run=blow_up, seeds=range(8)),
    "tolerances": Suite(run=tolerances, methods=["tolerances", "columns"], seeds=range(8)),
    "ask-seconds": measured_once(seconds),
    "answer-seconds": measured_once(answer_seconds),
}
