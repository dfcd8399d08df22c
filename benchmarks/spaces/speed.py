"""The time of a trial under constraints, and of an ask among many listed designs."""

import argparse
import itertools
import os
from functools import partial
from pathlib import Path

import numpy as np

import riskbo as rb
from benchmarks.common import machine, publish, side_by_side, table
from benchmarks.real.tables import Table
from benchmarks.spaces.posing import natural

RESULTS, ROUNDS = 40, 7
LOTS = {"water": np.linspace(0, 1, 10)}
SHARES = dict.fromkeys("abcde", rb.Real(0, 1, step=0.05))


def bowl(design, scenario):
    ideals = itertools.cycle([0.1, 0.2, 0.3])
    return sum((x - next(ideals) - 0.1 * scenario["water"]) ** 2 for x in design.values())


def of_bowl(space, constraints=()):
    lots, risk = rb.Environment.from_table(LOTS), rb.CVaR(tail=0.2)
    return rb.Study(
        space, lots, risk=risk, direction="minimize", constraints=constraints, seed=0
    ), bowl


def of_list(rows, columns):
    cells = np.random.default_rng(0).random((columns, rows)).round(3)
    return of_bowl(rb.Space.from_table({f"x{place}": own for place, own in enumerate(cells)}))


def seconds(studies):
    """For a trial of each. The default strategy's trials take turns, so three are timed at once."""
    jobs = []
    for study, simulate in studies:
        study.optimize(simulate, RESULTS, progress=False)
        budgets, run = itertools.count(RESULTS + 3, 3), partial(study.optimize, simulate)
        jobs.append(lambda run=run, budgets=budgets: run(next(budgets), progress=False))
    return [time / 3 for time in side_by_side(*jobs, rounds=ROUNDS)]


def constrained(folder):
    def real(name, posed=natural):
        problem = Table(name, folder)
        return problem.study(0, posed(problem))

    total = partial(rb.LinearConstraint, dict.fromkeys(SHARES, 1))
    plain = [real(name) for name in ("amidation", "inventory", "wake_steering")]
    studies = {
        "`gpu_convolution`, with four rules": real("gpu_convolution"),
        "The same, with `Forbid` and limits on formulas": real("gpu_convolution", Table.posed),
        "Five variables of 21 steps, with no constraint": of_bowl(SHARES),
        "The same, with a sum of at most 2": of_bowl(SHARES, [total(upper=2)]),
        "The same, with a sum of 1": of_bowl(SHARES, [total(lower=1, upper=1)]),
    }
    times = seconds([*plain, *studies.values()])
    usual = np.mean(times[: len(plain)])
    labels = ["Three real tables with no constraint, on average", *studies]
    rows = zip(labels, [usual, *times[len(plain) :]], strict=True)
    cells = [[label, f"{time:.3f}", f"{time / usual:.1f}"] for label, time in rows]
    return table(["Study", "Seconds for a trial", "Ratio"], cells)


def listed():
    rows = []
    for columns in (4, 20):
        few, many = seconds([of_list(10_000, columns), of_list(100_000, columns)])
        rows.append([columns, f"{few:.3f}", f"{many:.3f}", f"{many / few:.1f}"])
    return table(["Columns", "Seconds among 10,000 rows", "Among 100,000", "Ratio"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("RISKBO_DATA"))
    parser.add_argument("--publish", action="store_true", help="write the tables into the docs")
    options = parser.parse_args()
    parts = [listed(), *([constrained(options.data / "real")] if options.data else [])]
    text = "\n\n".join([*parts, f"Machine: {machine()}."])
    print(text)
    if options.publish:
        publish("spaces.md", "spaces-speed", text)


if __name__ == "__main__":
    main()
