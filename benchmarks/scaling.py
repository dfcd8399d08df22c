"""One `ask` with its fit, against the peers; and what each feature adds to the time."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import riskbo as rb
from benchmarks import formulas, synthetic
from benchmarks.common import side_by_side
from benchmarks.frontier_cases import CASES
from benchmarks.runner import measured_once
from riskbo import problems

REPEATS = 3
ASKS = 6  # twice round the turns of "auto", with about one new fit


def next_trial(study, simulate):
    [trial] = study.ask()
    study.tell(trial, simulate(trial.design, trial.scenario))


def against_peers():
    from benchmarks.peers import botorch_route, loop, optuna_gp

    study = synthetic.filled_study(100 - 4 * ASKS, 30, 1)  # it passes 100 half-way through
    X, Y, environment = synthetic.random_trials(100, 30, 1)
    optuna = optuna_gp.suggester(X[:, : synthetic.DESIGN_SIZE], Y)
    jobs = asks(study, synthetic.simulate), lambda: [optuna() for _ in range(ASKS)], study.recommend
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


def asks(study, simulate):
    """A job to time. Divide its seconds by `ASKS`."""
    return lambda: [next_trial(study, simulate) for _ in range(ASKS)]


def over(job, base):
    return {"CPU seconds": job, "Of the second": base, "Ratio": job / base}


def look_over_ask(look, study, simulate):
    """The study gets a new result before each look, so that no fit is there already."""
    jobs = asks(small_study(constrained=False), heated), partial(next_trial, study, simulate)
    plain, _, looked = side_by_side(*jobs, partial(look, study), rounds=5)
    return over(looked, plain / ASKS)


def report(study):
    with tempfile.TemporaryDirectory() as folder:
        study.report(Path(folder) / "report.html")


def small_look(look, constrained):
    return look_over_ask(look, small_study(constrained=constrained), heated)


def trade_off_report():
    case = CASES["reactor"]()
    (study := case.study(0)).optimize(case.simulate, 30, batch_size=3, progress=False)
    return look_over_ask(report, study, case.simulate)


def five_outputs(name):
    problem = problems.rough(name, split=True)
    pairs = [formulas.posed(problem, method, 0) for method in ("formula", "score-only")]
    for study, simulate in pairs:
        study.optimize(simulate, 30, progress=False)
    five, one = side_by_side(*(asks(*pair) for pair in pairs), rounds=7)
    return over(five / ASKS, one / ASKS)


def related_results():
    X, Y, environment = synthetic.random_trials(2440, 30, 1)
    studies = [synthetic.filled_study(40, 30, 1) for _ in range(2)]
    for study, count in zip(studies, (2400, 60), strict=True):
        columns = dict(zip([*study.space, *environment.scenario(0)], X[-count:].T, strict=True))
        study.add(columns | {"value": 1 + 2 * Y[-count:, 0]}, related=True)
    many, few = side_by_side(*(asks(study, synthetic.simulate) for study in studies), rounds=7)
    return over(many / ASKS, few / ASKS)


def chained_formulas():
    x, w = np.random.default_rng(0).random(500), np.arange(500) % 2

    def add(count):
        texts = {f"f{n}": f"f{n - 1} + x" for n in range(1, count)} | {"value": f"f{count - 1}"}
        scenarios = rb.Environment.from_table({"w": [0, 1]})
        study = rb.Study({"x": rb.Real(0, 1)}, scenarios, direction="minimize", formulas=texts)
        study.add({"x": x, "w": w, "f0": x + w})
        study.to_frame()

    return over(*side_by_side(partial(add, 200), partial(add, 20), rounds=5))


FEATURES = {
    "`recommend`, over a plain ask": partial(small_look, rb.Study.recommend, False),
    "The same with a limit, a linear constraint and a rule": partial(
        small_look, rb.Study.recommend, True
    ),
    "Its report, over a plain ask": partial(small_look, report, True),
    "The report of two objectives under a limit": trade_off_report,
    "An ask with five outputs in a formula, over the score alone: `opamp`": partial(
        five_outputs, "opamp"
    ),
    "The same on `retaining_wall`": partial(five_outputs, "retaining_wall"),
    "An ask with 2,400 related results, over one with 60": related_results,
    "Adding 500 results under 200 chained formulas, over 20": chained_formulas,
}
SUITES = {
    "peers": measured_once(against_peers),
    "features": measured_once(lambda job: job(), {name: [job] for name, job in FEATURES.items()}),
}
