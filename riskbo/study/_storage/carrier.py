"""A trial from before an update, restated in the new variables and scenarios."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from riskbo._tables import plain
from riskbo.environment import layout_of
from riskbo.study._settings import Settings
from riskbo.study._storage.record import Record
from riskbo.study.space import Choice, Real


class Carrier:
    """`fill` has values for the variables and columns that a trial lacks."""

    def __init__(self, settings: Settings, fill: Mapping[str, Any]) -> None:
        self.space, self.environment = settings.space, settings.environment
        self.settings, self.layout = settings, layout_of(settings.environment)
        self.fill = {name: plain(value) for name, value in fill.items()}

    def carried(self, record: Record, *, twin: Record | None = None) -> Record:
        """A `twin` is the same trial as the update left it, with the values that were filled in."""
        if twin is not None:
            record = replace(record, retired=twin.design | twin.scenario | record.retired)
        earlier = tuple(self._version(old, strict=False) for old in record.earlier)
        return replace(self._version(record, strict=record.status != "dropped"), earlier=earlier)

    def _version(self, record: Record, *, strict: bool) -> Record:
        own = record.retired | record.design | record.scenario
        known = self.fill | own
        design: dict[str, Any] = {}
        for name in self.space.conditions:
            if not self.space.applies(name, design, known):
                continue
            try:
                design[name] = self._value(name, known, record.id)
            except (TypeError, ValueError) as error:
                if strict:
                    raise ValueError(f"{error} Nothing was changed.") from error
                design[name] = known.get(name)
        design = {name: design[name] for name in self.space if name in design}
        scenario = {name: known.get(name) for name in self.layout.columns}
        row = None if record.source == "fresh" else self._row(known, record.row)
        if record.is_whole(self.settings):
            scenario, row = {}, 0
        elif row is not None:
            scenario = self.environment.scenario(row)
        retired = {n: cell for n, cell in own.items() if n not in design and n not in scenario}
        drawn = {n: v for n, v in record.drawn.items() if isinstance(self.space.get(n), Real)}
        return replace(
            record, design=design, drawn=drawn, scenario=scenario, row=row, retired=retired
        )

    def _value(self, name: str, known: Mapping[str, Any], trial: int) -> Any:
        if name not in known:
            raise ValueError(
                f"Trial {trial} has no value for {name!r}; give the one that it was run at, with "
                f"fill={{{name!r}: ...}}. If it was only renamed, give it its old name again."
            )
        variable = self.space[name]
        if isinstance(variable, Choice) and known[name] not in variable.values:
            return known[name]  # a retired option
        where = f"For {variable!r} to keep trial {trial}, its {name!r}"
        return self.space.checked_value(name, known[name], where)

    def _row(self, known: Mapping[str, Any], old_row: int | None) -> int | None:
        """The row that agrees with all that is known of a scenario. Weights tell nothing."""
        if not (cells := self.layout.cells):
            return 0
        names = [name for name in cells if name != self.layout.weight_column] or list(cells)
        given = {name: known[name] for name in names if name in known}
        if not given or not (rows := self.layout.find_all(given)):
            # A blank may be a cell that nobody knew, which the new table supplies.
            filled = {name: cell for name, cell in given.items() if cell is not None}
            return self._row(filled, None) if old_row is None and filled != given else None
        if len(given) < len(names) and len(rows) > 1:
            return None
        return old_row if old_row in rows else rows[0]  # equal rows keep their places


def restated_trial(settings: Settings, record: Record, twin: Record | None = None) -> Record:
    return Carrier(settings, {}).carried(record, twin=twin)
