"""What a table of results would change in a study. Nothing here writes: `add` applies it whole."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

from riskbo._checks import whole_number
from riskbo.environment import same_cell
from riskbo.study._outcomes import gaps_in_words
from riskbo.study._sheets.scenarios import ScenarioFinder, stands_for
from riskbo.study._sheets.sheet import Line, Sheet
from riskbo.study._storage import History, Record, cells_key, with_formulas
from riskbo.study.space import Choice

SAVED_DIGITS = 6  # the fewest that a spreadsheet keeps

_Values = dict[str, dict[int, float]]  # by output, then by the trial's row
_Match = tuple[Record, Record]  # the version that a table repeats, and its record as it is now


@dataclass(frozen=True)
class Entry:
    """What a table says of one trial: a line for each of some of its rows."""

    rows: dict[int, Line]

    @property
    def first(self) -> Line:
        return next(iter(self.rows.values()))

    @property
    def values(self) -> _Values:
        found: _Values = defaultdict(dict)
        for row, line in self.rows.items():
            for name, value in line.outputs.items():
                found[name][row] = value
        return dict(found)

    @property
    def marked_failed(self) -> bool:
        return any(line.marked_failed for line in self.rows.values())

    @property
    def says_failed(self) -> bool:
        """Whether it has the word, as its status or in place of a value."""
        return self.marked_failed or any(math.inf in x.outputs.values() for x in self.rows.values())

    @property
    def unmeasured(self) -> frozenset[str]:
        return frozenset.intersection(*(line.unmeasured for line in self.rows.values()))


@dataclass(frozen=True)
class Edit(Entry):
    """An entry with its trial, as it is stored and as the table would leave it."""

    old: Record | None  # None for a new past result
    new: Record


class Importer:
    """Reads a sheet's lines as trials, whether each has one line or one for every scenario."""

    def __init__(self, sheet: Sheet, history: History) -> None:
        self._sheet, self._history, self._settings = sheet, history, sheet.settings
        self._finder = ScenarioFinder(sheet.settings.environment, sheet.table)
        self.doubts = self._finder.doubts

    def edits(self) -> list[Edit]:
        """Each trial that the table speaks of, before and after."""
        history, named, edits, past = self._history, dict[int, Record](), [], []
        for entry in self._grouped(self._sheet.lines):
            with self._located(entry.first):
                if entry.first.trial is not None:
                    edits.append(self._named(entry, named))
                elif self._is_past_result(entry):
                    past.append((entry, self._past(entry)))
        stored = (r for r in history.records if r.source == "add" and r.ended and r.id not in named)
        known, next_id = PastResults(stored), count(history.size)
        matches = [known.take(new) for _, new in past]
        for (entry, new), exact in zip(past, matches, strict=True):
            if match := exact or self._in_corrected_scenario(entry, new, known):
                edits.append(
                    Edit(entry.rows, history.get(match[1].id), self._completed(entry, *match))
                )
            else:
                edits.append(Edit(entry.rows, None, replace(new, id=next(next_id))))
        scored = iter(with_formulas(self._settings, (e.new for e in edits if e.new != e.old)))
        return [
            Edit(e.rows, e.old, e.old if e.old and e.new == e.old else next(scored)) for e in edits
        ]

    def related_results(self) -> tuple[list[Record], int]:
        """The finished results, whatever their ids; and how many are at options that it lacks."""
        space = self._settings.space
        choices = {n: v.values for n, v in space.items() if isinstance(v, Choice)}
        lines = []
        for line in self._sheet.lines:
            finite = {name: v for name, v in line.outputs.items() if math.isfinite(v)}
            lines.append(replace(line, trial=None, outputs=finite))
        found, foreign = [], 0
        for entry in self._grouped(lines):
            if entry.marked_failed or entry.first.status == "pending" or self._lacks_result(entry):
                continue
            design = space.applying(entry.first.design)
            if any(design[name] not in choices[name] for name in choices.keys() & design.keys()):
                foreign += 1
                continue
            with self._located(entry.first):
                found.append(self._past(entry))
        return with_formulas(self._settings, (r for r in found if r.status == "done")), foreign

    @contextmanager
    def _located(self, line: Line) -> Iterator[None]:
        try:
            yield
        except (TypeError, ValueError) as error:
            where = self._sheet.table.where(line.place)
            raise ValueError(f"In {where}: {error} Nothing was added.") from error

    def _grouped(self, lines: Sequence[Line]) -> Iterator[Entry]:
        """Gather each whole run's lines, by its id or else by its design."""
        runs: dict[Hashable, list[Line]] = defaultdict(list)
        for line in lines:
            if not self._settings.all_scenarios or self._names_one_row(line):
                yield Entry({0: line})
            elif line.trial is not None:
                runs[line.trial].append(line)
            elif line.outputs or any(cell is not None for cell in line.design.values()):
                runs[cells_key(line.design), self._level([line], None)].append(line)
        for group in runs.values():
            yield from self._runs_in(group)

    def _names_one_row(self, line: Line) -> bool:
        if line.trial is None or not line.trial.is_integer():
            return False
        return bool((record := self._history.get(int(line.trial))) and record.scenario)

    def _runs_in(self, lines: list[Line]) -> list[Entry]:
        """Give each line its scenario's row. Without an id, a scenario's next line is a repeat."""
        has_id = lines[0].trial is not None
        if not any(line.outputs or line.scenario or line.marked_failed for line in lines):
            return [Entry(dict(enumerate(lines)))]  # they can only correct the design
        runs: dict[int, dict[int, Line]] = defaultdict(dict)
        seen: Counter[int] = Counter()
        for line in lines:
            with self._located(line):
                rows = self._finder.equal_rows(line.scenario)
                run, turn = divmod(seen[rows[0]], len(rows))
                is_unclear = len(rows) > 1 and len(lines) % len(self._settings.environment)
                if (run and has_id) or is_unclear:
                    raise ValueError(
                        f"{line.scenario} singles out no scenario that the run still lacks; give "
                        "each of the environment's rows once."
                    )
            seen[rows[0]] += 1
            runs[run][rows[turn]] = line
        return [Entry(rows) for rows in runs.values()]

    def _named(self, entry: Entry, named: dict[int, Record]) -> Edit:
        number = whole_number("trial", entry.first.trial)
        new = old = self._history.record(number, or_dropped=True)
        values = {
            name: {
                row: _unrounded(v, (_cell(one, name, row) for one in old.versions))
                for row, v in cells.items()
            }
            for name, cells in entry.values.items()
        }
        # A trial may have been dropped after the plan was written.
        if old.status != "dropped" or self._is_new_result(old, values):
            new = self._edited(self._history.record(number), entry, values)
        if named.setdefault(number, new) != new:
            raise ValueError(
                f"Trial {number} has an earlier row that differs; keep one, or clear the id of a "
                "repeat."
            )
        return Edit(entry.rows, old, new)

    def _is_new_result(self, record: Record, values: _Values) -> bool:
        """An output that the trial never had, such as a later limit's, makes no result new."""
        cells = [
            (n, row, v) for n, own in values.items() for row, v in own.items() if math.isfinite(v)
        ]
        has_first = any(name == self._settings.outputs[0] for name, _, _ in cells)
        for version in record.versions:
            shared = [
                v == had for n, row, v in cells if (had := _cell(version, n, row)) is not None
            ]
            if all(shared) and (shared or not has_first):
                return False
        return True

    def _edited(self, record: Record, entry: Entry, values: _Values) -> Record:
        # If it failed before, its status may only be what `export` wrote.
        fails_now = entry.marked_failed and all(v.status != "failed" for v in record.versions)
        says_result = values or fails_now or (entry.marked_failed and record.status == "failed")
        has_results = self._settings.outputs[0] in self._sheet.outputs
        if (record.ended or record.results) and has_results and not says_result:
            return record  # a blank in an old copy of the plan does not undo a result
        stored, record = record, self._as_run(record, entry)
        news = _where(values, lambda name, row, v: v != _cell(stored, name, row))
        is_behind = any(n in self._sheet.outputs and n not in values for n in stored.results)
        if is_behind and not news and any(v.key == record.key for v in stored.earlier):
            record = stored  # nor does a copy from between two parts undo a setting
        if fails_now:
            blanks = {row: math.inf for row, line in entry.rows.items() if line.marked_failed}
            values = values | {name: blanks | values.get(name, {}) for name in record.results}
            failed = self._concluded(record, entry, values, fails=True)
            if all(map(failed.has, self._settings.outputs)):
                raise ValueError("The status is 'failed', yet there is a value; clear one of them.")
            return failed
        # A `failure_value` is no result, unless the status has been changed to say so.
        if record.status != "failed" or entry.first.status is None or entry.marked_failed:
            values = news
        return self._concluded(record, entry, values)

    def _as_run(self, record: Record, entry: Entry) -> Record:
        """The trial with the design and the scenario that the table gives it."""

        def exact(cells: Mapping[str, Any], part: str) -> dict[str, Any]:
            stored = [getattr(version, part) for version in record.versions]
            return {n: _unrounded(c, (s[n] for s in stored if n in s)) for n, c in cells.items()}

        typed = {tuple(line.design.items()): line.design for line in entry.rows.values()}
        design, *others = (record.design | exact(cells, "design") for cells in typed.values())
        if other := next((other for other in others if other != design), None):
            raise ValueError(
                f"Its rows have the designs {design} and {other}; a run has one, so change it in "
                "every row."
            )
        scenario, row = record.scenario, record.row
        if not record.is_whole(self._settings):
            scenario, row = self._finder.edited(record, exact(entry.first.scenario, "scenario"))
        design = self._settings.space.checked(design)
        retired = record.retired | exact(entry.first.retired, "retired")
        level = self._level(entry.rows.values(), record.fidelity)
        return replace(
            record, design=design, scenario=scenario, row=row, fidelity=level, retired=retired
        )

    def _level(self, lines: Iterable[Line], if_blank: str | None) -> str | None:
        """The level of detail that a trial's lines give it, as a record holds it."""
        levels, said = self._sheet.levels, {line.fidelity for line in lines} - {None}
        if len(said) > 1:
            raise ValueError(f"Its rows have the levels {sorted(said)}; a run has one.")
        return levels[said.pop()] if said else if_blank

    def _concluded(
        self, record: Record, entry: Entry, values: _Values, *, fails: bool = False
    ) -> Record:
        """The trial with these values among its results, and the status that they give it."""
        outputs = self._settings.outputs
        size = len(self._settings.environment) if record.is_whole(self._settings) else 1
        if record.status == "pending" and (values or fails) and len(entry.rows) != size:
            raise ValueError(
                f"Its run has {len(entry.rows):,} rows, and the environment has {size:,} "
                "scenarios; give it a row for each."
            )
        if record.status == "failed":
            values = _where(values, lambda name, row, v: math.isfinite(v))
        if record.ended and not values and not fails:
            return record
        results = dict(record.results)
        for name, cells in values.items():
            series = list(results.get(name, [None] * size))
            for row, value in cells.items():
                series[row] = value if math.isfinite(value) else None
            results[name] = tuple(series)
        results = {name: v for name, v in results.items() if v.count(None) < size}
        new = record.with_results(results)
        # The model of an output does without the results that lack it.
        excused = () if entry.marked_failed else entry.unmeasured
        lacking = [n for n in outputs if not new.has(n) and (n in results or n not in excused)]
        is_complete = not lacking and not results.keys().isdisjoint(outputs)
        if record.status == "failed":
            is_mended = is_complete and not values.keys().isdisjoint(outputs)
            return replace(new.unscored(), status="done", error=None) if is_mended else new
        gaps = gaps_in_words(results, [n for n in outputs if n in values or n in results], size)
        if fails or gaps:
            said = (line.error for line in entry.rows.values() if line.error)
            reason = "Marked as failed in a table." if entry.says_failed else gaps
            return replace(new, status="failed", error=next(said, reason))
        return replace(new, status="done") if is_complete else new

    def _is_past_result(self, entry: Entry) -> bool:
        """A value that `missing=` calls missing is no result. A blank one may be forgotten."""
        outputs, line = self._settings.outputs, entry.first
        if outputs[0] in entry.unmeasured and self._lacks_result(entry):
            return False
        return bool(line.outputs) or any(cell is not None for cell in line.design.values())

    def _lacks_result(self, entry: Entry) -> bool:
        return entry.values.keys().isdisjoint(self._settings.outputs) and not entry.marked_failed

    def _past(self, entry: Entry) -> Record:
        """A result from outside the plan. It has no id yet, and no more outputs are awaited."""
        if self._lacks_result(entry):
            blank = (
                line.place
                for other in self._grouped(self._sheet.lines)
                if other.first.trial is None
                and self._is_past_result(other)
                and self._lacks_result(other)
                for line in other.rows.values()
            )
            remedy = self._sheet.table.leaving_out(blank)
            raise ValueError(f"The value is blank; give a number or 'failed', or {remedy}.")
        line = entry.first
        scenario, row = (
            ({}, 0) if self._settings.all_scenarios else self._finder.past(line.scenario)
        )
        design = self._settings.space.checked(line.design)
        new = Record(
            id=-1,
            source="add",
            design=design,
            scenario=scenario,
            row=row,
            retired=line.retired,
            fidelity=self._level([line], None),
        )
        new = self._concluded(new, entry, entry.values, fails=entry.marked_failed)
        return replace(new, status="done") if new.status == "pending" else new

    def _completed(self, entry: Entry, version: Record, record: Record) -> Record:
        """A stored result that the table repeats, with any cells that it never had."""
        values = _where(
            entry.values,
            lambda name, row, _: all(_cell(r, name, row) is None for r in (version, record)),
        )
        record = replace(record, retired=entry.first.retired | record.retired)
        return self._concluded(record, entry, _where(values, lambda name, row, v: math.isfinite(v)))

    def _in_corrected_scenario(
        self, entry: Entry, new: Record, known: "PastResults"
    ) -> _Match | None:
        """If an update corrected a scenario, the results stored in it still have the old cells."""
        given = entry.first.scenario
        if new.row is None or not new.scenario:
            return None
        if not (match := known.take(new, self._finder.naming(new.row, given))):
            return None
        version, record = match
        if changes := {n: v for n, v in given.items() if not same_cell(v, version.scenario[n])}:
            record = replace(record, scenario=new.scenario, row=new.row)
            self.doubts.setdefault(
                "corrected",
                f"A row repeats the past result {record.id}, but with {changes}, so it corrects "
                "that result. If they are two runs, add a table that has both rows.",
            )
        return version, record


