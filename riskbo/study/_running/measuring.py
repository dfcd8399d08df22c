"""The risks, failure rates and verdicts that a validation's runs show."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from riskbo.environment import Draws, built
from riskbo.risk import Mean, is_mean, is_quantile, parts_of, tail_mass
from riskbo.study._population import (
    Interval,
    WeightedSample,
    binomial_interval,
    has_no_interval,
    population_interval,
    risk_of_two,
    runs_needed,
    share_worse,
    tail_is_flat,
)
from riskbo.study._running.aiming import share_unmet
from riskbo.study._settings import Settings
from riskbo.study._sheets import trials_frame
from riskbo.study._storage import History, Record, cells_key, unrolled, with_formulas
from riskbo.study.measure import Measure
from riskbo.study.results import Judged, ObjectiveOutcome, Validation, limit_fields, limit_outcome

_NEGLIGIBLE = 0.01  # of the thinnest tail: failed runs that weigh less need no failure_value
_MOST_GROWTH = 100  # of the runs that are advised, over those that were made
_FOR_A_GOOD_AIM = 500  # runs


class Results:
    """What some runs of one design gave, as arrays in which low is bad and NaN is no number.

    The study's other `trials` help to show which outputs are only ever 0 or 1.
    """

    def __init__(self, settings: Settings, runs: Sequence[Record], trials: Sequence[Record]):
        self.settings, self.runs = settings, with_formulas(settings, runs)
        self._trials = [trial for trial in trials if trial.status == "done"]

    def of(self, measure: Measure) -> np.ndarray:
        return measure.sign * self._values(measure.output)

    def is_share(self, name: str) -> bool:
        """Whether it is only ever 0 or 1. Being 0 in every run does not show that."""
        values = self._values(name)
        seen: set[float | None] = set(values[~np.isnan(values)].tolist())
        for trial in self._trials:
            seen.update(trial.series.get(name) or [trial.outcomes.get(name)])
        if set(self.settings.range_of(name)) == {0, 1}:
            seen |= {0, 1}
        return seen - {None} == {0, 1}

    def is_yield(self, measure: Measure) -> bool:
        return is_mean(measure.risk) and self.is_share(measure.output)

    def has_margins(self, measure: Measure) -> bool:
        """Whether the runs of a yield say how near they came to failing."""
        formula = self.settings.composed.get(measure.output)
        return formula is not None and formula.is_truth

    def clearances(self, measure: Measure) -> np.ndarray:
        """Negative in each run that fails the bound, or a yield's specs, and lower the worse."""
        if not self.is_yield(measure):
            return measure.margin(self._values(measure.output))
        sides = measure.sign * (self._values(measure.output) - 0.5)
        if not self.has_margins(measure):
            return sides
        sizes = abs(_joint(self.settings.spec_margins(measure.output, self.runs)))
        return sides * np.where(np.isfinite(sizes), sizes.clip(min=1e-100), 1.0)

    def _values(self, name: str) -> np.ndarray:
        return np.array([run.outcomes.get(name, math.nan) for run in self.runs])


