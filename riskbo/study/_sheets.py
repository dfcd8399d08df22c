"""What a table of results changes in a study. Nothing here writes: `add` applies it whole."""

import math
import os
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from riskbo._checks import whole_number
from riskbo.environment._lookup import label_key, same_cell
from riskbo.study._frames import output_names
from riskbo.study._ledger import History
from riskbo.study._outcomes import Reply, read_result
from riskbo.study._record import Record
from riskbo.study._scenarios import ScenarioFinder
from riskbo.study._settings import Settings
from riskbo.study.space import Choice
from riskbo.tables import ReadOptions, Table, read_table

_FAILED = dict.fromkeys(["failed", "fail"], math.nan)


@dataclass(frozen=True)
class _Row:
    """A table's row, without its blank cells."""

    trial: float | None
    design: dict[str, Any]
    scenario: dict[str, Any]
    outputs: dict[str, float]
    marked_failed: bool
    error: str | None


class Sheet:
    def __init__(
        self, settings: Settings, history: History, source: Any, value: str, options: ReadOptions
    ) -> None:
        self.settings, self.finder = settings, ScenarioFinder(settings.environment)
        outputs = {name: name for name in output_names(settings, history.records)}
        outputs["value"] = value
        expected = [*settings.taken_names, *outputs.values()]
        self.table = table = read_table(source, expected=expected, **options)
        self.has_values = table.find(value) is not None
        settings_given = any(map(table.find, [*settings.space, *settings.environment._columns]))
        # Without results, only a table of ids and settings makes sense: it corrects settings.
        others = len(table.names) - sum(table.find(name) is not None for name in set(expected))
        if not self.has_values and (others or not settings_given or not table.find("trial")):
            raise ValueError(
                f"{table.origin} has no column {value!r}; name the results' column with value=. "
                f"Its columns are {list(table.names[:30])}."
            )
        self.rows = self._read(table, outputs)

    def changes(self, history: History) -> list[Record]:
        """The records that are new or different."""
        brought = Counter(_content(r) for r in history.records if r.source == "add" and r.ended)
        edited: dict[int, Record] = {}
        added: list[Record] = []
        for place, row in enumerate(self.rows):
            try:
                if row.trial is not None:
                    record = self._edited(history.record(whole_number("trial", row.trial)), row)
                    if edited.setdefault(record.id, record) != record:
                        raise ValueError(
                            f"Trial {record.id} has an earlier row that differs; keep one, or "
                            "clear the id of a repeat."
                        )
                elif row.design or row.outputs:
                    record = self._past(len(history.records) + len(added), row)
                    # Counting keeps equal repeats within a table, yet ignores a second add.
                    brought[_content(record)] -= 1
                    if brought[_content(record)] < 0:
                        added.append(record)
            except (TypeError, ValueError) as error:
                where = self.table.where(place)
                raise ValueError(f"In {where}: {error} Nothing was added.") from error
        return [r for r in edited.values() if r != history.records[r.id]] + added

    def _edited(self, record: Record, row: _Row) -> Record:
        if record.ended and self.has_values and not row.outputs and not _is_unscored(record, row):
            return record  # a blank in an old copy of the plan does not undo a result
        moved = {n: v for n, v in row.design.items() if not same_cell(v, record.design[n])}
        scenario, place = self.finder.edited(record, row.scenario)
        design = self.settings.space.checked(record.design | moved)
        record = replace(record, design=design, scenario=scenario, row=place)

        new = {n: v for n, v in row.outputs.items() if not same_cell(v, record.outcomes.get(n))}
        if record.status == "failed" and not any(
            math.isfinite(value) or name in record.outcomes for name, value in new.items()
        ):
            return record
        if new or (row.marked_failed and not record.ended):
            return record.finished(self._reply(record.outcomes | new, row))
        return record

    def _past(self, number: int, row: _Row) -> Record:
        if not row.outputs and not row.marked_failed:
            raise ValueError("The value is blank; give a number or 'failed', or delete the row.")
        space = self.settings.space
        blanks = {name: None for name, v in space.items() if None in getattr(v, "values", ())}
        scenario, place = self.finder.past(row.scenario)
        design = space.checked(blanks | row.design)
        record = Record(id=number, source="add", design=design, scenario=scenario, row=place)
        return record.finished(self._reply(row.outputs, row))

    def _reply(self, outputs: dict[str, float], row: _Row) -> Reply:
        reply = read_result(outputs, self.settings.outputs, ())
        if reply.mistake and not row.marked_failed:
            blank = [name for name in self.settings.outputs if name not in outputs]
            raise ValueError(
                f"The result lacks {', '.join(map(repr, blank))}; fill it in, or write 'failed'."
            )
        if reply.error is None:
            return reply
        return Reply(reply.outcomes, row.error or "Marked as failed in a table.")

    def _read(self, table: Table, outputs: dict[str, str]) -> list[_Row]:
        def filled(columns: dict[str, list[Any]], row: int) -> dict[str, Any]:
            return {name: cells[row] for name, cells in columns.items() if cells[row] is not None}

        space, environment = self.settings.space, self.settings.environment
        designs = {
            name: table.labels(name, v.values) if isinstance(v, Choice) else table.numbers(name)
            for name, v in space.items()
            if table.find(name)
        }
        scenarios = {
            name: table.numbers(name) if _holds_numbers(cells) else table.labels(name, cells)
            for name, cells in environment._layout.cells.items()
            if table.find(name)
        }
        results = {
            name: table.numbers(column, words=_FAILED)
            for name, column in outputs.items()
            if table.find(column)
        }
        blank: list[Any] = [None] * len(table)
        trials = table.numbers("trial") if table.find("trial") else blank
        statuses = table.labels("status", ["failed"]) if table.find("status") else blank
        errors = table.labels("error") if table.find("error") else blank
        return [
            _Row(
                trials[row],
                filled(designs, row),
                filled(scenarios, row),
                filled(results, row),
                statuses[row] == "failed",
                None if errors[row] is None else str(errors[row]),
            )
            for row in range(len(table))
        ]


def check_replaceable(path: str | os.PathLike[str], settings: Settings, history: History) -> None:
    """Refuse to export over a plan in which someone has written results that were never added."""
    file = Path(path).expanduser()
    if not file.is_file() or file.stat().st_size == 0:
        return
    remedy = "add() it first, export to another name, or pass overwrite=True."
    try:
        sheet = Sheet(settings, history, file, "value", {})
        changes = sheet.changes(history)
    except ValueError as error:
        raise ValueError(f"{file} exists and is not this study's plan; {remedy}") from error
    records = history.records
    if any(r.ended and (r.id >= len(records) or not records[r.id].ended) for r in changes):
        raise ValueError(f"{file} holds results that the study lacks; {remedy}")


def _is_unscored(record: Record, row: _Row) -> bool:
    """Whether this is the row of a trial that failed, whose value is blank for that reason."""
    return record.status == "failed" and row.marked_failed


def _holds_numbers(cells: list[Any]) -> bool:
    return all(type(cell) is float for cell in cells)


def _content(record: Record) -> Hashable:
    """Equal for the same past result, though a spreadsheet has changed its last digits."""
    parts = record.design, record.scenario, record.outcomes
    return tuple(
        frozenset((n, f"{v:.11e}" if type(v) is float else label_key(v)) for n, v in part.items())
        for part in parts
    )
