"""Which scenario was really run, from what the user says of it, and perhaps misspells."""

import difflib
import functools
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from riskbo._checks import whole_number
from riskbo._tables import Table, as_text, composed, loose_spelling, plain, trim, warn_user
from riskbo._words import call, either, keyword
from riskbo.environment import Environment, label_key, layout_of, same_cell
from riskbo.study._outcomes import read_result
from riskbo.study._settings import Settings
from riskbo.study._storage import Record

Placed = tuple[dict[str, Any], int | None]  # a whole scenario, and its row if it has one
_MOST_COMPARED = 200  # labels; among more, something is near to anything
_NEAR = 0.75  # of two texts' letters in common: one wrong in four
_LONG_WORD = re.compile(r"[^\W\d_]{3,}")
_WORD_WITH_DIGITS = re.compile(r"[^\W\d_]\w+[^\W\d_]")
_LOOK_ALIKE = {"0o", "o0", "1l", "l1", "1i", "i1"}
_AS_DIGITS = str.maketrans("oli", "011")


def _spelling(label: Any) -> str:
    return composed(trim(as_text(label)))


class ScenarioFinder:
    """With the `table` that the scenarios come from, doubts are gathered; without, said at once."""

    def __init__(self, environment: Environment, table: Table | None = None) -> None:
        self.environment, self._table = environment, table
        self._layout = layout_of(environment)
        self.doubts: dict[Hashable, str] = {}
        self._equal_rows: dict[Hashable, list[int]] = {}
        self._checked: set[tuple[str, str]] = set()
        self._roundings: dict[str, dict[float, list[int]]] = {}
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
            if given and (rows := self._layout.find_all(given)):
                return rows
            raise ValueError(f"No scenario has {given!r}; see environment.to_frame() for them all.")
        label = _spelling(given)
        found = self._labelled.get(label)
        if found is None:
            near = difflib.get_close_matches(label, self._labelled, n=10, cutoff=0)
            known = f"use labels such as {near}, or" if near else "the scenarios have none, so use"
            raise ValueError(
                f"No scenario has the label {given!r}; {known} "
                f"{either('row numbers from 0', 'COLUMN=VALUE')}."
            )
        (name, rows), *others = found.items()
        if any(other != rows for _, other in others):
            cell = self._layout.cells[name][rows[0]]
            raise ValueError(
                f"The label {given!r} is in the columns {list(found)}; say which, as in "
                f"{keyword('scenarios', [{name: cell}])}."
            )
        return rows

    @functools.cached_property
    def _labelled(self) -> dict[str, dict[str, list[int]]]:
        """The rows of each label, by column. A quantity is no label: "3" may be a slip for 3."""
        layout = self._layout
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
        telling = {name: v for name, v in given.items() if name != self._layout.weight_column}
        for cells in (given, telling) if telling != given else (given,):
            row = self._layout.find(cells)
            has_features = self._layout.features and set(self._layout.features) <= set(cells)
            if row is not None and (has_features or self._is_alone(row, cells)):
                return environment.scenario(row), row
        for name, cell in given.items():
            if isinstance(cell, str) and (name, cell) not in self._checked:
                self._check_spelling(name, cell)
                self._checked.add((name, cell))
        self._layout.encode(given)  # refuses a scenario that the model could not place
        return {name: given.get(name) for name in self._layout.columns}, None

    def edited(self, record: Record, given: Any) -> Placed:
        """The trial's scenario after `given`: a row number, or the columns that differ."""
        environment = self.environment
        if not isinstance(given, Mapping):
            row = self.row("scenario", given)
            return environment.scenario(row), row
        if not given.keys() <= record.scenario.keys():
            self._layout.find(given)  # refuses an unknown column
        changes = {
            name: plain(cell)
            for name, cell in given.items()
            if not same_cell(plain(cell), record.scenario[name])
        }
        if not changes:
            return record.scenario, record.row
        cells = record.scenario | changes
        if relabelled := self._relabelled(record, cells):
            return relabelled
        features = self._layout.features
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
            self._doubt(
                f"No scenario has {changes}, so trial {record.id} keeps the conditions {kept}. If "
                f"they differed too, correct them by its id with {call('add')}."
            )
        return scenario, place

    def naming(self, row: int, given: Collection[str]) -> tuple[str, ...]:
        """Of the `given` columns, the labels if they single out the row, or else all."""
        layout = self._layout
        names = tuple(name for name in given if name != layout.weight_column)
        labels = tuple(name for name in names if name not in layout.features)
        return labels if labels and self._is_alone(row, labels) else names

    def equal_rows(self, given: Mapping[str, Any]) -> list[int]:
        """The row that these cells single out, with any others that are equal to it."""
        given = {name: cell for name, cell in given.items() if name != self._layout.weight_column}
        if (key := label_key(given)) in self._equal_rows:
            return self._equal_rows[key]
        cells, names = (
            self._layout.cells,
            [n for n in self._layout.cells if n != self._layout.weight_column],
        )
        rows = self._layout.find_all(given) if given else range(len(self.environment))
        if not rows and (rounded := [n for n, cell in given.items() if type(cell) is float]):
            near = self._rounded(rounded[0]).get(given[rounded[0]], ())
            rows = [r for r in near if all(stands_for(c, cells[n][r]) for n, c in given.items())]
        differing = [
            n for n in names if not all(same_cell(cells[n][r], cells[n][rows[0]]) for r in rows)
        ]
        if not rows or differing:
            blank = [name for name in differing if name not in given]
            raise ValueError(
                f"{given} singles out no scenario; give each of the environment's rows once."
                if not blank
                else f"It does not say which scenario it is of; fill in {blank[0]!r}, or if that "
                f"column has another header, pass {keyword('rename', {'that header': blank[0]})}."
            )
        return self._equal_rows.setdefault(key, list(rows))

    def _rounded(self, name: str) -> dict[float, list[int]]:
        """The rows of a column, by each number that saving may have made of their cells."""
        if name not in self._roundings:
            rows = self._roundings[name] = defaultdict(list)
            for row, cell in enumerate(self._layout.cells[name]):
                for number in {cell, *_saved_as(cell)}:
                    rows[number].append(row)
        return self._roundings[name]

    def _doubt(self, doubt: str) -> None:
        if self._table is None:
            warn_user(doubt)
        else:
            self.doubts[doubt] = doubt

    def _check_spelling(self, name: str, label: str) -> None:
        """A label that the environment lacks may be new, or a slip that would split a category."""
        table, known = self._table, self._spellings[name]
        loose = loose_spelling(label)
        header = table.find(name) if table is not None else None
        if label in known.get(loose, ()):
            return
        if table is not None and header is not None and table.column(header).is_label:
            return
        apart = f"pass {keyword('text', [trim(header)])} to keep them apart" if header else None
        if apart and loose in known:
            raise ValueError(
                f"{label!r} in column {name!r} is nearly the category {known[loose][0]!r}; "
                f"spell them alike, or {apart}."
            )
        if name not in self._spellers:
            self._spellers[name] = Speller(known)
        if (likely := self._spellers[name].likely_meant(loose)) is not None:
            self._doubt(
                (
                    f"{label!r} is taken as a new {name!r}, though it may be a slip for "
                    f"{known[likely][0]!r}. If so, correct that trial by its id with {call('add')}"
                )
                + (f"; if not, {apart} without this warning." if apart else ".")
            )

    @functools.cached_property
    def _spellings(self) -> dict[str, dict[str, list[str]]]:
        """Each column's text, by what is left of it without case, stray spaces and a full stop."""
        found: dict[str, dict[str, list[str]]] = {}
        for name, cells in self._layout.cells.items():
            found[name] = {}
            for label in dict.fromkeys(cell for cell in cells if isinstance(cell, str)):
                found[name].setdefault(loose_spelling(label), []).append(label)
        return found

    def _relabelled(self, record: Record, cells: Mapping[str, Any]) -> Placed | None:
        """The scenario that a new label means: another lot's name brings that lot's features.

        The sheet keeps the old features beside the new name, and may be added again, so the
        trial's earlier scenarios are starting points too.
        """
        layout = self._layout
        for start in record.versions:
            edits = {n: v for n, v in cells.items() if not same_cell(v, start.scenario[n])}
            if not (labels := edits.keys() - {*layout.features, layout.weight_column}):
                continue
            if start.row is not None and len(rows := layout.find_all(edits)) == 1:
                return self.environment.scenario(rows[0]), rows[0]
            # In a product, a label speaks only for the columns of its own part.
            new, old = (layout.find_all({n: v[n] for n in labels}) for v in (cells, start.scenario))
            brought = {
                name: column[new[0]]
                for name, column in (layout.cells.items() if new and old else ())
                if name not in edits
                and all(same_cell(column[row], start.scenario[name]) for row in old)
                and all(same_cell(column[row], column[new[0]]) for row in new)
            }
            if brought:
                return self.past({n: v for n, v in {**cells, **brought}.items() if v is not None})
        return None

    def _is_alone(self, row: int, names: Iterable[str]) -> bool:
        """Whether no other row agrees with `row` in these columns."""
        names = tuple(names)
        columns = [self._layout.cells[name] for name in names]
        if not columns:
            return len(self.environment) == 1
        if names not in self._counts:
            self._counts[names] = Counter(map(label_key, zip(*columns, strict=True)))
        return self._counts[names][label_key([column[row] for column in columns])] == 1


