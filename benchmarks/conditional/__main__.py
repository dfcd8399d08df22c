"""`RiskSampler` on two conditional problems: against the same space made flat, against TPE, and
the time of a suggestion against `Study.ask`.
"""

import argparse

import numpy as np
from scipy.stats import sem

from benchmarks.common import kept, machine, publish, table
from benchmarks.conditional.runs import (
    CHECKPOINTS,
    PROBLEMS,
    TPE_TRIALS,
    sampled,
    suggestion_seconds,
    tpe,
)

FOLDER = "conditional"


def mean_and_error(values):
    return f"{values.mean():.2f} ± {sem(values):.2f}"


def regret_rows(name, seeds):
    forms = [[kept(FOLDER, sampled, name, f, s) for s in seeds] for f in ("conditional", "flat")]
    conditional, flat = map(np.array, forms)
    peer = np.array([kept(FOLDER, tpe, name, seed) for seed in seeds])
    scenarios = len(PROBLEMS[name]().environment)
    for place, runs in enumerate(CHECKPOINTS):
        matched = np.flatnonzero(peer.mean(0) <= conditional[:, place].mean())
        needed = scenarios * (matched[0] + 1 if len(matched) else TPE_TRIALS)
        yield [
            name,
            runs,
            *(mean_and_error(regrets[:, place]) for regrets in (conditional, flat)),
            mean_and_error(peer[:, runs // scenarios - 1]),
            f"{'' if len(matched) else 'over '}{needed:,} ({needed / runs:.1f}×)",
        ]


def time_rows():
    for results, storage in ((50, "memory"), (50, "SQLite"), (300, "memory")):
        sampler, study = kept(FOLDER, suggestion_seconds, "mounts", results, storage)
        yield [results, storage, f"{sampler:.2f} s", f"{study:.2f} s", f"{sampler / study:.2f}×"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--publish", action="store_true")
    options = parser.parse_args()
    header = ["Problem", "Runs", "`RiskSampler`", "Made flat", "TPE", "Runs that TPE needs"]
    rows = [row for name in PROBLEMS for row in regret_rows(name, range(options.seeds))]
    note = f"Mean regret ± its standard error, over {options.seeds} seeds."
    times = table(["Results", "Storage", "The sampler", "`Study.ask`", "Ratio"], time_rows())
    sections = {
        "conditional": f"{table(header, rows)}\n\n{note}",
        "suggestion": f"{times}\n\nProcessor time with one thread, on {machine()}.",
    }
    for name, text in sections.items():
        print(text)
        if options.publish:
            publish("optuna.md", name, text)


if __name__ == "__main__":
    main()
