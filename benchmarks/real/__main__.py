"""Regret and intervals on six real tables, beside successive halving."""

import argparse
import os
from pathlib import Path

import numpy as np
from scipy.stats import sem

from benchmarks.common import kept, machine, publish, table
from benchmarks.real.tables import NAMES, Table

FIRST_SEED = 1000  # the defaults were tuned on lower ones
HALVING_SEEDS = 200


def row_of(problem, runs):
    scores = np.array([run["score"] for run in runs])
    halving = np.mean([problem.halving(seed) for seed in range(HALVING_SEEDS)])
    return [
        problem.name,
        "{:,} × {}".format(*problem.outcomes.shape),
        problem.budget,
        len(runs),
        f"{scores.mean():.0%} ± {sem(scores):.0%}",
        f"{halving:.0%}",
        *(sum(run[name] for run in runs) for name in ("held", "past_gap")),
        f"{np.median([run['width'] for run in runs]):.2g}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("RISKBO_DATA"))
    parser.add_argument("--problems", nargs="+", choices=NAMES, default=NAMES)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--tag", default="default", help="finished runs are kept under this name")
    parser.add_argument("--publish", action="store_true", help="write the table into the docs")
    options = parser.parse_args()
    if options.data is None or not (options.data / "real" / "problems.json").exists():
        parser.error("Give --data the folder that holds real/problems.json and the tables.")
    problems = [Table(name, options.data / "real") for name in options.problems]
    runs = {problem: [] for problem in problems}
    for seed in range(FIRST_SEED, FIRST_SEED + options.seeds):
        for problem, found in runs.items():
            found.append(kept(f"real/{options.tag}/{problem.name}", problem.run, seed))
    header = ["Problem", "Designs × scenarios", "Trials", "Seeds", "Mean score ± s.e.", "Halving"]
    header += ["Intervals that held", "Regrets past `gap`", "Width"]
    text = f"{table(header, [row_of(*item) for item in runs.items()])}\n\nMachine: {machine()}."
    print(text)
    if options.publish:
        publish("benchmarks.md", "real", text)


if __name__ == "__main__":
    main()
