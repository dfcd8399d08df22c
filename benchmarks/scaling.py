"""One `ask` with its fit, against `recommend` and against the peers."""

from functools import partial

import riskbo as rb
from benchmarks import synthetic
from benchmarks.common import side_by_side
from benchmarks.runner import measured_once

REPEATS = 3
ASKS = 6  # twice round the turns of "auto", with about one new fit


def next_trial(study, simulate=synthetic.simulate):
    [trial] = study.ask()
    study.tell(trial, simulate(trial.design, trial.scenario))


def against_peers():
    from benchmarks.peers import botorch_route, loop, optuna_gp

    study = synthetic.filled_study(100 - 4 * ASKS, 30, 1)  # it passes 100 half-way through
    X, Y, environment = synthetic.random_trials(100, 30, 1)
    optuna = optuna_gp.suggester(X[:, : synthetic.DESIGN_SIZE], Y)
    jobs = (
        lambda: [next_trial(study) for _ in range(ASKS)],
        lambda: [optuna() for _ in range(ASKS)],
        study.recommend,
    )
    side_by_side(*jobs, rounds=1)  # both warm-start their fits
    ours, neutral, answer = side_by_side(*jobs, rounds=7)
    trials = loop.Trials(X, Y, environment.points, 0.1)
    again, risky = side_by_side(jobs[0], lambda: botorch_route.suggest(trials), rounds=REPEATS)
    return {
        "CPU seconds of `ask`": ours / ASKS,
        "`recommend`, over that": answer / (ours / ASKS),
        "Optuna's risk-neutral GP": neutral / ours,
        "BoTorch's risk route": risky / (again / ASKS),
    }


def small_study(*, constrained, device="cpu"):
    """With 13 results. If `constrained`, it has a limit, a linear constraint and a rule."""
    rules = [rb.Limit("heat", upper=1.3), rb.LinearConstraint({"a": 1, "b": 1}, upper=1.4)]
    study = rb.Study(
        dict.fromkeys("abc", rb.Real(0, 1)),
        rb.Environment([step / 11 for step in range(12)]),
        risk=rb.CVaR(tail=0.25),
        direction="maximize",
        constraints=[*rules, "a * c <= 0.4"] if constrained else [],
        seed=0,
        device=device,
    )
    study.optimize(heated, 13, progress=False)
    return study


def heated(design, scenario):
    (a, b, c), [wind] = design.values(), scenario.values()
    return {"value": a + b * (1 + wind) - (c - 0.8) ** 2, "heat": a**2 + b + wind * c}


def small_answers():
    """Each study gets a new result before each answer, so that no fit is there already."""
    plain, constrained = (small_study(constrained=flag) for flag in (False, True))
    asks = [partial(next_trial, study, heated) for study in (plain, constrained)]
    jobs = lambda: [asks[0]() for _ in range(3)], plain.recommend, asks[1], constrained.recommend
    three, answer, _, limited = side_by_side(*jobs, rounds=5)
    return {
        "CPU seconds of a plain `ask`": three / 3,
        "`recommend`, over that": 3 * answer / three,
        "With the three constraints": 3 * limited / three,
    }


SUITES = {"peers": measured_once(against_peers), "small": measured_once(small_answers)}