def stands_for(cell: Any, stored: Any) -> bool:
    """Whether a table's cell is the stored one, but for what saving does to it."""
    return same_cell(cell, stored) or (type(cell) is float and cell in _saved_as(stored))


def _saved_as(stored: Any) -> list[float]:
    """A spreadsheet saves a CSV file with the digits that it shows, which may be only six."""
    # A number of under ten digits was typed, so another near it is a correction.
    if type(stored) is not float or stored == float(f"{stored:.9g}"):
        return []
    return [float(f"{stored:.{digits}g}") for digits in range(6, 14)]


@dataclass(frozen=True, kw_only=True)
class KeptTrial:
    """A trial that another program keeps, such as Optuna."""

    design: Mapping[str, Any]
    scenario: Mapping[str, Any]  # whole, or enough of it to find or place it
    row: int | None = None  # where it was when asked; this tells equal rows apart
    outputs: Mapping[str, float] | None = None  # None while under way; NaN for a failure


def kept_records(settings: Settings, trials: Sequence[KeptTrial | None]) -> list[Record]:
    """A trial's id is its place, and None stands for one that was dropped."""
    finder, records = ScenarioFinder(settings.environment), []
    for number, trial in enumerate(trials):
        record = Record(id=number, source="ask", design={}, scenario={}, row=None, status="dropped")
        if trial and (placed := _placed(number, trial, finder)):
            (cells, row), design = placed, dict(trial.design)
            record = replace(record, design=design, scenario=cells, row=row, status="pending")
            if trial.outputs is not None:
                record = record.finished(read_result(trial.outputs, trial.outputs, ()))
        records.append(record)
    return records


