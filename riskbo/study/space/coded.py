"""A study's variables as a whole: which apply in a design, and the design as the model's codes."""

import hashlib
import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, reduce
from graphlib import CycleError, TopologicalSorter
from itertools import product, starmap
from operator import and_, or_
from typing import Any, Self, Unpack

import numpy as np
import torch
from torch import Tensor

from riskbo._checks import suggestion
from riskbo._expressions import Coded, Value
from riskbo._tables import ReadOptions, is_number, plain
from riskbo.environment import design_columns
from riskbo.study.space.variables import (
    Choice,
    Column,
    Integer,
    Real,
    Variable,
    checked_value,
    codes_of,
    column_of,
    decode,
    descriptor_rows,
    encode,
    is_category,
    is_continuous,
    levels_of,
    tolerances_of,
    values_at,
    values_of,
)

_OFF_MIDDLE = math.sqrt(2) / 3  # of the way between two levels: no number that a person would type
_MOST_COUNTED = 1000  # designs
_LOGGED_FROM = 8  # the highest level over the lowest


class Space(dict[str, Variable]):
    """A variable for each name. It is a dict, and a plain dict serves wherever it does."""

    def __init__(self, variables: Mapping[str, Variable]) -> None:
        super().__init__(variables)

    @classmethod
    def from_table(
        cls, table: Any, *, columns: Iterable[str] | None = None, **options: Unpack[ReadOptions]
    ) -> Self:
        """A list of designs, one a row: no other is asked or recommended.

        The model takes a column of numbers by their sizes, and any other as categories. A blank
        cell means that the variable does not apply. Join other variables to it with `|`.

        Args:
            table: A DataFrame, a dict of columns, or the path of a CSV, TSV or xlsx file.
            columns: Those that make up a design. By default, all.
            **options: Those of `Environment.from_table`, for a file that is ambiguous.
        """
        cells = design_columns(table, columns, options)
        names = sorted(cells)
        # In one order, so that a table that has been sorted is still the same space.
        rows = sorted(set(zip(*(cells[name] for name in names), strict=True)), key=repr)
        digest = hashlib.sha256(ascii([names, rows]).encode()).hexdigest()[:16]
        found = dict(zip(names, zip(*rows, strict=True), strict=True))
        return cls({name: _variable(Column(digest, found[name])) for name in cells})


def _variable(column: Column) -> Variable:
    values = [cell for cell in dict.fromkeys(column.cells) if cell is not None]
    if not all(map(is_number, values)):
        return Choice(sorted(values, key=str), _column=column)
    low, high, middle = min(values), max(values), statistics.median(values)
    # As for 1, 2, 4, 8: the levels are spread more evenly by their ratios.
    log = 0 < _LOGGED_FROM * low <= high and (
        abs(math.log(middle / low, high / low) - 0.5) < abs((middle - low) / (high - low) - 0.5)
    )
    kind = Integer if all(type(value) is int for value in values) else Real
    return kind(low, high, log=log, _column=column)


def may_be_blank(variable: Variable) -> bool:
    """Whether it is a table's column with blank cells."""
    return (column := column_of(variable)) is not None and column.has_blanks


def _idle_code(variable: Variable) -> float:
    """Its one code in all the designs where it does not apply.

    A category gets an option of its own. A number lies in the middle, where the prior mean holds
    nothing against it; a table's lies between its levels, since only that shows a blank.
    """
    low, high, _ = codes_of(variable)
    if is_category(variable):
        return high + 1
    if (column := column_of(variable)) is None:
        return (low + high) / 2
    if low == high:
        return low + 1
    middle = math.exp((low + high) / 2) if getattr(variable, "log", False) else (low + high) / 2
    below, above = (encode(variable, level) for level in column.around(middle))
    return below + _OFF_MIDDLE * (above - below)


