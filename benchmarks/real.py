"""Six complete tables of designs by scenarios, from public measurements and simulators.

The files are not part of the project.
"""

import json
import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

import riskbo as rb
from benchmarks.common import data_file
from benchmarks.runner import Suite
from benchmarks.studies import holds, suite_score
from benchmarks.tables import by_case, mean_and_error, summary

NAMES = ("amidation", "barley", "inventory", "gpu_convolution", "wake_steering", "x264")
Posed = tuple[dict[str, Any], Callable[[dict[str, Any]], int]]  # `Study` arguments; a design's row

GPU_RULES = [
    "use_padding == 0 or block_size_x % 32 != 0",
    "block_size_x * block_size_y <= 1024",
    "use_padding == 0 or use_shmem != 0",
    "use_shmem == 0 or"
    " (block_size_x * tile_size_x + 14) * (block_size_y * tile_size_y + 14) < 12 * 1024",
]
GPU_LIMITS = {
    "formulas": {
        "threads": "block_size_x * 2 ** block_size_y",
        "shared": "use_shmem * (block_size_x * tile_size_x + 14)"
        " * (2 ** block_size_y * tile_size_y + 14)",
    },
    "constraints": [
        rb.Forbid({"use_padding": 1, "block_size_x": list(range(32, 257, 32))}),
        rb.Forbid({"use_padding": 1, "use_shmem": 0}),
        rb.Limit("threads", upper=1024),
        rb.Limit("shared", upper=12 * 1024 - 1),
    ],
}


