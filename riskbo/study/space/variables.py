"""The variables of a design, and their coding as numbers for the model."""

import math
import numbers
from bisect import bisect
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from decimal import Decimal
from functools import cached_property
from typing import Any, Self, Unpack

import numpy as np
import torch
from torch import Tensor

from riskbo._checks import finite_number, positive_number, whole_number
from riskbo._tables import ReadOptions, as_list, composed, is_number, plain
from riskbo.environment import Quantiles, described_options

When = Mapping[str, Any] | None

_ROUNDING = 1e-13  # of a variable's range


@dataclass(frozen=True, repr=False)
class Column:
    """A column of a table of designs. Its variable holds it, so any dict of them keeps the list."""

    table: str  # a digest of the rows, which the columns of one table share
    cells: tuple[Any, ...]  # None where the variable does not apply

    def __repr__(self) -> str:
        return f"a column of {len(self.cells):,} designs ({self.table[:8]})"

    @cached_property
    def has_blanks(self) -> bool:
        return None in self.cells

    @cached_property
    def levels(self) -> list[Any]:
        """The distinct cells of a column of numbers, from the lowest up."""
        return sorted(set(self.cells) - {None})

    @cached_property
    def level_array(self) -> np.ndarray:
        return np.array(self.levels, dtype=float)

    def around(self, value: float) -> list[Any]:
        """The levels on either side of `value`; past the ends, just one."""
        place = bisect(self.levels, value)
        return self.levels[max(place - 1, 0) : place + 1]


def checked_combination(what: str, combination: Any) -> dict[str, tuple[Any, ...]]:
    """Check a dict that gives a value, or a list of values, for each of some variables."""
    example = "such as {'ligand': ['L3', 'L7'], 'base': 'KOH'}"
    if not isinstance(combination, Mapping):
        raise TypeError(f"{what} takes a dict, {example}, not {combination!r}.")
    options = {}
    for name, given in combination.items():
        if isinstance(given, Mapping):
            raise TypeError(
                f"{what} takes a value or a list of them for a variable, not {given!r}."
            )
        # A set's order changes from run to run.
        values = sorted(given, key=repr) if isinstance(given, Set) else given
        options[name] = (None,) if given is None else tuple(map(plain, as_list(values)))
    return options


def _check_when(variable: "Variable") -> None:
    when = {} if variable.when is None else checked_combination("when=", variable.when)
    if not all(when.values()):
        raise ValueError(f"when={variable.when!r} never holds; give each name at least one value.")
    object.__setattr__(variable, "when", when or None)


def _repr(variable: "Variable", *always: str, **others: Any) -> str:
    """Show a variable with the fields `always`, and any other that is used."""
    values = {one.name: getattr(variable, one.name) for one in fields(variable)} | others
    shown = [name for name in values if name in always or (name[0] != "_" and values[name])]
    parts = ", ".join(f"{name}={values[name]!r}" for name in shown)
    return repr(variable._column) if variable._column else f"{type(variable).__name__}({parts})"


def _check_order(low: float, high: float) -> None:
    if low > high:
        raise ValueError(f"The bounds ({low:g}, {high:g}) are reversed; put the lower one first.")


def _check_log(variable: "Real | Integer") -> None:
    if variable.log and variable.low <= 0:
        raise ValueError(
            f"A log scale cannot reach low={variable.low:g}; raise low above 0, or drop log=True."
        )


def _check_step(variable: "Real | Integer") -> None:
    low, high, step = variable.low, variable.high, variable.step
    if step and variable.log:
        raise ValueError(f"step={step:g} and log=True exclude each other; drop one.")
    if step and 0 < high - low < step * (1 - 1e-9):
        raise ValueError(f"step={step:g} is wider than ({low:g}, {high:g}); make it smaller.")


_FOUR_SD = 3.167e-5  # the share of a normal that lies further below its mean


