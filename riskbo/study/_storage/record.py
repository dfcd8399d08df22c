"""One trial as a study keeps it."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from riskbo.environment import label_key
from riskbo.study._formulas import BoundFormula
from riskbo.study._outcomes import Reply, Series
from riskbo.study._settings import Settings
from riskbo.study._storage.series import filled_series, risks_of_run
from riskbo.study._tolerances import Offsets, built

MOST_LISTED = 10


@dataclass(frozen=True, kw_only=True)
class Record:
    id: int
    source: str  # "ask", "add", "validate", or "fresh" for a validation in other scenarios
    design: dict[str, Any]  # as built
    drawn: dict[str, float] = field(default_factory=dict)  # nominal values, under tolerances
    scenario: dict[str, Any]
    row: int | None  # the scenario's place in the environment, if it has one
    weight: float | None = None  # the probability mass that a fresh validation's draw stands for
    spread: float | None = None  # the sd of a fresh draw's normal scores, unless it was aimed
    validation: int | None = None  # which fresh validation of its design it belongs to, from 0
    status: str = "pending"  # "done", "failed", or "dropped", which keeps the id from reuse
    outcomes: dict[str, float] = field(default_factory=dict)
    # Of a whole run, which has no `scenario`. Its `outcomes` are then the risks of these.
    series: dict[str, Series] = field(default_factory=dict, repr=False)
    error: str | None = None
    owner: str | None = None  # the `optimize` or `validate` that is to run it
    imputed: frozenset[str] = frozenset()  # the outcomes that are a `failure_value`
    retired: dict[str, Any] = field(default_factory=dict)  # cells that an update has left over
    reruns: int = field(default=0, compare=False)  # those begun, and not stopped on purpose
    earlier: tuple["Record", ...] = field(default=(), compare=False, repr=False)  # oldest first

    @property
    def nominal(self) -> dict[str, Any]:
        return self.design | self.drawn

    def offset_by(self, offsets: Offsets) -> Self:
        """From a trial of the nominal design, one of the part as built."""
        drawn = {name: self.design[name] for name in offsets}
        return replace(self, design=built(self.design, offsets), drawn=drawn)

    def with_formulas(self, settings: Settings) -> Self:
        """A result keeps their values too, for a reader who lacks the formulas."""
        if self.ended and self.is_whole(settings):
            return self._with_risks(settings)
        if not self.ended or not settings.computed:
            return self
        values = settings.formula_values(self, settings.computed) if self.status == "done" else {}
        outcomes = {
            name: value
            for name, value in self.outcomes.items()
            if name in values or name in self.imputed or name not in settings.computed
        }
        return replace(self, outcomes=outcomes | values)

    def is_whole(self, settings: Settings) -> bool:
        """A run in fresh scenarios is kept as a trial for each."""
        return settings.all_scenarios and self.source != "fresh"

    def filled(self, settings: Settings) -> dict[str, Series]:
        """A whole run's series, as the model takes them."""
        if self.status != "failed":
            return self.series
        stand_ins = {name: self.outcomes[name] for name in sorted(self.imputed)}
        return filled_series(settings, self.design, self.series, stand_ins)

    def _with_risks(self, settings: Settings) -> Self:
        series = {name: v for name, v in self.series.items() if name not in settings.computed}
        known = {}
        if self.status == "done":
            series = filled_series(settings, self.design, series, {})
            known = {name: v for name, v in self.outcomes.items() if name in settings.of_design}
            known |= settings.formula_values(self, settings.known)
        risks = risks_of_run(settings, series)
        stand_ins = {name: self.outcomes[name] for name in sorted(self.imputed - risks.keys())}
        outcomes = risks | known | stand_ins
        return replace(self, series=series, outcomes=outcomes, imputed=frozenset(stand_ins))

    def without_stale(self, settings: Settings, older: Sequence["Record"]) -> Self:
        """Without the values that absent functions gave for `older` versions that differ."""
        stale = {
            name
            for name in settings.formulas.keys() - settings.computed - self.imputed
            for old in older
            if name in self.outcomes
            and old.outcomes.get(name) == self.outcomes[name]
            and old._read_by(settings.bound[name]) != self._read_by(settings.bound[name])
        }
        outcomes = {name: value for name, value in self.outcomes.items() if name not in stale}
        return replace(self, outcomes=outcomes) if stale and outcomes else self

    def _read_by(self, formula: BoundFormula) -> object:
        if formula.of_design:
            return self.nominal
        return self.design, self.scenario, [self.outcomes.get(name) for name in formula.outputs]

    @property
    def key(self) -> Hashable:
        """Equal for trials of the same design, as built, in the same scenario."""
        return cells_key(self.design), cells_key(self.scenario)

    @property
    def ended(self) -> bool:
        return self.status in ("done", "failed")

    @property
    def in_open_validation(self) -> bool:
        """A validation in the study's own scenarios gives up its runs when it ends."""
        return self.source == "validate" and self.owner is not None

    @property
    def is_spent(self) -> bool:
        """Whether it counts against the budget."""
        return self.source == "ask" and self.ended

    @property
    def versions(self) -> tuple["Record", ...]:
        """The trial as it is, then as it was before each correction."""
        return (self, *reversed(self.earlier))

    @property
    def measured(self) -> dict[str, float]:
        return {name: v for name, v in self.outcomes.items() if name not in self.imputed}

    def finished(self, reply: Reply) -> Self:
        status, error = "done", None
        if reply.error is not None:
            # A simulator's message may hold lone surrogates, which no file can store.
            status, error = "failed", reply.error.encode("utf-8", "backslashreplace").decode()
        results: dict[str, Any] = {"outcomes": reply.outcomes, "series": reply.series}
        return replace(self, status=status, error=error, imputed=frozenset(), **results)

    def scored(self, failure_values: Mapping[str, float]) -> Self:
        """If it failed, with these standing in for the outputs that did not come back."""
        if self.status != "failed":
            return self
        measured = self.measured
        scores = {name: v for name, v in failure_values.items() if name not in measured}
        return replace(self, outcomes=self.outcomes | scores, imputed=self.imputed.union(scores))

    def unscored(self) -> Self:
        """Without any `failure_value`."""
        return replace(self, outcomes=self.measured, imputed=frozenset())

    def replacing(self, old: "Record") -> Self:
        """With `old` among its earlier versions, if something known of the trial would be lost."""
        same_run = (self.design, self.scenario) == (old.design, old.scenario)
        keeps_result = old.measured.items() <= self.measured.items() and self.error == old.error
        keeps_result &= all(self.series.get(name) == v for name, v in old.series.items())
        if same_run and (keeps_result or not old.ended):
            return replace(self, earlier=old.earlier)
        return replace(self, earlier=(*old.earlier, replace(old, earlier=())))


