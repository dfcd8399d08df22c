"""Which of a study's trials the models may learn from, and what they show by themselves."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from riskbo.environment import Conditions, built
from riskbo.study._settings import Settings
from riskbo.study._storage import History, Record

SUCCESS = "status"  # the output that says whether a trial succeeded; a reserved name
_MOST_PER_VALIDATION = 200


class Results:
    """`usable` keeps those of some records that the model can place."""

    def __init__(
        self, settings: Settings, history: History, usable: Callable[[list[Record]], list[Record]]
    ) -> None:
        self.settings, self.history = settings, history
        ended = [r for r in history.records if r.ended and settings.can_model(r)]
        self.ended = usable(_thinned(ended, settings.objective.output))
        self.scored: list[Record] = []
        self.unscored: list[Record] = []  # failed, and no `failure_value` stands in
        for record in self.ended:
            if all(name in record.outcomes for name in settings.outputs):
                self.scored.append(record)
            elif record.status == "failed":
                self.unscored.append(record)

    def of(self, name: str) -> tuple[list[Record], list[float]]:
        if name == SUCCESS:
            values = [1.0] * len(self.scored) + [0.0] * len(self.unscored)
            return self.scored + self.unscored, values
        records = [record for record in self.ended if name in record.outcomes]
        if name in self.settings.of_design:  # its values are those of the nominal designs
            records = [replace(record, design=record.nominal) for record in records]
        return records, [record.outcomes[name] for record in records]

    def constant(self, name: str) -> float | None:
        """The value of an output that has never varied."""
        values = set(self.of(name)[1])
        return values.pop() if len(values) == 1 else None

    def shows_noise(self, name: str) -> bool | None:
        """By the user's word, or by trials that were repeated. None if there are neither."""
        if (known := self.settings.noise_sd.get(name)) is not None:
            return known > 0
        repeats = defaultdict(list)
        for record, value in zip(*self.of(name), strict=True):
            if record.row is not None:
                repeats[(*record.design.items(), record.row)].append(value)
        if repeated := [values for values in repeats.values() if len(values) > 1]:
            return any(not math.isclose(min(v), max(v), rel_tol=1e-9) for v in repeated)
        return None

    def by_condition(
        self, name: str, design: Mapping[str, Any], conditions: Conditions
    ) -> list[float | None]:
        """A design's last result in each of the study's own conditions, where it has one."""
        found = {
            (record.row, *record.design.items()): record.outcomes[name]
            for record in self.history.records
            if record.nominal == design
            and record.ended
            and name in record.outcomes
            and self.settings.can_model(record)
        }
        if not found:
            return [None] * len(conditions.rows)
        return [
            found.get((row, *built(design, conditions.offsets_in(place)).items()))
            for place, row in enumerate(conditions.rows)
        ]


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
