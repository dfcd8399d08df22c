"""A study's trials as a table, and a user's table as lines of the study's own values."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, repeat
from typing import Any

import pandas as pd

from riskbo._checks import one_of
from riskbo._tables import (
    ReadOptions,
    Table,
    is_number,
    offer_encoding,
    read_table,
)
from riskbo._words import keyword
from riskbo.environment import layout_of
from riskbo.study._setting_checks import FIDELITY
from riskbo.study._settings import Settings
from riskbo.study._storage import History, Record
from riskbo.study.space import Choice, CodedSpace, Real, may_be_blank

WEIGHT = "draw_weight"  # the column that shows a fresh validation's weights
# The text nan is how a program writes a blank, and in a DataFrame the two are one.
_WORDS = {"failed": math.inf, "fail": math.inf, "nan": None, "true": 1.0, "false": 0.0}


@dataclass(frozen=True, slots=True)
class Line:
    """A table's row, without its blank cells."""

    place: int  # in the table, from 0
    trial: float | None
    design: dict[str, Any]
    scenario: dict[str, Any]
    fidelity: Any  # the name of a level of detail
    retired: dict[str, Any]  # under the names of variables and columns that were removed
    outputs: dict[str, float]  # the word "failed" is infinite
    unmeasured: frozenset[str]  # the outputs whose cells hold a word from `missing=`
    status: Any
    error: str | None

    @property
    def marked_failed(self) -> bool:
        return self.status == "failed"


class Sheet:
    """A table and its `lines`. `value` names the column of the study's first output."""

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
        self.settings, first = settings, settings.outputs[0]
        if settings.objective.output in settings.composed and value not in ("value", first):
            raise ValueError(
                f"{keyword('value', value)} has no use here: the study computes "
                f"{settings.objective.output!r} from its outputs. If that column is one of "
                f"{list(settings.outputs)}, say which, as in {keyword('rename', {value: first})}."
            )
        columns = {name: name for name in output_names(settings, history.records)}
        columns[first] = value = first if value == "value" else value
        self.expected = {*settings.taken_names, *columns.values()}
        if "value" not in {*settings.outputs, *settings.formulas} and value != "value":
            self.expected.remove("value")
        self.table = table = read_table(
            source, expected=self.expected, on_doubt=on_doubt, **options
        )
        ours = set(map(table.find, [*self.expected, WEIGHT]))
        self.other_columns = [name for name in table.names if name not in ours]
        # The column of each output that the table has.
        self.outputs = {
            name: column
            for name, column in columns.items()
            if name not in settings.computed and table.find(column)
        }
        if first not in self.outputs:
            self._check_without(value)
        self._retired = {
            name: [record.retired[name] for record in history.records if name in record.retired]
            for name in settings.retired
            if name not in {*columns, *columns.values()} and table.find(name)
        }
        self.levels = levels_of(settings, history.records)
        if self.levels:
            self._retired.pop(FIDELITY, None)

    def _check_without(self, value: str) -> None:
        """Without the first output, a table must bring another, or correct trials by their ids."""
        settings, table, first = self.settings, self.table, self.settings.outputs[0]
        header = None if "value" in settings.formulas else table.find("value")
        if value == first and header:  # value= cannot name it
            raise ValueError(
                f"{table.origin} has no column {first!r}. If {header!r} holds it, pass "
                f"{keyword('rename', {table.rename_key(header): first})}."
            )
        corrects = table.find("trial") and len(table.names) > 1 and not self.other_columns
        if value != first or not (corrects or self.outputs.keys() & settings.outputs):
            option = "rename" if settings.objective.output in settings.composed else "value"
            raise ValueError(
                f"{table.origin} has no column {value!r}; name the results' column with "
                f"{keyword(option)}. Its columns are {list(table.names[:30])}."
            )

    @cached_property
    def lines(self) -> list[Line]:
        table, space = self.table, self.settings.space
        blank: list[Any] = [None] * len(table)
        trials = table.numbers("trial", words={"nan": None}) if table.find("trial") else blank

        def has_id(row: int) -> bool:  # then a blank keeps what was planned
            return trials[row] is not None

        variables = {name: variable for name, variable in space.items() if table.find(name)}
        designs = {
            name: table.labels(name, v.values)
            if isinstance(v, Choice)
            else table.numbers(name, words={"nan": None})
            if name in space.idle_codes
            else table.numbers(name, may_be_blank=has_id)
            for name, v in variables.items()
        }
        # The option None is written as a blank, so there a blank is a setting.
        unset = {
            n: None for n, v in variables.items() if isinstance(v, Choice) and None in v.values
        }

        def design(row: int) -> dict[str, Any]:
            # So is a blank in a row of a table of designs, beside any cell that is not.
            given = _filled(designs, row)
            begun = [name for own in space.tables if given.keys() & own for name in own]
            blanks = {n: None for n in begun if n in variables and may_be_blank(space[n])}
            return blanks | unset | given

        scenarios = {
            name: _cells_like(table, name, cells, has_id)
            for name, cells in layout_of(self.settings.environment).cells.items()
            if table.find(name)
        }
        retired = {
            name: _cells_like(table, name, cells, lambda row: True) if cells else table.values(name)
            for name, cells in self._retired.items()
        }
        results = {n: table.numbers(column, words=_WORDS) for n, column in self.outputs.items()}
        has_levels = self.levels and table.find(FIDELITY)
        levels = table.labels(FIDELITY, self.levels) if has_levels else blank
        for row, level in enumerate(levels):
            if level is not None:
                one_of(f"The level in {table.where(row, FIDELITY)}", level, list(self.levels))
        statuses = table.labels("status", ["failed"]) if table.find("status") else blank
        errors = table.labels("error") if table.find("error") else blank
        return [
            Line(
                row,
                trials[row],
                design(row),
                _filled(scenarios, row),
                levels[row],
                _filled(retired, row),
                _filled(results, row),
                frozenset(
                    name
                    for name, cells in results.items()
                    if cells[row] is None and table.is_missing(row, self.outputs[name])
                ),
                statuses[row],
                None if errors[row] is None else str(errors[row]),
            )
            for row in range(len(table))
        ]