class CodedSpace(dict[str, Variable]):
    """Named variables. A design is a dict in the user's units, of those that apply in it."""

    def __init__(self, variables: Mapping[str, Variable]) -> None:
        example = "such as {'tilt': riskbo.Real(0, 90)}"
        if not isinstance(variables, Mapping):
            raise TypeError(f"space must be a dict, {example}, not {variables!r}.")
        for name, variable in variables.items():
            if not isinstance(name, str) or not name.strip() or not isinstance(variable, Variable):
                raise TypeError(
                    f"space must map names to Real, Integer or Choice, {example}, "
                    f"not {name!r} to {variable!r}."
                )
        super().__init__(variables)
        self.dims = {name: dim for dim, name in enumerate(self)}
        # Each after the variables that it depends on.
        self.conditions = {name: self._condition(name) for name in self._parents_first()}

    @property
    def width(self) -> int:
        """How many codes a design has. The one design of an empty space has the code 0."""
        return max(len(self), 1)

    @cached_property
    def idle_codes(self) -> dict[str, float]:
        """For each variable that some designs lack, its code in those designs."""
        return {name: _idle_code(v) for name, v in self.items() if v.when or may_be_blank(v)}

    @cached_property
    def continuous(self) -> frozenset[str]:
        return frozenset(name for name, variable in self.items() if is_continuous(variable))

    @cached_property
    def options(self) -> dict[str, Sequence[Any]]:
        """The options of each `Choice`."""
        return {name: v.values for name, v in self.items() if isinstance(v, Choice)}

    @cached_property
    def tables(self) -> list[dict[str, tuple[Any, ...]]]:
        """The columns of each table of designs."""
        tables: dict[str, dict[str, tuple[Any, ...]]] = defaultdict(dict)
        for name, variable in self.items():
            if column := column_of(variable):
                tables[column.table][name] = column.cells
        return list(tables.values())

    @cached_property
    def table_codes(self) -> list[np.ndarray]:
        """Each table's distinct rows."""

        def coded(name: str, cells: tuple[Any, ...]) -> list[float]:
            codes = {cell: encode(self[name], cell) for cell in set(cells) - {None}}
            return [self.idle_codes[name] if cell is None else codes[cell] for cell in cells]

        tables = (zip(*starmap(coded, table.items()), strict=True) for table in self.tables)
        return [np.array(list(dict.fromkeys(rows))) for rows in tables]

    @property
    def cat_dims(self) -> list[int]:
        return [dim for dim, variable in enumerate(self.values()) if is_category(variable)]

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """The lowest and the highest code of each."""
        ends = {name: codes_of(variable)[:2] for name, variable in self.items()}
        return [
            (low, max(high, self.idle_codes.get(n, high))) for n, (low, high) in ends.items()
        ] or [(0.0, 0.0)]

    @property
    def descriptors(self) -> dict[int, list[list[float]]]:
        """For each described `Choice`'s column, a row of numbers for each code, unscaled."""
        return {
            dim: [*rows, np.mean(rows, axis=0).tolist()] if variable.when else rows
            for dim, variable in enumerate(self.values())
            if isinstance(variable, Choice) and (rows := descriptor_rows(variable))
        }

    def count(self, *, continuous: float = math.inf) -> float:
        """At most how many designs there are, if a continuous variable has that many values."""
        free = [levels_of(variable) for variable in self.values() if not column_of(variable)]
        total = math.prod(continuous if math.isinf(levels) else levels for levels in free)
        if self.tables or math.inf in free or total > _MOST_COUNTED:
            return total * math.prod(map(len, self.table_codes))
        grid = (zip(self, cells, strict=True) for cells in product(*map(values_of, self.values())))
        return len({tuple(self.applying(dict(cells)).items()) for cells in grid})

    def check_names(self, names: Iterable[str], where: str) -> None:
        for name in names:
            if name not in self:
                raise ValueError(
                    f"{where} names {name!r}{suggestion(str(name), self)}, which is not a design "
                    f"variable; use {list(self)!r}."
                )

    def checked_value(self, name: str, value: Any, where: str) -> Any:
        return checked_value(self[name], value, where)

    def allowed_value(self, name: str, value: Any, where: str) -> Any:
        """Check a value, which must also lie within the bounds and on the steps."""
        variable = self[name]
        checked = checked_value(variable, value, where)
        nearest = self._decoded(name, encode(variable, checked))
        if nearest != checked and not math.isclose(nearest, checked, rel_tol=1e-9):
            raise ValueError(
                f"{where} is {value!r}, which {variable!r} does not allow; the nearest "
                f"value allowed is {nearest!r}."
            )
        return checked

    def checked(self, design: Any) -> dict[str, Any]:
        """A whole design as plain Python values, without those that do not apply.

        It may lie outside the bounds.
        """
        if not isinstance(design, Mapping):
            raise TypeError(f"design must be a dict with the keys {list(self)!r}, not {design!r}.")
        self.check_names(design, "design")
        given = {name: value for name, value in design.items() if not np.ma.is_masked(value)}
        found: dict[str, Any] = {}
        missing = []
        for name in self.conditions:
            if not self.applies(name, found, given):
                continue
            if name in given:
                found[name] = checked_value(self[name], given[name], repr(name))
            else:
                missing.append(name)
        if missing:
            which = "that applies" if self.idle_codes else ""
            raise ValueError(
                f"design lacks {missing!r}; give a value for every variable {which}".strip() + "."
            )
        return {name: found[name] for name in self if name in found}

    def applies(self, name: str, parents: Mapping[str, Any], cells: Mapping[str, Any]) -> bool:
        """Whether a variable applies, by its `parents`' values or, in a table, by its own cell."""
        if may_be_blank(self[name]):
            return plain(cells.get(name)) is not None
        return self._holds(name, parents)

    def applying(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Those of the `values` that apply."""
        found: dict[str, Any] = {}
        for name in self.conditions if self.idle_codes else self:
            if name in values and self.applies(name, found, values):
                found[name] = values[name]
        return {name: found[name] for name in self if name in found}

    def is_whole(self, values: Mapping[str, Any]) -> bool:
        """Whether these leave no variable open."""
        blanks = {name for table in self.tables for name in table}
        return self.is_listed(values) and self.keys() <= {
            *values,
            *blanks,
            *self.ruled_out_by(values),
        }

    def ruled_out_by(self, fixed: Mapping[str, Any]) -> set[str]:
        """The variables that apply in no design with these values."""
        idle: set[str] = set()
        for name, condition in self.conditions.items():
            if idle & condition.keys() or not self._holds(name, fixed, self.keys() - fixed.keys()):
                idle.add(name)
        return idle

    def is_listed(self, design: Mapping[str, Any]) -> bool:
        """Whether it has a row of each table."""
        return all(
            tuple(map(design.get, table)) in zip(*table.values(), strict=True)
            for table in self.tables
        )

    def encode(self, design: Mapping[str, Any]) -> list[float]:
        if not (idle := self.idle_codes):
            return [encode(variable, design[name]) for name, variable in self.items()] or [0.0]
        design = self.applying(design)
        return [encode(v, design[n]) if n in design else idle[n] for n, v in self.items()]

    def decode(self, codes: Sequence[float]) -> dict[str, Any]:
        design = {
            name: self._decoded(name, code)
            for (name, variable), code in zip(self.items(), codes, strict=bool(self))
            if code != self.idle_codes.get(name) or (variable.when and not is_category(variable))
        }
        return self.applying(design) if self.idle_codes else design

    def activity(self, codes: Tensor) -> dict[str, Tensor]:
        """For each variable that some designs lack, in which of `(..., d)` codes it applies."""
        active: dict[str, Tensor] = {}
        for name, condition in self.conditions.items() if self.idle_codes else ():
            if condition:
                active[name] = self.matches(condition, codes, active)
            elif name in self.idle_codes:
                active[name] = codes[..., self.dims[name]] != self.idle_codes[name]
        return active

    def read(self, names: Iterable[str], codes: Tensor, absent: float = 0) -> dict[str, Value]:
        """These variables as a formula reads them, in the user's units, from `(..., d)` codes.

        One that does not apply counts as `absent`.
        """
        active, values = self.activity(codes), dict[str, Value]()
        for name in names:
            own, variable = codes[..., self.dims[name]], self[name]
            if not isinstance(variable, Choice):
                value = values_at(variable, own)
                values[name] = value.where(active[name], absent) if name in active else value
            elif name in active:
                options = tuple(dict.fromkeys([*variable.values, absent]))
                values[name] = Coded(own.where(active[name], options.index(absent)), options)
            else:
                values[name] = Coded(own, variable.values)
        return values

    def settled(self, codes: Tensor) -> Tensor:
        """Give each variable its idle code in the designs where it does not apply."""
        active, columns = self.activity(codes), zip(self, codes.unbind(-1), strict=True)
        idle = self.idle_codes
        return torch.stack(
            [c.where(active[n], idle[n]) if n in idle else c for n, c in columns], -1
        )

    def matches(
        self, combination: Mapping[str, Iterable[Any]], codes: Tensor, active: Mapping[str, Tensor]
    ) -> Tensor:
        """Where each variable applies, and its nearest step is among its values."""
        tests = [active[name] for name in combination if name in active]
        for name, values in combination.items():
            own = codes[..., self.dims[name]].detach()
            reaches = (self._reach(name, value) for value in values)
            tests.append(reduce(or_, ((low <= own) & (own <= high) for low, high in reaches)))
        return reduce(and_, tests)

    def _reach(self, name: str, value: Any) -> tuple[float, float]:
        """The lowest and the highest code that count as this value."""
        variable = self[name]
        code, half = encode(variable, value), 0.499 * codes_of(variable)[2]
        if isinstance(variable, Choice) or not variable.log:
            return code - half, code + half
        return encode(variable, value - half), encode(variable, value + half)

    def _holds(self, name: str, design: Mapping[str, Any], unknown: Iterable[str] = ()) -> bool:
        return all(
            parent in unknown
            or (parent in design and self._is_among(parent, design[parent], values))
            for parent, values in self.conditions[name].items()
        )

    def _is_among(self, name: str, value: Any, values: tuple[Any, ...]) -> bool:
        if isinstance(variable := self[name], Choice):
            return value in values
        reaches = (self._reach(name, one) for one in values)
        return any(low <= encode(variable, value) <= high for low, high in reaches)

    def _decoded(self, name: str, code: float) -> Any:
        value = decode(variable := self[name], code)
        if (column := column_of(variable)) is None or isinstance(variable, Choice):
            return value
        return min(column.around(value), key=lambda level: abs(level - value))

    def _parents_first(self) -> list[str]:
        for name, variable in self.items():
            self.check_names(variable.when or (), f"The when= of {name!r}")
        try:
            parents = {name: variable.when or () for name, variable in self.items()}
            return list(TopologicalSorter(parents).static_order())
        except CycleError as error:
            circle = " depends on ".join(map(repr, reversed(error.args[1])))
            raise ValueError(f"The conditions go in a circle: {circle}; drop a when=.") from None

    def _condition(self, name: str) -> dict[str, tuple[Any, ...]]:
        when = self[name].when or {}
        for parent in when:
            if parent in self.continuous or parent in tolerances_of(self):
                raise ValueError(
                    f"The when= of {name!r} names {parent!r}, which is continuous or has a "
                    "tolerance; name a Choice, an Integer, or a Real with a step and no tolerance."
                )
        return {
            parent: tuple(
                self.allowed_value(parent, value, f"In the when= of {name!r}, {parent!r}")
                for value in values
            )
            for parent, values in when.items()
        }
