"""The form of each setting: what its argument may be, and the JSON that a study's file keeps.

Files of earlier releases hold these forms, so each must stay readable.
"""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

from riskbo._checks import finite_number, instance_of, positive_number, whole_number
from riskbo.environment import Environment, Quantiles, environment_from_json, environment_to_json
from riskbo.risk import RiskMeasure, checked_risk, risk_from_json, risk_to_json
from riskbo.study._formulas import checked_formulas, definition_from_json, definition_to_json
from riskbo.study._outcomes import is_name
from riskbo.study.constraints import AtMost, Forbid, Limit, LinearConstraint, checked_constraints
from riskbo.study.measure import Objective, checked_objectives
from riskbo.study.space import Choice, CodedSpace, Column, Integer, Real

Range = tuple[float, float]  # an open side is infinite

_STORED_KINDS = (Real, Integer, Choice, Limit, LinearConstraint, Forbid, AtMost, Objective)


class NewerSettingsError(ValueError):
    """Stored settings hold something that this release does not know."""


def _as_it_is(value: Any) -> Any:
    return value


class Form(NamedTuple):
    """`check` takes the user's argument to the setting, as far as it can be judged alone."""

    check: Callable[[Any], Any] = _as_it_is
    to_json: Callable[[Any], Any] = _as_it_is
    from_json: Callable[[Any], Any] = _as_it_is


def _kind_to_json(setting: Any) -> dict[str, Any]:
    if isinstance(setting, RiskMeasure):
        return risk_to_json(setting)
    if isinstance(setting, str):
        return {"kind": "Rule", "text": setting}
    if type(setting) not in _STORED_KINDS:  # it would come back as its base class
        raise TypeError(
            f"{setting!r} cannot be stored, since its class is not riskbo's own; use one that is, "
            "or leave storage out."
        )
    values = {field.name: getattr(setting, field.name) for field in dataclasses.fields(setting)}
    if isinstance(setting, Real):
        offsets = values.pop("_offsets")
        values["tolerance"] = offsets.to_json() if isinstance(offsets, Quantiles) else offsets
    if column := values.get("_column"):
        values["_column"] = {"table": column.table, "cells": column.cells}
    if values.get("risk") is not None:
        values["risk"] = _kind_to_json(values["risk"])
    return {"kind": type(setting).__name__, **values}


def _kind_from_json(stored: dict[str, Any]) -> Any:
    values, kinds = dict(stored), {kind.__name__: kind for kind in _STORED_KINDS}
    if values["kind"] == "Rule":
        return values["text"]
    if column := values.get("_column"):
        values["_column"] = Column(column["table"], tuple(column["cells"]))
    if isinstance(values.get("tolerance"), list | dict):
        values["tolerance"] = Quantiles.from_json(values["tolerance"])
    if values.get("risk") is not None:
        values["risk"] = _kind_from_json(values["risk"])
    kind = values.pop("kind")
    try:
        return kinds[kind](**values) if kind in kinds else risk_from_json(stored)
    except (KeyError, TypeError) as error:  # a class, or an argument of one, that is not here
        raise NewerSettingsError(f"{kind}: {error}") from error


def _each(function: Callable[[Any], Any], values: Any) -> Any:
    if isinstance(values, Mapping):
        return {name: function(value) for name, value in values.items()}
    return tuple(map(function, values))


def _checked_ranges(ranges: Any) -> dict[str, Range]:
    if not isinstance(ranges, Mapping):
        raise TypeError(
            f"output_ranges must be a dict, such as {{'yield': (0, 100)}}, not {ranges!r}."
        )
    return {name: _checked_range(f"output_ranges[{name!r}]", ends) for name, ends in ranges.items()}


def _range_to_json(ends: Range) -> list[float | None]:
    return [end if math.isfinite(end) else None for end in ends]


def _checked_range(name: str, ends: Any) -> Range:
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise TypeError(f"{name} must be a pair, such as (0, 100) or (0, None), not {ends!r}.")
    low, high = (
        widest if end is None or end == widest else finite_number(f"The {side} of {name}", end)
        for side, end, widest in zip(("start", "end"), ends, (-math.inf, math.inf), strict=True)
    )
    if low >= high:
        raise ValueError(f"{name} is {ends!r}; put the lower end first, and leave room between.")
    return low, high


def _checked_context(names: Any) -> tuple[str, ...]:
    is_list = isinstance(names, Iterable) and not isinstance(names, str | Mapping)
    given: list[Any] = list(names) if is_list else [None]
    if not all(isinstance(name, str) for name in given):
        raise TypeError(f"context must list names of columns, as ['moisture'], not {names!r}.")
    return tuple(dict.fromkeys(given))


def _checked_fidelities(levels: Any) -> dict[str, float]:
    example = "such as {'coarse': 1, 'fine': 60}"
    if not isinstance(levels, Mapping) or not all(map(is_name, levels)):
        raise TypeError(f"fidelities must map names to a run's cost, {example}, not {levels!r}.")
    costs = {name: positive_number(f"The cost of {name!r}", cost) for name, cost in levels.items()}
    if len(costs) == 1:
        raise ValueError(f"fidelities has only {list(costs)}; give at least two levels, {example}.")
    if costs and (dearest := max(costs, key=costs.__getitem__)) != (last := list(costs)[-1]):
        raise ValueError(
            f"The last of the fidelities, {last!r}, is the true one, and must cost more than "
            f"{dearest!r}; list them from the cheapest up."
        )
    return costs


def _formulas_from_json(stored: Any) -> dict[str, Any]:
    """Version 2 of the file kept only the names of the formulas that an update replaced."""
    return _each(
        definition_from_json, dict.fromkeys(stored) if isinstance(stored, list) else stored
    )


_KINDS = partial(_each, _kind_to_json), partial(_each, _kind_from_json)

PLAIN = Form()
NAMES = Form(from_json=tuple)
CONTEXT = Form(_checked_context, from_json=tuple)
# As text, since other readers of JSON would round a large number.
SEED = Form(partial(whole_number, "seed", minimum=0), str, int)
SPACE = Form(CodedSpace, _KINDS[0], lambda stored: CodedSpace(_each(_kind_from_json, stored)))
ENVIRONMENT = Form(
    partial(instance_of, "environment", kind=Environment),
    environment_to_json,
    environment_from_json,
)
FIDELITIES = Form(_checked_fidelities)
RISK = Form(checked_risk, _kind_to_json, _kind_from_json)
OBJECTIVES = Form(checked_objectives, *_KINDS)
CONSTRAINTS = Form(checked_constraints, *_KINDS)
FORMULAS = Form(checked_formulas, partial(_each, definition_to_json), _formulas_from_json)
RANGES = Form(_checked_ranges, partial(_each, _range_to_json), _checked_ranges)
