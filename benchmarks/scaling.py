"""One `ask` with its fit, against `recommend` and against the peers."""

import argparse

import torch

from benchmarks import synthetic
from benchmarks.common import machine, publish, side_by_side, table

REPEATS = 3
ASKS = 6  # twice round the turns of "auto", with about one new fit


def next_trial(study):
    [trial] = study.ask()
    study.tell(trial, synthetic.simulate(trial.design, trial.scenario))


def against_peers():
    from benchmarks.regret.peers import botorch_route, loop, optuna_gp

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
    found = [
        ("riskbo's `recommend`", answer, ours / ASKS),
        ("A suggestion of Optuna's risk-neutral GP", neutral / ASKS, ours / ASKS),
        ("A suggestion by BoTorch's risk route", risky, again / ASKS),
    ]
    rows = [(name, f"{its:#.3g}", f"{ask:#.3g}", f"{its / ask:.1f}×") for name, its, ask in found]
    return table(["Call", "CPU seconds", "Those of riskbo's `ask`", "Ratio"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["peers"])
    parser.add_argument("--publish", action="store_true", help="write docs/evidence/speed.md")
    options = parser.parse_args()
    torch.set_num_threads(1)
    text = f"{against_peers()}\n\nMachine: {machine()}."
    print(text)
    if options.publish:
        publish("speed.md", options.part, text)


if __name__ == "__main__":
    main()
