"""Designs, outputs, limits and scenarios as a reader would name them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from riskbo._words import counted, exact, figure, listed
from riskbo.environment import Environment, layout_of
from riskbo.study.constraints import Limit
from riskbo.study.results import LimitOutcome
from riskbo.study.space import Real, Variable, is_continuous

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
    return listed(f"{name} = {setting(space[name], v, digits)}" for name, v in design.items())


def gap_in_words(gap: float) -> str:
    if gap == math.inf:
        return "nothing yet shows how much better another design could be"
    return f"another design could still be better by up to {figure(gap, digits=2)}"


def sides_judged(
    limits: Sequence[Limit], outcomes: Sequence[LimitOutcome]
) -> Iterator[tuple[Limit, LimitOutcome]]:
    """Each bound, the lower first. A validation lacks the last limits, if one look added them."""
    for limit, outcome in zip(limits, outcomes, strict=False):
        sides = filter(None, [outcome, outcome.other_side])
        yield from ((limit, side) for side in sorted(sides, key=lambda side: side.side))


def miss_in_words(limit: Limit, outcome: LimitOutcome) -> str:
    """How far a bound that is not met is missed, such as "breaks the limit on ... by about 3"."""
    bound, sign = getattr(limit, outcome.side), 1 if outcome.side == "lower" else -1
    words = (
        f"the limit on {spoken(limit.name)} (at {'least' if sign > 0 else 'most'} {exact(bound)})"
    )
    if outcome.verdict == "broken":
        return f"breaks {words} by about {figure(sign * (bound - outcome.value), digits=2)}"
    most = max(sign * (bound - end) for end in outcome.interval or (outcome.value,))
    return f"may break {words} by up to {figure(most, digits=2)}"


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
