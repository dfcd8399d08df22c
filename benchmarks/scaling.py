"""One `ask` with its fit: against the peers, and as the trials and the scenarios grow."""

import argparse
from statistics import median

import torch

from benchmarks import synthetic
from benchmarks.common import (
    in_fresh_process,
    machine,
    peak_gigabytes,
    publish,
    side_by_side,
    table,
)

SIZES = [(100, 30, 1), (1000, 300, 2), (1000, 3000, 3), (1000, 10_000, 3)]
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
        ("riskbo's `ask`", ours / ASKS, 1),
        ("riskbo's `recommend`", answer, ASKS * answer / ours),
        ("A suggestion of Optuna's risk-neutral GP", neutral / ASKS, neutral / ours),
        ("A suggestion by BoTorch's risk route", risky, ASKS * risky / again),
    ]
    rows = [(name, f"{taken:.3f}", f"{ratio:.1f}×") for name, taken, ratio in found]
    return table(["Call", "CPU seconds", "Against `ask`"], rows)


def one_size(size):
    """The seconds of a first ask, and the peak memory."""
    torch.set_num_threads(1)
    next_trial(synthetic.filled_study(20, 10, 1))
    seconds = [side_by_side(synthetic.filled_study(*size).ask, rounds=1)[0] for _ in range(REPEATS)]
    return f"{size[0]:,}", f"{size[1]:,}", f"{median(seconds):.1f}", f"{peak_gigabytes():.2f}"


def as_sizes_grow():
    header = ["Trials", "Scenarios", "CPU seconds", "Peak GB"]
    return table(header, [in_fresh_process(one_size, size) for size in SIZES])


def main():
    parts = {"peers": against_peers, "sizes": as_sizes_grow}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--publish", action="store_true", help="write docs/evidence/speed.md")
    options = parser.parse_args()
    torch.set_num_threads(1)
    text = f"{parts[options.part]()}\n\nMachine: {machine()}."
    print(text)
    if options.publish:
        publish("speed.md", options.part, text)


if __name__ == "__main__":
    main()
