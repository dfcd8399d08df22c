"""Reading what the objective returned. Workers import this, so it loads nothing heavy."""

import difflib
import math
import numbers
import reprlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from typing import Any

Series = tuple[float | None, ...]  # an output's value in each row of a trial; None is a gap


@dataclass(frozen=True)
class Reply:
    """The finite outputs that came back, and why the trial failed if it did."""

    outcomes: dict[str, float] = field(default_factory=dict)
    error: str | None = None
    mistake: type[Exception] | None = None  # set if the result had the wrong form
    ignored: tuple[str, ...] = ()
    traceback: str | None = None
    series: dict[str, Series] = field(default_factory=dict)  # a whole run's, for `outcomes`

    @property
    def results(self) -> dict[str, Series]:
        return self.series or {name: (value,) for name, value in self.outcomes.items()}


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
    """As `read_result`, with a value of each output for each row of the DataFrame `scenarios`.

    Beside those, a lone number is an output that is the same in every scenario.
    """
    size = len(scenarios)
    try:
        if hasattr(result, "columns"):  # a DataFrame, which may be `scenarios` with more columns
            table = _in_order(result, scenarios)
            result = {n: table[n].tolist() for n in table.columns if n in needed or n not in taken}
        named = result if isinstance(result, Mapping) else {next(iter(needed)): result}
        found = {name: _numbers(values, scenarios) for name, values in named.items()}
    except _LabelError as unclear:
        return Reply(error=str(unclear), mistake=ValueError)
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
    if gaps := gaps_in_words(series, [name for name in needed if name in whole], size):
        return replace(reply, error=gaps, mistake=None)
    return reply


def gaps_in_words(results: Mapping[str, Series], names: Iterable[str], size: int) -> str | None:
    """Say which of these outputs first lacks values in a whole run's rows, if one does."""
    for name in names:
        if gaps := [row for row, v in enumerate(results.get(name, [None] * size)) if v is None]:
            lacking = f"{len(gaps):,} of its {size:,} values, the first in row {gaps[0]}"
            return f"The result's {name} lacks {lacking}."
    return None


def _numbers(values: Any, scenarios: Any) -> list[float] | None:
    """An output's values in the order of the scenarios, or None if any is not one number."""
    if (lone := one_number(values)) is not None:
        return [lone]
    if isinstance(values, str | bytes | Mapping | Set) or not isinstance(values, Iterable):
        return None
    cells: Any = _in_order(values, scenarios) if hasattr(values, "iloc") else values
    if getattr(cells, "ndim", 1) > 1 and math.prod(cells.shape) == max(cells.shape):
        cells = cells.squeeze()
    cells = cells.tolist() if hasattr(cells, "tolist") else cells
    found = [cell if type(cell) is float else one_number(cell) for cell in cells]
    return None if None in found else [number for number in found if number is not None]


class _LabelError(ValueError):
    def __init__(self, problem: str) -> None:
        super().__init__(
            f"The result's {problem}; index it by a column of the environment, under that "
            "column's name, or return an array in the order of the environment's rows."
        )


def _in_order(table: Any, scenarios: Any) -> Any:
    """Put a pandas result in the order of the scenarios, by the labels that it carries."""
    if len(table) != len(scenarios):
        return table
    index, rows = table.index, list(range(len(table)))
    given = {n: index.get_level_values(n) for n in index.names if n is not None and n in scenarios}
    given |= {name: table[name] for name in getattr(table, "columns", ()) if name in scenarios}
    own, labels = {}, {}
    for name, cells in given.items():
        column, found = _texts(scenarios[name]), _texts(cells)
        if sorted(column) == sorted(found):
            own[name], labels[name] = column, found
        elif name in index.names or cells.dtype.kind == "O":  # a simulator may rescale numbers
            raise _LabelError(f"labels under {name!r} are not the environment's")
    # pandas keeps the environment's row numbers through a sort.
    has_numbers = index.names == [None] and index.dtype.kind in "iu" and sorted(index) == rows
    numbered = index.argsort().tolist() if has_numbers else rows
    if labels:
        wanted, found_rows = (list(zip(*part.values(), strict=True)) for part in (own, labels))
        if [found_rows[place] for place in numbered] == wanted:
            return table.iloc[numbered]
        if len(set(wanted)) < len(wanted):
            raise _LabelError(f"labels under {list(labels)} do not tell its rows apart")
        return table.iloc[_places(wanted, found_rows)]
    if has_numbers and numbered == rows:
        return table
    # An index with no name, or with one of its own, may hold any column's labels.
    found = _texts(index)
    columns = (_texts(scenarios[name]) for name in scenarios)
    orders = {tuple(_places(cells, found)) for cells in columns if sorted(cells) == sorted(found)}
    if has_numbers or (not orders and index.dtype.kind != "O" and index.is_monotonic_increasing):
        orders.add(tuple(numbered))  # or a time axis of the simulator's own
    if len(orders) != 1:
        problem = "could mean the scenarios in two orders" if orders else "names no scenarios"
        raise _LabelError(f"index, {reprlib.repr(index.tolist())}, {problem}")
    return table.iloc[list(orders.pop())]


def _texts(cells: Any) -> list[str]:
    """Spell labels so that 3 is 3.0, and a day is the same as text and as a timestamp."""
    return [
        f"{cell:.15g}" if type(cell) is float else str(cell).removesuffix(" 00:00:00")
        for cell in cells.tolist()
    ]


def _places(wanted: Sequence[Any], found: Sequence[Any]) -> list[int]:
    """Where each wanted label stands among the found ones. Equal labels keep their order."""
    places = defaultdict(list)
    for place in reversed(range(len(found))):
        places[found[place]].append(place)
    return [places[label].pop() for label in wanted]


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