def _placed(number: int, trial: KeptTrial, finder: ScenarioFinder) -> Placed | None:
    environment, cells, row = finder.environment, dict(trial.scenario), trial.row
    if row is not None and row < len(environment) and environment.scenario(row) == cells:
        return cells, row
    try:
        return finder.past(cells)
    except (TypeError, ValueError) as error:  # it cannot be corrected, so it must not stop the rest
        warn_user(f"Trial {number} is left out, for its scenario {cells}. {error}")
        return None


class Speller:
    """It looks labels up by their parts, so that a long table is not compared pair by pair."""

    def __init__(self, known: Iterable[str]) -> None:
        self._by_part: dict[Hashable, set[str]] = defaultdict(set)
        for label in known:
            for part in _parts(label):
                self._by_part[part].add(label)

    def likely_meant(self, text: str) -> str | None:
        groups = [self._by_part.get(part, ()) for part in _parts(text)]
        known = {label for group in groups if len(group) <= _MOST_COMPARED for label in group}
        if text in known:
            return text
        for is_near in (_looks_alike, _is_mistyped, _is_misspelt):
            if near := [label for label in known if is_near(text, label)]:
                return near[0] if len(near) == 1 else None  # several are a series
        return None


def is_slip(text: str, meant: str) -> bool:
    """Its letters are nearly the same. "lot 7" after "lot 6" is no slip."""
    if _numbers(text) != _numbers(meant):
        return False
    is_shuffled = len(text) > 2 and sorted(text) == sorted(meant)
    return is_shuffled or bool(difflib.get_close_matches(text, [meant], cutoff=_NEAR))


def _parts(text: str) -> list[Hashable]:
    """A slip has one of these in common with what was meant."""
    shortened = [text[:place] + text[place + 1 :] for place in range(len(text))]
    return [text, *shortened, text.translate(_AS_DIGITS), _numbers(text)]


def _numbers(text: str) -> tuple[str, ...]:
    return tuple(re.findall(r"\d+", text))


def _looks_alike(text: str, meant: str) -> bool:
    return len(text) == len(meant) > 1 and all(
        text[place] + meant[place] in _LOOK_ALIKE for place in _differing(text, meant)
    )


def _is_mistyped(text: str, meant: str) -> bool:
    """One character of a word is wrong, missing or extra. In a code, as A01, any may differ."""
    if len(text) == len(meant):
        wrong = _differing(text, meant)
        words = _LONG_WORD.finditer(meant) if len(wrong) == 1 else ()
        return any(word.start() <= wrong[0] < word.end() for word in words)
    shorter, longer = sorted([text, meant], key=len)
    return bool(_LONG_WORD.search(meant)) and any(
        longer[:place] + longer[place + 1 :] == shorter
        for word in _WORD_WITH_DIGITS.finditer(longer)
        for place in range(*word.span())
    )


def _is_misspelt(text: str, meant: str) -> bool:
    is_next_code = len(text) == len(meant) and len(_differing(text, meant)) == 1
    return not is_next_code and is_slip(text, meant)


def _differing(text: str, meant: str) -> list[int]:
    return [place for place in range(len(text)) if text[place] != meant[place]]
