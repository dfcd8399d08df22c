"""The report's tables and charts, as numbers and text."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskbo._report.scale import Scale
from riskbo._report.setup import spoken
from riskbo._report.words import cell, setting
from riskbo._words import estimate, percent
from riskbo.environment import Environment, layout_of
from riskbo.plots import Output, Progress, progress_of
from riskbo.study import Recommendation, Study, answers_of, history_of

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
    """For each objective, then for each limited output. A formula is the same in all."""
    with answers_of(study) as answers:
        outputs = [Output.of(answers, name) for name in answers.aims]
        outputs += [Output.limited(answers, name, best.design) for name in best.outcomes]
        known = answers.settings.formulas
        return [_worst(output, best.design) for output in outputs if output.name not in known]


def _worst(output: Output, design: dict[str, Any]) -> WorstScenarios:
    environment, bound, columns = (
        output.answers.environment,
        output.bound,
        output.by_scenario(design),
    )
    weights, scenarios = environment.weights.tolist(), _Scenarios(environment)
    numbers = np.column_stack([columns[name] for name in ("mean", "lower", "upper", "tail_share")])
    order = np.argsort(output.sign * numbers[:, 0], kind="stable")
    rows, lines = [row for row in order.tolist() if weights[row] > 0], []
    for row in rows[:_WORST_SCENARIOS]:
        mean, low, high, share = numbers[row].tolist()
        lines.append(
            ScenarioLine(
                scenarios.cells(environment.scenario(row)),
                percent(weights[row]),
                *estimate(mean, (low, high)),
                percent(share) if share else "",
                (mean, low, high),
            )
        )
    seen = [v for line in lines for v in line.band] + ([] if bound is None else [bound])
    name, scale = spoken(output.name), Scale.holding(seen)
    return WorstScenarios(name, output.sign < 0, bound, scenarios.columns, lines, len(rows), scale)


@dataclass(frozen=True)
class ProgressChart:
    """Trials are counted as in `Progress`."""

    output: str
    progress: Progress
    results: list[tuple[int, float]]
    x: Scale
    y: Scale


def progress_chart(study: Study, best: Recommendation) -> ProgressChart:
    history = history_of(study)
    ended = [record for record in history.records if record.ended and record.source != "fresh"]
    name = history.settings.objective.output
    results = [
        (n, r.outcomes[name])
        for n, r in enumerate(ended, 1)
        if r.status == "done" and name in r.outcomes
    ]
    progress = progress_of(study, points=6 if len(results) <= _QUICK_FITS else 3, now=best)
    # A few wild results, or the wide early intervals, would flatten all the rest.
    values = [value for _, value in results]
    lower, upper = np.quantile(values or [0.0], [0.25, 0.75])
    reach = 3 * (upper - lower)
    usual = [value for value in values if lower - reach <= value <= upper + reach]
    risk = progress.risk
    y = Scale.holding([*usual, *risk.value, risk.lower[-1], risk.upper[-1]])
    return ProgressChart(spoken(name), progress, results, Scale(0, 1.02 * len(ended)), y)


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
    shown, space, scenarios = records[-_MOST_TRIALS:], study.space, _Scenarios(study.environment)
    needed = dict.fromkeys(history_of(study).settings.outputs, 0)
    outputs = {
        name: _spread([record.outcomes.get(name) for record in shown])
        for name in needed | {name: 0 for record in shown for name in record.measured}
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
        "Outcome": list(map(spoken, outputs)),
    }
    return Trials(
        {heading: names for heading, names in groups.items() if names}, lines, len(records)
    )


class _Scenarios:
    """The first few columns of the environment, as text."""

    def __init__(self, environment: Environment) -> None:
        layout = layout_of(environment)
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