class Measurement:
    """The figures of one validation.

    Args:
        results: Its runs.
        weights: Their probabilities, if they are the study's own scenarios.
        level: Given one, the runs are random draws, and the figures are of their population.
        listed: The same design in the study's own scenarios, which a worst case is taken over.
    """

    def __init__(
        self,
        results: Results,
        weights: np.ndarray | None,
        level: float | None,
        listed: "Measurement | None" = None,
    ) -> None:
        self.results, self.level, self.listed = results, level, listed
        self.settings, self.runs = results.settings, results.runs
        self.tied: dict[str, None] = {}  # the outputs whose worst runs are alike, and have no bound
        self.lacking: dict[str, list[Record]] = {}  # the runs with no number for each output
        self._known = self.settings.known_values(self.runs[0].nominal)
        self._is_aimed = self.runs[0].weight is not None
        if self._is_aimed:
            drawn = np.array([run.weight for run in self.runs])
            weights = Draws(drawn, drawn, drawn).probabilities
        self._weights = np.ones(len(self.runs)) if weights is None else weights
        self._wanted: list[float] = []  # the runs that would settle each open question

    def validation(self) -> Validation:
        settings, runs = self.settings, self.runs
        every = [*runs, *(self.listed.runs if self.listed else ())]
        objectives = {name: self._objective(aim) for name, aim in settings.criteria.items()}
        sides = [list(map(self._side, settings.sides(limit))) for limit in settings.limits]
        return Validation(
            design=runs[0].nominal,
            **vars(objectives[settings.objective.name]),
            objectives=objectives,
            level=self.level,
            share_worse=self.share_worse,
            share_meeting_all=self._share_meeting_all(),
            **limit_fields([limit.name for limit in settings.limits], sides),
            failures=len({run.id for run in every if run.status == "failed"}),
            runs_to_settle=_rounded_up(max(self._wanted)) if self._wanted else None,
            trials=trials_frame(settings, sorted((r for r in runs if r.ended), key=lambda r: r.id)),
        )

    @property
    def share_worse(self) -> float | None:
        if self.level is None:
            return None
        if self._is_aimed:
            return share_unmet([run.spread for run in self.runs if run.spread], self.level)
        return share_worse(len(self.runs), self.level)

    def _objective(self, measure: Measure) -> ObjectiveOutcome:
        if self.listed and has_no_interval(measure.risk):
            return self.listed._objective(measure)
        value, interval = self._risk(measure)
        shown = None if has_no_interval(measure.risk) else interval
        return ObjectiveOutcome(value=value, interval=shown)

    def _side(self, measure: Measure) -> Judged:
        if self.listed and has_no_interval(measure.risk):
            return self.listed._side(measure)
        value, interval = self._risk(measure)
        outcome = limit_outcome(value, interval, measure.side, measure.bound or 0.0)
        if measure.output not in self._known:
            rate, ends = self._failing(self.results.clearances(measure))
            outcome = replace(outcome, failure_rate=rate, failure_interval=ends)
            if interval and ends and outcome.verdict == "unsure" and not math.isnan(value):
                self._wanted += self._to_settle(measure, value, interval, rate, ends)
        margin = min(measure.margin(end) for end in interval or (value,))
        return margin, replace(outcome, interval=None) if has_no_interval(measure.risk) else outcome

    def _risk(self, measure: Measure) -> tuple[float, Interval | None]:
        name, sign, risk, level = measure.output, measure.sign, measure.risk, self.level
        if (known := self._known.get(name)) is not None:
            return known, None if level is None else (known, known)
        outcomes = self._filled(self.results.of(measure))
        if np.isnan(outcomes).any():
            self.lacking[name] = list(itertools.compress(self.runs, np.isnan(outcomes)))
            return math.nan, None if level is None else (math.nan, math.nan)
        value = float(np.clip(float(risk(outcomes, self._weights)), outcomes.min(), outcomes.max()))
        if level is None:
            return sign * value + 0.0, None  # not -0
        low, high = self._interval(measure, outcomes, level)
        low, high = sign * min(low, value) + 0.0, sign * max(high, value) + 0.0
        return sign * value + 0.0, (low, high) if sign > 0 else (high, low)

    def _interval(self, measure: Measure, outcomes: np.ndarray, level: float) -> Interval:
        name, sign, risk = measure.output, measure.sign, measure.risk
        if self.results.is_share(name):  # any risk of it falls as the share of bad runs grows
            clearances = self.results.clearances(replace(measure, risk=Mean()))
            least, most = self._failing(clearances)[1] or (0.0, 1.0)
            both = sorted([0.0, sign])
            return risk_of_two(risk, both, most), risk_of_two(risk, both, least)
        floor, ceiling = sorted(sign * end for end in self.settings.range_of(name))
        if self._is_aimed:
            return WeightedSample(outcomes, self._weights).interval(risk, level, (floor, ceiling))
        if floor == -math.inf and tail_is_flat(risk, outcomes):
            self.tied[name] = None
        low, high = population_interval(risk, outcomes, level, within=(floor, ceiling))
        if len(outcomes) < (needed := runs_needed(risk, level)):
            self._wanted.append(needed)
            self.tied.pop(name, None)
            if not is_quantile(risk):  # the bootstrap is too narrow on so few
                low = min(floor, low)
        return low, high

    def _failing(self, clearances: np.ndarray) -> tuple[float, Interval | None]:
        """The share of conditions in which these are negative."""
        clearances, level = self._filled(clearances, worst=-math.inf), self.level
        if np.isnan(clearances).any():
            return math.nan, None if level is None else (math.nan, math.nan)
        if level is not None and self._is_aimed:
            return WeightedSample(clearances, self._weights).share_below(0, level)
        fails = clearances < 0
        ends = None if level is None else binomial_interval(int(fails.sum()), len(fails), level)
        return float(self._weights @ fails / self._weights.sum()), ends

    def _filled(self, outcomes: np.ndarray, worst: float | None = None) -> np.ndarray:
        """Wide draws reach conditions that can break a simulator, and are too rare to matter.

        Such runs count as the worst. Any others that failed leave NaN.
        """
        missing = np.isnan(outcomes)
        if not self._is_aimed or missing.all():
            return outcomes
        rarest = min(filter(None, map(self._tail, self.settings.measures)), default=1.0)
        if self._weights @ missing > _NEGLIGIBLE * rarest:
            return np.where(missing & (self._weights == 0), np.nanmin(outcomes), outcomes)
        return np.where(missing, np.nanmin(outcomes) if worst is None else worst, outcomes)

    def _tail(self, measure: Measure) -> float:
        return allowed_share(self.results, measure) or tail_mass(parts_of(measure.risk)[-1][1])

    def _to_settle(
        self, measure: Measure, value: float, interval: Interval, rate: float, ends: Interval
    ) -> list[float]:
        """The runs that would decide an unsure limit, if the estimate stayed where it is."""
        count, bound = len(self.runs), measure.bound or 0.0
        if has_no_interval(measure.risk):
            return []
        if allowed := allowed_share(self.results, measure):
            value, interval, bound = rate, ends, allowed
        reach = abs(interval[1 if bound > value else 0] - value)
        if self._is_aimed and not reach < 10 * max(abs(value), abs(bound)):
            return [max(_FOR_A_GOOD_AIM, 4 * count)]  # the runs have not found the tail
        if math.isinf(reach):
            return [4 * count]
        ratio = reach / max(abs(bound - value), 1e-300)
        if allowed and not rate:  # with no failure, the interval shrinks as 1 / runs
            return [1.05 * count * ratio]
        return [count * min(1.5 * min(ratio, _MOST_GROWTH) ** 2, _MOST_GROWTH)]

    def _share_meeting_all(self) -> ObjectiveOutcome | None:
        """Five limits that each hold in 95% of conditions may hold together in only 75%."""
        each = []
        for limit in self.settings.limits:
            sides = self.settings.sides(limit)
            is_of_a_share = all(allowed_share(self.results, side) is not None for side in sides)
            is_a_band = len(sides) > 1 and self.results.is_yield(sides[0])
            if is_of_a_share and not is_a_band and sides[0].output not in self._known:
                each.append(np.min(list(map(self.results.clearances, sides)), axis=0))
        if len(each) < 2:
            return None
        rate, ends = self._failing(_joint(np.array(each)))
        return ObjectiveOutcome(value=1 - rate, interval=ends and (1 - ends[1], 1 - ends[0]))