@dataclass(frozen=True, repr=False)
class Real:
    """A number from `low` to `high`, both included.

    Args:
        low: The lowest value.
        high: The highest value.
        log: Search and model on a logarithmic scale, for values that span decades.
        step: Allow only `low`, `low + step`, and so on up to `high`.
        tolerance: How far the value as built lies from the nominal one: a SciPy distribution of
            the offset, or a number for uniform within ± that much. A trial has the value as built,
            which may lie outside the bounds and between the steps.
        when: The variable applies only in the designs that match, as in `{"kernel": "rbf"}`, and
            is absent from the others. A name may have a list of values; all names must match.
    """

    low: float
    high: float
    _: KW_ONLY
    log: bool = False
    step: float | None = None
    tolerance: Any = field(default=None, compare=False)
    when: When = field(default=None, hash=False)
    _offsets: float | Quantiles | None = field(default=None, init=False)  # as it is compared
    _column: Column | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "low", finite_number("low", self.low))
        object.__setattr__(self, "high", finite_number("high", self.high))
        object.__setattr__(self, "log", bool(self.log))
        _check_order(self.low, self.high)
        _check_log(self)
        object.__setattr__(self, "_offsets", _checked_tolerance(self.tolerance))
        _check_when(self)
        if self.when and self._offsets:
            raise ValueError("tolerance= and when= cannot be used on one variable; drop one.")
        if self.log and self._offsets and self.low + (least := offsets_at(self, _FOUR_SD)) <= 0:
            raise ValueError(
                f"With an offset of {least:g}, low={self.low:g} would be built at 0 or less, which "
                "a log scale cannot reach; raise low, or drop log=True."
            )
        if self.step is not None:
            object.__setattr__(self, "step", positive_number("step", self.step))
        _check_step(self)

    def __repr__(self) -> str:
        return _repr(self, "low", "high", "log", "step", tolerance=self._offsets)

    @property
    def _codes(self) -> tuple[float, float, float]:
        if self.step is None:
            return self._encode(self.low), self._encode(self.high), 0.0
        steps = math.floor((self.high - self.low) / self.step + 1e-9)
        return self.low, self.low + steps * self.step, self.step

    def _checked(self, name: str, value: Any) -> float:
        return positive_number(name, value) if self.log else finite_number(name, value)

    def _encode(self, value: float) -> float:
        return math.log(value) if self.log else value

    def _decode(self, code: float) -> float:
        if self.step is not None:  # in decimals, so that three steps of 0.1 are 0.3
            steps = round((code - self.low) / self.step)
            code = float(Decimal(repr(self.low)) + steps * Decimal(repr(self.step)))
        elif self.log:  # exp(log(x)) is not always x
            ends = {math.log(self.low): self.low, math.log(self.high): self.high}
            code = ends.get(code, math.exp(code))
        else:  # a mixture's share of 1e-16 is 0, but for the rounding of the search
            near = _ROUNDING * (self.high - self.low)
            code = next((end for end in (self.low, self.high, 0.0) if abs(code - end) < near), code)
        return min(max(code, self.low), self.high)


def _checked_tolerance(tolerance: Any) -> float | Quantiles | None:
    if tolerance is None:
        return None
    if hasattr(tolerance, "ppf") or hasattr(tolerance, "icdf"):
        return Quantiles.of("tolerance", tolerance)
    name = "tolerance, unless it is a SciPy distribution,"
    return positive_number(name, tolerance, or_zero=True) or None


def offsets_of(variable: Real) -> Quantiles:
    """Its tolerance. On a log scale, even the rarest offset leaves a value above 0."""
    offsets = variable._offsets
    if not isinstance(offsets, Quantiles):
        return Quantiles.uniform(offsets or 0.0)
    if not variable.log:
        return offsets
    least = min(float(offsets.ppf(_FOUR_SD)), -0.99 * variable.low)
    return replace(offsets, values=tuple(max(value, least) for value in offsets.values))


def offsets_at(variable: Real, levels: Any) -> Any:
    """The quantiles of its tolerance."""
    if isinstance(offsets := variable._offsets, Quantiles):
        return offsets.ppf(levels)
    return (offsets or 0.0) * (2 * levels - 1)


def column_of(variable: "Variable") -> Column | None:
    """Its cells, if it is a column of a table of designs."""
    return variable._column


def tolerances_of(space: Mapping[str, Any]) -> dict[str, Real]:
    """The variables that have a tolerance."""
    return {name: v for name, v in space.items() if isinstance(v, Real) and v._offsets}


@dataclass(frozen=True, repr=False)
class Integer:
    """A whole number from `low` to `high`, both included.

    Args:
        low: The lowest value.
        high: The highest value.
        log: Search and model on a logarithmic scale, for values that span decades.
        step: Allow only `low`, `low + step`, and so on up to `high`.
        when: The variable applies only in the designs that match, as in `{"kernel": "rbf"}`, and
            is absent from the others. A name may have a list of values; all names must match.
    """

    low: int
    high: int
    _: KW_ONLY
    log: bool = False
    step: int | None = None
    when: When = field(default=None, hash=False)
    _column: Column | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "low", whole_number("low", self.low))
        object.__setattr__(self, "high", whole_number("high", self.high))
        object.__setattr__(self, "log", bool(self.log))
        _check_order(self.low, self.high)
        _check_log(self)
        _check_when(self)
        step = 1 if self.step is None else whole_number("step", self.step, minimum=1)
        object.__setattr__(self, "step", None if step == 1 else step)
        _check_step(self)

    def __repr__(self) -> str:
        return _repr(self, "low", "high", "log")

    @property
    def _last(self) -> int:
        return self.high - (self.high - self.low) % (self.step or 1)

    @property
    def _codes(self) -> tuple[float, float, float]:
        return self._encode(self.low), self._encode(self._last), float(self.step or 1)

    def _checked(self, name: str, value: Any) -> int:
        return whole_number(name, value, minimum=1 if self.log else None)

    def _encode(self, value: float) -> float:
        return math.log(value) if self.log else float(value)

    def _decode(self, code: float) -> int:
        value = math.exp(code) if self.log else code
        if self.step:
            value = self.low + round((value - self.low) / self.step) * self.step
        return min(max(round(value), self.low), self._last)


