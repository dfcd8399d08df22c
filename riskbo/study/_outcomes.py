"""Reading what the objective returned. Workers import this, so it loads nothing heavy."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Reply:
    """The finite outputs that came back, and why the trial failed if it did."""

    outcomes: dict[str, float] = field(default_factory=dict)
    error: str | None = None
    mistake: type[Exception] | None = None  # set if the result had the wrong form
    ignored: tuple[str, ...] = ()
    traceback: str | None = None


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
