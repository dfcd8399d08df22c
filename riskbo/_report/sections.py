"""The report's tables and charts, as numbers and text."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskbo._report.scale import Scale
from riskbo._report.setup import limits_of
from riskbo._report.words import cell, estimate, percent, setting
from riskbo.environment import layout_of
from riskbo.plots import Progress, progress_of
from riskbo.study import Recommendation, Study, history_of

_WORST_SCENARIOS = 8
_MOST_SCENARIO_COLUMNS = 6
_MOST_TRIALS = 5000
_WIDEST_CELL = 22  # characters, as in the style sheet
_QUICK_FITS = 300  # results; each look back costs a fit, so a larger study gets fewer


@dataclass(frozen=True)
class ScenarioLine:
    cells: list[str]
    chance: str
    value: str
    interval: str
    share: str
    band: tuple[float, float, float]  # the value, then the ends of its interval


@dataclass(frozen=True)
class WorstScenarios:
    """Where one output is at its worst, for the recommended design."""

    output: str
    high_is_bad: bool
    bound: float | None
    columns: list[str]
    lines: list[ScenarioLine]
    possible: int
    scale: Scale

    @property
    def characters(self) -> int:
        rows = [[*line.cells, line.value, "_" * len(line.interval)] for line in self.lines]
        return _characters([[*self.columns, "Estimate", "range"], *rows]) + len("Chance Share") + 16


def worst_scenarios(study: Study, best: Recommendation) -> list[WorstScenarios]:
    """For the result, then for each limited output."""
    predicted, weights = study.predict(best.design), study.environment.weights.tolist()
    scenarios = _Scenarios(study)

    def worst(output: str, prefix: str, high_is_bad: bool, bound: float | None) -> WorstScenarios:
        table = predicted[[prefix + name for name in ("mean", "lower", "upper", "tail_share")]]
        numbers = table.to_numpy()
        order = np.argsort(-numbers[:, 0] if high_is_bad else numbers[:, 0], kind="stable")
        rows = [row for row in order.tolist() if weights[row] > 0]
        lines = []
        for row in rows[:_WORST_SCENARIOS]:
            mean, low, high, share = numbers[row].tolist()
            lines.append(
                ScenarioLine(
                    scenarios.cells(study.environment.scenario(row)),
                    percent(weights[row]),
                    *estimate(mean, (low, high)),
                    percent(share) if share else "",
                    (mean, low, high),
                )
            )
        seen = [v for line in lines for v in line.band] + ([] if bound is None else [bound])
        return WorstScenarios(
            output, high_is_bad, bound, scenarios.columns, lines, len(rows), Scale.holding(seen)
        )

    found = [worst("result", "", study.direction == "minimize", None)]
    for limit in limits_of(study):
        side = best.outcomes[limit.name].side
        found.append(worst(limit.name, f"{limit.name}_", side == "upper", getattr(limit, side)))
    return found


@dataclass(frozen=True)
class ProgressChart:
    """Trials are counted as in `Progress`."""

    progress: Progress
    results: list[tuple[int, float]]
    x: Scale
    y: Scale


def progress_chart(study: Study) -> ProgressChart:
    ended = [record for record in history_of(study).records if record.ended]
    results = [(n, r.outcomes["value"]) for n, r in enumerate(ended, 1) if r.status == "done"]
    progress = progress_of(study, points=6 if len(results) <= _QUICK_FITS else 3)
    # A few wild results, or the wide early intervals, would flatten all the rest.
    values = [value for _, value in results]
    lower, upper = np.quantile(values, [0.25, 0.75])
    reach = 3 * (upper - lower)
    usual = [value for value in values if lower - reach <= value <= upper + reach]
    risk = progress.risk
    y = Scale.holding([*usual, *risk.value, risk.lower[-1], risk.upper[-1]])
    return ProgressChart(progress, results, Scale(0, 1.02 * len(ended)), y)


@dataclass(frozen=True)
class TrialLine:
    id: int
    status: str
    cells: list[str]
    error: str | None


@dataclass(frozen=True)
class Trials:
    groups: dict[str, list[str]]  # the columns under each heading
    lines: list[TrialLine]
    total: int

    @property
    def characters(self) -> int:
        names = [name for group in self.groups.values() for name in group]
        return _characters([names, *(line.cells for line in self.lines)]) + len("Trial  pending ")


def trials(study: Study) -> Trials:
    records = [record for record in history_of(study).records if record.status != "dropped"]
    shown, space, scenarios = records[-_MOST_TRIALS:], study.space, _Scenarios(study)
    outputs = {
        name: _spread([record.outcomes.get(name) for record in shown])
        for name in {"value": 0} | {name: 0 for record in shown for name in record.measured}
    }
    lines = [
        TrialLine(
            record.id,
            record.status,
            [
                *(setting(variable, record.design[name]) for name, variable in space.items()),
                *scenarios.cells(record.scenario),
                *(cell(record.measured.get(name), spread) for name, spread in outputs.items()),
            ],
            record.error,
        )
        for record in shown
    ]
    groups = {
        "Design": list(space),
        "Scenario": scenarios.columns,
        "Outcome": ["result", *list(outputs)[1:]],
    }
    return Trials(groups, lines, len(records))


class _Scenarios:
    """The first few columns of the environment, as text."""

    def __init__(self, study: Study) -> None:
        layout = layout_of(study.environment)
        names = [name for name in layout.columns if name != layout.weight_column]
        self.columns = names[:_MOST_SCENARIO_COLUMNS] or list(layout.columns)
        self._spreads = [_spread(layout.cells[name]) for name in self.columns]

    def cells(self, scenario: dict[str, Any]) -> list[str]:
        return list(map(cell, map(scenario.get, self.columns), self._spreads))


def _characters(rows: list[list[str]]) -> int:
    """About how wide a table must be to break no number, which sets its type's size on paper."""
    columns = (" ".join(column).split() for column in zip(*rows, strict=True))
    return sum(min(max(map(len, words), default=0), _WIDEST_CELL) + 1 for words in columns)


def _spread(cells: list[Any]) -> float:
    numbers = [value for value in cells if isinstance(value, float) and math.isfinite(value)]
    return max(numbers) - min(numbers) if numbers else 0.0
