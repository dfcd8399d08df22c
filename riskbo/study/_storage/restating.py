"""Records from before an update, restated in the present variables and scenarios."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

from riskbo._words import keyword
from riskbo.environment import decode_cell, layout_of
from riskbo.study._settings import Settings
from riskbo.study._storage.records import Record, Related, with_formulas
from riskbo.study.space import Choice, Real

MOST_MODELLED = 300  # of a related table's results; the model's time grows with their cube


def restated_trial(
    settings: Settings,
    record: Record,
    twin: Record | None = None,
    fill: Mapping[str, Any] | None = None,
) -> Record:
    """Restate a trial and its earlier versions, or raise if `settings` cannot hold it.

    Args:
        settings: The present ones.
        record: The trial.
        twin: The same trial as an update left it, with the values that were filled in.
        fill: Values for the variables and columns that it lacks.
    """
    if twin is not None:
        record = replace(record, retired=twin.design | twin.scenario | record.retired)
        record = replace(record, fidelity=twin.fidelity)
    earlier = tuple(_version(settings, old, fill or {}, strict=False) for old in record.earlier)
    now = _version(settings, record, fill or {}, strict=record.status != "dropped")
    return replace(now, earlier=earlier)


def usable_related(
    settings: Settings, filled: Mapping[str, Any], table: Sequence[Record]
) -> Iterator[Record]:
    """Restate the related results that a model can take. They are stored as they were added."""
    fill = {name: decode_cell(last["value"]) for name, last in filled.items()}
    rows = len(settings.environment) if settings.all_scenarios else 1
    for record in table:
        with suppress(ValueError):  # it lacks a new variable
            record = restated_trial(settings, record, fill=fill)
            if settings.can_model(record) and max(map(len, record.results.values())) == rows:
                yield record


def restated(settings: Settings, filled: Mapping[str, Any], tables: Related) -> Related:
    """The related results that the models get: a random few hundred of each table."""

    def rank(record: Record) -> bytes:  # the choice stays much the same when the table grows
        return hashlib.sha256(str(record.id).encode()).digest()

    usable = (usable_related(settings, filled, sorted(table, key=rank)) for table in tables)
    return tuple(tuple(with_formulas(settings, islice(table, MOST_MODELLED))) for table in usable)


def _version(
    settings: Settings, record: Record, fill: Mapping[str, Any], *, strict: bool
) -> Record:
    space, own = settings.space, record.retired | record.design | record.scenario
    known = {**fill, **own}
    design: dict[str, Any] = {}
    for name in space.conditions:
        if not space.applies(name, design, known):
            continue
        try:
            design[name] = _value(settings, name, known, record.id)
        except (TypeError, ValueError) as error:
            if strict:
                raise ValueError(f"{error} Nothing was changed.") from error
            design[name] = known.get(name)
    design = {name: design[name] for name in space if name in design}
    scenario = {name: known.get(name) for name in layout_of(settings.environment).columns}
    row = None
    if record.is_whole(settings):
        scenario, row = {}, 0
    elif record.source != "fresh" and (row := _row(settings, known, record.row)) is not None:
        scenario = settings.environment.scenario(row)
    retired = {n: cell for n, cell in own.items() if n not in design and n not in scenario}
    drawn = {n: v for n, v in record.drawn.items() if isinstance(space.get(n), Real)}
    return replace(record, design=design, drawn=drawn, scenario=scenario, row=row, retired=retired)


def _value(settings: Settings, name: str, known: Mapping[str, Any], trial: int) -> Any:
    if name not in known:
        raise ValueError(
            f"Trial {trial} has no value for {name!r}; give the one that it was run at, with "
            f"{keyword('fill', {name: ...})}. If it was only renamed, give it its old name again."
        )
    variable = settings.space[name]
    if isinstance(variable, Choice) and known[name] not in variable.values:
        return known[name]  # a retired option
    where = f"For {variable!r} to keep trial {trial}, its {name!r}"
    return settings.space.checked_value(name, known[name], where)


def _row(settings: Settings, known: Mapping[str, Any], old_row: int | None) -> int | None:
    """Find the row that agrees with all that is known of a scenario. Weights tell nothing."""
    layout = layout_of(settings.environment)
    if not layout.cells:
        return 0
    names = [name for name in layout.cells if name != layout.weight_column] or list(layout.cells)
    given = {name: known[name] for name in names if name in known}
    if not given or not (rows := layout.find_all(given)):
        # A blank may be a cell that nobody knew, which the new table supplies.
        filled = {name: cell for name, cell in given.items() if cell is not None}
        return _row(settings, filled, None) if old_row is None and filled != given else None
    if len(given) < len(names) and len(rows) > 1:
        return None
    return old_row if old_row in rows else rows[0]  # equal rows keep their places