class PastResults:
    """Finds the stored results that a table repeats: each once, so that equal repeats are kept.

    A result is known by its design, its scenario, and the values that both it and the table have.
    """

    def __init__(self, records: Iterable[Record], digits: int = 12) -> None:
        self._records, self._digits = list(records), digits
        self._taken: set[int] = set()
        self._indexes: dict[Hashable, dict[frozenset[str], dict[Hashable, list[_Match]]]] = {}

    def take(self, new: Record, columns: tuple[str, ...] | None = None) -> _Match | None:
        """Match by the whole scenario, or by these `columns` of one that the environment lacks."""
        outputs = frozenset(new.results)
        if (outputs, columns) not in self._indexes:
            self._indexes[outputs, columns] = self._index(outputs, columns)
        for shared, alike in self._indexes[outputs, columns].items():
            matches = alike.get(self._key(new, columns, shared), [])
            for place in reversed(range(len(matches))):
                version, record = matches[place]
                if record.id in self._taken:
                    del matches[place]
                elif _agree(version, new):
                    self._taken.add(record.id)
                    return matches.pop(place)
        return None

    def _index(
        self, outputs: frozenset[str], columns: tuple[str, ...] | None
    ) -> dict[frozenset[str], dict[Hashable, list[_Match]]]:
        """Group the results by the outputs that they share with the table, the most first."""
        index: dict[frozenset[str], dict[Hashable, list[_Match]]] = {}
        for record in reversed(self._records):
            for version in record.versions:  # the table may still hold a corrected typo
                shared = outputs.intersection(version.results)
                if (shared or version.status == "failed") and (not columns or version.row is None):
                    key = self._key(version, columns, shared)
                    index.setdefault(shared, {}).setdefault(key, []).append((version, record))
        return dict(sorted(index.items(), key=lambda item: -len(item[0])))

    def _key(
        self, record: Record, columns: Iterable[str] | None, outputs: Iterable[str]
    ) -> Hashable:
        values = {name: record.results[name] for name in outputs}
        if any(len(series) > 1 for series in values.values()):  # a whole run may have had gaps
            return record.key_to(self._digits)
        if columns is not None:
            record = replace(record, scenario={name: record.scenario[name] for name in columns})
        lone = {name: value for name, (value,) in values.items()}
        return record.status, record.key_to(self._digits), cells_key(lone, self._digits)


def _agree(old: Record, new: Record) -> bool:
    """Whether two whole runs have the same values, wherever both have one."""
    return all(
        stored is None or value is None or stands_for(value, stored)
        for name in old.results.keys() & new.results.keys()
        if len(new.results[name]) > 1  # a lone value is in the key
        for stored, value in zip(old.results[name], new.results[name], strict=True)
    )


def _cell(record: Record, output: str, row: int) -> float | None:
    """What a plan shows for this output in one of the trial's rows."""
    value = record.results[output][row] if output in record.results else None
    return record.stand_ins.get(output) if value is None else value


def _where(values: _Values, keeps: Callable[[str, int, float], bool]) -> _Values:
    kept = {n: {row: v for row, v in own.items() if keeps(n, row, v)} for n, own in values.items()}
    return {name: cells for name, cells in kept.items() if cells}


def _unrounded(cell: Any, stored: Iterable[Any]) -> Any:
    """The stored value that a cell stands for, if only saving has changed it; or else the cell."""
    return next((value for value in stored if stands_for(cell, value)), cell)
