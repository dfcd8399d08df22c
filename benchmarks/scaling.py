"""One `ask` with its fit: against the peers, and as the trials and the scenarios grow."""

import argparse
import time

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


def next_trial(study):
    [trial] = study.ask()
    study.tell(trial, synthetic.simulate(trial.design, trial.scenario))


def against_peers():
    from benchmarks.regret.peers import botorch_route, loop, optuna_gp

    torch.set_num_threads(1)
    study = synthetic.filled_study(91, 30, 1)
    X, Y, environment = synthetic.random_trials(100, 30, 1)
    optuna = optuna_gp.suggester(X[:, : synthetic.DESIGN_SIZE], Y)
    jobs = lambda: [next_trial(study) for _ in range(3)], lambda: [optuna() for _ in range(3)]
    side_by_side(*jobs, rounds=1)  # both warm-start their fits
    rounds = [side_by_side(*jobs, rounds=1) for _ in range(4)]
    ours, neutral = (sum(seconds) / 12 for seconds in zip(*rounds, strict=True))
    trials = loop.Trials(X, Y, environment.points, 0.1)
    [risky] = side_by_side(lambda: botorch_route.suggest(trials), rounds=1)
    seconds = {"riskbo": ours, "Optuna's risk-neutral GP": neutral, "BoTorch's risk route": risky}
    rows = [(name, f"{taken:.2f}", f"{taken / ours:.1f}×") for name, taken in seconds.items()]
    return table(["One suggestion", "CPU seconds", "Against riskbo"], rows)


def one_size(size):
    """The seconds of one ask on one thread and on torch's default number, and the peak memory."""
    next_trial(synthetic.filled_study(20, 10, 1))
    seconds = []
    for threads in (1, torch.get_num_threads()):
        torch.set_num_threads(threads)
        study = synthetic.filled_study(*size)
        seconds += side_by_side(study.ask, rounds=1, clock=time.perf_counter)
    return f"{size[0]:,}", f"{size[1]:,}", *(f"{s:.1f}" for s in seconds), f"{peak_gigabytes():.2f}"


def as_sizes_grow():
    header = ["Trials", "Scenarios", "Seconds, one thread", "Default threads", "Peak GB"]
    return table(header, [in_fresh_process(one_size, size) for size in SIZES])


def main():
    parts = {"peers": against_peers, "sizes": as_sizes_grow}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--publish", action="store_true", help="write docs/speed.md")
    options = parser.parse_args()
    text = f"{parts[options.part]()}\n\nMachine: {machine()}."
    print(text)
    if options.publish:
        publish("speed.md", options.part, text)


if __name__ == "__main__":
    main()
