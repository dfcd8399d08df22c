"""Which of a study's trials the models may learn from, and what they show by themselves."""

import itertools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from riskbo.environment import Conditions, built, label_key, layout_of
from riskbo.study._settings import Settings
from riskbo.study._storage import History, Record

SUCCESS = "status"  # the output that says whether a trial succeeded; a reserved name
_MOST_PER_VALIDATION = 200
# The least chance that a noisy result comes again all the same, and that a whole number does.
_AGREEING, _AGREEING_COUNTS = 0.05, 0.4
_NO_LUCK = 0.005
_WORTH_RERUNNING = 0.5  # the odds that a failure had nothing to do with its trial
_WIDEST_COUNTS = 30  # a wider range makes the scatter of counts a small part of it
_PAST_RANGE = 0.25  # of the results' range; noise may take a result that far past an end


class Results:
    """`usable` keeps those of some records that the model can place."""

    def __init__(
        self, settings: Settings, history: History, usable: Callable[[list[Record]], list[Record]]
    ) -> None:
        self.settings, self.history = settings, history
        ended = [r for r in history.records if r.ended and settings.can_model(r)]
        self.ended = usable(_thinned(ended, settings.objective.output))
        self.partial = usable([r for r in history.pending if r.outcomes and settings.can_model(r)])
        self.shares: set[str] = set()  # the risks of whole runs whose values were all 0 or 1
        self._noise: dict[str, bool | None] = {}
        self.scored: list[Record] = []
        self.unscored: list[Record] = []  # failed, and no `failure_value` stands in
        for record in self.ended:
            if all(name in record.outcomes for name in settings.outputs):
                self.scored.append(record)
            elif record.status == "failed":
                self.unscored.append(record)
        self.doubtful_failures: list[Record] = []
        if self.unscored:
            self._weigh_failures()

    def _weigh_failures(self) -> None:
        """Forget the failures that were not their trials' fault, and find those that may not be.

        A failure is excused if the same trial has succeeded, and so are those next to it with the
        same error, as in an outage. It is confirmed if it came again after other trials succeeded.
        """
        failed = {record.id for record in self.unscored}
        designs = {tuple(record.design.items()) for record in self.unscored}
        worked = {r.key for r in self.scored if tuple(r.design.items()) in designs}
        runs = itertools.groupby(self.ended, lambda r: _cause(r) if r.id in failed else None)
        streaks = [list(records) for cause, records in runs if cause is not None]
        times = Counter(key for streak in streaks for key in {record.key for record in streak})
        last_success = max((record.id for record in self.scored), default=-1)
        waiting = {record.key for record in self.history.pending}
        excused: dict[str, set[Hashable]] = defaultdict(set)  # trials, by the failure's cause
        confirmed: dict[str, set[Hashable]] = defaultdict(set)
        self.unscored, unsettled = [], []
        for streak in streaks:
            keys, cause = {record.key for record in streak}, _cause(streak[0])
            again = {key for key in keys - worked if times[key] > 1}
            excused[cause] |= keys & worked
            confirmed[cause] |= again
            if keys & worked and not again:  # an outage
                continue
            left = [record for record in streak if record.key not in worked]
            self.unscored += left
            if streak[-1].id < last_success and not keys & waiting:
                unsettled += [record for record in left if record.key not in again]
        odds = {cause: (1 + len(excused[cause])) / (1 + len(confirmed[cause])) for cause in excused}
        self.doubtful_failures = [r for r in unsettled if odds[_cause(r)] >= _WORTH_RERUNNING]

    def of(self, name: str) -> tuple[list[Record], list[float]]:
        if name == SUCCESS:
            values = [1.0] * len(self.scored) + [0.0] * len(self.unscored)
            return self.scored + self.unscored, values
        records = [record for record in self.ended if name in record.outcomes]
        if partial := [record for record in self.partial if name in record.outcomes]:
            records = sorted(records + partial, key=lambda record: record.id)
        if name in self.settings.of_design:  # its values are those of the nominal designs
            records = [replace(record, design=record.nominal) for record in records]
        return records, [record.outcomes[name] for record in records]

    def constant(self, name: str) -> float | None:
        """The value of an output that has never varied."""
        values = set(self.of(name)[1])
        return values.pop() if len(values) == 1 else None

    def shows_noise(self, name: str) -> bool | None:
        """By the user's word, or by trials that were repeated. None while neither settles it."""
        if self.settings.has_repeats:
            return True
        if (known := self.settings.noise_sd.get(name)) is not None:
            return known > 0
        if name not in self._noise:
            self._noise[name] = _repeats_differ(*self.of(name))
        return self._noise[name]

    def may_be_counts(self, name: str) -> bool:
        """Whether it takes a few whole values, which chance may decide, as a count's are."""
        values = self.of(name)[1]
        is_few = len(set(values)) <= max(2, len(values) / 2)
        return (
            is_few
            and _are_whole(values)
            and 0 < max(values) - min(values) <= _WIDEST_COUNTS
            and self.shows_noise(name) is not False
        )

    def range_of(self, name: str) -> tuple[float, float]:
        """What the user says that an output can be, less any end that its results lie well past.

        With no range given, one that has been both 0 and 1, and nothing else, is a share.
        """
        (low, high), values = self.settings.range_of(name), self.of(name)[1]
        if (low, high) == (-math.inf, math.inf) or not values:
            is_share = name in self.shares or (name != SUCCESS and set(values) == {0, 1})
            return (0.0, 1.0) if is_share else (low, high)
        least, most, noise = min(values), max(values), self.settings.noise_sd.get(name, 0.0)
        slack = max(4 * noise, _PAST_RANGE * (most - least))
        return -math.inf if least < low - slack else low, math.inf if most > high + slack else high

    def by_condition(
        self, name: str, design: Mapping[str, Any], conditions: Conditions
    ) -> list[float]:
        """A design's last result in each of the conditions, and NaN where it has none."""
        own = layout_of(self.settings.environment)
        columns = [column for column in own.columns if column != own.weight_column]

        def key(part: Mapping[str, Any], scenario: Mapping[str, Any]) -> Hashable:
            return *part.items(), label_key([scenario.get(column) for column in columns])

        found = {
            key(record.design, record.scenario): record.outcomes[name]
            for record in self.history.records
            if record.nominal == design
            and record.ended
            and name in record.outcomes
            and self.settings.can_model(record)
        }
        if not found:
            return [math.nan] * len(conditions.rows)
        parts = (built(design, conditions.offsets_in(p)) for p in range(len(conditions.rows)))
        scenarios = map(conditions.scenarios.scenario, conditions.rows)
        return [found.get(trial, math.nan) for trial in map(key, parts, scenarios)]


