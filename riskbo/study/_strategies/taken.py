"""Which trials a study has asked already, kept up to date without walking through them all."""

import itertools
import operator
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from riskbo.study._settings import Settings
from riskbo.study._storage import Record


class Taken:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._records: tuple[Record, ...] = ()
        self._rows: dict[Hashable, Counter[int]] = defaultdict(Counter)

    def follow(self, records: tuple[Record, ...]) -> None:
        old = self._records
        changed = list(itertools.compress(itertools.count(), map(operator.is_not, old, records)))
        self._records, rows, self._rows = (), self._rows, defaultdict(Counter)  # should Ctrl-C come
        for step, own, other in ((-1, old, records), (1, records, old)):
            for record in self._counted([*(own[place] for place in changed), *own[len(other) :]]):
                rows[self.key(record.design)][record.row or 0] += step
        self._records, self._rows = records, rows

    def rows(self, design: Mapping[str, Any]) -> list[int]:
        """The scenarios that `design` has been given."""
        return list(+self._rows.get(self.key(design), Counter()))

    def key(self, design: Mapping[str, Any]) -> Hashable:
        """Equal for designs that differ only by rounding."""
        values = (design[name] for name in self._settings.space)
        return tuple(float(f"{v:.13g}") if type(v) is float else v for v in values)

    def _counted(self, records: Iterable[Record]) -> Iterable[Record]:
        return (r for r in records if r.status != "dropped" and r.row is not None)
