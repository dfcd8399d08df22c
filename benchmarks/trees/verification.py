"""The HOO-MB paper's Figures 5 and 6, with "auto" and smart sampling beside it."""

import numpy as np

from benchmarks.common import table
from benchmarks.trees.drawing import draw
from benchmarks.trees.runs import over_seeds, plus_minus, search, seeds
from riskbo import problems

METHODS = {"auto": "auto", "HOO-MB": "hoo", "smart sampling": "smart"}
# The paper's smallest and largest budgets, and one between.
BUDGETS = {
    "sl_platoon": (85_000, 250_000, 800_000),
    "ml_platoon": (85_000, 200_000, 511_000),
    "merging": (65_000, 150_000, 356_000),
    "detect_brake": (65_000, 200_000, 526_000),
}
PEAK_BUDGETS = (41_000, 120_000, 300_000)
PEAK_WIDTHS = (0.1, 0.01, 0.001, 0.0003)
# The authors' scripts all but remove the bonus on this problem.
PEAK_METHODS = {method: (strategy, {}) for method, strategy in METHODS.items()} | {
    "HOO-MB, σ = 0.0001": ("hoo", {"noise_sd": 1e-4})
}


def models() -> str:
    largest = {name: budgets[-1] for name, budgets in BUDGETS.items()} | {"random_motion": 100_000}
    rows = []
    for name, budget in largest.items():
        problem = getattr(problems, name)()
        found = [over_seeds("true", 10, name, strategy, budget) for strategy in METHODS.values()]
        rows.append([problem.name, f"{budget:,}", problem.best_value, *map(plus_minus, found)])
        if name == "detect_brake":
            hits = [f"{sum(p > 0.9 for p in each)} of {len(each)}" for each in found]
            rows.append(["DetectBrake, seeds above 0.9", "", "", *hits])
    return table(["Model", "Budget", "Best known", *METHODS], rows)


def budget_curves() -> str:
    panels = {
        getattr(problems, name)().name: {
            method: {
                budget: over_seeds(
                    "true", 10 if budget == budgets[-1] else 6, name, strategy, budget
                )
                for budget in budgets
            }
            for method, strategy in METHODS.items()
        }
        for name, budgets in BUDGETS.items()
    }
    return draw("models", panels, columns=4, label="true probability")


def _peak(width: float, method: str, budget: int, *, moved: bool) -> list[float]:
    strategy, options = PEAK_METHODS[method]
    found = []
    for seed in seeds(10 if moved else 3):
        # A stream of its own: smart sampling's first candidate must not be the peak.
        elsewhere = np.random.default_rng([seed, 1]).uniform(0.1, 0.9, 2).tolist()
        settings = {"width": width, "center": elsewhere if moved else [0.5, 0.5]}
        found.append(search("conceptual_peak", settings, strategy, budget, seed, **options)["true"])
    return found


def peaks() -> str:
    panels = {
        f"s = {width}, {'moved' if moved else 'centred'}": {
            method: {budget: _peak(width, method, budget, moved=moved) for budget in PEAK_BUDGETS}
            for method in PEAK_METHODS
        }
        for moved in (False, True)
        for width in PEAK_WIDTHS
    }
    rows = [
        [width, f"{budget:,}"]
        + [plus_minus(_peak(width, method, budget, moved=True)) for method in PEAK_METHODS]
        for width in PEAK_WIDTHS
        for budget in PEAK_BUDGETS[::2]
    ]
    picture = draw("peaks", panels, columns=4, label="true probability")
    return f"{picture}\n\n{table(['Width s, peak moved', 'Budget', *PEAK_METHODS], rows)}"