def allowed_share(results: Results, measure: Measure) -> float | None:
    """The failure rate that a limit allows. None if it does not speak of a share of conditions."""
    if measure.bound is None:
        return None
    if is_quantile(measure.risk):
        return tail_mass(measure.risk) or None
    if not results.is_yield(measure):
        return None
    return min(max(1 - measure.bound if measure.sign > 0 else measure.bound, 0.0), 1.0)


def validations_of(history: History, design: Mapping[str, Any], level: float) -> list[Validation]:
    """Measure a design's stored validations under the present settings.

    That in the study's own scenarios comes first, then the latest fresh one; each only if it is
    whole. Any trials count for the first, since a design in a laboratory is validated by hand.
    """
    settings, runs = history.settings, [r for r in history.records if r.nominal == design]
    usable = unrolled(settings, [run for run in runs if run.ended and suits(run, settings)])
    latest = {(r.row, cells_key(r.design)): r for r in usable if r.source != "fresh"}
    own, listed = settings.conditions, None
    if len(places := np.flatnonzero(own.weights).tolist()) <= len(latest):
        keys = [(own.rows[p], cells_key(built(design, own.offsets_in(p)))) for p in places]
        if all(key in latest for key in keys):
            results = Results(settings, [latest[key] for key in keys], history.records)
            listed = Measurement(results, own.weights[places], None)
    found = [listed] if listed else []
    for group in fresh_validations(runs):
        is_whole = all(r.ended and suits(r, settings) and not is_open(r) for r in group)
        contexts = {cells_key({n: run.scenario.get(n) for n in settings.context}) for run in group}
        if is_whole and (len(contexts) > 1 or not settings.context):
            results = Results(settings, group, history.records)
            found.append(Measurement(results, None, fresh_level(settings, level), listed))
            break
    return [measurement.validation() for measurement in found]


def fresh_validations(runs: Sequence[Record]) -> list[list[Record]]:
    """Group one design's fresh runs by their validation, the latest first."""
    groups = defaultdict(list)
    for run in runs:
        # Earlier releases did not number them, and dropped the runs that they made again. An
        # update of the distributions numbers them -1, since they are no sample of the new ones.
        counts = run.status != "dropped" if run.validation is None else run.validation >= 0
        if run.source == "fresh" and counts:
            groups[run.validation].append(run)
    return list(groups.values())[::-1]


def fresh_level(settings: Settings, level: float) -> float | None:
    """The scenarios of one whole run may depend on each other, so they give no interval."""
    return None if settings.all_scenarios else level


def is_open(run: Record) -> bool:
    return run.validation is not None and run.owner is not None


def suits(record: Record, settings: Settings) -> bool:
    """A result from before a limit was set may lack its output."""
    return record.status != "done" or all(name in record.outcomes for name in settings.outputs)


def _joint(margins: np.ndarray) -> np.ndarray:
    """The least of several margins in each run, each in units of its usual size."""
    finite = [abs(row[np.isfinite(row)]) for row in margins]
    sizes = np.array([np.median(row) if row.any() else 0 for row in finite])
    return np.min(margins / np.where(sizes > 0, sizes, 1)[:, None], axis=0)


def _rounded_up(runs: float) -> int:
    step = 10 ** max(0, int(math.log10(runs)) - 1)
    return step * math.ceil(runs / step)
