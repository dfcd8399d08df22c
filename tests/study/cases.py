"""A problem that can be solved by hand, and whose best mean and best CVaR differ."""

import riskbo as rb

WINDS = [0.0, 0.1, 0.2, 0.3, 0.9]
# The worst 20% is one scenario, so the best design is midway between the ends. The mean's is 0.3.
BEST_X, BEST_RISK = 0.45, -(0.45**2)


def simulate(design, scenario):
    return -((design["x"] - scenario["wind"]) ** 2)


def true_risk(design):
    return min(simulate(design, {"wind": wind}) for wind in WINDS)


def new_study(space=None, environment=None, **options):
    options = {"risk": rb.CVaR(tail=0.2), "direction": "maximize", "seed": 0} | options
    environment = environment or rb.Environment.from_table({"wind": WINDS})
    return rb.Study(space or {"x": rb.Real(0, 1)}, environment, **options)


def tell_batch(study, n, function=simulate, **options):
    trials = study.ask(n, **options)
    for trial in trials:
        study.tell(trial, function(trial.design, trial.scenario))
    return trials


def keys(trials):
    """Trials that differ by rounding alone get the same key."""
    values = ([*trial.design.values(), *trial.scenario.values()] for trial in trials)
    return [tuple(round(v, 4) if isinstance(v, float) else v for v in row) for row in values]
