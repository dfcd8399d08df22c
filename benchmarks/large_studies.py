"""Studies of up to 200,000 results: the time and memory of an ask, and the answer's quality."""

import argparse
import statistics
import time

import numpy as np
import scipy.optimize
import torch

import riskbo as rb
from benchmarks import synthetic
from benchmarks.common import in_fresh_process, machine, peak_gigabytes, publish, table

SCENARIOS, FEW, MANY = 300, 2000, 100_000
SIZES = [
    (100, 30),
    *((n, SCENARIOS) for n in (1000, FEW, 20_000, 2 * MANY)),
    (1000, 3000),
    (1000, 10_000),
]
RISK = rb.CVaR(tail=0.1)
NOISES = [0.02, 0.2]  # the outcome's own sd is 0.39


def logbook(size, noise, seed, scenarios=SCENARIOS):
    """Hartmann-6 at random designs, in random scenarios. A smaller one starts a larger one."""
    generator = np.random.default_rng(seed)
    environment = rb.Environment(generator.random((scenarios, 2)))
    designs = generator.random((2 * MANY, synthetic.DESIGN_SIZE))[:size]
    rows = generator.integers(scenarios, size=2 * MANY)[:size]
    X = torch.cat([torch.from_numpy(designs), environment.points[rows]], 1)
    values = synthetic.outcome(X).numpy() + noise * generator.normal(size=size)
    space = {f"x{dim}": rb.Real(0, 1) for dim in range(synthetic.DESIGN_SIZE)}
    study = rb.Study(space, environment, direction="maximize", risk=RISK, seed=seed)
    columns = dict(zip([*space, *environment.scenario(0)], X.T.tolist(), strict=True))
    study.add(columns | {"value": values})
    return study


def true_risk(environment, design):
    points = environment.points
    X = torch.cat([points.new_tensor(design).expand(len(points), -1), points], 1)
    return float(RISK(synthetic.outcome(X), environment.weights))


def best_risk(environment):
    starts = np.random.default_rng(0).random((200, synthetic.DESIGN_SIZE))
    ends = [
        scipy.optimize.minimize(
            lambda x: -true_risk(environment, x), start, bounds=[(0, 1)] * len(start)
        )
        for start in sorted(starts, key=lambda x: -true_risk(environment, x))[:6]
    ]
    return -min(end.fun for end in ends)


def first_ask(results, scenarios):
    """Its CPU seconds, with every fit from scratch, and the whole process's peak memory."""
    torch.set_num_threads(1)
    logbook(20, NOISES[0], 0).ask()
    study = logbook(results, NOISES[0], 0, scenarios)
    start = time.process_time()
    study.ask()
    return f"{time.process_time() - start:.1f}", f"{peak_gigabytes():.2f}"


def cost():
    rows = [(*(f"{n:,}" for n in size), *in_fresh_process(first_ask, *size)) for size in SIZES]
    return table(["Results", "Scenarios", "CPU seconds", "Peak GB"], rows)


def answer(size, noise, seed):
    """The recommendation's regret, its interval's width, and whether that held the truth."""
    study = logbook(size, noise, seed)
    found = study.recommend()
    truth = true_risk(study.environment, list(found.design.values()))
    low, high = found.interval
    return best_risk(study.environment) - truth, high - low, low <= truth <= high


def answers(seeds=4):
    torch.set_num_threads(1)
    rows = []
    for noise in NOISES:
        for size in (FEW, MANY):
            runs = [answer(size, noise, seed) for seed in range(seeds)]
            print(noise, size, runs, flush=True)
            regrets, widths, held = zip(*runs, strict=True)
            error = statistics.stdev(regrets) / seeds**0.5
            regret, width = f"{statistics.mean(regrets):.4f} ± {error:.4f}", statistics.mean(widths)
            rows.append((noise, f"{size:,}", regret, f"{width:.3f}", f"{sum(held)} of {seeds}"))
    return table(["Noise sd", "Results", "Regret", "Interval's width", "Held"], rows)


def main():
    parts = {"cost": cost, "answers": answers}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--publish", action="store_true", help="write docs/evidence/speed.md")
    options = parser.parse_args()
    text = f"{parts[options.part]()}\n\nMachine: {machine()}."
    print(text)
    if options.publish:
        publish("speed.md", options.part, text)


if __name__ == "__main__":
    main()
