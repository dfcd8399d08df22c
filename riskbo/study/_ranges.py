"""What an output can be, such as a percentage or a time that is never negative."""

import math
from collections.abc import Mapping
from typing import Any

from riskbo._checks import finite_number

Range = tuple[float, float]  # an open side is infinite


def checked_ranges(ranges: Any) -> dict[str, Range]:
    if ranges is None:
        return {}
    if not isinstance(ranges, Mapping):
        raise TypeError(
            f"output_ranges must be a dict, such as {{'yield': (0, 100)}}, not {ranges!r}."
        )
    return {name: _checked(f"output_ranges[{name!r}]", ends) for name, ends in ranges.items()}


def range_to_json(ends: Range) -> list[float | None]:
    return [end if math.isfinite(end) else None for end in ends]


def _checked(name: str, ends: Any) -> Range:
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise TypeError(f"{name} must be a pair, such as (0, 100) or (0, None), not {ends!r}.")
    low, high = (
        widest if end is None or end == widest else finite_number(f"The {side} of {name}", end)
        for side, end, widest in zip(("start", "end"), ends, (-math.inf, math.inf), strict=True)
    )
    if low >= high:
        raise ValueError(f"{name} is {ends!r}; put the lower end first, and leave room between.")
    return low, high
