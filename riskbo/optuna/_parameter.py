"""One of Optuna's parameters as a variable of riskbo's."""

import math
from collections.abc import Sequence
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
    check_distribution_compatibility,
)

from riskbo.study import Choice, Integer, Real

_LASTING = 3  # trials in a row with a new range, after which the older ranges are given up
_MOST_LEVELS = 32  # of an integer that other parameters may depend on

When = dict[str, list[Any]] | None
Numeric = FloatDistribution | IntDistribution


class Options:
    """A categorical parameter. Numbers are levels; other objects reach the study as labels."""

    lowest = 0

    def __init__(self, distribution: CategoricalDistribution) -> None:
        self.distribution, options = distribution, distribution.choices
        self._values: list[Any] = list(options)
        are_numbers = all(isinstance(o, int | float) and math.isfinite(o) for o in options)
        self._are_levels = are_numbers and len(set(options)) == len(options) > 2
        if not self._are_levels:
            self._values = [str(option) for option in options]
        if len(set(self._values)) < len(options):
            self._values = [f"{place}: {option!r}" for place, option in enumerate(options)]

    def variable(self, when: When) -> Choice:
        values = sorted(self._values) if self._are_levels else self._values
        return Choice(values, ordered=self._are_levels, when=when)

    def value(self, code: float) -> Any:
        return self._values[int(code)]

    def code(self, value: Any) -> float:
        return self._values.index(value)

    def nearest(self, code: float) -> float:
        return code

    def switching(self, seen: set[float]) -> set[float]:
        """The codes at which another parameter is taken to exist, given those it was `seen` at."""
        return seen


class Range:
    """A number. Its range may differ from trial to trial, and the variable's takes them all in."""

    def __init__(self, history: Sequence[Numeric]) -> None:
        ranges, latest = _in_use(history), history[-1]
        self.varies, self._is_whole = len(ranges) > 1, isinstance(latest, IntDistribution)
        self.lowest: Any = min(each.low for each in ranges)
        highest: Any = max(each.high for each in ranges)
        # Ranges that differ need not share a grid.
        step: Any = latest.step if not self.varies else 1 if self._is_whole else None
        kind: Any = IntDistribution if self._is_whole else FloatDistribution
        self.distribution: Numeric = kind(self.lowest, highest, log=latest.log, step=step)

    def variable(self, when: When) -> Real | Integer:
        kind: Any = Integer if self._is_whole else Real
        whole = self.distribution
        return kind(whole.low, whole.high, log=whole.log, step=whole.step, when=when)

    def value(self, code: float) -> float:
        return int(code) if self._is_whole else code

    def code(self, value: float) -> float:
        return value

    def nearest(self, code: float) -> float:
        return nearest_in(self.distribution, code)

    def switching(self, seen: set[float]) -> set[float] | None:
        """As for options, with all that lie between. None if it has too many values to tell."""
        whole = self.distribution
        if not isinstance(whole, IntDistribution):
            return None
        if whole.high - whole.low >= _MOST_LEVELS * whole.step:
            return None
        levels = range(whole.low, whole.high + 1, whole.step)
        return {level for level in levels if min(seen) <= level <= max(seen)} or None


Parameter = Options | Range


def parameter_of(name: str, history: Sequence[BaseDistribution]) -> Parameter:
    """From its distribution in each trial that had it, oldest first."""
    if history.count(latest := history[-1]) == len(history):
        history = [latest]  # the usual case, at a fraction of the cost
    for each in history:  # `add_trial` lets through what `suggest_*` would refuse
        try:
            check_distribution_compatibility(each, latest)
        except ValueError as error:
            raise ValueError(
                f"The trials have {name!r} both as {each} and as {latest}; add them to a new "
                "study, with one of these for all."
            ) from error
    if isinstance(latest, CategoricalDistribution):
        return Options(latest)
    return Range([each for each in history if isinstance(each, Numeric)])


def nearest_in(distribution: BaseDistribution, code: float) -> float:
    """Within its bounds and on its steps."""
    if not isinstance(distribution, Numeric):
        return code
    low, high, step = distribution.low, distribution.high, distribution.step
    if step and abs(math.remainder(code - low, step)) > 1e-9 * step:
        code = low + round((code - low) / step) * step
    return min(max(code, low), high)


def _in_use(history: Sequence[Numeric]) -> set[Numeric]:
    """A new range that lasts is an edit of the objective. Ranges that take turns all count."""
    seen: set[Numeric] = set()
    start = 0
    for place, each in enumerate(history):
        if each not in seen and history[place : place + _LASTING].count(each) == _LASTING:
            start = place
        seen.add(each)
    return set(history[start:])
