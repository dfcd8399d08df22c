"""A trial and its rows, what is worked out from them, and a study's trials at one moment."""

import bisect
import itertools
import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from riskbo._words import call
from riskbo.environment import Offsets, built, label_key, layout_of
from riskbo.risk import Mean
from riskbo.study._formulas import on_cells
from riskbo.study._outcomes import Reply, Series
from riskbo.study._settings import Settings
from riskbo.study.measure import Measure

MOST_LISTED = 10
Related = tuple[tuple["Record", ...], ...]  # the results of related studies, by table

_PAGE = 64  # records; a change copies only the pages that it touches


@dataclass(frozen=True, kw_only=True, slots=True)
class Record:
    """One design and the rows that were measured with it.

    Most trials own one row, in their `scenario`. A whole run has no scenario, and owns a row for
    each of the environment's. The results of related studies are records too, with ids below 0.
    """

    id: int
    source: str  # "ask", "add", "related", "validate", or "fresh" for other scenarios
    design: dict[str, Any]  # as built
    drawn: dict[str, float] = field(default_factory=dict)  # nominal values, under tolerances
    scenario: dict[str, Any]
    row: int | None  # the scenario's place in the environment, if it has one
    fidelity: str | None = None  # the level of detail, if it is not the true one
    status: str = "pending"  # "done", "failed", or "dropped", which keeps the id from reuse
    results: dict[str, Series] = field(default_factory=dict, repr=False)  # what came back
    stand_ins: dict[str, float] = field(default_factory=dict)  # each `failure_value` that it took
    error: str | None = None
    retired: dict[str, Any] = field(default_factory=dict)  # cells that an update has left over
    owner: str | None = None  # the `optimize` or `validate` that is to run it
    weight: float | None = None  # the probability mass that a fresh validation's draw stands for
    spread: float | None = None  # the sd of a fresh draw's normal scores, unless it was aimed
    validation: int | None = None  # which fresh validation of its design it belongs to, from 0
    related_table: int | None = None  # which table a related result came in, from 0
    reruns: int = field(default=0, compare=False)  # those begun, and not stopped on purpose
    earlier: tuple["Record", ...] = field(default=(), compare=False, repr=False)  # oldest first

    # These two are not stored. `with_results` sets them, and `with_formulas` completes them.
    series: dict[str, Series] = field(default_factory=dict, compare=False, repr=False)
    outcomes: dict[str, float] = field(default_factory=dict, compare=False)  # a whole run's risks

    @property
    def nominal(self) -> dict[str, Any]:
        return self.design | self.drawn

    @property
    def key(self) -> Hashable:
        """Equal for trials of the same design, as built, in the same scenario and level."""
        return self.key_to(12)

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
    def imputed(self) -> frozenset[str]:
        return frozenset(self.stand_ins)

    @property
    def measured(self) -> dict[str, float]:
        """The outcomes that owe nothing to a `failure_value`."""
        if not self.stand_ins:
            return self.outcomes
        own = self.results.keys() - self.stand_ins.keys()
        return {name: value for name, value in self.outcomes.items() if name in own}

    def key_to(self, digits: int) -> Hashable:
        """The `key`, with numbers that agree to so many digits taken as equal."""
        return cells_key(self.design, digits), cells_key(self.scenario, digits), self.fidelity

    def is_whole(self, settings: Settings) -> bool:
        """Whether it is a whole run. One in fresh scenarios is kept as a trial for each."""
        return settings.all_scenarios and not self.scenario

    def has(self, output: str) -> bool:
        """Whether this output came back for all of its rows."""
        return None not in self.results.get(output, (None,))

    def offset_by(self, offsets: Offsets) -> Self:
        """From a trial of the nominal design, make one of the part as built."""
        drawn = {name: self.design[name] for name in offsets}
        return replace(self, design=built(self.design, offsets), drawn=drawn)

    def with_results(self, results: dict[str, Series], **changes: Any) -> Self:
        """Replace its results. A stand-in stays for as long as its output is lacking."""
        stand_ins = changes.pop("stand_ins", self.stand_ins)
        stand_ins = {n: v for n, v in stand_ins.items() if None in results.get(n, (None,))}
        return replace(self, **result_fields(results, stand_ins), **changes)

    def finished(self, reply: Reply) -> Self:
        status, error = "done", None
        if reply.error is not None:
            # A simulator's message may hold lone surrogates, which no file can store.
            status, error = "failed", reply.error.encode("utf-8", "backslashreplace").decode()
        return self.with_results(reply.results, stand_ins={}, status=status, error=error)

    def scored(self, failure_values: Mapping[str, float]) -> Self:
        """If it failed, let these stand in for the outputs that did not come back."""
        if self.status != "failed" or not failure_values:
            return self
        return self.with_results(self.results, stand_ins=self.stand_ins | dict(failure_values))

    def unscored(self) -> Self:
        """Take away every `failure_value`."""
        return self.with_results(self.results, stand_ins={}) if self.stand_ins else self

    def with_formulas(self, settings: Settings) -> "Record":
        return with_formulas(settings, [self])[0]

    def replacing(self, old: "Record") -> Self:
        """Put `old` among its earlier versions, if something known of the trial would be lost."""
        same_run = all(
            getattr(self, n) == getattr(old, n) for n in ("design", "scenario", "fidelity")
        )
        keeps_all = old.results.items() <= self.results.items() and old.error in (None, self.error)
        if same_run and keeps_all:
            return replace(self, earlier=old.earlier)
        return replace(self, earlier=(*old.earlier, replace(old, earlier=())))


