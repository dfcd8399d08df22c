"""A small problem whose best risk and best mean lie apart, and ways to run it in Optuna."""

import optuna

import riskbo as rb
from riskbo.optuna import RiskSampler

LOADS = [0.0, 0.05, 0.1, 0.15, 0.2, 1.0]  # the worst case is least at x=0.5, and the mean at 0.25
SCENARIO = "riskbo:scenario"


def loads():
    return rb.Environment.from_table({"load": LOADS})


def new_study(*, strategy="auto", seed=0, environment=None, **options):
    environment = environment or loads()
    sampler = RiskSampler(environment, risk=rb.WorstCase(), seed=seed, strategy=strategy)
    return optuna.create_study(sampler=sampler, **options)


def load_of(trial):
    return trial.study.sampler.scenario(trial)["load"]


def miss(trial):
    return (trial.suggest_float("x", 0, 1) - load_of(trial)) ** 2


def runs(study):
    return [(trial.params, trial.user_attrs[SCENARIO]) for trial in study.trials]


def recommended(study, **options):
    return study.sampler.recommend(study, **options)


def past_trial(x, load, *, stated=True):
    return optuna.trial.create_trial(
        params={"x": x},
        distributions={"x": optuna.distributions.FloatDistribution(0, 1)},
        value=(x - load) ** 2,
        user_attrs={SCENARIO: {"load": load}} if stated else {},
    )
