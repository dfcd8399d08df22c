"""Tables of results from related studies. They are no trials, so only the models meet them."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from riskbo.environment import decode_cell
from riskbo.study._settings import Settings
from riskbo.study._storage.carrier import Carrier
from riskbo.study._storage.record import Record

Related = tuple[tuple[Record, ...], ...]

MOST_TABLES = 8
MOST_PER_TABLE = 300  # the model's time grows with the cube of them all
_FIRST_ID = 10**7  # past any trial's


def with_table(tables: Related, results: Sequence[Record]) -> Related:
    """One that mostly repeats an earlier table is that one, corrected or grown."""
    # By a hash, so that the choice is random, and yet much the same once the table has grown.
    kept = sorted(results, key=lambda r: (_digest(r), repr(r.outcomes)))[:MOST_PER_TABLE]
    new = {(_digest(record), _rounded(record.outcomes)) for record in kept}
    for number, table in enumerate(tables):
        old = {(_digest(record), _rounded(record.outcomes)) for record in table}
        if new <= old:
            return tables
        if 2 * len(old & new) >= min(len(old), len(new)):
            return (*tables[:number], numbered(number, kept), *tables[number + 1 :])
    if len(tables) == MOST_TABLES:
        raise ValueError(
            f"The study has {MOST_TABLES} tables of related results, the most that it can; join "
            "those that are on one scale, and add them to a new study."
        )
    return (*tables, numbered(len(tables), kept))


def numbered(table: int, records: Sequence[Record]) -> tuple[Record, ...]:
    first = _FIRST_ID + table * MOST_PER_TABLE
    return tuple(replace(r, id=id_, source="related") for id_, r in enumerate(records, first))


def restated(settings: Settings, filled: Mapping[str, Any], tables: Related) -> Related:
    """In the present variables and scenarios. Those that an update has stranded are left out."""
    carrier = Carrier(settings, {name: decode_cell(fill["value"]) for name, fill in filled.items()})

    def kept(table: Sequence[Record]) -> Iterator[Record]:
        for record in table:
            if any(len(values) != len(settings.environment) for values in record.series.values()):
                continue
            with suppress(ValueError):  # it lacks a new variable
                if settings.can_model(record := carrier.carried(record)):
                    yield record.with_formulas(settings)

    return tuple(tuple(kept(table)) for table in tables)


def _digest(record: Record) -> bytes:
    text = _rounded(record.design) + _rounded(record.scenario)
    return hashlib.sha256(text.encode("utf-8", "backslashreplace")).digest()


def _rounded(cells: Mapping[str, Any]) -> str:
    return repr([f"{v:.6g}" if type(v) is float else v for _, v in sorted(cells.items())])