class Table:
    """The data's `folder` holds `problems.json`, and a long table for each problem.

    A table with several levels of detail is read at one `level`.
    """

    def __init__(self, name: str, folder: str = "real", level: str | None = None) -> None:
        listed = json.loads(data_file(f"{folder}/problems.json").read_text("utf-8"))
        self.name, self.about = name, next(one for one in listed if one["name"] == name)
        self.budget, self.kinds = self.about["budget"], self.about["design"]
        cells = pd.read_csv(data_file(f"{folder}/{name}.csv.gz"))
        cells = cells if level is None else cells[cells["fidelity"] == level].copy()
        cells["row"] = cells.groupby(list(self.kinds), dropna=False).ngroup()
        self.designs = cells.drop_duplicates("row").set_index("row").sort_index()[list(self.kinds)]
        columns = ["scenario", *self.about["scenario_features"]]
        self.scenarios = cells.drop_duplicates("scenario").sort_values("scenario")[columns]
        self.outcomes = cells.pivot(index="row", columns="scenario", values="y").to_numpy(float)
        tail = {} if self.about["tail"] is None else {"tail": self.about["tail"]}
        self.risk = getattr(rb, self.about["risk"])(**tail)
        self.sign = 1 if self.about["direction"] == "maximize" else -1
        self.risks = self.risk_of(self.outcomes)
        self.regrets = (self.sign * self.risks).max() - self.sign * self.risks
        guess, median = np.sort(self.regrets)[[len(self.regrets) // 10, len(self.regrets) // 2]]
        self.yardstick = guess if guess > 0.01 * median else median  # many may tie for the best

    def risk_of(self, outcomes: np.ndarray) -> np.ndarray:
        return self.sign * self.risk(self.sign * outcomes).numpy()

    def study(self, seed: int, posed: Posed) -> tuple[rb.Study, Callable[..., float]]:
        """The study, and its simulator."""
        arguments, row_of = posed
        places = {label: place for place, label in enumerate(self.scenarios["scenario"])}
        environment = rb.Environment.from_table(self.scenarios)
        aim = {"risk": self.risk, "direction": self.about["direction"]}
        return (
            rb.Study(environment=environment, seed=seed, **aim, **arguments),
            lambda design, scenario: self.outcomes[row_of(design), places[scenario["scenario"]]],
        )

    def run(self, seed: int, posed: Posed) -> dict[str, Any]:
        """One study at the table's budget. Sizes are in yardsticks."""
        _, row_of = posed
        study, simulate = self.study(seed, posed)
        study.optimize(simulate, self.budget, progress=False)
        best = study.recommend()
        row, (low, high) = row_of(best.design), best.interval
        slack = 1e-9 * abs(self.risks[row])
        return {
            "score": self.regrets[row] / self.yardstick,
            "held": holds(best.interval, self.risks[row]),
            "width": (high - low) / self.yardstick,
            "past_gap": bool(self.regrets[row] > best.gap + slack),
        }

    def halving(self, seed: int) -> float:
        """The score of successive halving (Karnin et al., 2013), with scenarios for its draws."""
        generator, (designs, scenarios) = np.random.default_rng(seed), self.outcomes.shape
        count = max(n for n in range(2, designs + 1) if n * (n - 1).bit_length() <= self.budget)
        alive, order = generator.permutation(designs)[:count], generator.permutation(scenarios)
        spent = seen = 0
        while len(alive) > 1:
            each = (self.budget - spent) // (len(alive) - 1).bit_length() // len(alive)
            each = min(each, scenarios - seen)
            spent, seen = spent + each * len(alive), seen + each
            risks = self.risk_of(self.outcomes[alive][:, order[:seen]])
            alive = alive[
                np.argsort(-self.sign * risks, kind="stable")[: math.ceil(len(alive) / 2)]
            ]
        return self.regrets[alive[0]] / self.yardstick

    def posed(self) -> Posed:
        """Posed by indices, made-up labels and filled-in values. `natural` does without them."""
        return self._as_options() if self.about["pose"] == "list" else self._as_variables()

    def _as_options(self) -> Posed:
        """One `Choice`, whose options the design's columns describe."""
        described = pd.DataFrame({"option": [f"d{row}" for row in self.designs.index]})
        for name, kind in self.kinds.items():
            column = self.designs[name]
            if kind["type"] == "number":
                column = np.log(column) if kind["log"] else column
                described[name] = column.fillna(column.mean())
            elif kind["type"] == "category":
                described[name] = column.astype(str).astype("category")
        choice = rb.Choice.from_table(described, label="option", features=list(described)[1:])
        return {"space": {"option": choice}}, lambda design: int(design["option"][1:])

    def _as_variables(self) -> Posed:
        """Levels that are not evenly spaced are posed by their place."""
        levels = {name: sorted(set(self.designs[name].tolist())) for name in self.kinds}
        space: dict[str, Any] = {}
        for name, values in levels.items():
            if self.kinds[name]["type"] != "number":
                space[name] = rb.Choice(values)
            elif np.ptp(steps := np.diff(values).round(9)) == 0:
                space[name] = rb.Real(values[0], values[-1], step=float(steps[0]))
            else:
                space[name] = rb.Integer(0, len(values) - 1)
        rows = {tuple(cells): row for row, *cells in self.designs.itertuples()}

        def level(name: str, value: Any) -> Any:
            if isinstance(space[name], rb.Real):
                return min(levels[name], key=lambda known: abs(known - value))
            return levels[name][value] if isinstance(space[name], rb.Integer) else value

        arguments = {"space": space} | (GPU_LIMITS if self.name == "gpu_convolution" else {})
        return arguments, lambda design: rows[tuple(level(*item) for item in design.items())]


def natural(problem: Table) -> Posed:
    """The table as its owner would pose it."""
    designs = problem.designs
    if problem.about["pose"] == "list":
        space: dict[str, Any] = rb.Space.from_table(designs)
    else:
        space = {name: _variable(problem, name) for name in designs}
    rows = {
        frozenset(design.dropna().items()): row for row, design in designs.astype(object).iterrows()
    }
    rules = GPU_RULES if problem.name == "gpu_convolution" else []
    return {"space": space, "constraints": rules}, lambda design: rows[frozenset(design.items())]


def _variable(problem: Table, name: str) -> Any:
    values = sorted(set(problem.designs[name].tolist()))
    if problem.kinds[name]["type"] != "number":
        return rb.Choice(values)
    if np.ptp(np.diff(values)):
        return rb.Choice(values, ordered=True)
    return rb.Integer(values[0], values[-1], step=values[1] - values[0])


load_table = cache(Table)


def run(name, method, seed):
    problem = load_table(name)
    found = problem.run(seed, natural(problem) if method == "natural" else problem.posed())
    halving = np.mean([problem.halving(each) for each in range(200)])
    size = "{:,} × {}".format(*problem.outcomes.shape)
    return found | {"size": size, "trials": problem.budget, "halving": halving}


COLUMNS = {
    "Designs × scenarios": lambda runs: summary(runs["size"]),
    "Trials": lambda runs: summary(runs.trials),
    "Mean score": lambda runs: mean_and_error(runs.score, ".0%"),
    "Halving": lambda runs: f"{runs.halving.mean():.0%}",
    "Held": lambda runs: f"{runs.held.mean():.0%}",
    "Regret past `gap`": lambda runs: f"{runs.past_gap.mean():.0%}",
    "Width": lambda runs: f"{runs.width.median():.2g}",
}
_tables = partial(Suite, run=run, table=lambda runs: by_case(runs, COLUMNS), score=suite_score)
SUITES = {
    "tables": _tables(problems=NAMES, methods=["auto"]),
    # The other three give the model the same numbers either way.
    "natural": _tables(problems=["gpu_convolution", "barley", "x264"], methods=["natural"]),
}
