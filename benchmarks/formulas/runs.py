"""One study of a problem whose simulator returns outputs, and the time that an ask takes."""

from dataclasses import replace

import riskbo as rb
from benchmarks.common import side_by_side
from riskbo import problems

# Each problem's budget, and the regret of the design that beats 90% of random ones.
TUNED = {
    "freeze_drying": (60, 42.04),
    "retaining_wall": (120, 1107.0),
    "radio_link": (80, 196.9),
    "fishery": (40, 329.7),
    "dosing": (60, 2.918),
    "opamp": (70, 0.7578),
}
HELD_OUT = {"spring": (60, 0.84375), "fast_charge": (60, 36.19), "storm_basin": (60, 104.9)}
NOISE = 0.02


def new_study(problem, seed, *, told=True):
    known = {"formulas": problem.formulas, "output_ranges": problem.output_ranges} if told else {}
    aim = {"risk": problem.risk, "direction": problem.direction}
    return rb.Study(problem.space, problem.environment, seed=seed, **aim, **known)


def _answer(name, problem, study):
    best, yardstick = study.recommend(), (TUNED | HELD_OUT)[name][1]
    (low, high), truth = best.interval, problem.risk_of(best.design)
    slack = 1e-9 * abs(truth)
    return {
        "score": max(problem.regret(best.design), 0) / yardstick,
        "held": bool(low - slack <= truth <= high + slack),
        "width": (high - low) / yardstick,
    }


def told(name, seed, noise=0.0):
    """The answers at half the budget and at all of it."""
    problem, budget = problems.rough(name, split=True), (TUNED | HELD_OUT)[name][0]
    study, simulate = new_study(problem, seed), replace(problem, noise_sd=noise).simulator(seed)
    answers = []
    for trials in (budget // 2, budget)[bool(noise) :]:
        study.optimize(simulate, trials, progress=False)
        answers.append(_answer(name, problem, study))
    return answers


def _score_only(problem):
    def simulate(design, scenario):
        columns = rb.Environment.from_table({name: [cell] for name, cell in scenario.items()})
        return replace(problem, environment=columns).risk_of(design)

    return simulate


def untold(name, seed):
    """The same function, of which the study sees only the score."""
    problem = problems.rough(name, split=True)
    study = new_study(problem, seed, told=False)
    study.optimize(_score_only(problem), (TUNED | HELD_OUT)[name][0], progress=False)
    return [_answer(name, problem, study)]


def seconds(name):
    """Of an ask with the formula of five outputs, and with the score alone."""
    problem = problems.rough(name, split=True)
    pairs = [
        (new_study(problem, 0), problem.simulator()),
        (new_study(problem, 0, told=False), _score_only(problem)),
    ]

    def six_asks(study, simulate):
        for _ in range(6):
            [trial] = study.ask()
            study.tell(trial, simulate(trial.design, trial.scenario))

    for study, simulate in pairs:
        study.optimize(simulate, 30, progress=False)
    return [s / 6 for s in side_by_side(*(lambda p=p: six_asks(*p) for p in pairs), rounds=7)]
