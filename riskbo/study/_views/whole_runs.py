"""A study of whole runs as one of a single scenario, whose results are the runs' risks.

A model of every scenario's value measured no better, and costs as many times more.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

from riskbo._checks import instance_of, one_of
from riskbo.environment import Environment, no_scenarios, rows_difference
from riskbo.risk import RiskMeasure, checked_risk, risk_in_words
from riskbo.study._settings import Settings
from riskbo.study._storage import History, Record
from riskbo.study.constraints import Limit
from riskbo.study.measure import Measure, Objective


class _OfOneScenario(Settings):
    has_repeats = False  # the uncertainty is inside each result


class RunView:
    """The plainer study, for the study's own objectives and limits or for those of one look."""

    def __init__(
        self,
        given: Settings,
        criteria: Sequence[Measure] = (),
        environment: Environment | None = None,
        added: Sequence[Limit] = (),
    ) -> None:
        self.given, self.limits = given, [*given.limits, *added]
        self.environment = environment or given.environment
        criteria = criteria or list(given.criteria.values())
        self._names = _names_of(given, [*criteria, *given.sides(*self.limits)])
        self.scores = {n: s for s, n in self._names.items() if n not in given.of_design}
        self.added = self._by_side(added)
        objectives = [
            Objective(c.name, direction=c.direction, risk=c.risk, output=self._names[c.quantity])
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
        """The view for these arguments of `recommend`."""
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
        known = self.given.of_design
        outcomes = [{n: v for n, v in r.outcomes.items() if n in known} for r in records]
        runs = {
            p: r for p, r in enumerate(records) if r.status != "dropped" and r.is_whole(self.given)
        }
        for name, score in self.scores.items():
            series = {
                p: run.series[score.output] for p, run in runs.items() if score.output in run.series
            }
            risks = score.taken(list(series.values()), self.environment.weights)
            for place, risk in zip(series, risks, strict=True):
                if math.isfinite(risk):
                    outcomes[place][name] = risk
        return [
            replace(record, outcomes=found, series={}, earlier=())
            for record, found in zip(records, outcomes, strict=True)
        ]

    def _by_side(self, limits: Iterable[Limit]) -> list[Limit]:
        """Each bound is on the risk of its own tail."""
        found = []
        for measure in self.given.sides(*limits):
            is_safe = measure.limit is not None and measure.limit.safe
            ends: Mapping[str, Any] = {measure.side: measure.bound, "safe": is_safe}
            found.append(Limit(self._names[measure.quantity], risk=measure.risk, **ends))
        return found

    def _is_exact(self, name: str) -> bool:
        outputs = self.given.bound[name].outputs if name in self.given.bound else [name]
        return all(output in self.given.noise_sd for output in outputs)


def _names_of(settings: Settings, measures: Iterable[Measure]) -> dict[Measure, str]:
    """Name each quantity that is measured. The first of an output's takes the output's own name."""
    names: dict[Measure, str] = {}
    for quantity in dict.fromkeys(measure.quantity for measure in measures):
        name = quantity.output
        if name in names.values() and name not in settings.of_design:
            name = risk_in_words(quantity.risk, name, high_is_bad=quantity.sign < 0)
        while name != quantity.output and name in names.values():
            name += "'"
        names[quantity] = name
    return names