def output_names(settings: Settings, records: Iterable[Record]) -> list[str]:
    """The outputs that every result has, then any others that some have."""
    names = dict.fromkeys([*settings.all_outputs, *settings.formulas])
    for record in records:
        names.update(dict.fromkeys(record.results))
    return list(names)


def levels_of(settings: Settings, records: Iterable[Record]) -> dict[str, str | None]:
    """The `fidelity` that a record has for each level's name, with those that an update removed."""
    if not settings.fidelities and FIDELITY not in settings.retired:
        return {}
    names = [*(record.fidelity for record in records if record.fidelity), *settings.fidelities]
    return {name: name for name in names} | dict.fromkeys([*settings.fidelities][-1:])


def with_retired_options(settings: Settings, records: Sequence[Record]) -> Settings:
    """Widen each `Choice` to the options that `records` hold, for reading what is said of them."""
    widened = {}
    for name, variable in settings.space.items():
        if isinstance(variable, Choice):
            used = (r.design[name] for r in records if r.status != "dropped" and name in r.design)
            if len(options := dict.fromkeys([*variable.values, *used])) > len(variable.values):
                widened[name] = replace(
                    variable, values=[*options], descriptors=None, ordered=False
                )
    if not widened:
        return settings
    space = CodedSpace(settings.space | widened)
    return replace(settings, space=space, constraints=tuple(settings.limits))


def _filled(columns: Mapping[str, list[Any]], row: int) -> dict[str, Any]:
    return {name: cells[row] for name, cells in columns.items() if cells[row] is not None}


def _cells_like(
    table: Table, name: str, known: list[Any], has_id: Callable[[int], bool]
) -> list[Any]:
    """Read a column in the types of the `known` cells, new values included."""
    filled = [cell for cell in known if cell is not None]
    # A float cannot hold every digit of a long serial number.
    if not filled or not all(is_number(c) and (type(c) is float or abs(c) < 2**53) for c in filled):
        return table.labels(name, known)
    numbers = table.numbers(name, words={"nan": None}, may_be_blank=has_id)
    if any(type(cell) is float for cell in filled):
        return numbers
    return [int(v) if v is not None and v.is_integer() else v for v in numbers]


def trials_frame(settings: Settings, records: Iterable[Record]) -> pd.DataFrame:
    """A table with every row of every trial that has not been dropped."""
    kept, size = [r for r in records if r.status != "dropped"], len(settings.environment)
    sizes = [size if record.is_whole(settings) else 1 for record in kept]

    def column(cells: Iterable[Any]) -> list[Any]:
        """Repeat each trial's cell for all of its rows."""
        return list(chain.from_iterable(map(repeat, cells, sizes)))

    columns = {
        "trial": pd.Series(column(r.id for r in kept), dtype="int64"),
        "status": pd.Series(column(r.status for r in kept), dtype=str),
    }
    for name, variable in settings.space.items():
        cells = column(r.design.get(name) for r in kept)
        # pandas would turn the options [1, 2.5, None] into floats and NaN, and so too [1, None].
        kinds = set(map(type, [*cells, *(variable.values if isinstance(variable, Choice) else ())]))
        is_real, mixed = isinstance(variable, Real), len(kinds) > 1
        columns[name] = pd.Series(cells, dtype=float if is_real else object if mixed else None)
    for name, own in layout_of(settings.environment).cells.items():
        cells = [cell for r in kept for cell in ([r.scenario[name]] if r.scenario else own)]
        # Likewise serial numbers with a gap, which would lose their last digits.
        mixed = {int, type(None)} <= set(map(type, cells))
        columns[name] = pd.Series(cells, dtype=object if mixed else None)
    if levels := levels_of(settings, kept):
        names = {stored: name for name, stored in levels.items()}
        columns[FIDELITY] = pd.Series(column(names.get(r.fidelity) for r in kept), dtype=object)
    for name in settings.retired:
        if any(name in r.retired for r in kept):
            columns[name] = pd.Series(column(r.retired.get(name) for r in kept), dtype=object)
    for name in output_names(settings, kept):
        series = (r.series.get(name, [None] * rows) for r, rows in zip(kept, sizes, strict=True))
        columns[name] = pd.Series(list(chain.from_iterable(series)), dtype=float)
    if WEIGHT not in columns and any(record.weight is not None for record in kept):
        columns[WEIGHT] = pd.Series(column(r.weight for r in kept), dtype=float)
    columns["error"] = pd.Series(column(r.error for r in kept), dtype=object)
    return pd.DataFrame(columns)
