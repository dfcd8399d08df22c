"""What a table of results changes in a study. Nothing here writes: `add` applies it whole."""

import math
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

from riskbo._checks import whole_number
from riskbo._tables import ReadOptions, offer_encoding, read_table, warn_user
from riskbo.environment import same_cell
from riskbo.study._frames import output_names
from riskbo.study._outcomes import Reply, read_result
from riskbo.study._settings import Settings
from riskbo.study._sheets.doubts import doubts_of
from riskbo.study._sheets.past import PastResults
from riskbo.study._sheets.rows import Row, read_rows
from riskbo.study._sheets.scenarios import ScenarioFinder
from riskbo.study._sheets.slips import check_commas, check_headers, check_ids
from riskbo.study._storage import History, Record

_FOREIGN_FROM = 3  # rows that agree with their trials in neither design nor value


class Sheet:
    def __init__(
        self,
        settings: Settings,
        history: History,
        source: Any,
        value: str,
        options: ReadOptions,
        *,
        on_doubt: Callable[[str], None] = offer_encoding,
    ) -> None:
        if not isinstance(value, str):
            raise TypeError(f"value must be the name of a column, such as 'yield', not {value!r}.")
        self.first = first = settings.outputs[0]
        is_composed = settings.objective.output in settings.composed
        if is_composed and value not in ("value", first):
            raise ValueError(
                f"value={value!r} has no use here: the study computes "
                f"{settings.objective.output!r} from its outputs. If that column is one of "
                f"{list(settings.outputs)}, say which, as in rename={ {value: first} }."
            )
        outputs = {name: name for name in output_names(settings, history.records)}
        outputs[first] = value = first if value == "value" else value
        expected = {*settings.taken_names, *outputs.values()}
        if "value" not in {*settings.outputs, *settings.formulas} and value != "value":
            expected.remove("value")
        retired = _retired_cells(settings, history, apart_from={*outputs, *outputs.values()})
        outputs = {
            name: column for name, column in outputs.items() if name not in settings.computed
        }
        self.table = table = read_table(source, expected=expected, on_doubt=on_doubt, **options)
        self.settings, self.finder = settings, ScenarioFinder(settings.environment, table)
        self._moved: list[str] = []
        self.has_values = table.find(value) is not None
        ours = set(map(table.find, expected))
        self.other_columns = [name for name in table.names if name not in ours]
        # Without results, only ids beside the study's own columns make sense: they correct those.
        corrects = table.find("trial") and len(table.names) > 1 and not self.other_columns
        if not self.has_values and not (corrects and value == first):
            header = None if "value" in settings.formulas else table.find("value")
            if value == first and header:  # value= cannot name it
                raise ValueError(
                    f"{table.origin} has no column {first!r}. If {header!r} holds it, pass "
                    f"rename={ {table.rename_key(header): first} }."
                )
            option = "rename=" if is_composed else "value="
            raise ValueError(
                f"{table.origin} has no column {value!r}; name the results' column with {option}. "
                f"Its columns are {list(table.names[:30])}."
            )
        check_headers(table, expected, self.other_columns)
        self.rows = read_rows(table, settings, outputs, retired)
        self.scenario_rows: dict[int, int] = {}  # of whole runs, by the row's place in the table
        check_ids(table, self.rows, self.other_columns, history)
        check_commas(table, self.rows, self.other_columns, settings, outputs)

    def changes(self, history: History) -> list[Record]:
        """The records that are new or different."""
        old = history.records
        records = self.records(history)
        said = {record.id: record for record in records if record is not None}
        more = doubts_of(self.table, self.rows, records, self.other_columns, self.settings, history)
        for doubt in (*self.finder.doubts, *more, *self._moved[:1]):
            warn_user(doubt)
        return [r for r in said.values() if r.id >= len(old) or r != old[r.id]]

    def records(self, history: History) -> list[Record | None]:
        """Each row's trial as the table would leave it; None for a row that says nothing."""
        edited: dict[int, Record] = {}
        past: dict[int, Record] = {}
        records: list[Record | None] = []
        for place, row in enumerate(self.rows):
            record = None
            try:
                if row.trial is not None:
                    record = self._named(history, row)
                    if edited.setdefault(record.id, record) != record:
                        raise ValueError(
                            f"Trial {record.id} has an earlier row that differs; keep one, or "
                            "clear the id of a repeat."
                        )
                elif self._is_past_result(row):
                    past[place] = self._past(row)
            except (TypeError, ValueError) as error:
                where = self.table.where(place)
                raise ValueError(f"In {where}: {error} Nothing was added.") from error
            records.append(record)
        self._check_numbering([(history.records[i], record) for i, record in edited.items()])
        known = PastResults(history.records, {row.trial for row in self.rows}, self.finder)
        repeated, next_id = known.repeated(past, self.rows), count(len(history.records))
        self._moved = known.moved
        for place, new in past.items():
            records[place] = repeated.get(place) or replace(new, id=next(next_id))
        return [
            r.with_formulas(self.settings) if r and r != history.get(r.id) else r for r in records
        ]

    def _named(self, history: History, row: Row) -> Record:
        number = whole_number("trial", row.trial)
        record = history.record(number, or_dropped=True)
        row = replace(
            row,
            design=unrounded(row.design, [v.design for v in record.versions]),
            scenario=unrounded(row.scenario, [v.scenario for v in record.versions]),
            outputs=unrounded(row.outputs, [v.outcomes for v in record.versions]),
            retired=unrounded(row.retired, [v.retired for v in record.versions]),
        )
        if record.status == "dropped" and not self._is_new_result(record, row):
            return record  # it was dropped after the plan was written
        return self._edited(history.record(number), row)

    def _is_new_result(self, record: Record, row: Row) -> bool:
        """An output that the trial never had, such as a later limit's, makes no result new."""
        results = {name: v for name, v in row.outputs.items() if math.isfinite(v)}
        for version in record.versions:
            shared = results.keys() & version.outcomes.keys()
            if all(results[name] == version.outcomes[name] for name in shared) and (
                shared or self.first not in results
            ):
                return False
        return True

    def _edited(self, record: Record, row: Row) -> Record:
        # If it failed before, its status may only be what `export` wrote.
        fails_now = row.marked_failed and all(v.status != "failed" for v in record.versions)
        says_result = row.outputs or fails_now or row.status == record.status == "failed"
        if record.ended and self.has_values and not says_result:
            return record  # a blank in an old copy of the plan does not undo a result
        scenario, place = self.finder.edited(record, row.scenario)
        design = self.settings.space.checked(record.design | row.design)
        record = replace(record, design=design, scenario=scenario, row=place)
        record = replace(record, retired=record.retired | row.retired)

        if fails_now:
            reply = self._reply(row.outputs, row, self.settings.outputs)
            if reply.error is None:
                raise ValueError("The status is 'failed', yet there is a value; clear one of them.")
            return record.finished(reply)
        new = {n: v for n, v in row.outputs.items() if v != record.outcomes.get(n)}
        if record.status == "failed":
            return self._retried(record, row, new)
        if not new or (self._is_unmeasured(row) and not record.ended):
            return record
        # A result from before a limit was set can be corrected without that output.
        needed = [n for n in self.settings.outputs if n in record.outcomes or not record.ended]
        return record.finished(self._reply(record.outcomes | new, row, needed))

    def _retried(self, record: Record, row: Row, new: dict[str, float]) -> Record:
        """A failed trial's row. A `failure_value` in it is no result, unless the status says so."""
        if row.status is not None and not row.marked_failed:
            new = row.outputs
        if not any(map(math.isfinite, new.values())) or self._is_unmeasured(row):
            return record
        row = replace(row, error=record.error)
        reply = self._reply(record.measured | new, row, self.settings.outputs)
        if reply.error is None and not new.keys() & set(self.settings.outputs):
            reply = Reply(reply.outcomes, record.error)
        return record.finished(reply).scored({n: record.outcomes[n] for n in record.imputed})

    def _past(self, row: Row) -> Record:
        """It has no id yet."""
        if self._lacks_result(row):
            blanks = (place for place, other in enumerate(self.rows) if self._lacks_result(other))
            raise ValueError(
                "The value is blank; give a number or 'failed', or "
                f"{self.table.leaving_out(blanks)}."
            )
        scenario, place = self.finder.past(row.scenario)
        design = self.settings.space.checked(row.design)
        record = Record(id=-1, source="add", design=design, scenario=scenario, row=place)
        record = replace(record, retired=row.retired)
        reply = self._reply(row.outputs, row, self.settings.outputs)
        return record.finished(_failure(reply, row) if row.marked_failed else reply)

    def _reply(self, outputs: dict[str, float], row: Row, needed: Sequence[str]) -> Reply:
        if not row.marked_failed:  # the model of an output does without the results that lack it
            needed = [name for name in needed if name in outputs or name not in row.unmeasured]
            if self.first in row.unmeasured:  # the other cells may be blank, as after no result
                needed = [name for name in needed if name in outputs]
        reply = read_result(outputs, needed, ())
        if reply.mistake and not row.marked_failed:
            blank = [name for name in needed if name not in outputs]
            raise ValueError(
                f"The result lacks {', '.join(map(repr, blank))}; fill it in, or write 'failed'."
            )
        return reply if reply.error is None else _failure(reply, row)

    def _is_unmeasured(self, row: Row) -> bool:
        """Whether `missing=` leaves the row with no output that the study learns from."""
        return self.first in row.unmeasured and row.outputs.keys().isdisjoint(self.settings.outputs)

    def _is_past_result(self, row: Row) -> bool:
        """A value that `missing=` calls missing is no result. A blank one may be forgotten."""
        if row.trial is not None or (self._is_unmeasured(row) and not row.marked_failed):
            return False
        return bool(row.outputs) or any(cell is not None for cell in row.design.values())

    def _lacks_result(self, row: Row) -> bool:
        return self._is_past_result(row) and not row.outputs and not row.marked_failed

    def _check_numbering(self, pairs: list[tuple[Record, Record]]) -> None:
        """A logbook's own `trial` column, or another study's plan, would overwrite results."""
        foreign = [
            old.design != new.design
            and old.outcomes.get(self.first) != new.outcomes.get(self.first)
            for old, new in pairs
            if old.status == "done"
        ]
        if len(foreign) >= _FOREIGN_FROM and all(foreign):
            raise ValueError(
                f"{self.table.origin} gives {len(foreign)} finished trials both another design and "
                "another value, so its ids seem not to be this study's. To add its rows as past "
                "results, remove the column 'trial'; to correct the trials, add the settings and "
                "the values separately. Nothing was added."
            )


