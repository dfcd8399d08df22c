"""Several objectives and tolerances: true hypervolume, against Optuna, and against columns."""

import argparse
import statistics
from functools import partial

from benchmarks import common
from benchmarks.common import machine, publish, table
from benchmarks.frontier import runs
from benchmarks.frontier.cases import CASES


def _frontier_row(name, ours, kept):
    case, shares = CASES[name](), [run["share"] for run in ours]
    truly, said = (sum(run[key] for run in ours) for key in ("truly", "said"))
    return [
        f"`{name}`",
        len(case.objectives),
        runs.TRIALS_PER_VARIABLE * len(case.space),
        f"{statistics.median(shares):.1%}",
        f"{min(shares):.1%}",
        f"{kept(runs.ceiling, name):.1%}",
        f"{truly} of {said}" if case.limits else "no limits",
    ]


def _optuna_row(name, ours, theirs):
    trials = runs.TRIALS_PER_VARIABLE * len(CASES[name]().space)
    to_match = statistics.median(run["share"] for run in ours)
    curve = [
        (step[0][0], statistics.median(share for _, share in step))
        for step in zip(*theirs, strict=True)
    ]
    at_tenfold = max((share for count, share in curve if count <= 10 * trials), default=0.0)
    matched = next((count for count, share in curve if share >= to_match), None)
    needed = f"{matched:,}" if matched else f"over {curve[-1][0]:,} (then {curve[-1][1]:.1%})"
    ratio = f"{'' if matched else 'over '}{(matched or curve[-1][0]) / trials:.0f}×"
    return [f"`{name}`", f"{at_tenfold:.1%}", needed, ratio]


def _tolerance_rows(method, budgets, regrets):
    for budget, found in zip(budgets, zip(*regrets, strict=True), strict=True):
        yield method, budget, f"{statistics.mean(found):.4f}", f"{statistics.median(found):.4f}"


def _blow_up(found):
    shares, delays = ([run[key] for run in found] for key in ("share", "delay"))
    return (
        f"After 70 trials, the frontier has a median of **{statistics.median(shares):.1%}** of the "
        f"true volume there, and at least {min(shares):.1%} in {len(found)} seeds. The design of "
        f"`recommend()` has a median delay of {statistics.median(delays):.2g}, where the least "
        f"possible is {found[0]['least']:.2g}."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--optuna-seeds", type=int, default=3)
    parser.add_argument("--tag", default="default", help="finished runs are kept under this name")
    parser.add_argument("--publish", action="store_true", help="write docs/how-to/trade-offs.md")
    options = parser.parse_args()
    kept, seeds = partial(common.kept, f"frontier/{options.tag}"), range(options.seeds)

    ours, theirs = ({name: [] for name in CASES} for _ in range(2))
    built, columns, steep = [], [], []
    for seed in seeds:  # seed by seed, so that a run that is cut short has some of everything
        for name in CASES:
            ours[name].append(kept(runs.riskbo, name, seed))
            if seed < options.optuna_seeds:
                theirs[name].append(kept(runs.optuna, name, seed))
        built.append(kept(runs.with_tolerances, seed))
        columns.append(kept(runs.with_columns, seed))
        steep.append(kept(runs.blow_up, seed))
    plain, several, loose = kept(runs.seconds)
    looks = [
        [look, f"{without:.2g} s", f"{tolerant / without:.1f}× that"]
        for look, (without, tolerant) in kept(runs.answer_seconds).items()
    ]

    header = ["Problem", "Objectives", "Trials", "Median share of the true volume", "Least"]
    header += ["That of the best 20 designs", "Designs that truly meet the limits"]
    sections = {
        "frontier": table(header, [_frontier_row(name, ours[name], kept) for name in CASES])
        + f"\n\nSeeds 0 to {seeds[-1]}. Machine: {machine()}.",
        "optuna": table(
            ["Problem", "Optuna's share at 10× the runs", "Its runs to match", "Ratio"],
            [_optuna_row(name, ours[name], theirs[name]) for name in CASES],
        )
        + f"\n\nOptuna stops after 30 designs. Seeds: {options.optuna_seeds}.",
        "blow-up": _blow_up(steep),
        "answer-seconds": table(["Look", "No tolerance", "One tolerance"], looks),
        "tolerances": table(
            ["Offsets as", "Trials", "Mean regret", "Median regret"],
            [
                *_tolerance_rows("`tolerance=`", runs.TOLERANCE_TRIALS, built),
                *_tolerance_rows("scenario columns", runs.COLUMN_TRIALS, columns),
            ],
        )
        + f"\n\nSeeds 0 to {seeds[-1]}.",
        "seconds": table(
            ["One objective", "Two objectives", "One, with tolerances"],
            [[f"{plain:.3f} s", f"{several / plain:.1f}× that", f"{loose / plain:.1f}× that"]],
        ),
    }
    for name, text in sections.items():
        print(text, end="\n\n")
        if options.publish:
            publish("trade-offs.md", name, text)


if __name__ == "__main__":
    main()