def result_fields(results: dict[str, Series], stand_ins: dict[str, float]) -> dict[str, Any]:
    """A record's fields for these results, as they are for one row and no formulas."""
    series = results | {name: (v,) for name, v in stand_ins.items()} if stand_ins else results
    outcomes = _only_row(series)
    return {"results": results, "stand_ins": stand_ins, "series": series, "outcomes": outcomes}


def with_formulas(settings: Settings, records: Iterable[Record]) -> list[Record]:
    """Work out each record's `series` and `outcomes`, with the formulas and a whole run's risks.

    The values of a Python function also join the `results`, for a reader who lacks the function.
    """
    found, single = list(records), []
    for place, record in enumerate(found):
        if record.status == "dropped" or not (record.results or record.ended):
            continue
        if record.is_whole(settings):
            [found[place]] = _scored(settings, [record])
        elif settings.computed or record.series is not record.results:  # a formula may have gone
            single.append(place)
    if single:
        for place, record in zip(
            single, _scored(settings, [found[p] for p in single]), strict=True
        ):
            found[place] = record
    return found


def _scored(settings: Settings, records: Sequence[Record]) -> Iterator[Record]:
    """Score one whole run, or any number of trials of one row, in one pass over the formulas."""
    computed, is_whole = settings.computed, records[0].is_whole(settings)
    blank: Series = (None,) * (len(settings.environment) if is_whole else 1)
    given = [
        {
            name: _filled(r.results.get(name, blank), r.stand_ins.get(name))
            for name in (*r.results, *r.stand_ins)
            if name not in computed
        }
        for r in records
    ]
    cells = {
        name: own if is_whole else [r.scenario[name] for r in records]
        for name, own in layout_of(settings.environment).cells.items()
    }
    cells |= {n: [v for own in given for v in own.get(n, blank)] for n in settings.all_outputs}
    designs = [r.design for r in records], [r.nominal for r in records]
    columns = {
        name: [None if math.isnan(value) else value for value in column.tolist()]
        for name, column in on_cells(computed.values(), *designs, cells).items()
    }
    for place, (record, series) in enumerate(zip(records, given, strict=True)):
        results = {name: v for name, v in record.results.items() if name not in computed}
        for name, formula in computed.items():
            values = tuple(columns[name][place * len(blank) : (place + 1) * len(blank)])
            if name in record.stand_ins:  # it fills a whole run's gaps, and is a lone row's value
                series[name] = _filled(values if is_whole else blank, record.stand_ins[name])
            elif values != blank and (record.status == "done" or not formula.of_design):
                series[name] = values
                if record.status == "done" and not formula.is_text:
                    results[name] = values
        outcomes = _risks(settings, series) if is_whole else _only_row(series)
        yield replace(record, results=results, series=series, outcomes=outcomes)


def _filled(values: Series, stand_in: float | None) -> Series:
    return values if stand_in is None else tuple(stand_in if v is None else v for v in values)


def _only_row(series: Mapping[str, Series]) -> dict[str, float]:
    return {name: v[0] for name, v in series.items() if len(v) == 1 and v[0] is not None}


def _risks(settings: Settings, series: Mapping[str, Series]) -> dict[str, float]:
    """For each output that has no gap: the first risk that it is judged by, or else its mean."""
    measures = {name: Measure(name, name, 1.0, Mean()) for name in series}
    measures |= {measure.output: measure for measure in reversed(settings.measures)}
    weights = settings.environment.weights
    return {
        name: measures[name].taken(v, weights)[0] for name, v in series.items() if None not in v
    }


def unrolled(settings: Settings, records: Iterable[Record]) -> list[Record]:
    """Give each row a record of its own. Those of a whole run share its id."""
    found: list[Record] = []
    for record in records:
        is_whole = record.is_whole(settings)
        found += _rows_of(settings, record.with_formulas(settings)) if is_whole else [record]
    return found


