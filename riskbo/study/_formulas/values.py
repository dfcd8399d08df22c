"""Designs and scenarios as the values that a formula reads, in the user's units."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from riskbo._expressions import Coded, Value
from riskbo._tables import as_float, is_number
from riskbo.study.space import Choice, Integer, Variable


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


def variable_value(variable: Variable, codes: Tensor) -> Value:
    if isinstance(variable, Choice):
        return Coded(codes, variable.values)
    if not variable.log:
        return codes
    value = codes.exp()
    if not isinstance(variable, Integer):
        return value
    # exp(log(3)) is not 3, and would fail `plies <= 3`.
    plain = value.detach()
    whole = torch.isclose(plain, plain.round(), rtol=100 * torch.finfo(codes.dtype).eps)
    return torch.where(whole, plain.round(), plain) + (value - plain)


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
