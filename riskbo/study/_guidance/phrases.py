"""Designs, outputs, limits and scenarios as a reader would name them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from riskbo._words import (
    RARE,
    counted,
    estimate,
    exact,
    figure,
    from_to,
    how_often,
    listed,
    percent,
)
from riskbo.environment import Environment, layout_of
from riskbo.risk import is_quantile, risk_in_words, tail_mass
from riskbo.study._guidance.evidence import is_yield
from riskbo.study._settings import Settings
from riskbo.study.constraints import Limit
from riskbo.study.measure import Measure
from riskbo.study.results import LimitOutcome, ObjectiveOutcome
from riskbo.study.space import Real, Variable, is_continuous

if TYPE_CHECKING:
    from riskbo.study._inference import Answers

Outcome = ObjectiveOutcome | LimitOutcome

_DUST = 1e-12  # of a range: what balancing a mixture leaves of a share of 0
_MOST_NAMED = 4  # scenarios
_MOST_COLUMNS = 3  # that name one, where it has no label


def spoken(output: str) -> str:
    return "result" if output == "value" else output


def setting(variable: Variable, value: Any, digits: int = 4) -> str:
    """A design variable's value: exact if it is an option or a step."""
    if not isinstance(variable, Real):
        return exact(value) if type(value) is int else str(value)
    width = variable.high - variable.low
    if not is_continuous(variable):
        return exact(value)
    return figure(0 if not variable.log and abs(value) < _DUST * width else value, width, digits)


def design_in_words(
    space: Mapping[str, Variable], design: Mapping[str, Any], digits: int = 4
) -> str:
    settings = [f"{name} = {setting(space[name], v, digits)}" for name, v in design.items()]
    return listed(settings or ["the design"])


def context_in_words(context: Mapping[str, Any]) -> str:
    return listed(f"{n} = {figure(v) if isinstance(v, float) else v}" for n, v in context.items())


def population_in_words(answers: "Answers") -> str:
    """What an answer's risks are taken over, such as "the distributions" or "your 12 scenarios"."""
    if answers.settings.has_repeats:
        return "the scatter between repeats"
    if answers.integrator is None:
        return f"your {counted(int(answers.environment.weights.count_nonzero()), 'scenario')}"
    population, parts = answers.integrator.population, []
    for table in population.tables:
        rows = int(np.count_nonzero(table.weights))
        words = {"seeds": "all seeds", "sample": f"the population behind your {rows:,} rows"}
        if table.layout.columns:
            parts.append(words.get(table.kind, f"your {counted(rows, 'scenario')}"))
    return listed(
        [*parts, *(f"the {k}" for k in ("distributions", "tolerances") if k in population.kinds)]
    )


def goal_of(settings: Settings, measure: Measure) -> str:
    """What it measures, such as "the average cost in the worst 10% of conditions"."""
    if (output := measure.output) in settings.of_design:
        return f"the {output}"
    if is_yield(settings, measure):
        held = "the specs hold" if output == "value" else f"{output} holds"
        return f"the share of conditions in which {held}"
    return risk_in_words(measure.risk, spoken(output), high_is_bad=measure.sign < 0)


def bound_of(settings: Settings, side: Measure) -> str:
    bound = side.bound or 0.0
    number = f"{exact(100 * bound)}%" if is_yield(settings, side) else exact(bound)
    return f"at {'least' if side.sign > 0 else 'most'} {number}"


def demand_of(settings: Settings, side: Measure) -> str:
    """What one side of a limit asks for."""
    bound, tail = bound_of(settings, side), tail_mass(side.risk)
    if is_quantile(side.risk) and tail and side.output not in settings.of_design:
        share = how_often(1 - tail) if tail >= RARE else f"all but {how_often(tail)}"
        return f"the {spoken(side.output)} must be {bound} in {share}"
    return f"{goal_of(settings, side)} must be {bound}"


def amount(settings: Settings, measure: Measure, found: Outcome) -> tuple[str, str]:
    """A measure's value, and its interval if that says anything."""
    if math.isnan(value := found.value):
        return "unknown", ""
    low, high = found.interval or (value, value)
    if is_yield(settings, measure):
        middle, *ends = (percent(min(max(round(v, 12), 0), 1)) for v in (value, low, high))
        return middle, from_to(*ends)
    return estimate(value, (low, high))


def difference(settings: Settings, measure: Measure, size: float) -> str:
    if is_yield(settings, measure):
        return f"{figure(100 * size, digits=2)} percentage points"
    return figure(size, digits=2)


def gap_in_words(settings: Settings, objective: Measure, gap: float) -> str:
    if gap == math.inf:
        return "nothing yet shows how much better another design could be"
    return f"another design could still be better by up to {difference(settings, objective, gap)}"


def sides_judged(
    settings: Settings, limits: Sequence[Limit], outcomes: Sequence[LimitOutcome]
) -> Iterator[tuple[Measure, LimitOutcome]]:
    """Each bound, the lower first. A validation lacks the last limits, if one look added them."""
    for limit, outcome in zip(limits, outcomes, strict=False):
        for side in settings.sides(limit):
            yield side, outcome if outcome.side == side.side else outcome.other_side or outcome


def miss_in_words(settings: Settings, side: Measure, outcome: LimitOutcome) -> str:
    """How far a bound that is not met is missed, such as "breaks the limit on ... by about 3"."""
    words = f"the limit on {spoken(side.name)} ({bound_of(settings, side)})"
    if outcome.verdict == "broken":
        return f"breaks {words} by about {difference(settings, side, -side.margin(outcome.value))}"
    most = max(-side.margin(end) for end in outcome.interval or (outcome.value,))
    by = f" by up to {difference(settings, side, most)}" if math.isfinite(most) else ""
    return f"may break {words}{by}"


def scenario_label(environment: Environment) -> str | None:
    """The column that names the scenarios: it tells them all apart, and is no measured feature."""
    layout = layout_of(environment)
    names = [
        name
        for name, cells in layout.cells.items()
        if name != layout.weight_column
        and (name not in layout.features or name in layout.categories)
        and len(set(map(str, cells))) == len(cells)
    ]
    return min(names, key=lambda name: isinstance(layout.cells[name][0], float), default=None)


def scenarios_in_words(environment: Environment, rows: Sequence[int]) -> str:
    """Such as "lot B and lot F"."""
    layout, label = layout_of(environment), scenario_label(environment)
    columns = [label] if label else list(layout.features or layout.columns)[:_MOST_COLUMNS]

    def named(row: int) -> str:
        cells = {name: layout.cells[name][row] for name in columns}
        parts = [f"{n} {figure(c) if isinstance(c, float) else c}" for n, c in cells.items()]
        return parts[0] if len(parts) == 1 else f"({', '.join(parts)})"

    names, rest = list(map(named, rows[:_MOST_NAMED])), len(rows) - _MOST_NAMED
    return listed([*names, counted(rest, "other scenario")] if rest > 0 else names)
