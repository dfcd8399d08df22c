"""The space that the `suggest_*` calls have shown so far: parameters, ranges and conditions.

It agrees with every trial. A wrong guess at a condition is corrected by the first trial that relies
on it, since the objective then asks for other parameters than were planned.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
    check_distribution_compatibility,
)

from riskbo.optuna._trials import Codes, Run
from riskbo.study import Choice, Forbid, Integer, LinearConstraint, Real, Variable

_LASTING = 3  # trials in a row with a new range, after which the older ranges are given up
_MOST_LEVELS = 32  # of an integer that other parameters may depend on

When = dict[str, list[Any]] | None
Numeric = FloatDistribution | IntDistribution
Condition = dict[str, set[float]]  # each of these parameters must have one of its codes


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
        latest = history[-1]
        ranges = set(history)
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


def _parameter_of(name: str, runs: Sequence[Run]) -> Parameter:
    """From the trials that had it, oldest first."""
    history = [run.distributions[name] for run in runs]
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
    start = _last_edit(name, runs) if len(history) > 1 else 0
    return Range([each for each in history[start:] if isinstance(each, Numeric)])


def nearest_in(distribution: BaseDistribution, code: float) -> float:
    """Within its bounds and on its steps."""
    if not isinstance(distribution, Numeric):
        return code
    low, high, step = distribution.low, distribution.high, distribution.step
    if step and abs(math.remainder(code - low, step)) > 1e-9 * step:
        code = low + round((code - low) / step) * step
    return min(max(code, low), high)


def _last_edit(name: str, runs: Sequence[Run]) -> int:
    """Find the place of the last trial at which the objective's code gave `name` a new range.

    A new range is an edit if it lasts while the parameters before it change. Otherwise it may
    follow from them.
    """
    before = [
        dict(itertools.takewhile(lambda item: item[0] != name, r.codes.items())) for r in runs
    ]

    def changing(some: Sequence[Codes]) -> set[str]:
        names = set().union(*some)
        return {other for other in names if len({codes.get(other) for codes in some}) > 1}

    seen, place, edit = set(), 0, 0
    for distribution, group in itertools.groupby(run.distributions[name] for run in runs):
        lasting = before[place : place + len(list(group))]
        is_new = distribution not in seen and len(lasting) >= _LASTING
        if is_new and changing(lasting) >= changing(before):
            edit = place
        seen.add(distribution)
        place += len(lasting)
    return edit


class LearntSpace:
    """It turns Optuna's parameters into a study's designs, and back.

    Args:
        runs: The trials to learn from.
        taken: Names that a variable may not have.
    """

    def __init__(self, runs: Sequence[Run], taken: Collection[str]) -> None:
        self._runs, histories = runs, defaultdict(list)
        for run in runs:
            for name in run.codes:
                histories[name].append(run)
        self.parameters = {name: _parameter_of(name, seen) for name, seen in histories.items()}
        self.varying = {n for n, p in self.parameters.items() if isinstance(p, Range) and p.varies}
        self._conditions = {name: _condition_of(name, self.parameters, runs) for name in histories}
        self._skipped = [n for n, when in self._conditions.items() if _is_skipped(n, when, runs)]
        self._parents_first = sorted(histories, key=lambda name: -len(histories[name]))
        self._aliases: dict[str, str] = {}
        used = {name.strip().casefold() for name in ("", *taken)}
        for name in histories:
            alias = name.strip() if name.isprintable() else repr(name)
            while alias.casefold() in used:  # a study's names must differ in more than case
                alias += "'"
            used.add(alias.casefold())
            self._aliases[name] = alias

    def variables(self) -> dict[str, Variable]:
        return {
            self._aliases[name]: parameter.variable(self._when(name))
            for name, parameter in self.parameters.items()
        }

    def design(self, run: Run) -> dict[str, Any] | None:
        """The design that a trial ran, or is to run. None if that is not known.

        A parameter that the objective could have asked for and did not had no effect, and
        neither had one that a failed trial never reached. So any value is true of them.
        """
        planned = run.plan.codes if run.plan else {}
        codes = (
            planned | ({} if run.state.is_finished() else self._internal(run.enqueued)) | run.codes
        )
        # Where a planned value had to be moved into the trial's range, the result stands for it.
        # Otherwise the model would learn nothing there, and plan it again and again.
        for name in run.codes.keys() & planned.keys() & self.varying:
            if nearest_in(run.distributions[name], planned[name]) == run.codes[name]:
                codes[name] = planned[name]
        idle = self._skipped if run.is_complete else self.parameters
        active = self._active({name: self.parameters[name].lowest for name in idle} | codes)
        if any(name not in active and _holds(c, active) for name, c in self._conditions.items()):
            return None
        return self._values(active)

    def fixed(self, run: Run) -> dict[str, Any]:
        """What is settled of a trial that is to be planned, as near as a study may ask it."""
        settled = self._internal(run.enqueued) | run.codes
        known = settled.keys() & self.parameters.keys()
        return self._values(
            self._active({n: self.parameters[n].nearest(settled[n]) for n in known})
        )

    def codes(self, design: Mapping[str, Any]) -> Codes:
        return {
            name: self.parameters[name].code(design[alias])
            for name, alias in self._aliases.items()
            if alias in design
        }

    def params(self, codes: Codes) -> dict[str, Any]:
        return {n: self.parameters[n].distribution.to_external_repr(c) for n, c in codes.items()}

    def holding(self, fixed: Mapping[str, Any]) -> list[Forbid | LinearConstraint]:
        """Constraints that keep a study's designs at the `fixed` values, as far as any can."""
        found: list[Forbid | LinearConstraint] = []
        for name, code in self._internal(fixed).items():
            parameter, alias = self.parameters[name], self._aliases[name]
            value = parameter.value(parameter.nearest(code))
            if isinstance(parameter, Options):
                others = [other for other in parameter.variable(None).values if other != value]
                found += [Forbid({alias: others})] if others else []
            elif not self._conditions[name] and not parameter.distribution.single():
                found.append(LinearConstraint({alias: 1}, lower=value, upper=value))
        return found

    def producible(
        self, best: Mapping[str, Any], fixed: Mapping[str, Any]
    ) -> list[tuple[dict[str, Any], Codes]]:
        """The designs that may be recommended, each with the parameters that it stands for.

        That is `best` with the `fixed` values, unless its ranges vary. Then only a trial shows
        that the objective can produce a design.
        """
        held, codes = self._internal(fixed), self.codes(best)
        codes |= {name: held[name] for name in codes.keys() & held.keys()}
        if self.varying.isdisjoint(codes):
            return [(self._values(codes), codes)]
        tried = {
            tuple(run.codes.items()): (design, run.codes)
            for run in self._runs
            if run.is_complete and (design := self.design(run))
            if all(self.parameters[name].nearest(c) == c for name, c in run.codes.items())
            if all(run.codes.get(name, code) == code for name, code in held.items())
        }
        if not tried:
            raise ValueError(
                f"The range of {min(self.varying)!r} varies by trial, and no complete trial shows "
                "a design that the objective allows now; run some more."
            )
        return list(tried.values())

    def _values(self, codes: Codes) -> dict[str, Any]:
        return {
            alias: self.parameters[name].value(codes[name])
            for name, alias in self._aliases.items()
            if name in codes
        }

    def _internal(self, params: Mapping[str, Any]) -> Codes:
        return {
            name: self.parameters[name].distribution.to_internal_repr(value)
            for name, value in params.items()
            if name in self.parameters
        }

    def _active(self, codes: Codes) -> Codes:
        active: Codes = {}
        for name in self._parents_first:
            if name in codes and _holds(self._conditions[name], active):
                active[name] = codes[name]
        return active

    def _when(self, name: str) -> When:
        return {
            self._aliases[parent]: list(map(self.parameters[parent].value, sorted(allowed)))
            for parent, allowed in self._conditions[name].items()
        } or None


