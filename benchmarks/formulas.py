"""What stating the score's formula gains."""

from dataclasses import replace
from functools import partial

import riskbo as rb
from benchmarks.runner import Suite
from benchmarks.studies import judged, percent, study_of, suite_score
from benchmarks.tables import by_method, summary
from riskbo import problems

# Each problem's budget, and the regret of the design that beats 90% of random ones.
TUNED = {
    "freeze_drying": (60, 42.04),
    "retaining_wall": (120, 1107.0),
    "radio_link": (80, 196.9),
    "fishery": (40, 329.7),
    "dosing": (60, 2.918),
    "opamp": (70, 0.7578),
}
HELD_OUT = {"spring": (60, 0.84375), "fast_charge": (60, 36.19), "storm_basin": (60, 104.9)}
METHODS = ("score-only", "formula", "half-budget", "noisy")


def posed(problem, method, seed):
    """A study, and its simulator."""
    if method != "score-only":
        noise = 0.02 if method == "noisy" else 0.0
        return study_of(problem, seed), replace(problem, noise_sd=noise).simulator(seed)

    def score(design, scenario):
        row = rb.Environment.from_table({name: [cell] for name, cell in scenario.items()})
        return replace(problem, environment=row).risk_of(design)

    return study_of(problem, seed, formulas={}, output_ranges={}), score


def run(name, method, seed):
    problem, (budget, unit) = problems.rough(name, split=True), (TUNED | HELD_OUT)[name]
    study, simulate = posed(problem, method, seed)
    study.optimize(simulate, budget // 2 if method == "half-budget" else budget, progress=False)
    return judged(problem, study.recommend(), unit)


def table(runs):
    methods = runs.groupby("method", sort=False)
    scores = " | ".join(f"**{percent(suite_score(own))}**" for _, own in methods)
    text = f"{by_method(runs, lambda own: percent(own.score.mean()))}\n| Suite score | {scores} |"
    held = runs[runs.method == "formula"].held
    return f"{text}\n\nWith the formula, {summary(held)} intervals held."


_scores = partial(
    Suite,
    run=run,
    methods=METHODS,
    seeds=lambda _, method: range(1000, 1005 if method in ("score-only", "noisy") else 1020),
    table=table,
    score=suite_score,
)
SUITES = {
    "tuned": _scores(problems=list(TUNED)),
    "held-out": _scores(problems=list(HELD_OUT)),
}
