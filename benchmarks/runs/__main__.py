"""Whole runs, a known context and related results, each beside the study that lacks it."""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
from scipy.stats import sem

from benchmarks.common import in_fresh_process, kept, machine, publish, table
from benchmarks.runs import studies
from benchmarks.runs.cases import CONTEXTS

FIRST_SEED = 1000  # the defaults were chosen on lower ones
NAMES = "newsvendor", "solar_panel", "cooling_plant", "wake_steering"
MISLEADING = "unrelated", "reversed", "mirrored"


def regret(found):
    regrets = found[..., 0]
    both = regrets.mean(), sem(regrets)
    return " ± ".join(np.format_float_positional(v, 2, fractional=False, trim="-") for v in both)


def held(*found):
    return f"{np.mean([part[..., 1].mean() for part in found]):.0%}"


def reached(curves, budgets, target):
    """The first budget at which the mean regret is no more than the target's."""
    pairs = zip(budgets, curves[..., 0].mean(0), strict=True)
    return next((n for n, mean in pairs if mean <= target[..., 0].mean()), f"over {budgets[-1]}")


def whole_runs(runs):
    rows = []
    for name in NAMES:
        whole, alone = runs(studies.whole_runs, name).swapaxes(0, 1)
        rows.append([name, len(whole), regret(whole), regret(alone), held(whole), held(alone)])
    header = ["Problem", "Seeds", "Whole runs", "The risk alone", "Interval held", "Alone, held"]
    whole, plain, gigabytes = in_fresh_process(studies.one_ask)
    return (
        f"{table(header, rows)}\n\nWith 200 runs of 1,000 scenarios, an `ask` takes "
        f"{whole / plain:.2g} times as long as with 200 plain results ({whole:.2g} s against "
        f"{plain:.2g} s). The process peaks at {gigabytes:.2g} GB."
    )


def context(runs):
    rows = []
    for name, column in CONTEXTS.items():
        apart, shared = runs(studies.separate_contexts, name), runs(studies.shared_contexts, name)
        found = regret(apart), regret(shared[:, -1]), reached(shared, studies.SHARED, apart)
        rows.append([name, column, len(apart), *found, held(shared), held(apart)])
    regrets = f"Five studies, {5 * studies.SEPARATE} trials", f"One, {studies.SHARED[-1]} trials"
    header = ["Problem", "Context", "Seeds", *regrets, "Trials to match", "Interval held"]
    return table([*header, "Five, held"], rows)


def related(runs):
    helped, misled = [], []
    for name in NAMES:
        cold, warm = (runs(studies.with_related, name, kind) for kind in ("cold", "related"))
        found = regret(cold), regret(warm[:, -1]), reached(warm, studies.WARM, cold)
        helped.append([name, len(cold), *found, held(warm), held(cold)])
        others = [runs(studies.with_related, name, kind) for kind in MISLEADING]
        ratios = [
            f"{regret(one)} ({one[..., 0].mean() / cold[..., 0].mean():.2f}×)" for one in others
        ]
        misled.append([name, *ratios, held(*others)])
    regrets = f"Cold, {studies.COLD} trials", f"With it, {studies.WARM[-1]} trials"
    header = ["Problem", "Seeds", *regrets, "Trials to match", "Interval held", "Cold, held"]
    second = ["Problem", *map(str.capitalize, MISLEADING), "Interval held"]
    return f"{table(header, helped)}\n\n{table(second, misled)}"


def main():
    parts = {"whole-runs": whole_runs, "context": context, "related": related}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("RISKBO_DATA"))
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--tag", default="default", help="finished runs are kept under this name")
    parser.add_argument("--publish", action="store_true", help="write the tables into the docs")
    options = parser.parse_args()
    if options.data is None or not (options.data / "real" / "problems.json").exists():
        parser.error("Give --data the folder that holds real/problems.json and the tables.")
    warnings.filterwarnings("ignore", "tail=.* is thinner")  # a context has few scenarios
    os.environ["RISKBO_DATA"] = str(options.data)

    def runs(function, *arguments):
        seeds = range(FIRST_SEED, FIRST_SEED + options.seeds)
        folder = f"runs/{options.tag}"
        return np.array([kept(folder, function, *arguments, seed) for seed in seeds], dtype=float)

    for name in options.only:
        print(text := f"{parts[name](runs)}\n\nMachine: {machine()}.")
        if options.publish:
            publish(f"{name}.md", name, text)


if __name__ == "__main__":
    main()