def _cause(record: Record) -> str:
    """How a failure's message begins, without its numbers."""
    return re.sub(r"[\d.-]+", "", record.error or "")[:40]


def _repeats_differ(records: Sequence[Record], values: Sequence[float]) -> bool | None:
    """False once so many repeats agree that luck is no explanation; until then, None.

    A value that other trials gave too, such as 0 or a small count, comes again easily.
    """
    by_trial, by_design = defaultdict(list), defaultdict(list)
    for record, value in zip(records, values, strict=True):
        design = tuple(record.design.items())
        by_trial[record.key if record.row is None else (design, record.row)].append(value)
        by_design[design].append(value)
    if not all(map(_agree, by_trial.values())):
        return True
    # Where no scenario has made a difference, every run of a design repeats the others.
    groups = by_design if all(map(_agree, by_design.values())) else by_trial
    tally = Counter(group[0] for group in groups.values())
    least = _AGREEING_COUNTS if _are_whole(values) else _AGREEING
    luck = math.prod(
        max(least, (tally[group[0]] - 1) / max(len(groups) - 1, 1)) ** (len(group) - 1)
        for group in groups.values()
    )
    return False if luck < _NO_LUCK else None


def _agree(values: Sequence[float]) -> bool:
    return math.isclose(min(values), max(values), rel_tol=1e-9)


def _are_whole(values: Sequence[float]) -> bool:
    return all(value % 1 == 0 for value in values)


def _thinned(records: list[Record], output: str) -> list[Record]:
    """A validation in thousands of scenarios keeps an even spread of outcomes, ends included."""
    validations = defaultdict(list)
    for record in records:
        if record.source == "validate":
            validations[tuple(record.nominal.items())].append(record)
    left_out: set[int] = set()
    for runs in validations.values():
        if len(runs) > _MOST_PER_VALIDATION:
            runs.sort(key=lambda record: record.outcomes.get(output, 0.0))
            stride = (len(runs) - 1) / (_MOST_PER_VALIDATION - 1)
            kept = {runs[round(place * stride)].id for place in range(_MOST_PER_VALIDATION)}
            left_out |= {record.id for record in runs} - kept
    return [record for record in records if record.id not in left_out]