def _holds(condition: Condition, codes: Codes) -> bool:
    return all(codes.get(parent) in allowed for parent, allowed in condition.items())


def _is_skipped(name: str, condition: Condition, runs: Sequence[Run]) -> bool:
    """Whether trials go on lacking it where its condition holds. If not, it is new to the code."""
    since = itertools.dropwhile(lambda run: name not in run.codes, runs)
    return any(r.is_complete and name not in r.codes and _holds(condition, r.codes) for r in since)


def _condition_of(name: str, parameters: Mapping[str, Parameter], runs: Sequence[Run]) -> Condition:
    """Parents are taken one by one, each ruling out most of the trials that lack `name`."""
    # A trial that stopped early may lack a parameter only because it never got there.
    lacking = [run.codes for run in runs if run.is_complete and name not in run.codes]
    if not lacking:
        return {}
    having = [run.codes for run in runs if name in run.codes]
    candidates: Condition = {}
    for parent, parameter in parameters.items():
        # A parent is in more trials than its child, so there are no circles.
        if (
            all(parent in codes for codes in having)
            and any(parent in codes for codes in lacking)
            and (allowed := parameter.switching({codes[parent] for codes in having}))
        ):
            candidates[parent] = allowed
    condition: Condition = {}
    while lacking and candidates:
        left = {
            parent: [codes for codes in lacking if codes.get(parent) in allowed]
            for parent, allowed in candidates.items()
        }
        best = min(left, key=lambda parent: len(left[parent]))
        if len(left[best]) == len(lacking):
            break
        condition[best], lacking = candidates.pop(best), left[best]
    return condition