@dataclass(frozen=True)
class Choice:
    """One of several options: text, numbers, booleans or None.

    Args:
        values: The options.
        descriptors: Columns that describe the options to the model, so that a result with one
            tells it about similar ones. Each has a number, or a category, for every option.
            `from_table` reads them from a table.
        ordered: The options are levels, such as 1, 2, 4, 8 or "low", "medium", "high". The model
            takes them as evenly spaced, in the order given.
        when: The variable applies only in the designs that match, as in `{"kernel": "rbf"}`, and
            is absent from the others. A name may have a list of values; all names must match.
    """

    values: Sequence[Any]
    _: KW_ONLY
    descriptors: Mapping[str, Sequence[Any]] | None = field(default=None, hash=False)
    ordered: bool = False
    when: When = field(default=None, hash=False)
    _column: Column | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        if hasattr(self.values, "columns"):  # iterating over it would give the columns' names
            raise TypeError(
                "Choice takes a list, not a table; pass one column, as in Choice(table['name']), "
                "or use Choice.from_table(table, label='name') to keep the others as descriptors."
            )
        if isinstance(self.values, str | bytes | Set) or not isinstance(self.values, Iterable):
            raise TypeError(f"Choice takes a list, such as ['mono', 'thin'], not {self.values!r}.")
        values = tuple(v.item() if isinstance(v, np.generic) else v for v in self.values)
        if not values:
            raise ValueError("Choice has no options; give it at least one.")
        seen = set()
        for value in values:
            if isinstance(value, float):
                finite_number("An option of Choice", value)
            elif not isinstance(value, str | numbers.Integral | None):
                raise TypeError(
                    f"An option of Choice must be text, a number, a boolean or None, not "
                    f"{value!r}; list names, and look the objects up in your function."
                )
            if value in seen:
                raise ValueError(f"Choice has the option {value!r} twice; list each once.")
            seen.add(value)
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "descriptors", _checked_descriptors(self.descriptors, len(values)))
        object.__setattr__(self, "ordered", bool(self.ordered))
        _check_when(self)
        if self.ordered and self.descriptors:
            raise ValueError("ordered=True and descriptors exclude each other; drop one.")
        is_numeric = self.ordered and all(map(is_number, values))
        if is_numeric and sorted(values, reverse=values[0] > values[-1]) != list(values):
            raise ValueError(f"The levels {list(values)} are out of order; sort them.")

    @classmethod
    def from_table(
        cls,
        table: Any,
        *,
        label: str,
        features: Iterable[str] | None = None,
        **options: Unpack[ReadOptions],
    ) -> Self:
        """One option for each row of a table, described to the model by the other columns.

        Args:
            table: A DataFrame, a dict of columns, or the path of a CSV, TSV or xlsx file.
            label: The column of the options' names, which a design holds.
            features: The columns that describe the options. By default these are the numeric
                ones, with repeating text as categories.
            **options: Those of `Environment.from_table`, for a file that is ambiguous.
        """
        values, descriptors = described_options(table, label, features, options)
        return cls(values, descriptors=descriptors)

    def __repr__(self) -> str:
        return _repr(self, "values")

    @property
    def _codes(self) -> tuple[float, float, float]:
        return 0.0, len(self.values) - 1.0, 1.0

    @cached_property
    def _places(self) -> dict[Any, int]:
        return {option: place for place, option in enumerate(self.values)}

    def _checked(self, name: str, value: Any) -> Any:
        if isinstance(value, str | numbers.Number) and value in self._places:
            return self.values[self._places[value]]
        if value not in self.values:  # an array or a tensor of one number may equal an option
            for option in (option for option in self.values if isinstance(option, str)):
                if isinstance(value, str) and composed(value) == composed(option):
                    raise ValueError(
                        f"{name} is {value!a}, which only looks like the option {option!a}: its "
                        "accents are stored in another way. Copy the option."
                    )
            known = f"those in {self._column!r}" if self._column else repr(list(self.values))
            raise ValueError(f"{name} is {value!r}; use one of {known}.")
        return self.values[self.values.index(value)]

    def _encode(self, value: Any) -> float:
        return float(self._places[value])

    def _decode(self, code: float) -> Any:
        return self.values[round(code)]