def warn_of_undone(changes: Iterable[Record], history: History, stacklevel: int) -> None:
    """An old copy of a sheet, with the typo still in it, looks just like a correction."""
    undone = [
        new.id
        for new in changes
        if new.id < len(history.records)
        and any(old.ended and old == new for old in history.records[new.id].earlier)
    ]
    if undone:
        warnings.warn(
            f"This table undid a correction of the trials {undone}. If it is an old copy, correct "
            "them in it and add it again.",
            stacklevel=stacklevel + 1,
        )


def _retired_cells(
    settings: Settings, history: History, apart_from: Collection[str]
) -> dict[str, list[Any]]:
    """What the trials hold for each variable or column that an update has removed."""
    return {
        name: [record.retired[name] for record in history.records if name in record.retired]
        for name in settings.retired
        if name not in apart_from
    }


def _failure(reply: Reply, row: Row) -> Reply:
    return Reply(reply.outcomes, row.error or "Marked as failed in a table.")


def unrounded(cells: Mapping[str, Any], versions: list[dict[str, Any]]) -> dict[str, Any]:
    """Each cell as the stored value that it stands for, if only saving has changed it."""
    return {
        name: next((v[name] for v in versions if name in v and stands_for(cell, v[name])), cell)
        for name, cell in cells.items()
    }


def stands_for(cell: Any, stored: Any) -> bool:
    if same_cell(cell, stored):
        return True
    # A spreadsheet saves a CSV file with the digits that it shows, which may be only six. A
    # number of under ten digits was typed, so another near it is a correction.
    if type(stored) is not float or type(cell) is not float or stored == float(f"{stored:.9g}"):
        return False
    return any(cell == float(f"{stored:.{digits}g}") for digits in range(6, 14))
