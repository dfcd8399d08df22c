"""A study of whole runs as one of a single scenario, whose results are the runs' risks.

A model of every scenario's value measured no better, and costs as many times more.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

from riskbo._checks import instance_of, one_of
from riskbo.environment import Environment, no_scenarios, rows_difference
from riskbo.risk import RiskMeasure, checked_risk
from riskbo.study._settings import Settings
from riskbo.study._storage import History, Record, Score, scores_of
from riskbo.study.constraints import Limit, sides_of
from riskbo.study.objective import Criterion, Objective


class _OfOneScenario(Settings):
    def _check_uncertainty(self) -> None:
        """The uncertainty is inside each result."""


class RunView:
    """For the study's own objectives and limits, or for those of one look."""

    def __init__(
        self,
        given: Settings,
        criteria: Sequence[Criterion] = (),
        environment: Environment | None = None,
        added: Sequence[Limit] = (),
    ) -> None:
        self.given, self.limits = given, [*given.limits, *added]
        self.environment = environment or given.environment
        criteria = criteria or list(given.criteria.values())
        self._names = scores_of(given, criteria, self.limits)
        self.scores = {n: s for s, n in self._names.items() if n not in given.of_design}
        self.added = self._by_side(added)
        objectives = [
            Objective(c.name, direction=c.direction, risk=c.risk, output=self._name(c))
            for c in criteria
        ]
        rules = [rule for rule in given.constraints if not isinstance(rule, Limit)]
        changes: dict[str, Any] = {
            "environment": no_scenarios(),
            "all_scenarios": False,
            "objectives": tuple(objectives),
            "constraints": (*rules, *self._by_side(given.limits)),
            "formulas": {n: f for n, f in given.formulas.items() if n in given.of_design},
            "output_ranges": {},
            "noise_sd": {},
        }
        bare = _OfOneScenario(**{f.name: getattr(given, f.name) for f in fields(given)} | changes)
        outputs = {name: self.scores[name].output for name in bare.outputs}
        self.settings: Settings = replace(
            bare,
            output_ranges={name: given.range_of(output) for name, output in outputs.items()},
            noise_sd={name: 0.0 for name, output in outputs.items() if self._is_exact(output)},
        )

    def looking(
        self,
        objective: str | None,
        risk: RiskMeasure | None,
        environment: Any,
        added: Sequence[Limit],
    ) -> "RunView":
        """With the arguments of `recommend`."""
        given, criteria = self.given, dict(self.given.criteria)
        if risk is None and environment is None and not added:
            return self
        if risk is not None:
            name = one_of("objective", objective or given.objective.name, criteria)
            criteria[name] = replace(criteria[name], risk=checked_risk(risk))
        if environment is not None:
            other = instance_of("environment", environment, Environment)
            if difference := rows_difference(given.environment, other):
                raise ValueError(
                    "With all_scenarios=True the runs speak only of the study's own scenarios, so "
                    f"environment may differ only in its weights, but {difference}. To try other "
                    "scenarios, pass them to validate."
                )
        return RunView(given, list(criteria.values()), environment, added)

    def history(self, history: History) -> History:
        related = tuple(tuple(self._scored(table)) for table in history.related)
        return History(self.settings, related=related).plus(
            self._scored(history.records), history.fits
        )

    def _scored(self, records: Sequence[Record]) -> list[Record]:
        given, known = self.given, self.given.of_design
        outcomes = [{n: v for n, v in r.outcomes.items() if n in known} for r in records]
        series = {
            p: r.filled(given) for p, r in enumerate(records) if r.ended and r.is_whole(given)
        }
        for name, score in self.scores.items():
            places = [place for place, found in series.items() if score.output in found]
            runs = [series[place][score.output] for place in places]
            for place, risk in zip(
                places, score.taken(runs, self.environment.weights), strict=True
            ):
                if math.isfinite(risk):
                    outcomes[place][name] = risk
        return [
            replace(record, outcomes=found, series={}, earlier=())
            for record, found in zip(records, outcomes, strict=True)
        ]

    def _name(self, criterion: Criterion) -> str:
        return self._names[Score.of(criterion.output, criterion.sign, criterion.risk)]

    def _by_side(self, limits: Iterable[Limit]) -> list[Limit]:
        """Each bound is on the risk of its own tail."""
        found = []
        for limit in limits:
            output, risk = self.given.judging(limit)
            for side, sign, bound in sides_of(limit):
                ends: Mapping[str, Any] = {side: bound}
                found.append(Limit(self._names[Score.of(output, sign, risk)], risk=risk, **ends))
        return found

    def _is_exact(self, name: str) -> bool:
        outputs = self.given.bound[name].outputs if name in self.given.bound else [name]
        return all(output in self.given.noise_sd for output in outputs)