def _checked_descriptors(descriptors: Any, count: int) -> dict[str, tuple[Any, ...]] | None:
    """Make each column all floats or all text, and sort the columns by name."""
    if descriptors is None:
        return None
    if not isinstance(descriptors, Mapping) or not all(
        isinstance(name, str) and np.ndim(cells) == 1 for name, cells in descriptors.items()
    ):
        raise TypeError(
            "descriptors must be a dict of lists, such as {'cone angle': [118, 145]}; for a "
            "DataFrame or a file, use Choice.from_table."
        )
    columns: dict[str, tuple[Any, ...]] = {}
    for name in sorted(descriptors):
        cells = [plain(cell) for cell in descriptors[name]]
        if len(cells) != count or None in cells:
            raise ValueError(
                f"The descriptor {name!r} must have a value for each of the {count} options."
            )
        if any(map(is_number, cells)):
            columns[name] = tuple(finite_number(f"Each value of {name!r}", c) for c in cells)
        else:
            columns[name] = tuple(map(str, cells))
    return columns or None


def descriptor_rows(choice: Choice) -> list[list[float]]:
    """A category becomes a column of 0 and 1 for each of its values. Constant ones are left out."""
    columns: list[Sequence[float]] = []
    for cells in (choice.descriptors or {}).values():
        if len(levels := dict.fromkeys(cells)) == 1:
            continue
        if isinstance(cells[0], str):
            columns += [[float(cell == level) for cell in cells] for level in levels]
        else:
            columns.append(cells)
    return [list(row) for row in zip(*columns, strict=True)]


Variable = Real | Integer | Choice


def codes_of(variable: Variable) -> tuple[float, float, float]:
    """The lowest code, the highest code, and the step (0 if continuous) before any logarithm."""
    return variable._codes


def encode(variable: Variable, value: Any) -> float:
    return variable._encode(value)


def decode(variable: Variable, code: float) -> Any:
    return variable._decode(code)


def values_at(variable: Real | Integer, codes: Tensor) -> Tensor:
    """As `decode`, on a tensor and with a gradient. A code between two steps stays between them."""
    value = codes.exp() if variable.log else codes
    # exp(log(3)) is not 3, and would fail `plies <= 3`. Nor are three steps of 0.1 just 0.3.
    plain, rounding = value.detach(), 100 * torch.finfo(codes.dtype).eps
    if isinstance(variable, Integer) and variable.log:
        exact = plain.round()
    elif variable.log and (column := column_of(variable)):
        levels = plain.new_tensor(column.level_array)
        exact = levels[
            torch.searchsorted(levels, plain * (1 - rounding)).clamp_max(len(levels) - 1)
        ]
    elif isinstance(variable, Real) and variable.step:
        exact = plain.round(decimals=max(map(_decimals, (variable.low, variable.step))))
    else:
        return value
    near = 0.0 if variable.log else rounding * abs(variable.low)
    return exact.where(torch.isclose(plain, exact, rounding, near), plain) + (value - plain)


def _decimals(number: float) -> int:
    return max(0, -int(Decimal(repr(number)).as_tuple().exponent))


def levels_of(variable: Variable) -> float:
    """How many values it has; infinity if it is continuous."""
    if isinstance(variable, Choice):
        return len(variable.values)
    if not (step := variable._codes[2]):
        return math.inf if variable.low < variable.high else 1
    return math.floor((variable.high - variable.low) / step + 1e-9) + 1


def values_of(variable: Variable) -> list[Any]:
    """List all its values. It must have few."""
    if isinstance(variable, Choice):
        return list(variable.values)
    values = (variable.low + n * variable._codes[2] for n in range(int(levels_of(variable))))
    return [variable._decode(variable._encode(value)) for value in values]


def usual_value(variable: Variable) -> Any:
    """The value in the middle of its range."""
    return variable._decode(sum(variable._codes[:2]) / 2)


def is_continuous(variable: Variable) -> bool:
    return not variable._codes[2] and variable._column is None


def is_category(variable: Variable) -> bool:
    return isinstance(variable, Choice) and not variable.ordered


def checked_value(variable: Variable, value: Any, where: str) -> Any:
    return variable._checked(where, value)