def unrolled(settings: Settings, records: Iterable[Record]) -> list[Record]:
    """With each whole run as a trial in each scenario, all of one id."""
    if not settings.all_scenarios:
        return list(records)
    environment, found = settings.environment, []
    scenarios = list(map(environment.scenario, range(len(environment))))
    for run in records:
        if run.scenario:
            found.append(run)
            continue
        series = run.filled(settings)
        known = {name: v for name, v in run.outcomes.items() if name in settings.of_design}
        for row, scenario in enumerate(scenarios):
            outcomes = {n: v for n, values in series.items() if (v := values[row]) is not None}
            found.append(
                replace(run, scenario=scenario, row=row, outcomes=outcomes | known, series={})
            )
    return found


def cells_key(cells: Mapping[str, Any], digits: int = 12) -> Hashable:
    """Equal for designs or scenarios that differ only in order, or past so many digits."""
    return frozenset(
        (name, float(f"{cell:.{digits}g}") if type(cell) is float else label_key(cell))
        for name, cell in cells.items()
    )


def ids_in_words(records: Sequence[Record]) -> str:
    ids, more = [record.id for record in records], len(records) - MOST_LISTED
    return f"{ids[:MOST_LISTED]} and {more:,} more" if more > 0 else str(ids)


listed = ids_in_words