def _rows_of(settings: Settings, run: Record) -> Iterator[Record]:
    def cut(whole: Mapping[str, Series], row: int) -> dict[str, Series]:
        return {name: (v[row],) for name, v in whole.items() if v[row] is not None}

    for row in range(len(settings.environment)):
        results, series = cut(run.results, row), cut(run.series, row)
        stand_ins = {
            n: v for n, v in run.stand_ins.items() if n not in results and series[n] == (v,)
        }
        yield replace(
            run,
            scenario=settings.environment.scenario(row),
            row=row,
            results=results,
            stand_ins=stand_ins,
            series=series,
            outcomes=_only_row(series),
        )


def cells_key(cells: Mapping[str, Any], digits: int = 12) -> Hashable:
    """Equal for designs or scenarios that differ only in order, or past so many digits."""
    return frozenset(
        (name, float(f"{cell:.{digits}g}") if type(cell) is float else label_key(cell))
        for name, cell in cells.items()
    )


def ids_in_words(records: Sequence[Record]) -> str:
    ids, more = [record.id for record in records], len(records) - MOST_LISTED
    return f"{ids[:MOST_LISTED]} and {more:,} more" if more > 0 else str(ids)


@dataclass(frozen=True)
class History:
    """A record's id is its place in `records`. Add records with `plus`, which keeps the tallies."""

    settings: Settings = field(compare=False)
    pages: tuple[tuple[Record, ...], ...] = ()
    fits: dict[str, Any] = field(default_factory=dict)  # each model's last hyperparameters
    # For each name, the `value` that an update's `fill` gave, and the `trials` that took it.
    filled: dict[str, Any] = field(default_factory=dict, compare=False)
    related: Related = ()
    # Tallies, so that a long run need not walk through all its trials to store one more.
    size: int = 0
    pending: tuple[Record, ...] = ()
    spent: int = 0  # of the budget

    @cached_property
    def records(self) -> tuple[Record, ...]:
        return tuple(itertools.chain.from_iterable(self.pages))

    def get(self, trial_id: int) -> Record | None:
        page, place = divmod(trial_id, _PAGE)
        return self.pages[page][place] if 0 <= trial_id < self.size else None

    def plus(self, changed: Iterable[Record], fits: dict[str, Any] | None) -> Self:
        pages, size, spent = list(self.pages), self.size, self.spent
        pending = list(self.pending)
        for number, record in sorted({record.id: record for record in changed}.items()):
            if not 0 <= number <= size:
                raise ValueError("trials are missing")
            page, place = divmod(number, _PAGE)
            old = pages[page] if page < len(pages) else ()
            pages[page : page + 1] = [(*old[:place], record, *old[place + 1 :])]
            spent += record.is_spent - (number < size and old[place].is_spent)
            at = bisect.bisect_left(pending, number, key=lambda record: record.id)
            was_pending = number < size and old[place].status == "pending"
            pending[at : at + was_pending] = [record] if record.status == "pending" else []
            size = max(size, number + 1)
        return replace(
            self,
            pages=tuple(pages),
            fits=self.fits if fits is None else fits,
            size=size,
            pending=tuple(pending),
            spent=spent,
        )

    def plus_related(self, changed: Sequence[Record]) -> Self:
        """Add or correct related results. Their ids count down from -1, across all tables."""
        if not changed:
            return self
        records = {record.id: record for record in itertools.chain(*self.related, changed)}
        tables: dict[int | None, list[Record]] = {}
        for number in sorted(records, reverse=True):
            tables.setdefault(records[number].related_table, []).append(records[number])
        return replace(self, related=tuple(map(tuple, tables.values())))

    def until(self, trial_id: int) -> "History":
        """Without the later trials, and without the fits that they shaped."""
        return self._only(trial_id + 1, None)

    def settled(self) -> "History":
        """Without a last validation that is still open, so that a restart picks the same design."""
        size = self.size
        while (last := self.get(size - 1)) is not None and last.in_open_validation:
            size -= 1
        if size == self.size or not any(r.status == "done" for r in self.records[:size]):
            return self
        return self._only(size, self.fits)

    def _only(self, size: int, fits: dict[str, Any] | None) -> "History":
        empty = History(self.settings, filled=self.filled, related=self.related)
        return empty.plus(self.records[:size], fits)

    def record(self, trial_id: int, *, or_dropped: bool = False) -> Record:
        if (record := self.get(trial_id)) is None:
            raise ValueError(
                f"This study has no trial {trial_id}; use an id from {call('ask')} or "
                f"{call('to_frame')}."
            )
        if record.status == "dropped" and not or_dropped:
            raise ValueError(
                f"Trial {trial_id} was dropped; to keep its result, {call('add')} it with no "
                "trial id."
            )
        return record
