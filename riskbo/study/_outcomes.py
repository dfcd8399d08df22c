"""Reading what the objective returned. Workers import this, so it loads nothing heavy."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Collection, Iterable, Mapping, Set
from dataclasses import dataclass, field, replace
from typing import Any

Series = tuple[float | None, ...]  # an output in each scenario of a whole run; None is a gap


@dataclass(frozen=True)
class Reply:
    """The finite outputs that came back, and why the trial failed if it did."""

    outcomes: dict[str, float] = field(default_factory=dict)
    error: str | None = None
    mistake: type[Exception] | None = None  # set if the result had the wrong form
    ignored: tuple[str, ...] = ()
    traceback: str | None = None
    series: dict[str, Series] = field(default_factory=dict)  # a whole run's, for `outcomes`


def read_result(result: Any, needed: Collection[str], taken: Collection[str]) -> Reply:
    """`result` must give the `needed` outputs. Other numbers are kept, if not `taken`.

    A lone number is the first of them.
    """
    named = result if isinstance(result, Mapping) else {next(iter(needed)): result}
    found = {name: one_number(value) for name, value in named.items()}
    ignored = [
        name
        for name, number in found.items()
        if name not in needed and (number is None or name in taken or not is_name(name))
    ]
    outcomes = {
        name: number
        for name, number in found.items()
        if name not in ignored and number is not None and math.isfinite(number)
    }

    def reply(error: str | None = None, mistake: type[Exception] | None = None) -> Reply:
        return Reply(outcomes, error, mistake, tuple(map(repr, ignored)))

    for name in needed:
        if name in found and found[name] is None:
            return reply(
                f"The result's {name} is {reprlib.repr(named[name])}; it must be one number, "
                "or None for a failed trial.",
                TypeError,
            )
    for name in needed:
        if name in found and name not in outcomes:
            return reply(f"The result's {name} was {None if named[name] is None else found[name]}.")
    if missing := [name for name in needed if name not in found]:
        others = [name for name in (*found, *taken) if is_name(name) and name not in needed]
        near = difflib.get_close_matches(missing[0], others, n=1)
        return reply(
            f"The result lacks {', '.join(map(repr, missing))}; it must be a dict with the "
            f"keys {list(needed)!r}."
            + (f" Was {near[0]!r} meant to be {missing[0]!r}, or the reverse?" if near else ""),
            ValueError,
        )
    return reply()


def read_run(result: Any, needed: Collection[str], taken: Collection[str], scenarios: Any) -> Reply:
    """As `read_result`, with a value for each row of the DataFrame `scenarios`.

    Beside those, a lone number is an output that is the same in every scenario.
    """
    size = scenarios if isinstance(scenarios, int) else len(scenarios)
    if hasattr(result, "columns"):  # a DataFrame, which may be the environment's with more columns
        result = {
            name: result[name] for name in result.columns if name in needed or name not in taken
        }
    named = result if isinstance(result, Mapping) else {next(iter(needed)): result}
    found = {name: _numbers(values) for name, values in named.items()}
    has_rows = any(len(found.get(name) or ()) == size for name in needed)
    for name, values in named.items():
        if (lone := one_number(values)) is not None and (has_rows or not math.isfinite(lone)):
            found[name] = [lone] * size
    whole = {name: values for name, values in found.items() if values and len(values) == size}
    # Any one number stands for a series in the checks of names.
    reply = read_result({name: 0.0 if name in whole else "" for name in named}, needed, taken)
    series = {
        name: tuple(value if math.isfinite(value) else None for value in whole[name])
        for name in reply.outcomes
        if any(map(math.isfinite, whole[name]))
    }
    reply = replace(reply, outcomes={}, series=series)
    for name in (name for name in needed if name in named and name not in whole):
        remedy = f"the environment has {size:,} scenarios; give a number for each, in their order."
        if (values := found[name]) is None:
            error = f"The result's {name} is {reprlib.repr(named[name])}, and {remedy}"
            return replace(reply, error=error, mistake=TypeError)
        count = f"{len(values):,} value{'s' * (len(values) != 1)}"
        return replace(
            reply, error=f"The result's {name} has {count}, and {remedy}", mistake=ValueError
        )
    for name in (name for name in needed if name in whole):
        if gaps := [row for row, value in enumerate(whole[name]) if not math.isfinite(value)]:
            lacking = f"{len(gaps):,} of its {size:,} values, the first in row {gaps[0]}"
            error = f"The result's {name} lacks {lacking}."
            return replace(reply, error=error, mistake=None)
    return reply


def _numbers(values: Any) -> list[float] | None:
    """None if any is not one number."""
    if (lone := one_number(values)) is not None:
        return [lone]
    if isinstance(values, str | bytes | Mapping | Set) or not isinstance(values, Iterable):
        return None
    cells: Any = values
    if hasattr(cells, "sort_index") and set(cells.index) == set(range(len(cells))):
        cells = cells.sort_index()  # pandas keeps the environment's row numbers through a sort
    if getattr(cells, "ndim", 1) > 1 and math.prod(cells.shape) == max(cells.shape):
        cells = cells.squeeze()
    cells = cells.tolist() if hasattr(cells, "tolist") else cells
    found = [cell if type(cell) is float else one_number(cell) for cell in cells]
    return None if None in found else [number for number in found if number is not None]


def one_number(value: Any) -> float | None:
    """NaN for a missing value, and None for what is not one number. True is 1."""
    if hasattr(value, "item") and math.prod(getattr(value, "shape", (0,))) == 1:
        is_masked = hasattr(value, "recordmask") and value.count() == 0  # item() ignores a mask
        value = None if is_masked else value.item()
    if value is None or type(value).__name__ == "NAType":
        return math.nan
    if isinstance(value, complex) or not isinstance(value, numbers.Number):
        return None
    try:
        return float(value)  # type: ignore[arg-type]
    except OverflowError:  # a whole number of over 308 digits
        return math.inf


def is_name(name: Any) -> bool:
    """Whether it can head a column."""
    return isinstance(name, str) and name.isprintable() and bool(name.strip())
