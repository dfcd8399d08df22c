"""What stating the formula gains: regret, intervals and the time of an ask."""

import argparse
from functools import partial

import numpy as np

from benchmarks import common
from benchmarks.formulas import runs

FIRST_SEED = 1000  # the defaults were tuned on lower ones
# Each column's runs, and which of their answers it shows.
COLUMNS = {
    "Score only": (runs.untold, (), -1),
    "With the formula": (runs.told, (), -1),
    "At half the budget": (runs.told, (), 0),
    "With 2% noise": (runs.told, (runs.NOISE,), -1),
}


def percent(score):
    return "under 0.1%" if score < 1e-3 else "over 1,000%" if score > 10 else f"{score:.1%}"


def group(label, names, found):
    """A row for each problem, and one for their suite score."""
    means = [[np.mean([a["score"] for a in found[name, c]]) for c in COLUMNS] for name in names]
    held = [[a["held"] for a in found[name, "With the formula"]] for name in names]
    rows = [
        [f"`{name}`", budget, *map(percent, scores), f"{np.mean(holds):.0%}"]
        for (name, (budget, _)), scores, holds in zip(names.items(), means, held, strict=True)
    ]
    suite = np.exp(np.log(np.clip(means, 0.01, 10)).mean(0))
    cells = [label, "", *map(percent, suite), f"{np.mean(held):.1%}"]
    return [*rows, [cell and f"**{cell}**" for cell in cells]]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--other-seeds", type=int, default=20, help="for the score only, and noise")
    parser.add_argument("--tag", default="default", help="finished runs are kept under this name")
    parser.add_argument("--publish", action="store_true", help="write the tables into the docs")
    options = parser.parse_args()
    kept, found = partial(common.kept, f"formulas/{options.tag}"), {}
    for place in range(options.seeds):  # seed by seed, so that a run cut short has some of each
        for name in runs.TUNED | runs.HELD_OUT:
            for column, (run, more, answer) in COLUMNS.items():
                if (run is runs.told and not more) or place < options.other_seeds:
                    answers = kept(run, name, FIRST_SEED + place, *more)
                    found.setdefault((name, column), []).append(answers[answer])
    rows = group("Suite score of the six", runs.TUNED, found)
    rows += group("Suite score of the three held out", runs.HELD_OUT, found)
    text = common.table(["Problem", "Trials", *COLUMNS, "Interval holds"], rows)
    text += (
        f"\n\nMean scores over {options.seeds} seeds; with the score only and with noise, over "
        f"{min(options.seeds, options.other_seeds)}. An ask with five outputs takes "
    )
    times = {name: kept(runs.seconds, name) for name in ("retaining_wall", "opamp")}
    ratios = (f"{five / one:.1f}× on `{name}`" for name, (five, one) in times.items())
    text += f"{' and '.join(ratios)} the time of one with the score alone."
    print(text := f"{text} Machine: {common.machine()}.")
    if options.publish:
        common.publish("benchmarks.md", "formulas", text)


if __name__ == "__main__":
    main()
