"""One `ask` with its fit, against `recommend` and against the peers."""

from benchmarks import synthetic
from benchmarks.common import side_by_side
from benchmarks.runner import measured_once

REPEATS = 3
ASKS = 6  # twice round the turns of "auto", with about one new fit


def next_trial(study):
    [trial] = study.ask()
    study.tell(trial, synthetic.simulate(trial.design, trial.scenario))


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


SUITES = {"peers": measured_once(against_peers)}
