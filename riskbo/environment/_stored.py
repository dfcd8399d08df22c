"""An environment as JSON, and how it differs from one that was stored.

Study files hold this form, so it may grow but never change. None, booleans, text, ints and finite
floats stand for themselves. Any other cell is an object with one key that names its type, as in
{"date": "2024-01-31"}.
"""

import datetime as dt
import math
from collections.abc import Iterable, Mapping
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import torch
from torch import Tensor

from riskbo._tables import plain
from riskbo.environment._distributions import Copula
from riskbo.environment._environment import Environment, layout_of
from riskbo.environment._layout import TOLERANCE, Layout, same_cell
from riskbo.environment._parts import Part, TablePart

Sides = tuple[str, str]
_SIDES = "in one", "in the other"
_DTYPES = {
    "float64": torch.float64,
    "float32": torch.float32,
    "float16": torch.float16,
    "bfloat16": torch.bfloat16,
}


def environment_to_json(environment: Environment) -> dict[str, Any]:
    """Everything but the device."""
    layout = layout_of(environment)
    parts = [_part_to_json(part, layout) for part in environment._parts]
    return {
        **_layout_to_json(layout),
        "weights": environment.weights.tolist(),
        "dtype": str(environment.points.dtype).removeprefix("torch."),
    } | ({"population": parts} if parts else {})


def environment_from_json(stored: Mapping[str, Any]) -> Environment:
    try:
        layout = _layout_from_json(stored)
        parts = [_part_from_json(part, layout) for part in stored.get("population", ())]
        environment = Environment._of(layout, stored["weights"], parts, _DTYPES[stored["dtype"]])
    except (KeyError, StopIteration, TypeError) as error:
        raise ValueError(
            f"The stored environment is damaged ({error!r}); restore the file from a copy."
        ) from error
    # Scaling them a second time would move their last digits, and so a resumed study.
    environment._weights = environment._points.new_tensor(stored["weights"])
    return environment


def _part_to_json(part: Part, own: Layout) -> dict[str, Any]:
    if isinstance(part, Copula):
        return part.to_json()
    rows = None if part.layout is own else _layout_to_json(part.layout)
    return {"kind": part.kind, "rows": rows, "weights": part.weights.tolist(), "start": part.start}


def _part_from_json(stored: Mapping[str, Any], own: Layout) -> Part:
    if stored["kind"] == "distributions":
        return Copula.from_json(stored)
    layout = own if stored["rows"] is None else _layout_from_json(stored["rows"])
    return TablePart(layout, np.array(stored["weights"]), stored["kind"], stored["start"])


def _layout_to_json(layout: Layout) -> dict[str, Any]:
    return {
        "columns": [
            {"name": name, "cells": _encoded(name, cells)} for name, cells in layout.cells.items()
        ],
        "features": list(layout.features),
        "categories": {name: _encoded(name, cells) for name, cells in layout.categories.items()},
        "weight_column": layout.weight_column,
    }


def _layout_from_json(stored: Mapping[str, Any]) -> Layout:
    features, categories = tuple(stored["features"]), stored["categories"]
    return Layout(
        {one["name"]: list(map(decode_cell, one["cells"])) for one in stored["columns"]},
        features,
        {n: tuple(map(decode_cell, categories[n])) for n in features if n in categories},
        stored["weight_column"],
    )


def _encoded(name: str, cells: Iterable[Any]) -> list[Any]:
    try:
        return [encode_cell(cell) for cell in cells]
    except TypeError as error:
        raise TypeError(f"In the environment's column {name!r}, {error}") from error


def encode_cell(value: Any) -> Any:
    """A cell as strict JSON, from which `decode_cell` gives back its value and type."""
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(float(value))}
    value = plain(value)
    if isinstance(value, float) and not math.isfinite(value):  # from a narrower NumPy float
        return encode_cell(value)
    if value is None or type(value) in (bool, int, float, str):  # an enum would lose its type
        return value
    if isinstance(value, dt.datetime):
        if isinstance(value.tzinfo, ZoneInfo) and value.tzinfo.key:
            return {"zoned": [value.isoformat(), value.tzinfo.key]}
        return {"datetime": value.isoformat()}
    if isinstance(value, dt.date):
        return {"date": value.isoformat()}
    if isinstance(value, dt.time):
        return {"time": value.isoformat()}
    if isinstance(value, dt.timedelta):
        return {"timedelta": [value.days, value.seconds, value.microseconds]}
    if isinstance(value, list | tuple):
        return {"list" if isinstance(value, list) else "tuple": [encode_cell(v) for v in value]}
    if isinstance(value, dict):
        return {"dict": [[encode_cell(key), encode_cell(item)] for key, item in value.items()]}
    raise TypeError(
        f"{value!r} cannot be stored in a study file; use numbers, text, booleans, dates, or lists "
        "of them. For any other object, store its name and look it up in your function."
    )


