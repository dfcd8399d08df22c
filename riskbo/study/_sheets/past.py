"""Which rows without an id are results that an earlier `add` brought."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from riskbo.environment import label_key, same_cell
from riskbo.study._sheets.rows import Row
from riskbo.study._sheets.scenarios import ScenarioFinder
from riskbo.study._storage import Record

_Index = dict[frozenset[str], dict[Hashable, list[tuple[Record, Record]]]]


class PastResults:
    """Finds each result once, so that equal repeats are kept.

    A result is known by its design, its scenario, and the outputs that both it and the row have.
    """

    def __init__(
        self, records: Iterable[Record], named: Collection[float | None], finder: ScenarioFinder
    ) -> None:
        self.moved: list[str] = []  # doubts
        self._finder = finder
        self._records = [r for r in records if r.source == "add" and r.ended and r.id not in named]
        self._taken: set[int] = set()
        self._indexes: dict[Hashable, _Index] = {}

    def repeated(self, past: Mapping[int, Record], rows: Sequence[Row]) -> dict[int, Record]:
        """For each row's result that is stored already: that record, with any cells it lacked."""
        found = {
            place: _completed(*pair, new)
            for place, new in past.items()
            if (pair := self._take(new, None))
        }
        # If an update corrected a scenario, the results that were stored in it have the old cells.
        for place, new in past.items():
            if place in found or new.row is None:
                continue
            given = rows[place].scenario
            if pair := self._take(new, self._finder.naming(new.row, given)):
                version, record = pair
                found[place] = _completed(
                    version, self._corrected(version, record, new, given), new
                )
        return found

    def _corrected(
        self, version: Record, record: Record, new: Record, given: Mapping[str, Any]
    ) -> Record:
        changes = {n: v for n, v in given.items() if not same_cell(v, version.scenario[n])}
        if not changes:
            return record
        self.moved.append(
            f"A row repeats the past result {record.id}, but with {changes}, so it corrects that "
            "result. If they are two runs, add a table that has both rows."
        )
        return replace(record, scenario=new.scenario, row=new.row)

    def _take(self, new: Record, columns: tuple[str, ...] | None) -> tuple[Record, Record] | None:
        """By the whole scenario, or by these `columns` of one that the environment lacks."""
        outputs = frozenset(new.outcomes)
        if (outputs, columns) not in self._indexes:
            self._indexes[outputs, columns] = self._index(outputs, columns)
        for shared, alike in self._indexes[outputs, columns].items():
            pairs = alike.get(_gist(new, columns, shared), [])
            while pairs:
                version, record = pairs.pop()
                if record.id not in self._taken:
                    self._taken.add(record.id)
                    return version, record
        return None

    def _index(self, outputs: frozenset[str], columns: tuple[str, ...] | None) -> _Index:
        """By the outputs that a result shares with the row, the most first."""
        index: _Index = defaultdict(lambda: defaultdict(list))
        for record in reversed(self._records):
            for version in record.versions:  # the table may still hold a corrected typo
                shared = outputs.intersection(version.measured)
                if (shared or version.status == "failed") and (
                    columns is None or version.row is None
                ):
                    index[shared][_gist(version, columns, shared)].append((version, record))
        return dict(sorted(index.items(), key=lambda item: -len(item[0])))


def _completed(version: Record, record: Record, new: Record) -> Record:
    more = {name: v for name, v in new.outcomes.items() if name not in version.outcomes}
    outcomes = record.outcomes | more | record.outcomes
    return replace(record, outcomes=outcomes, retired=new.retired | record.retired)


def _gist(record: Record, columns: Iterable[str] | None, outputs: Iterable[str]) -> Hashable:
    """Equal for the same past result, though a spreadsheet has changed its last digits."""
    scenario = record.scenario if columns is None else {n: record.scenario[n] for n in columns}
    parts = record.design, scenario, {name: record.outcomes[name] for name in outputs}
    return record.status, tuple(
        frozenset((n, f"{v:.11e}" if type(v) is float else label_key(v)) for n, v in part.items())
        for part in parts
    )
