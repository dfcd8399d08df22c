"""One trial as a study keeps it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from riskbo.study._formulas import BoundFormula
from riskbo.study._outcomes import Reply
from riskbo.study._settings import Settings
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
    status: str = "pending"  # "done", "failed", or "dropped", which keeps the id from reuse
    outcomes: dict[str, float] = field(default_factory=dict)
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
        if not self.ended or not settings.computed:
            return self
        values = settings.formula_values(self, settings.computed) if self.status == "done" else {}
        outcomes = {
            name: value
            for name, value in self.outcomes.items()
            if name in values or name in self.imputed or name not in settings.computed
        }
        return replace(self, outcomes=outcomes | values)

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
        return replace(
            self, status=status, outcomes=reply.outcomes, error=error, imputed=frozenset()
        )

    def scored(self, failure_values: Mapping[str, float]) -> Self:
        """If it failed, with these standing in for the outputs that did not come back."""
        if self.status != "failed":
            return self
        measured = self.measured
        scores = {name: v for name, v in failure_values.items() if name not in measured}
        return replace(self, outcomes=self.outcomes | scores, imputed=self.imputed.union(scores))

    def replacing(self, old: "Record") -> Self:
        """With `old` among its earlier versions, if something known of the trial would be lost."""
        same_run = (self.design, self.scenario) == (old.design, old.scenario)
        keeps_result = old.measured.items() <= self.measured.items() and self.error == old.error
        if same_run and (keeps_result or not old.ended):
            return replace(self, earlier=old.earlier)
        return replace(self, earlier=(*old.earlier, replace(old, earlier=())))


def listed(records: Sequence[Record]) -> str:
    ids, more = [record.id for record in records], len(records) - MOST_LISTED
    return f"{ids[:MOST_LISTED]} and {more:,} more" if more > 0 else str(ids)