def decode_cell(value: Any) -> Any:
    """The cell that `encode_cell` turned into `value`."""
    match value:
        case None | bool() | int() | float() | str():
            return value
        case {"float": str(text)}:
            return float(text)
        case {"zoned": [str(text), str(zone)]}:
            return dt.datetime.fromisoformat(text).astimezone(ZoneInfo(zone))
        case {"datetime": str(text)}:
            return dt.datetime.fromisoformat(text)
        case {"date": str(text)}:
            return dt.date.fromisoformat(text)
        case {"time": str(text)}:
            return dt.time.fromisoformat(text)
        case {"timedelta": [int(days), int(seconds), int(microseconds)]}:
            return dt.timedelta(days, seconds, microseconds)
        case {"list": list(items)}:
            return [decode_cell(item) for item in items]
        case {"tuple": list(items)}:
            return tuple(decode_cell(item) for item in items)
        case {"dict": list(pairs)}:
            return {decode_cell(key): decode_cell(item) for key, item in pairs}
    raise ValueError(
        f"The stored cell {value!r} is of no known type; if a newer riskbo wrote it, upgrade."
    )


def environment_difference(
    first: Environment, second: Environment, names: Sides = _SIDES
) -> str | None:
    """The first difference in their rows, as a clause. `names` say which is which."""
    return _layout_difference(layout_of(first), layout_of(second), names) or _weight_difference(
        first.weights, second.weights, names
    )


def same_population(first: Environment, second: Environment) -> bool:
    """Whether two environments with the same rows stand for the same population, or for none."""

    def is_same(one: Part, other: Part) -> bool:
        if isinstance(one, TablePart) and isinstance(other, TablePart):
            alike = one.kind == other.kind and not _layout_difference(one.layout, other.layout)
            return alike and np.allclose(one.weights, other.weights, rtol=1e-6, atol=0)
        if isinstance(one, Copula) and isinstance(other, Copula):
            return one == other and np.allclose(one.correlation, other.correlation)
        return False

    return len(first._parts) == len(second._parts) and all(
        map(is_same, first._parts, second._parts)
    )


def rows_difference(first: Environment, second: Environment) -> str | None:
    """The same, but their weights may differ."""

    def unweighted(layout: Layout) -> Layout:
        cells = {name: v for name, v in layout.cells.items() if name != layout.weight_column}
        return Layout(cells or layout.cells, ())

    return _layout_difference(unweighted(layout_of(first)), unweighted(layout_of(second)))


def _layout_difference(first: Layout, second: Layout, names: Sides = _SIDES) -> str | None:
    if len(first) != len(second):
        return f"the number of scenarios is {len(first)} {names[0]} and {len(second)} {names[1]}"
    for what, one, other in (
        ("columns", sorted(first.cells), sorted(second.cells)),
        ("features", list(first.features), list(second.features)),
        ("categorical features", list(first.categories), list(second.categories)),
    ):
        if one != other:
            return f"the {what} are {one} {names[0]} and {other} {names[1]}"
    for name, cells in first.cells.items():
        for row, (cell, twin) in enumerate(zip(cells, second.cells[name], strict=True)):
            if not same_cell(cell, twin):
                return f"{name!r} of scenario {row} is {cell!r} {names[0]} and {twin!r} {names[1]}"
    return None


def _weight_difference(first: Tensor, second: Tensor, names: Sides) -> str | None:
    # Scaling to a sum of 1 rounds, and not alike on every device.
    rounding = 4 * max(torch.finfo(weights.dtype).eps for weights in (first, second))
    first, second = first.cpu().double(), second.cpu().double()
    apart = (~torch.isclose(first, second, rtol=max(rounding, TOLERANCE), atol=0)).nonzero()
    if len(apart) == 0:
        return None
    row = int(apart[0])
    return (
        f"the weight of scenario {row} is {float(first[row])} {names[0]} "
        f"and {float(second[row])} {names[1]}"
    )
