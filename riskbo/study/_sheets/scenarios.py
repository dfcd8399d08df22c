"""Which scenario was really run, from what the user says of it."""

import difflib
import functools
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

from riskbo._checks import whole_number
from riskbo._tables import Table, as_text, composed, gist, plain, trim, warn_user
from riskbo.environment import Environment, label_key, layout_of, same_cell
from riskbo.study._sheets.spelling import Speller
from riskbo.study._storage import Record

Placed = tuple[dict[str, Any], int | None]  # a whole scenario, and its row if it has one


def _spelling(label: Any) -> str:
    return composed(trim(as_text(label)))


class ScenarioFinder:
    """With the `table` that the scenarios come from, doubts are gathered; without, said at once."""

    def __init__(self, environment: Environment, table: Table | None = None) -> None:
        self.environment, self._table = environment, table
        self.doubts: list[str] = []
        self._checked: set[tuple[str, str]] = set()
        self._spellers: dict[str, Speller] = {}
        self._counts: dict[tuple[str, ...], Counter[Hashable]] = {}

    def row(self, name: str, given: Any) -> int:
        row = whole_number(name, given)
        if not 0 <= row < len(self.environment):
            raise ValueError(
                f"{name} is {row}; the environment's rows are 0 to {len(self.environment) - 1}."
            )
        return row

    def rows(self, scenarios: Any) -> list[int]:
        """`ask`'s `scenarios` as rows. Each is a row's number, a label, or a dict of cells."""
        if isinstance(scenarios, str | Mapping) or not isinstance(scenarios, Iterable):
            raise TypeError(
                "scenarios must list row numbers or labels, such as [4, 5] or ['G', 'H'], "
                f"not {scenarios!r}."
            )
        if not (rows := [row for given in scenarios for row in self._rows_of(plain(given))]):
            raise ValueError("scenarios is empty; list at least one row, or leave it out.")
        return rows

    def _rows_of(self, given: Any) -> list[int]:
        if isinstance(given, int | float | None):
            return [self.row("Each of scenarios", given)]
        if isinstance(given, Mapping):
            if given and (rows := layout_of(self.environment).find_all(given)):
                return rows
            raise ValueError(f"No scenario has {given!r}; see environment.to_frame() for them all.")
        label = _spelling(given)
        found = self._labelled.get(label)
        if found is None:
            near = difflib.get_close_matches(label, self._labelled, n=10, cutoff=0)
            known = f"use labels such as {near}, or" if near else "the scenarios have none, so use"
            raise ValueError(f"No scenario has the label {given!r}; {known} row numbers from 0.")
        (name, rows), *others = found.items()
        if any(other != rows for _, other in others):
            cell = layout_of(self.environment).cells[name][rows[0]]
            raise ValueError(
                f"The label {given!r} is in the columns {list(found)}; say which, as in "
                f"scenarios=[{{{name!r}: {cell!r}}}]."
            )
        return rows

    @functools.cached_property
    def _labelled(self) -> dict[str, dict[str, list[int]]]:
        """The rows of each label, by column. A quantity is no label: "3" may be a slip for 3."""
        layout = layout_of(self.environment)
        quantities = {*layout.features, layout.weight_column} - set(layout.categories)
        found: dict[str, dict[str, list[int]]] = {}
        for name, cells in layout.cells.items():
            for row, cell in enumerate(() if name in quantities else cells):
                if cell is not None:
                    found.setdefault(_spelling(cell), {}).setdefault(name, []).append(row)
        return found

    def past(self, given: Mapping[str, Any]) -> Placed:
        """A row that `given` singles out, or else a scenario of its own."""
        environment = self.environment
        telling = {
            name: v for name, v in given.items() if name != layout_of(environment).weight_column
        }
        for cells in (given, telling):
            row = layout_of(environment).find(cells)
            has_features = layout_of(environment).features and set(
                layout_of(environment).features
            ) <= set(cells)
            if row is not None and (has_features or self._is_alone(row, cells)):
                return environment.scenario(row), row
        for name, cell in given.items():
            if isinstance(cell, str) and (name, cell) not in self._checked:
                self._check_spelling(name, cell)
                self._checked.add((name, cell))
        layout_of(environment).encode(given)  # refuses a scenario that the model could not place
        return {name: given.get(name) for name in layout_of(environment).columns}, None

    def edited(self, record: Record, given: Any) -> Placed:
        """The trial's scenario after `given`: a row number, or the columns that differ."""
        environment = self.environment
        if not isinstance(given, Mapping):
            row = self.row("scenario", given)
            return environment.scenario(row), row
        layout_of(environment).find(given)  # refuses an unknown column
        changes = {
            name: plain(cell)
            for name, cell in given.items()
            if not same_cell(plain(cell), record.scenario[name])
        }
        if not changes:
            return record.scenario, record.row
        cells = record.scenario | changes
        if (relabelled := self._relabelled(record, cells)) is not None:
            return environment.scenario(relabelled), relabelled
        features = layout_of(environment).features
        unmeasured = [name for name in features if name in changes and changes[name] is None]
        if unmeasured and not any(n not in features and v is not None for n, v in changes.items()):
            name = unmeasured[0]
            raise ValueError(
                f"The scenario has no value for {name!r}, and the model cannot place a result "
                "without it. Give your best estimate, or leave it out to keep the planned "
                f"{record.scenario[name]!r}."
            )
        scenario, place = self.past({n: cell for n, cell in cells.items() if cell is not None})
        if place is None and features and changes.keys().isdisjoint(features):
            kept = {name: scenario[name] for name in features[:3]}
            (warn_user if self._table is None else self.doubts.append)(
                f"No scenario has {changes}, so trial {record.id} keeps the conditions {kept}. If "
                "they differed too, correct them by its id with add()."
            )
        return scenario, place

    def naming(self, row: int, given: Collection[str]) -> tuple[str, ...]:
        """Of the `given` columns, the labels if they single out the row, or else all."""
        layout = layout_of(self.environment)
        names = tuple(name for name in given if name != layout.weight_column)
        labels = tuple(name for name in names if name not in layout.features)
        return labels if labels and self._is_alone(row, labels) else names

    def _check_spelling(self, name: str, label: str) -> None:
        """A label that the environment lacks may be new, or a slip that would split a category."""
        table, known = self._table, self._spellings[name]
        header = table.find(name) if table is not None else None
        if label in known.get(gist(label), ()):
            return
        if table is not None and header is not None and table.column(header).is_label:
            return
        apart = f"pass text=[{trim(header)!r}] to keep them apart" if header else None
        if apart and gist(label) in known:
            raise ValueError(
                f"{label!r} in column {name!r} is nearly the category {known[gist(label)][0]!r}; "
                f"spell them alike, or {apart}."
            )
        if name not in self._spellers:
            self._spellers[name] = Speller(known)
        if (likely := self._spellers[name].likely_meant(gist(label))) is not None:
            (warn_user if table is None else self.doubts.append)(
                f"{label!r} is taken as a new {name!r}, though it may be a slip for "
                f"{known[likely][0]!r}. If so, correct that trial by its id with add()"
                + (f"; if not, {apart} without this warning." if apart else ".")
            )

    @functools.cached_property
    def _spellings(self) -> dict[str, dict[str, list[str]]]:
        """Each column's text, by what is left of it without case, stray spaces and a full stop."""
        found: dict[str, dict[str, list[str]]] = {}
        for name, cells in layout_of(self.environment).cells.items():
            found[name] = {}
            for label in dict.fromkeys(cell for cell in cells if isinstance(cell, str)):
                found[name].setdefault(gist(label), []).append(label)
        return found

    def _relabelled(self, record: Record, cells: Mapping[str, Any]) -> int | None:
        """The row that a new label names: another lot's name brings that lot's features with it.

        The sheet keeps the old features beside the new name, and may be added again, so the
        trial's earlier scenarios are starting points too.
        """
        environment = self.environment
        for start in record.versions:
            edits = {n: v for n, v in cells.items() if not same_cell(v, start.scenario[n])}
            labels = set(edits) - {
                *layout_of(environment).features,
                layout_of(environment).weight_column,
            }
            if labels and start.row is not None:
                row = layout_of(environment).find(edits)
                if row is not None and self._is_alone(row, edits):
                    return row
        return None

    def _is_alone(self, row: int, names: Iterable[str]) -> bool:
        """Whether no other row agrees with `row` in these columns."""
        names = tuple(names)
        columns = [layout_of(self.environment).cells[name] for name in names]
        if not columns:
            return len(self.environment) == 1
        if names not in self._counts:
            self._counts[names] = Counter(map(label_key, zip(*columns, strict=True)))
        return self._counts[names][label_key([column[row] for column in columns])] == 1
