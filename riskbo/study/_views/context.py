"""A study with a context as one whose environment is the scenarios that are left, once it is known.

The model stays that of the whole table, so every result teaches every context.
"""

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from riskbo._checks import instance_of
from riskbo._tables import plain, warn_user
from riskbo._words import exact, listed, span
from riskbo.environment import Environment, given, groups_of, label_key, layout_of, same_cell
from riskbo.study._settings import Settings
from riskbo.study._storage import History, Record
from riskbo.study.results import Doubt

_STRIDE = math.sqrt(2)  # not the golden ratio, by which the first trials take their scenarios
_MOST_PER_ASK = 32  # contexts; each takes a search


class ContextView:
    def __init__(self, own: Settings, values: Mapping[str, Any]) -> None:
        self.own, self.values = own, values
        self.environment, self._origins = given(own.environment, values)

    @cached_property
    def settings(self) -> Settings:
        return self.own.within(self.environment)

    def narrowed(self, other: Any, *, merge: bool = True) -> Environment:
        """Another environment with the same features, given the same values."""
        layout = layout_of(instance_of("environment", other, Environment))
        if missing := [name for name in self.values if name not in layout.features]:
            raise ValueError(f"The environment lacks the feature {missing[0]!r}; add it.")
        return given(other, self.values, merge=merge)[0]

    def rows_from(self, rows: Sequence[int]) -> list[int]:
        """Its rows that came from any of these of the study's."""
        wanted = set(rows)
        found = [row for row, group in enumerate(self._origins) if wanted.intersection(group)]
        if not found:
            raise ValueError(f"None of those scenarios has {self.values}; list one that has.")
        return found

    def own_record(self, record: Record) -> Record:
        """A trial in one of its rows, as the study keeps it."""
        if record.row is None or (row := self._own_rows[record.row]) is None:
            return replace(record, row=None)
        return replace(record, row=row, scenario=self.own.environment.scenario(row))

    def history(self, history: History) -> History:
        """With the trials in its own rows, and without the validations of other contexts."""
        places = {own: row for row, own in enumerate(self._own_rows) if own is not None}
        scenarios = map(self.environment.scenario, range(len(self.environment)))
        keys = {self._key(scenario): row for row, scenario in enumerate(scenarios)}

        def seen(record: Record) -> Record:
            if record.source == "fresh":
                return record if self.holds(record.scenario) else replace(record, status="dropped")
            if record.row is None:
                return replace(record, row=keys.get(self._key(record.scenario)))
            return replace(record, row=places.get(record.row))

        records = tuple(map(seen, history.records))
        return replace(history, settings=self.settings).plus(records, None)

    @cached_property
    def _own_rows(self) -> list[int | None]:
        """For each of its rows, the same one in the study's table, if that has it."""
        holding = set(layout_of(self.own.environment).find_all(self.values))
        return [next((row for row in group if row in holding), None) for group in self._origins]

    def holds(self, scenario: Mapping[str, Any]) -> bool:
        return all(same_cell(scenario[name], value) for name, value in self.values.items())

    def _key(self, scenario: Mapping[str, Any]) -> Hashable:
        layout = layout_of(self.environment)
        return label_key([scenario[n] for n in layout.columns if n != layout.weight_column])


def context_view(settings: Settings, values: Any) -> ContextView | None:
    """From the argument `context`."""
    if values is None:
        return None
    if not settings.context:
        raise ValueError(
            "The study has no context; when you make it, name the columns that are known before "
            "a design is chosen, as in context=['moisture']."
        )
    if not isinstance(values, Mapping):
        example = {settings.context[0]: settings.environment.scenario(0)[settings.context[0]]}
        raise TypeError(f"context must be a dict, such as {example}, not {values!r}.")
    if set(values) != set(settings.context):
        raise ValueError(
            f"context names {list(values)}; give a value for each of {list(settings.context)}."
        )
    layout, cells = layout_of(settings.environment), {n: plain(values[n]) for n in settings.context}
    layout.encode(settings.environment.scenario(0) | cells)  # refuses what is no number
    for name, cell in cells.items():
        known = layout.categories.get(name)
        if known is None:  # so that 7 and 7.0 are one context
            is_whole = all(type(other) is int for other in layout.cells[name]) and cell == int(cell)
            cells[name] = int(cell) if is_whole else float(cell)
        elif not any(same_cell(cell, label) for label in known):
            warn_user(f"{cell!r} is taken as a new {name!r}; the table has {list(known[:10])}.")
    return ContextView(settings, cells)


def contexts_in_turn(
    settings: Settings, first: int, count: int, rows: Sequence[int] | None
) -> Iterator[tuple[ContextView, int, Sequence[int] | None]]:
    """For `count` trials from the id `first`: each context, its trials, and its allowed `rows`.

    All get equal turns, since a rare context needs a design as much as a common one does.
    """
    groups = groups_of(settings.environment, settings.context)
    if rows is not None:
        allowed = set(rows)
        groups = [kept for group in groups if (kept := [r for r in group if r in allowed])]
        groups = groups or [[row] for row in rows]
    shift = np.random.default_rng(settings.seed).random()
    turns = (first + np.arange(count) % _MOST_PER_ASK) * _STRIDE + shift
    for place, size in Counter((turns % 1 * len(groups)).astype(int).tolist()).items():
        scenario = settings.environment.scenario(groups[place][0])
        view = ContextView(settings, {name: scenario[name] for name in settings.context})
        yield view, size, None if rows is None else groups[place]


def context_doubts(settings: Settings, view: ContextView | None) -> Iterator[Doubt]:
    if view is None and settings.context:
        yield Doubt(
            f"This is one design for every {listed(settings.context)}. Given the context, another "
            "may do better.",
            kind="any_context",
        )
    layout = layout_of(settings.environment)
    for name, value in view.values.items() if view else ():
        if name in layout.categories:
            continue
        low, high = min(layout.cells[name]), max(layout.cells[name])
        if not low <= value <= high:
            yield Doubt(
                f"The {name} of {exact(value)} is outside the table's {span(low, high)}; "
                "run some trials in that context.",
                kind="outside",
            )
