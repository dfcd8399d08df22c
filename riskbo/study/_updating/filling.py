"""An update's `fill`: what earlier trials had for a new variable or column."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from riskbo._tables import plain
from riskbo.environment import decode_cell, encode_cell, layout_of
from riskbo.study._settings import Settings
from riskbo.study._storage import History, Record
from riskbo.study.space import Choice


class Filling:
    """Another value for a name that was filled before corrects the trials that still hold it."""

    def __init__(self, fill: Any, settings: Settings, history: History) -> None:
        self._settings, self._history = settings, history
        self.values = _checked(fill, settings)
        self._wrong = {name: self._wrongly_filled(name) for name in self.values}

    @property
    def corrects(self) -> bool:
        return any(self._wrong.values())

    @property
    def filled(self) -> dict[str, Any]:
        """What `History.filled` becomes."""
        return self._history.filled | {
            name: {"value": encode_cell(value), "trials": takers}
            for name, value in self.values.items()
            if (takers := self._takers(name))
        }

    def emptied(self, record: Record) -> Record:
        """Without the cells that are to be filled again."""
        if not (names := {name for name, ids in self._wrong.items() if record.id in ids}):
            return record
        absent = self._settings.formulas.keys() - self._settings.computed  # they may read them
        return replace(
            record,
            design={n: cell for n, cell in record.design.items() if n not in names},
            scenario={n: cell for n, cell in record.scenario.items() if n not in names},
            outcomes={n: value for n, value in record.outcomes.items() if n not in absent}
            or record.outcomes,
            earlier=tuple(map(self.emptied, record.earlier)),
        )

    def doubts(self) -> Iterator[str]:
        cells = [_cells(r) for r in self._history.records if r.status != "dropped"]
        for name, value in self.values.items():
            variable = self._settings.space.get(name)
            if not self._takers(name):
                if cells and all(own[name] != value for own in cells):
                    yield (
                        f"fill[{name!r}] changes nothing, since every trial has its own {name!r}; "
                        f"to correct them, add() a table with the columns 'trial' and {name!r}."
                    )
            elif variable is None or isinstance(variable, Choice):
                continue
            elif not variable.low <= value <= variable.high:
                yield (
                    f"fill[{name!r}] is {value:g}, outside the variable's range of "
                    f"{variable.low:g} to {variable.high:g}. If that is a slip, update again with "
                    "the right value."
                )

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
