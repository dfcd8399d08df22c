"""The searches that are compared, and the time of one suggestion."""

import tempfile
import time

import numpy as np
import optuna

import riskbo as rb
from benchmarks.conditional.classifiers import classifiers
from benchmarks.conditional.mounts import mounts
from benchmarks.conditional.problem import RISK, risk_of
from riskbo.optuna import RiskSampler

PROBLEMS = {"classifiers": classifiers, "mounts": mounts}
CHECKPOINTS = 30, 60
TPE_TRIALS = 150
TIMED = 15  # suggestions

optuna.logging.set_verbosity(optuna.logging.WARNING)


def sampled(name, form, seed):
    """The regret of the sampler's recommendation at each checkpoint."""
    problem, regrets = PROBLEMS[name](), []
    sampler = RiskSampler(problem.environment, risk=RISK, seed=seed)
    study = optuna.create_study(sampler=sampler)

    def objective(trial):
        design = problem.suggested(trial, flat=form == "flat")
        return problem.outcomes(design)[sampler.scenario(trial)["row"]]

    for trials in CHECKPOINTS:
        study.optimize(objective, n_trials=trials - len(study.trials))
        regrets.append(problem.regret(problem.completed(sampler.recommend(study).design)))
    return regrets


def tpe(name, seed):
    """The regret of its best trial after each one. A trial runs its design in every scenario."""
    problem = PROBLEMS[name]()
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(lambda t: risk_of(problem.outcomes(problem.suggested(t))), n_trials=TPE_TRIALS)
    risks = np.minimum.accumulate([trial.value for trial in study.trials])
    return (risks - problem.least_risk).tolist()


def suggestion_seconds(name, results, storage):
    """The mean time of the sampler's suggestion and of `Study.ask`, in turns on the same trials."""
    problem = PROBLEMS[name]()
    with tempfile.TemporaryDirectory() as folder:
        url, file = f"sqlite:///{folder}/optuna.db", f"{folder}/riskbo.db"
        url, file = (url, file) if storage == "SQLite" else (None, None)
        theirs = optuna.create_study(storage=url)
        ours = rb.Study(
            problem.space,
            problem.environment,
            risk=RISK,
            direction="minimize",
            seed=0,
            storage=file,
        )
        seconds = []
        for number in range(results + TIMED):
            if number in (0, results - 1):  # the last of these pays for the first fit
                strategy = "auto" if number else "random"
                sampler = RiskSampler(problem.environment, risk=RISK, seed=0, strategy=strategy)
                theirs.sampler = sampler
            start = time.process_time()
            design = problem.suggested(trial := theirs.ask())
            scenario = sampler.scenario(trial)
            middle = time.process_time()
            asked = ours.ask() if number >= results - 1 else []
            seconds.append([middle - start, time.process_time() - middle])
            theirs.tell(trial, value := float(problem.outcomes(design)[scenario["row"]]))
            for unused in asked:
                ours.drop(unused)
            ours.add({n: [cell] for n, cell in (design | scenario | {"value": value}).items()})
    return np.mean(seconds[results:], 0).tolist()
