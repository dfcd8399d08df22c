"""One run of each kind. Each returns plain numbers, which are kept on disk."""

import tempfile
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import riskbo as rb
from benchmarks.common import kept, side_by_side
from benchmarks.frontier.cases import CASES, best_few, fixed_rows, peaks, queues, volume

TRIALS_PER_VARIABLE = 30
BATCH = 3
OPTUNA_OFFSETS = 4  # in each scenario
TOLERANCE_TRIALS = (30,)
COLUMN_TRIALS = 30, 60


def true_frontier(name):
    return CASES[name]().frontier.tolist()


def _frontier(name):
    return np.array(kept("frontier/truth", true_frontier, name))


def true_volume(name):
    return volume(_frontier(name), _frontier(name))


def ceiling(name):
    """The share of the true volume that the best 20 designs have."""
    frontier = _frontier(name)
    return volume(best_few(frontier, frontier), frontier) / kept(
        "frontier/truth", true_volume, name
    )


def _rows(designs):
    return np.array([list(design.values()) for design in designs])


def riskbo(name, seed):
    case, frontier = CASES[name](), _frontier(name)
    study = case.study(seed)
    budget = TRIALS_PER_VARIABLE * len(case.space)
    study.optimize(case.simulate, budget, batch_size=BATCH, progress=False)
    if not (found := study.frontier()):
        return {"share": 0.0, "said": 0, "truly": 0}
    risks, margins = case.truth(_rows(one.design for one in found))
    return {
        "share": volume(risks[margins >= 0], frontier) / kept("frontier/truth", true_volume, name),
        "said": len(found),
        "truly": int((margins >= 0).sum()),
    }


def queues_frontier():
    return queues().frontier.tolist()


def blow_up(seed):
    """The share of the volume up to a delay of 20 and a cost of 48, and the answer's delay."""
    case, frontier = queues(), np.array(kept("frontier/truth", queues_frontier))
    study, corner = case.study(seed, formulas={"cost": "a + b + c"}), np.array([-20.0, -48.0])
    study.optimize(case.simulate, 70, progress=False)
    risks = case.truth(_rows(one.design for one in [study.recommend(), *study.frontier()]))[0]
    share = volume(risks[1:], frontier, corner) / volume(frontier, frontier, corner)
    return {"share": share, "delay": -risks[0, 0], "least": -frontier[:, 0].max()}


def optuna(name, seed):
    """The runs and the share of the volume after each of 30 designs.

    Its 20 best designs are picked with the truth in hand, which favours it.
    """
    import optuna

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    case, frontier = CASES[name](), _frontier(name)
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
    for count in range(1, 31):
        trial = study.ask()
        designs.append({n: trial.suggest_float(n, v.low, v.high) for n, v in case.space.items()})
        risks, margins = case.truth(_rows(designs[-1:]), offsets)
        trial.set_user_attr("miss", -float(margins[0]))
        study.tell(trial, risks[0].tolist())
        risks, margins = case.truth(_rows(designs))
        share = volume(best_few(risks[margins >= 0], frontier), frontier)
        shares.append([count * each, share / kept("frontier/truth", true_volume, name)])
    return shares


def _regrets(study, simulate, budgets):
    case, regrets = peaks(), []
    best = case.truth(np.array([[0.7, 0.65, 0.7]]), 4096)[0].item()
    for budget in budgets:
        study.optimize(simulate, budget, batch_size=BATCH, progress=False)
        regrets.append(best - case.truth(_rows([study.recommend().design]), 4096)[0].item())
    return regrets


def with_tolerances(seed):
    case = peaks()
    return _regrets(case.study(seed), case.simulate, TOLERANCE_TRIALS)


def with_columns(seed):
    return _regrets(*_as_columns(peaks(), seed), COLUMN_TRIALS)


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
    return [time / 3 for time in side_by_side(*steps, rounds=10)]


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
        looks = {"`recommend`": rb.Study.recommend}
        looks["The report"] = lambda study: study.report(Path(folder) / "report.html")
        for name, look in looks.items():
            found[name] = side_by_side(
                *(partial(after_a_result, s, look) for s in studies), rounds=3
            )
    return found
