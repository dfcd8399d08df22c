"""Which trials a study has asked already, kept up to date without walking through them all."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping
from typing import Any

from riskbo.study._settings import Settings
from riskbo.study._storage import History, Record


class AskedTrials:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._pages: tuple[tuple[Record, ...], ...] = ()
        self._rows: dict[Hashable, Counter[int]] = defaultdict(Counter)

    def follow(self, history: History) -> None:
        pages, rows = self._pages, self._rows
        self._pages, self._rows = (), defaultdict(Counter)  # a Ctrl-C must not leave it half done
        for old_page, new_page in itertools.zip_longest(pages, history.pages, fillvalue=()):
            if old_page is new_page:
                continue
            for old, new in itertools.zip_longest(old_page, new_page):
                for record, step in () if old is new else ((old, -1), (new, 1)):
                    if record and record.status != "dropped" and record.row is not None:
                        rows[self.key(record.design)][record.row] += step
        self._pages, self._rows = history.pages, rows

    def rows(self, design: Mapping[str, Any]) -> list[int]:
        """The scenarios that `design` has been given."""
        return list(+self._rows.get(self.key(design), Counter()))

    def key(self, design: Mapping[str, Any]) -> Hashable:
        """Equal for designs that differ only by rounding."""
        values = (design.get(name) for name in self._settings.space)
        return tuple(float(f"{v:.13g}") if type(v) is float else v for v in values)
