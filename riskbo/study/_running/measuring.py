"""The risks that a validation's runs show."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from riskbo.risk import Mean, RiskMeasure, is_mean, is_quantile, tail_mass
from riskbo.study._frames import trials_frame
from riskbo.study._population import (
    has_no_interval,
    population_interval,
    share_interval,
    share_worse,
    tail_is_flat,
)
from riskbo.study._settings import Settings
from riskbo.study._storage import Record
from riskbo.study.constraints import Limit, sides_of
from riskbo.study.objective import Criterion
from riskbo.study.results import Judged, ObjectiveOutcome, Validation, limit_fields, limit_outcome

Interval = tuple[float, float]


def measured(
    settings: Settings,
    runs: Sequence[Record],
    weights: Any,
    level: float | None,
    trials: Sequence[Record] = (),
) -> Validation:
    """With a `level`, the runs are a random sample, and the risks are its population's.

    The study's other `trials` may show that an output which is 0 in every run is no share.
    """
    return Measurement(settings, runs, weights, level, trials).validation()


class Measurement:
    def __init__(
        self,
        settings: Settings,
        runs: Sequence[Record],
        weights: Any,
        level: float | None,
        trials: Sequence[Record],
    ) -> None:
        self.settings, self.runs, self.weights, self.level = settings, runs, weights, level
        self.tied: dict[str, None] = {}  # the outputs whose worst runs are alike, and have no bound
        self.lacking: dict[str, list[Record]] = {}  # the runs with no number for each output
        self._outcomes = [run.outcomes | settings.formula_values(run) for run in runs]
        self._known = settings.known_values(runs[0].nominal)
        self._trials = [trial for trial in trials if trial.status == "done"]

    def validation(self) -> Validation:
        settings, runs, level = self.settings, self.runs, self.level
        names = [limit.name for limit in settings.limits]
        objectives = {name: self._objective(aim) for name, aim in settings.criteria.items()}
        return Validation(
            design=runs[0].nominal,
            **vars(objectives[settings.objective.name]),
            objectives=objectives,
            level=level,
            share_worse=None if level is None else share_worse(len(runs), level),
            share_meeting_all=self._share_meeting_all(),
            **limit_fields(names, map(self._sides, settings.limits)),
            failures=len({run.id for run in runs if run.status == "failed"}),
            trials=trials_frame(settings, sorted((r for r in runs if r.ended), key=lambda r: r.id)),
        )

    def _objective(self, objective: Criterion) -> ObjectiveOutcome:
        value, interval = self._risk(objective.output, objective.sign, objective.risk)
        shown = None if has_no_interval(objective.risk) else interval
        return ObjectiveOutcome(value=value, interval=shown)

    def _sides(self, limit: Limit) -> Iterator[Judged]:
        output, risk = self.settings.judging(limit)
        for side, sign, bound in sides_of(limit):
            value, interval = self._risk(output, sign, risk)
            outcome = limit_outcome(value, interval, side, bound)
            margin = min(sign * (end - bound) for end in interval or (value,))
            yield margin, replace(outcome, interval=None) if has_no_interval(risk) else outcome

    def _risk(self, name: str, sign: float, risk: RiskMeasure) -> tuple[float, Interval | None]:
        if (known := self._known.get(name)) is not None:
            return known, None if self.level is None else (known, known)
        outcomes = sign * self._values(name)
        if np.isnan(outcomes).any():
            self.lacking[name] = list(itertools.compress(self.runs, np.isnan(outcomes)))
        value = sign * float(risk(outcomes, self.weights)) + 0.0  # not -0
        if self.level is None:
            return value, None
        if self._is_share(name):
            ends = share_interval(risk, outcomes, self.level, sign)
        else:
            floor, ceiling = sorted(sign * end for end in self.settings.range_of(name))
            if floor == -math.inf and tail_is_flat(risk, outcomes):
                self.tied[name] = None
            ends = population_interval(risk, outcomes, self.level, within=(floor, ceiling))
        low, high = (sign * end + 0.0 for end in ends)
        return value, (low, high) if sign > 0 else (high, low)

    def _share_meeting_all(self) -> ObjectiveOutcome | None:
        """Five limits that each hold in 95% of conditions may hold together in only 75%."""
        each = [held for limit in self.settings.limits if (held := self._holds(limit)) is not None]
        if len(each) < 2:
            return None
        together = np.prod(each, axis=0)
        ends = None if self.level is None else share_interval(Mean(), together, self.level)
        return ObjectiveOutcome(value=float(Mean()(together, self.weights)), interval=ends)

    def _holds(self, limit: Limit) -> np.ndarray | None:
        """1 for each run that is within the limit; None unless that speaks of a share of runs."""
        name, risk = self.settings.judging(limit)
        if name in self._known:
            return None
        values, sides = self._values(name), list(sides_of(limit))
        on_quantile = is_quantile(risk) and tail_mass(risk) > 0
        if not (on_quantile or (is_mean(risk) and self._is_share(name) and len(sides) == 1)):
            return None
        held = np.all([sign * (values - bound) >= 0 for _, sign, bound in sides], axis=0)
        return np.where(np.isnan(values), math.nan, held)

    def _values(self, name: str) -> np.ndarray:
        return np.array([outcomes.get(name, math.nan) for outcomes in self._outcomes])

    def _is_share(self, name: str) -> bool:
        """Not a cost that merely is 0 in every run, if other trials or its range say more."""
        seen: set[float | None] = {outcomes.get(name, 0) for outcomes in self._outcomes}
        for trial in self._trials:
            seen.update(trial.series.get(name) or [trial.outcomes.get(name, 0)])
        return seen.union(self.settings.output_ranges.get(name, ())) <= {0, 1}
