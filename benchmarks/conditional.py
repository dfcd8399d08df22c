"""`RiskSampler` on conditional problems: against the space made flat and TPE, and its time."""

import tempfile
import time

import numpy as np
import optuna

import riskbo as rb
from benchmarks.conditional_cases import RISK, classifiers, mounts, risk_of
from benchmarks.runner import Suite, measured_once
from riskbo.optuna import RiskSampler

PROBLEMS = {"classifiers": classifiers, "mounts": mounts}
CHECKPOINTS = {"sampler": (30, 60), "tpe": (30, 60, 300, 1200)}  # simulator runs
TIMED = 15  # suggestions

optuna.logging.set_verbosity(optuna.logging.WARNING)


def sampled(name, form, seed):
    """The regret of the sampler's recommendation at each checkpoint."""
    problem, regrets = PROBLEMS[name](), {}
    sampler = RiskSampler(problem.environment, risk=RISK, seed=seed)
    study = optuna.create_study(sampler=sampler)

    def objective(trial):
        design = problem.suggested(trial, flat=form == "flat")
        return problem.outcomes(design)[sampler.scenario(trial)["row"]]

    for trials in CHECKPOINTS["sampler"]:
        study.optimize(objective, n_trials=trials - len(study.trials))
        regrets[f"{trials} runs"] = problem.regret(
            problem.completed(sampler.recommend(study).design)
        )
    return regrets


def tpe(name, seed):
    """The regret of its best trial at each checkpoint. A trial runs all the scenarios."""
    problem, checkpoints = PROBLEMS[name](), CHECKPOINTS["tpe"]
    trials = {runs: runs // len(problem.environment) for runs in checkpoints}
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(lambda t: risk_of(problem.outcomes(problem.suggested(t))), max(trials.values()))
    risks = np.minimum.accumulate([trial.value for trial in study.trials])
    return {
        f"{runs:,} runs": risks[count - 1] - problem.least_risk for runs, count in trials.items()
    }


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
    sampler, study = np.mean(seconds[results:], 0)
    return {"The sampler's seconds": sampler, "`Study.ask`": study, "Ratio": sampler / study}


SUITES = {
    "regret": Suite(
        run=lambda name, form, seed: (
            tpe(name, seed) if form == "tpe" else sampled(name, form, seed)
        ),
        problems=list(PROBLEMS),
        methods=["conditional", "flat", "tpe"],
        seeds=range(20),
        score=lambda runs: runs["60 runs"].mean(),
        peers=["tpe"],
    ),
    "seconds": measured_once(
        suggestion_seconds,
        {
            f"{results} results, {storage}": ("mounts", results, storage)
            for results, storage in ((50, "memory"), (50, "SQLite"), (300, "memory"))
        },
    ),
}
