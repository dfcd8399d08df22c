"""Regret on the real tables, posed naturally and with indices, labels and fill values."""

import argparse
import os
from pathlib import Path

import numpy as np
from scipy.stats import sem

from benchmarks.common import kept, publish, table
from benchmarks.real.tables import Table
from benchmarks.spaces.posing import natural

FIRST_SEED = 1000
# The other tables need no trick: both ways give the model the same numbers.
POSED = {
    "gpu_convolution": "Steps, ordered levels and four rules",
    "barley": "`Space.from_table`",
    "x264": "`Space.from_table`",
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("RISKBO_DATA"))
    parser.add_argument("--problems", nargs="+", choices=POSED, default=POSED)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--tag", default="default", help="finished runs are kept under this name")
    parser.add_argument("--publish", action="store_true", help="write the table into the docs")
    options = parser.parse_args()
    if options.data is None:
        parser.error("Give --data the folder that holds real/problems.json and the tables.")
    problems = {name: Table(name, options.data / "real") for name in options.problems}

    def naturally(name, seed):
        return problems[name].run(seed, natural(problems[name]))

    def both_scores(name, seed):
        new = kept(f"spaces/{options.tag}", naturally, name, seed)
        return new["score"], kept(f"real/{options.tag}/{name}", problems[name].run, seed)["score"]

    seeds = range(FIRST_SEED, FIRST_SEED + options.seeds)
    scores = np.array([[both_scores(name, seed) for name in problems] for seed in seeds])
    rows = [
        [f"`{name}`", POSED[name], options.seeds, *map(summary, (new, old, new - old))]
        for name, (new, old) in zip(problems, scores.transpose(1, 2, 0), strict=True)
    ]
    text = table(["Table", "Posed with", "Seeds", "Score", "With tricks", "Difference"], rows)
    print(text)
    if options.publish:
        publish("spaces.md", "spaces-tables", text)


def summary(scores):
    return f"{scores.mean():.0%} ± {sem(scores):.0%}"


if __name__ == "__main__":
    main()
