"""Changing a study's settings with no trial lost, and saying what that does to the trials."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

from riskbo._tables import plain
from riskbo._words import call, counted, keyword
from riskbo.environment import decode_cell, encode_cell, layout_of, rows_difference, same_population
from riskbo.study._settings import Settings, same_setting
from riskbo.study._storage import (
    MOST_LISTED,
    Change,
    History,
    Record,
    ids_in_words,
    restated_trial,
    usable_related,
    with_formulas,
)
from riskbo.study.space import Choice


def update(change: Change, given: Mapping[str, Any], fill: Any) -> Settings:
    """Put the `given` settings in `change`, with every trial restated in their terms."""
    old, records = change.before.settings, change.before.records
    differing = tuple(n for n, v in given.items() if not same_setting(n, v, getattr(old, n)))
    kept = {name for name in given if name in differing or name == "output_ranges"}
    new = old.updated({name: given[name] for name in kept}) if differing else old
    _check_scenarios(new, change.before)
    filling = Filling(fill, new, change.before)
    change.settings, change.replaced, change.doubts = new, differing, list(filling.doubts())
    restated = [_keeping_scores(record, old, new) for record in records]
    if {"space", "environment"}.intersection(differing) or filling.corrects:
        _check_outputs(new, records)
        restated = [restated_trial(new, filling.emptied(r), fill=filling.values) for r in restated]
        change.fits, change.filled = {}, filling.filled
    _check_new_formulas(restated, old, new)
    was_true, is_true = (next(reversed(s.fidelities), None) for s in (old, new))
    if is_true not in (was_true, None):
        restated = [_at_level(record, was_true, is_true) for record in restated]
        change.related = [_at_level(r, was_true, is_true) for r in chain(*change.before.related)]
        change.fits = {}
    if _has_another_population(old, new):  # its fresh draws are no sample of the new one
        restated = [
            replace(r, validation=-1, owner=None) if r.source == "fresh" else r for r in restated
        ]
    change.records = [r for r, was in zip(restated, records, strict=True) if not _same(r, was)]
    return new


def _has_another_population(old: Settings, new: Settings) -> bool:
    was, now = old.population, new.population
    is_drawn = was.dimension > 0 or "seeds" in was.kinds
    is_same = same_population(old.environment, new.environment)
    return was.tolerances != now.tolerances or (is_drawn and not is_same)


def _at_level(record: Record, was_true: str | None, is_true: str) -> Record:
    """A record keeps its level by name when another becomes the true one."""
    level = record.fidelity or was_true
    earlier = tuple(_at_level(version, was_true, is_true) for version in record.earlier)
    return replace(record, fidelity=None if level == is_true else level, earlier=earlier)


def _keeping_scores(record: Record, old: Settings, new: Settings) -> Record:
    """Where a formula gives way to an output of its name, its values become the results."""
    names = [n for n in old.computed if n in new.all_outputs and n not in new.formulas]
    if record.status != "done" or not (scores := record.series.keys() & names):
        return record
    return record.with_results(record.results | {name: record.series[name] for name in scores})


def _check_new_formulas(records: Sequence[Record], old: Settings, new: Settings) -> None:
    """A formula may take the name of a measured output only if it can score every result."""
    taken = new.computed.keys() - old.formulas.keys()
    measured = [r for r in records if r.status == "done" and taken & r.results.keys()]
    for record, scored in zip(measured, with_formulas(new, measured), strict=True):
        lost = [name for name in record.results if name not in scored.outcomes]
        if lost or not scored.results:
            name = (lost or list(record.results))[0]
            raise ValueError(
                f"Trial {record.id} has a result for {name!r}, and the formula of that name gives "
                f"it none: it reads the outputs {list(new.bound[name].outputs)}. {call('add')} "
                "those by trial id first, or give the formula another name. Nothing was changed."
            )


def _same(first: Record, second: Record) -> bool:
    # By their text too, since 1 == 1.0 and dicts are equal in any order.
    return first is second or (
        first.versions == second.versions and repr(first.design) == repr(second.design)
    )


def _check_scenarios(new: Settings, history: History) -> None:
    old, records = history.settings, chain(history.records, *history.related)
    has_runs = old.all_scenarios and any(r.results or r.status == "pending" for r in records)
    if has_runs and (difference := rows_difference(old.environment, new.environment)):
        raise ValueError(
            "With all_scenarios=True each run has a value for each scenario, so only their weights "
            f"can change, but {difference}. Make a new study for other scenarios."
        )


def _check_outputs(settings: Settings, records: Sequence[Record]) -> None:
    outputs = {name for r in records if r.status != "dropped" for name in r.results}
    for name in (*settings.space, *layout_of(settings.environment).columns):
        if name in outputs:
            raise ValueError(f"The name {name!r} is that of an output in the results; rename it.")


class Filling:
    """Another value for a name that was filled before corrects the trials that still hold it."""

    def __init__(self, fill: Any, settings: Settings, history: History) -> None:
        self._settings, self._history = settings, history
        self.values = _checked(fill, settings)
        self._wrong = {name: self._wrongly_filled(name) for name in self.values}

    @property
    def corrects(self) -> bool:
        return any(self._wrong.values()) or any(map(self._fills_related, self.values))

    @property
    def filled(self) -> dict[str, Any]:
        """What `History.filled` becomes."""
        return self._history.filled | {
            name: {"value": encode_cell(value), "trials": takers}
            for name, value in self.values.items()
            if (takers := self._takers(name)) or self._fills_related(name)
        }

    def emptied(self, record: Record) -> Record:
        """Without the cells that are to be filled again."""
        if not (names := {name for name, ids in self._wrong.items() if record.id in ids}):
            return record
        absent = self._settings.formulas.keys() - self._settings.computed  # they may read them
        return record.with_results(
            {n: v for n, v in record.results.items() if n not in absent} or record.results,
            design={n: cell for n, cell in record.design.items() if n not in names},
            scenario={n: cell for n, cell in record.scenario.items() if n not in names},
            earlier=tuple(map(self.emptied, record.earlier)),
        )

    def doubts(self) -> Iterator[str]:
        cells = [_cells(r) for r in self._history.records if r.status != "dropped"]
        for name, value in self.values.items():
            variable = self._settings.space.get(name)
            if not self._takers(name) and not self._fills_related(name):
                if cells and all(own[name] != value for own in cells):
                    yield (
                        f"fill[{name!r}] changes nothing, since every trial has its own {name!r}; "
                        f"to correct them, {call('add')} a table with the columns 'trial' and "
                        f"{name!r}."
                    )
            elif variable is None or isinstance(variable, Choice):
                continue
            elif not variable.low <= value <= variable.high:
                yield (
                    f"fill[{name!r}] is {value:g}, outside the variable's range of "
                    f"{variable.low:g} to {variable.high:g}. If that is a slip, update again with "
                    "the right value."
                )

    def _fills_related(self, name: str) -> bool:
        """Related results stay as they were added, and take the last fill when they are read."""
        return any(name not in _cells(record) for record in chain(*self._history.related))

    def _takers(self, name: str) -> list[int]:
        records = self._history.records
        return [r.id for r in records if r.id in self._wrong[name] or name not in _cells(r)]

    def _wrongly_filled(self, name: str) -> set[int]:
        if (last := self._history.filled.get(name)) is None:
            return set()
        value, records = decode_cell(last["value"]), self._history.records
        if value == self.values[name]:
            return set()
        return {
            i
            for i in last["trials"]
            if (records[i].design | records[i].scenario).get(name) == value
        }


def _cells(record: Record) -> dict[str, Any]:
    return record.retired | record.design | record.scenario


def _checked(fill: Any, settings: Settings) -> dict[str, Any]:
    if fill is None:
        return {}
    if not isinstance(fill, Mapping):
        raise TypeError(f"fill must be a dict, such as {{'pressure': 1.0}}, not {fill!r}.")
    space, columns = settings.space, layout_of(settings.environment).columns
    for name in fill:
        if name not in space and name not in columns:
            raise ValueError(
                f"fill names {name!r}, which is neither a design variable nor a column of the "
                f"environment; use {[*space, *columns]!r}."
            )
    return {
        name: space.checked_value(name, value, f"fill[{name!r}]") if name in space else plain(value)
        for name, value in fill.items()
    }


def consequences(change: Change, allowed: Callable[[Sequence[Record]], list[bool]]) -> list[str]:
    """`allowed` says which designs could still be asked."""
    before, after = change.before, change.before.plus(change.records, None)
    old, new, notes = before.settings, change.settings or before.settings, list(change.doubts)
    if not change.replaced:
        return notes
    ended = [r for r in after.records if r.ended and old.can_model(before.records[r.id])]
    for name in old.space:
        cells = {r.retired[name] for r in ended if name in r.retired and new.can_model(r)}
        if name not in new.space and len(cells) > 1:
            notes.append(
                f"The results differ in the retired {name!r}, so the model takes its effect for "
                "noise. If it matters, keep it in the space with one value, as in Real(5, 5)."
            )
        elif len(cells) > 1 and old.space[name].when != new.space[name].when:
            notes.append(
                f"Some results differ in {name!r} where it no longer applies, so the model takes "
                "any effect that it had there for noise."
            )
    for name, variable in new.space.items():
        if isinstance(variable, Choice) and (
            lost := [r for r in ended if name in r.design and r.design[name] not in variable.values]
        ):
            options = list(dict.fromkeys(r.design[name] for r in lost))[:MOST_LISTED]
            notes.append(
                f"{name!r} no longer has the options {options}, so the model leaves out the trials "
                f"{ids_in_words(lost)}. If an option was only renamed, give it its old name again."
            )
    if unplaced := [r for r in ended if not new.can_place(r)]:
        notes.append(
            f"The scenarios of the trials {ids_in_words(unplaced)} lack a feature of the new "
            f"environment, so the model leaves them out; {call('add')} the missing cells by trial "
            "id."
        )
    kept = (None, *new.fidelities)
    if lost := [
        r
        for r in after.records
        if r.ended and r.fidelity not in kept and old.can_learn(before.records[r.id])
    ]:
        notes.append(
            f"The level {lost[0].fidelity!r} is gone, so the model leaves out the trials "
            f"{ids_in_words(lost)}. If it was only renamed, give it its old name again."
        )
    was, now = (
        sum(1 for table in before.related for _ in usable_related(settings, filled, table))
        for settings, filled in ((old, before.filled), (new, change.filled or before.filled))
    )
    if now < was:
        notes.append(
            f"The model now leaves out {counted(was - now, 'related result')}. If they lack a new "
            f"variable or column, update again with its value in {keyword('fill')}."
        )
    if stranded := _stranded(old, new, after.records):
        notes.append(stranded)
    pending = [record for record in after.pending if record.source == "ask"]
    if pending and {"space", "constraints", "formulas"}.intersection(change.replaced):
        barred = [r for r, fits in zip(pending, allowed(pending), strict=True) if not fits]
        if barred:
            notes.append(
                f"The pending trials {ids_in_words(barred)} are outside the new space or "
                f"constraints; {call('drop')} those that must not be run."
            )
    return notes


def _stranded(old: Settings, new: Settings, records: Sequence[Record]) -> str | None:
    """Of an objective whose output no result has, if the output that they do have went unused."""
    results = [record for record in records if record.status == "done"]
    had = {name for record in results for name in record.outcomes}
    missing = [c for c in new.criteria.values() if c.output not in {*had, *new.formulas}]
    unused = [name for name in old.outputs if name in had and name not in new.outputs]
    if not missing or not unused:
        return None
    objective = missing[0]
    return (
        f"No result has {objective.output!r}, so the model leaves out the trials "
        f"{ids_in_words(results)}. If it is their {unused[0]!r} under a new name, update again "
        f"with {keyword('output', unused[0])} in the objective {objective.name!r}; if not, "
        f"{call('add')} it by trial id."
    )
