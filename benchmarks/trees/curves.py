"""The StoSOO paper's Figures 5 to 7, and its regret against a separate implementation."""

from benchmarks.common import table
from benchmarks.trees.drawing import draw
from benchmarks.trees.runs import SEMIMETRICS, over_seeds, plus_minus

BUDGETS = (50, 200, 500, 1000)
# Mean regret and its standard error over 400 runs of StoSOO exactly as published.
REFERENCE = {
    ("two_sine", 1_000): (0.0191, 0.0011),
    ("two_sine", 10_000): (0.0064, 0.0005),
    ("garland", 1_000): (0.0538, 0.0019),
    ("garland", 10_000): (0.0251, 0.0008),
}


def regrets(count: int, name: str, noise_sd: float, strategy: str, n: int, **options) -> list:
    """The paper's methods search with all of n, as there. "auto" pays for its fresh runs."""
    if strategy != "auto":
        n, options = n + 1, options | {"fresh_runs": 1}
    return over_seeds("regret", count, name, strategy, n, {"noise_sd": noise_sd}, **options)


def regret_table() -> str:
    rows = [
        [name.replace("_", "-"), f"{n:,}", f"{mean} ± {error}"]
        + [plus_minus(regrets(20, name, 0.1, strategy, n)) for strategy in ("stosoo", "auto")]
        for (name, n), (mean, error) in REFERENCE.items()
    ]
    return table(["Function", "n", "Reference StoSOO", "StoSOO", "auto"], rows)


def _curve(name: str, noise_sd: float, strategy: str, **options) -> dict[int, list]:
    return {n: regrets(10, name, noise_sd, strategy, n, **options) for n in BUDGETS}


def _beside_auto(name: str, noise_sd: float) -> dict[str, dict]:
    return {"StoSOO": _curve(name, noise_sd, "stosoo"), "auto": _curve(name, noise_sd, "auto")}


def figures() -> str:
    panels = {f"two-sine, noise {sd}": _beside_auto("two_sine", sd) for sd in (0.01, 0.1, 1)}
    panels["two-sine, noise 0.1, against DOO"] = {"StoSOO": _curve("two_sine", 0.1, "stosoo")} | {
        f"stochastic DOO, {metric}": _curve("two_sine", 0.1, "stochastic-doo", diameter=metric)
        for metric in SEMIMETRICS
    }
    panels |= {f"garland, noise {sd}": _beside_auto("garland", sd) for sd in (0.01, 0.1)}
    return draw("stosoo", panels, columns=3, label="regret")
