"""Designs and scenarios as the values that a formula reads, in the user's units."""

import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import torch
from torch import Tensor

from riskbo._expressions import Coded, Value
from riskbo._tables import as_float, is_number
from riskbo.study.space import Choice, CodedSpace, Integer, Real, Variable, column_of


def options_of(cells: Sequence[Any]) -> tuple[Any, ...] | None:
    """A column's categories; None if it holds numbers, with or without gaps."""
    if all(cell is None or is_number(cell) for cell in cells):
        return None
    return tuple(dict.fromkeys(map(_option, cells)))


def column_value(cells: Sequence[Any], like: Tensor, *, categorical: bool) -> Value:
    """One element for each cell."""
    if not categorical:
        return like.new_tensor([as_float(cell) if is_number(cell) else math.nan for cell in cells])
    places: dict[Any, int] = {}
    codes = [places.setdefault(_option(cell), len(places)) for cell in cells]
    return Coded(like.new_tensor(codes), tuple(places))


def design_values(
    space: CodedSpace, names: Iterable[str], codes: Tensor, absent: float = 0
) -> dict[str, Value]:
    """Each `(...)`, from `(..., d)` codes. A variable that does not apply counts as `absent`."""
    active, values = space.activity(codes), {}
    for name in names:
        value = _value(space[name], codes[..., space.dims[name]])
        values[name] = _unless_idle(value, active[name], absent) if name in active else value
    return values


def _unless_idle(value: Value, is_active: Tensor, absent: float) -> Value:
    if not isinstance(value, Coded):
        return value.where(is_active, absent)
    options = value.options if absent in value.options else (*value.options, absent)
    return Coded(value.codes.where(is_active, options.index(absent)), options)


def _value(variable: Variable, codes: Tensor) -> Value:
    if isinstance(variable, Choice):
        return Coded(codes, variable.values)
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


def as_array(value: Value) -> np.ndarray:
    """A copy, which a user's function may change."""
    if not isinstance(value, Coded):
        return value.detach().double().cpu().numpy().copy()
    options = np.fromiter(value.options, dtype=object, count=len(value.options))
    if all(isinstance(option, int | float) for option in options):
        options = np.array(value.options)
    return np.asarray(options[as_array(value.codes).round().astype(int)], dtype=options.dtype)


def _option(cell: Any) -> Any:
    """Hashable, and such that text can name it: a date by its ISO form."""
    return cell if cell is None or isinstance(cell, str | int | float) else str(cell)
